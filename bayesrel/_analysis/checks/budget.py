"""An objective's error budget: the share of it that is spent, and how fast each entry point burns its own.

The budget is the failed runs that the objective allows. A burn rate is a failure probability over the one
allowed, so that a rate of 1 throughout spends just the whole budget.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrel._analysis.checks.predictive import Predictive
from bayesrel._analysis.gate.threshold import opposite
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.summary import Summary, clopper_pearson, summarize
from bayesrel._support import text


@dataclass(frozen=True)
class Burn:
    """Some runs' failures over those allowed: as `observed`, and an interval for the underlying rate."""

    observed: float
    lower: float
    upper: float

    @property
    def verdict(self) -> str:
        """Say "over" or "within" where the interval is all on one side of 1, and else "unclear"."""
        if self.observed > 1 and self.lower > 1:
            return "over"
        return "within" if self.upper <= 1 else "unclear"

    def to_dict(self) -> dict[str, Any]:
        """Give the figures and the verdict."""
        return {**vars(self), "verdict": self.verdict}


@dataclass(frozen=True)
class EntryBudget:
    """An entry point held to the objective by itself. `burns` is None for a window without its runs."""

    name: str
    runs: int
    spent: Burn
    burns: tuple[Burn | None, ...]


@dataclass(frozen=True)
class Budget:
    """The budget of the whole period. `spent` is the fit's, and `entries` has the worst first."""

    allowed: float
    spent: Summary
    overall: EntryBudget
    probability_exceeded: float
    entries: tuple[EntryBudget, ...]

    def to_dict(self) -> dict[str, Any]:
        """Give the `budget` of ``bayesrel windows --require R --json``."""
        entries = {
            entry.name: {
                "runs": entry.runs,
                "spent": entry.spent.to_dict(),
                "burn_rates": [burn and burn.to_dict() for burn in entry.burns],
            }
            for entry in self.entries
        }
        return {
            "reliability": opposite(self.allowed),
            "spent": self.overall.spent.to_dict() | self.spent.to_dict(),
            "probability_exceeded": self.probability_exceeded,
            "entries": entries,
        }

    def sentence(self, ci_prob: float) -> str:
        """Say how much is spent."""
        spent = self.overall.spent
        return (
            f"For a reliability of {opposite(self.allowed):.12g}, the failed runs spent "
            f"{share(spent.observed)} of the error budget. The underlying rate spends {share(spent.lower)} "
            f"to {share(spent.upper)} ({text.percent(ci_prob)} interval)."
        )


def share(value: float) -> str:
    """Write a share of the budget."""
    return f"{100 * value:,.0f}%" if value >= 0.095 or not value else f"{100 * value:.2g}%"


def times(value: float) -> str:
    """Write a burn rate."""
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}" if value >= 0.01 else "0"


def per_allowed(failure: Summary, allowed: float, burn: Burn) -> Summary:
    """Turn a failure probability into a burn rate, with the interval of `burn`."""
    return Summary(failure.mean / allowed, failure.sd / allowed, burn.lower, burn.upper)


def budget_of(
    posterior: Posterior, windows: Sequence[tuple[int, int, Summary]], allowed: float, ci_prob: float
) -> Budget:
    """Hold the fit, and each entry point's runs, to the objective. A window is its ends and its fit."""
    system = posterior.system
    evidence, timeline = system.evidence, system.evidence.timeline
    starts = [start for start, _, _ in windows]

    def place(index: int) -> int:
        return max(int(np.searchsorted(starts, index << timeline.shift, side="right")) - 1, 0)

    def burn(failed: float, runs: float, fitted: Summary | None, dispersion: float = 1.0) -> Burn:
        lower, upper = clopper_pearson(failed / dispersion, (runs - failed) / dispersion, (1 - ci_prob) / 2)
        if fitted:  # The prior's failure must not be what shows a few runs to be over the budget.
            lower, upper = min(lower, fitted.lower), fitted.upper
        return Burn(failed / (runs or 1) / allowed, lower / allowed, upper / allowed)

    totals = np.zeros((len(windows), 2))
    for index, part in timeline.windows.items():
        totals[place(index)] += part.failed_runs, part.runs
    counts: dict[str, Any] = defaultdict(lambda: np.zeros((len(windows), 2)))
    for (index, name, failed), runs in timeline.entries.items():
        counts[name][place(index)] += failed * runs, runs
    entries = []
    for name, own in counts.items():
        if (entry := evidence.entries.get(name)) and entry.runs:
            draws = posterior.measures.get(f"entries.{name}")
            fitted = None if draws is None else summarize(draws, ci_prob)
            spent = burn(entry.failed_runs, entry.runs, fitted, system.dispersion)
            burns = tuple(burn(failed, runs, None) if runs else None for failed, runs in own.tolist())
            entries.append(EntryBudget(name, evidence.observed.entries[name].runs, spent, burns))
    entries.sort(key=lambda entry: (-entry.spent.lower * bool(entry.spent.observed), -entry.runs, entry.name))
    failure = Predictive(posterior).failure
    whole = summarize(failure, ci_prob)
    overall = EntryBudget(
        "All runs",
        evidence.observed.runs,
        burn(evidence.counts.failed_runs, evidence.runs, whole),
        tuple(
            burn(failed, runs, window[2])
            for (failed, runs), window in zip(totals.tolist(), windows, strict=True)
        ),
    )
    exceeded = float(np.mean(failure > allowed))
    return Budget(allowed, per_allowed(whole, allowed, overall.spent), overall, exceeded, tuple(entries))
