"""Whether B is slower than A, by how much in each component, and the likeliest cause."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrel._analysis.compare.shifts import (
    Kind,
    Pair,
    Shift,
    drifts,
    kinds_of,
    log_shift,
    mean_shift,
    paired,
    paths_of,
    with_pods_matched,
)
from bayesrel._analysis.compare.suspects import ranked
from bayesrel._evidence import EvidenceData, Frozen
from bayesrel._evidence.durations import ANY, Durations, duration_text
from bayesrel._evidence.findings import Finding, note
from bayesrel._evidence.reweighting import thinned
from bayesrel._support import text
from bayesrel._support.errors import listed

MUCH_SLOWER = "much-slower"
_TOLERANCE, _KIND_TOLERANCE = math.log(1.05), math.log(1.25)
"""Times drift, so a verdict needs all runs, or those of one kind, to have changed by more than this."""
_NEGLIGIBLE = 0.02
"""This share of the mean run, up to a millisecond, is added to every time, so that jitter is no verdict."""
_DECISIVE = 100  # Jeffreys's bound for a Bayes factor.
_MUCH, _KIND_MUCH = 1.25, 1.5
_MOST_ROWS = 5


class Estimate(NamedTuple):
    """A figure with its confidence interval.

    Attributes
    ----------
    mean, lower, upper
        The figure, and the ends of its interval.
    """

    mean: float
    lower: float
    upper: float

    def __repr__(self) -> str:
        return f"{self.mean:.3g} ({self.lower:.3g} to {self.upper:.3g})"


@dataclass(frozen=True, repr=False)
class Latency:
    """How B's times differ from A's, among like runs that did not end in an error.

    Attributes
    ----------
    verdict
        "worse", "better" or "unclear".
    ranking
        The components, with the likeliest cause of a slowdown first.
    ratio
        A typical run's time in B over that in A, with `mean`, `lower` and `upper`. None if no runs are alike.
    added
        The same for the seconds that B adds to the mean run.
    """

    verdict: str
    ranking: tuple[str, ...]
    ratio: Estimate | None
    added: Estimate | None
    _components: Mapping[str, Estimate]
    _ci_prob: float
    # The kind of run that is most surely slower and its ratio, if any is.
    _slowest: tuple[str, float] | None = None

    @property
    def components(self) -> pd.DataFrame:
        """The seconds that each component adds to the mean run's critical path, in the order of `ranking`."""
        index = pd.Index(list(self._components), name="component")
        return pd.DataFrame(list(self._components.values()), index, ["added", "added_lower", "added_upper"])

    def to_dict(self) -> dict[str, Any]:
        """Give the `latency` of ``bayesrel compare --json``."""
        return {
            "verdict": self.verdict,
            "ranking": list(self.ranking),
            "ratio": self.ratio and self.ratio._asdict(),
            "added": self.added and self.added._asdict(),
            "components": {name: {"added": added._asdict()} for name, added in self._components.items()},
        }

    def __repr__(self) -> str:
        return text.sections(text.paragraph(latency_headline(self)), latency_table(self))


def compare_latency(
    a: EvidenceData, b: EvidenceData, confidence: float, ci_prob: float
) -> tuple[Latency | None, list[Finding]]:
    """Compare the times of two sides, if both have any."""
    first, second = (thinned(side, False).durations for side in (a, b))
    findings: list[Finding] = []
    if not all(side.runs.bins or side.erred for side in (first, second)):
        return None, findings
    first, second, renewed = with_pods_matched(first, second)
    if renewed:
        sentence = f"B has new pods of {listed(renewed)}. For latency, the pods of each were taken together."
        findings.append(note("pods-matched", sentence, deployments=renewed))
    kind = kinds_of(first, second)
    runs = paired(first.runs, second.runs, kind)
    if not runs:
        return Latency("unclear", (), None, None, Frozen(), ci_prob), findings

    drift, by_kind = drifts(first, second, kind, list(runs))

    def estimate(shift: Shift, scale: Any) -> Estimate:
        ends = (shift.widened(drift).quantile((1 + side * ci_prob) / 2) for side in (-1, 1))
        return Estimate(*(float(scale(value)) for value in (shift.mean, *ends)))

    pairs, paths = list(runs.values()), paths_of(first, second, kind, runs)
    total = sum(after.runs for _, after in pairs)
    typical = math.exp(
        sum(each.runs * each.moments(np.log1p)[0] for each, _ in pairs) / sum(each.runs for each, _ in pairs)
    )
    added, suspects = {}, ranked(first, second, paths, typical)
    for name in filter(paths.__contains__, suspects):
        seconds = sum(after.runs for _, after in paths[name]) / total / 1e9
        added[name] = estimate(mean_shift(paths[name]), lambda value, by=seconds: value * by)
    offset = min(_NEGLIGIBLE * max(_mean(first), _mean(second)), 1e6) + 1
    shifts = {name: log_shift([pair], offset).widened(by_kind[name]) for name, pair in runs.items()}
    located = next(iter(suspects.values())) > math.log(_DECISIVE * len(suspects))
    verdict, worst = _verdict(log_shift(pairs, offset).widened(drift), shifts, located, confidence)
    slowest = None
    if worst is not None:
        name = " > ".join(part for part in worst if part not in ("", ANY))
        slowest = name, math.exp(log_shift([runs[worst]]).mean)
    if verdict == "better" and total < sum(second.runs.times.values()) / 2 + second.erred / 2:
        verdict = "unclear"  # Most of B's runs were not compared.
    whole = estimate(mean_shift(pairs), lambda value: value / 1e9)
    ratio = estimate(log_shift(pairs), lambda value: math.exp(min(value, 700)))
    found = Latency(verdict, tuple(suspects), ratio, whole, Frozen(added), ci_prob, slowest)
    findings += _caveats(found, first, second, runs, confidence)
    much = ratio.mean >= _MUCH or (slowest is not None and slowest[1] >= _KIND_MUCH)
    if verdict == "worse" and much and not b.has_deadline:
        sentence = (
            "B is much slower than A, but only errors count as failures here, and a gate judges no more."
        )
        findings.append(note(MUCH_SLOWER, sentence, "Give {slower_than} to make a slow run a failure."))
    return found, findings


def _mean(side: Durations) -> float:
    return sum(side.runs.nanoseconds.values()) / sum(side.runs.times.values())


def _verdict(
    whole: Shift, shifts: Mapping[Kind, Shift], located: bool, confidence: float
) -> tuple[str, Kind | None]:
    """Test all runs with half of the error allowed, and share the other half among the kinds.

    Where a fault is `located` in one component, it is enough that all runs are slower at all.
    Also give the kind that is most surely slower, if any is shown to be.
    """
    risk = min(1 - confidence, 0.5) / 2
    lows = {kind: shift.quantile(risk / len(shifts)) for kind, shift in shifts.items()}
    worst = max(lows, key=lows.__getitem__) if max(lows.values()) > _KIND_TOLERANCE else None
    if whole.quantile(1 - risk) < -_TOLERANCE:
        return "unclear" if worst else "better", worst
    if worst or whole.quantile(risk) > _TOLERANCE or (located and whole.quantile(2 * risk) > 0):
        return "worse", worst
    faster = any(shift.quantile(1 - risk / len(shifts)) < -_KIND_TOLERANCE for shift in shifts.values())
    return "better" if faster and whole.mean < 0 else "unclear", None


def _caveats(
    found: Latency, a: Durations, b: Durations, runs: dict[Kind, Pair], confidence: float
) -> Iterator[Finding]:
    for place, (label, side) in enumerate((("A", a), ("B", b))):
        share = 1 - sum(pair[place].runs for pair in runs.values()) / (
            sum(side.runs.times.values()) + side.erred
        )
        if share > 0.1:
            yield note(
                "runs-not-timed",
                f"Latency leaves out {share:.0%} of {label}'s runs: they ended in an error, or the other "
                "side has no good run of their kind.",
            )
    if (ANY, ANY) in runs:
        sentence = (
            "There are too many kinds of run to keep apart, so a shift in traffic may look like a slowdown."
        )
        yield note("kinds-joined", sentence)
    mixed = log_shift(list(paired(a.runs, b.runs, lambda key: ANY).values()))
    if found.verdict != "worse" and mixed.quantile(1 - confidence) > _KIND_TOLERANCE:
        yield note(
            "traffic-shifted",
            f"B's runs take {text.number(math.exp(mixed.mean))} times as long as A's if all kinds are taken "
            "together, because more of them are of the slow kinds.",
        )


def bystanders(latency: Latency | None, b: EvidenceData) -> tuple[str, dict[str, float]]:
    """Give the component that adds most time, and those that B's slow runs blame though they add none.

    Blame goes by what is usual within B. Once one component is always slow, it falls on whichever varies.
    Each of those comes with the share of its failures that are slow runs.
    """
    if latency is None or latency.verdict != "worse" or not latency._components:
        return "", {}
    counts, times = b.counts, latency._components
    cause = max(times, key=lambda name: times[name].lower)
    return cause, {
        name: counts.slow[name] / counts.failures[name]
        for name, added in times.items()
        if 2 * counts.slow[name] > counts.failures[name]
        and added.lower <= 0
        and max(added.upper, 0) < times[cause].lower
        and cause in counts.executions
    }


def latency_headline(latency: Latency) -> str:
    """Say whether B is slower, by how much, and why."""
    if latency.ratio is None:
        return "Latency can't be compared: A and B have no kind of run in common that ended without an error."
    opening = {"worse": "B is slower than A", "better": "B is faster than A"}.get(
        latency.verdict, "B is not shown to be slower or faster"
    )
    if latency.verdict == "unclear" and not latency.ratio.lower <= 1 <= latency.ratio.upper:
        opening += " by enough to matter"
    words = (
        f"{opening}: like runs take {text.number(latency.ratio.mean)} times as long "
        f"({text.interval(latency.ratio)})"
    )
    if latency._slowest and latency._slowest[1] > 1.25 * latency.ratio.mean:
        words += f", and those of {latency._slowest[0]!r} {text.number(latency._slowest[1])} times"
    return words + (f". The likeliest cause is {latency.ranking[0]}." if latency.verdict == "worse" else ".")


def latency_table(latency: Latency) -> str:
    """List the time added, in all and by component."""
    if latency.added is None:
        return ""

    def row(name: str, added: Estimate) -> tuple[str, str, str]:
        mean, lower, upper = ("+" * (value > 0) + duration_text(value) for value in added)
        return name, mean, f"{lower} to {upper}"

    parts = list(latency._components.items())
    order = ", the likeliest cause first"
    if latency.verdict != "worse":
        parts, order = sorted(parts, key=lambda pair: -abs(pair[1].mean)), ""
    rows = [row("in all", latency.added), *(row(f"  {name}", added) for name, added in parts)]
    header = ("", "mean", f"{text.percent(latency._ci_prob)} interval")
    return (
        f"Time that B adds to a run's critical path{order}\n{text.first_rows(header, rows, 1 + _MOST_ROWS)}"
    )
