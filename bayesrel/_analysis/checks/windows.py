"""A fit for each of several stretches of time."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrel._analysis.checks.budget import Budget, budget_of, per_allowed, share, times
from bayesrel._analysis.checks.result import instant
from bayesrel._analysis.records import both_ways
from bayesrel._evidence import Counts, EvidenceData, Tally, Timeline
from bayesrel._evidence.counts import MOST_WINDOWS, SYSTEM, summed_by_key
from bayesrel._evidence.findings import Finding, Result, note, to_json
from bayesrel._evidence.reweighting import Reweighted, Weighted
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.settings import Sampling, Settings
from bayesrel._inference.summary import Summary, summarize
from bayesrel._inference.system import describe
from bayesrel._support import text
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, listed, require_probability

if TYPE_CHECKING:
    import pandas as pd

_MOST_ENTRIES = 10


@dataclass(frozen=True)
class Window:
    """The runs that started from `start` until before `end`, both in nanoseconds, and their fit."""

    start: int
    end: int
    runs: int
    failed_runs: int
    failure: Summary


@dataclass(frozen=True, repr=False)
class Windows(Result):
    """The failure probability in each stretch of time that has runs.

    Attributes
    ----------
    ci_prob : float
        The probability inside each interval.
    """

    _windows: tuple[Window, ...]
    ci_prob: float
    findings: tuple[Finding, ...]
    _budget: Budget | None = None

    @property
    def budget_spent(self) -> Summary | None:
        """With a requirement: the fit's failure probability over the one allowed. 1 is the whole budget."""
        return self._budget.spent if self._budget else None

    @property
    def table(self) -> pd.DataFrame:
        """One row a window: `start`, `end`, `runs`, `failed_runs`, and its failure probability.

        That has the columns `mean`, `sd`, `lower` and `upper`. With a requirement there are also
        `burn_rate`, `burn_lower` and `burn_upper`.
        """
        import pandas as pd

        table = pd.DataFrame(
            {"start": w.start, "end": w.end, "runs": w.runs, "failed_runs": w.failed_runs, **vars(w.failure)}
            for w in self._windows
        )
        if self._budget:
            table["burn_rate"] = table["mean"] / self._budget.allowed
            table[["burn_lower", "burn_upper"]] = [
                (burn.lower, burn.upper) for burn in self._budget.overall.burns if burn
            ]
        table.attrs["reweighted"] = any(each.code == "windows-reweighted" for each in self.findings)
        return table.assign(
            **{key: pd.to_datetime(table[key], unit="ns", utc=True) for key in ("start", "end")}
        )

    def to_dict(self) -> dict[str, Any]:
        """Give the fits as ``bayesrel windows --json`` prints them."""
        windows = [
            {
                "start": instant(window.start),
                "end": instant(window.end),
                "runs": window.runs,
                "failed_runs": window.failed_runs,
                **both_ways(window.failure),
            }
            for window in self._windows
        ]
        if budget := self._budget:
            for found, window, burn in zip(windows, self._windows, budget.overall.burns, strict=True):
                assert burn is not None
                found["burn_rate"] = (
                    burn.to_dict() | per_allowed(window.failure, budget.allowed, burn).to_dict()
                )
        return {
            "windows": windows,
            **({"budget": budget.to_dict()} if budget else {}),
            "ci_prob": self.ci_prob,
            **to_json(self.findings),
        }

    def _text(self) -> str:
        """Tabulate each window's reliability."""
        windows = self._windows
        resolution = min(window.end - window.start for window in windows) // 10
        rows = [
            (
                instant(window.start, resolution),
                f"{window.runs:,}",
                f"{window.failed_runs:,}",
                text.reliability(window.failure.mean, window.failure.sd),
                text.number(window.failure.mean),
                f"{text.number(window.failure.lower)} to {text.number(window.failure.upper)}",
            )
            for window in windows
        ]
        header = (
            "From",
            "Runs",
            "Failed",
            "Reliability",
            "Failure",
            f"{text.percent(self.ci_prob)} interval",
        )
        title = f"Reliability by window, until {instant(windows[-1].end, resolution)}"
        if self._budget:
            return text.sections(*self._budget_text(self._budget, rows), text.notes(self.notes))
        return text.sections(f"{title}\n{text.table(header, rows)}", text.notes(self.notes))

    def _budget_text(self, budget: Budget, plain: Sequence[tuple[str, ...]]) -> Iterator[str]:
        """Lead with the budget, then give each window's burn rate, and the entry points that spend most."""
        yield text.paragraph(budget.sentence(self.ci_prob))
        level, marks = f"{text.percent(self.ci_prob)} interval", {"unclear": ""}
        rows = [
            (
                *row[:4],
                times(burn.observed),
                f"{times(burn.lower)} to {times(burn.upper)}",
                marks.get(burn.verdict, burn.verdict),
            )
            for row, burn in zip(plain, budget.overall.burns, strict=True)
            if burn
        ]
        header = "From", "Runs", "Failed", "Reliability", "Burn rate", level, "Budget"
        yield f"By window, where a burn rate of 1 would spend just the budget\n{text.table(header, rows)}"
        if len(budget.entries) > 1:
            spent = [
                (
                    each.name,
                    f"{each.runs:,}",
                    share(each.spent.observed),
                    f"{share(each.spent.lower)} to {share(each.spent.upper)}",
                )
                for each in budget.entries[:_MOST_ENTRIES]
            ]
            some = f": the worst {_MOST_ENTRIES} of {len(budget.entries):,}" * (
                len(budget.entries) > len(spent)
            )
            table = text.table(("Entry point", "Runs", "Spent", level), spent)
            yield f"Each entry point, held to the objective by itself{some}\n{table}"


def fit_windows(posterior: Posterior, count: int, ci_prob: float, allowed: float | None = None) -> Windows:
    """Split the period into at most `count` windows, and fit each to its own runs alone.

    With an `allowed` failure probability, hold them to that objective too.
    """
    require_probability("ci_prob", ci_prob)
    if not isinstance(count, numbers.Integral) or not 1 <= count <= MOST_WINDOWS:
        raise InputError(
            f"The number of windows must be a whole number from 1 to {MOST_WINDOWS}, not {count!r}."
        )
    posterior.system.require_no_additions("A fit by window")
    timeline = posterior.system.evidence.observed.timeline
    if not timeline.windows:
        raise InputError("A fit by window needs the time of each run: give spans, or a `time` column.")
    parts = _merged(timeline, int(count))
    untraced = _untraced(posterior.system.evidence.counts, Counts.summed(parts.values()))

    def failure(span: tuple[int, int], part: Counts) -> Floats:
        if isinstance(evidence := posterior.system.evidence, Reweighted):
            return _unsampled_failure(evidence, span, part, posterior.sampling)
        return _failure(posterior, part + untraced)

    windows = tuple(
        Window(*span, part.runs, part.failed_runs, summarize(failure(span, part), ci_prob))
        for span, part in sorted(parts.items())
    )
    findings = (*posterior.system.evidence.findings, *_findings(posterior, parts))
    if allowed is None:
        return Windows(windows, ci_prob, findings)
    if posterior.structure.rates:
        raise InputError(
            "An error budget is a share of runs, and this model is of failure rates over a mission."
        )
    fits = [(window.start, window.end, window.failure) for window in windows]
    return Windows(windows, ci_prob, findings, budget_of(posterior.current, fits, allowed, ci_prob))


def _merged(timeline: Timeline, count: int) -> Mapping[tuple[int, int], Counts]:
    """Join the timeline's windows in runs of about equal number, so that a gap in time costs none."""
    groups = np.array_split(sorted(timeline.windows), min(count, len(timeline.windows)))
    return summed_by_key(
        ((group[0] << timeline.shift, (group[-1] + 1) << timeline.shift), timeline.windows[index])
        for group in (group.tolist() for group in groups)
        for index in group
    )


def _untraced(every: Counts, timed: Counts) -> Counts:
    """Give the counts of components that no window has, such as a common cause. Every window needs them."""
    executions, failures = (
        Tally({name: count for name, count in tally.items() if not timed.executions[name]})
        for tally in (every.executions, every.failures)
    )
    subsystems = Tally({key: runs for key, runs in every.tests.items() if key[0] != SYSTEM})
    return Counts(executions=executions, failures=failures, tests=subsystems)


def _failure(posterior: Posterior, counts: Counts) -> Floats:
    system, sampling = posterior.system, replace(posterior.sampling, sampler="auto")
    if counts.unattributed or (system.tests and system.evidence.unattributed_runs):
        passed = counts.runs - counts.failed_runs
        return np.random.default_rng(sampling.seed).beta(1 + counts.failed_runs, 1 + passed, sampling.total)
    options = replace(system.settings.options, order=1, by_entry=False, mix=None, calls=False)
    evidence = EvidenceData(counts, system.evidence.declared)
    return posterior.refit(describe(evidence, Settings(system.settings.prior, options)), sampling).failure


def _unsampled_failure(
    evidence: Reweighted, span: tuple[int, int], part: Counts, sampling: Sampling
) -> Floats:
    """Draw how many runs of each outcome a window's kept runs stand for. It may have kept none of either."""
    kept = [
        (counts, rate)
        for (rate, _), stratum in evidence.kept.strata.items()
        for index, counts in stratum.timeline.windows.items()
        if span[0] <= index << stratum.timeline.shift < span[1]
    ]
    failed = [(counts.failed_runs, rate) for counts, rate in kept]
    good = [(counts.runs - counts.failed_runs, rate) for counts, rate in kept]
    rng, totals = np.random.default_rng(sampling.seed), []
    for pairs, every, lowest in (
        (failed, part.failed_runs, evidence.failure_rate),
        (good, part.runs - part.failed_runs, evidence.good_rate),
    ):
        runs = Weighted.of([*pairs, (every - sum(n for n, _ in pairs), 1.0), (0.5, lowest)])
        totals.append(rng.gamma(runs.shape, runs.total / runs.shape, sampling.total))
    return totals[0] / (totals[0] + totals[1])


def _findings(posterior: Posterior, parts: Mapping[tuple[int, int], Counts]) -> Iterator[Finding]:
    evidence, settings = posterior.system.evidence.observed, posterior.system.settings
    yield note(
        "windows-fitted-alone",
        "Each window is fitted to its own runs alone, and so describes its own mix of traffic.",
    )
    total = Counts.summed(parts.values())
    if untimed := evidence.runs - total.runs:
        yield note("runs-in-no-window", f"Runs with no time, and so in no window: {untimed:,}.")
    elif any(count < evidence.counts.executions[name] for name, count in total.executions.items()):
        yield note(
            "untimed-totals", "Counts that were given as totals have no time, and so are in no window."
        )
    if posterior.system.evidence.reweighted:
        yield note(
            "windows-reweighted",
            "The runs listed are those kept. Each window is estimated from their outcomes and rates.",
        )
        return
    if untraced := _untraced(evidence.counts, total).executions:
        yield note(
            "windows-share-totals",
            f"Every window uses the totals of the components that no window visits: "
            f"{listed(sorted(untraced))}.",
        )
    options = settings.options
    if options.order == 2 or options.by_entry or settings.bursts or settings.metrics is not None:
        yield note(
            "windows-plain-model",
            "The windows use the plain model: no memory, entry points, mix, bursts or metrics.",
        )
    if unattributed := sum(bool(part.unattributed) for part in parts.values()):
        yield note(
            "windows-unattributed",
            f"Windows that hold failed runs with no culprit: {unattributed:,}. They are estimated from the "
            "outcomes of whole runs, with a flat prior.",
        )
