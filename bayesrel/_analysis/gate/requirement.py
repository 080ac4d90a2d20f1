"""The gate on a system's reliability."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from bayesrel._analysis.gate import monte_carlo_test
from bayesrel._analysis.gate.borrowing import doubts
from bayesrel._analysis.gate.caution import without_caution
from bayesrel._analysis.gate.clean_runs import MOST_RUNS, clean_runs
from bayesrel._analysis.gate.threshold import opposite, share_within
from bayesrel._inference.posterior import Posterior
from bayesrel._support.errors import require_probability


@dataclass(frozen=True)
class Requirement(monte_carlo_test.Judgement):
    """Whether a fit shows a required reliability. It is true in an ``if`` only where that is met.

    Attributes
    ----------
    failure_probability, confidence
        The requirement: at most this failure probability, with at least this posterior probability.
    probability, mc_error, draws
        The posterior probability that the requirement holds, its Monte Carlo standard error, and the
        number of draws behind it.
    verdict
        "met", "shown to be worse", "not enough evidence", "too close to call" or "diagnostics failed".
    more_runs, chance_clean
        Where evidence is lacking: about how many more runs without a failure would pass, and the
        probability, by this fit, that none of them fails. Otherwise None.
    method
        "simulated", or "exact" where the model states every parameter.
    notes
        How the verdict was reached, as sentences.
    """

    failure_probability: float
    more_runs: int | None
    chance_clean: float | None
    method: str

    @property
    def reliability(self) -> float:
        """The reliability that is required."""
        return opposite(self.failure_probability)

    def to_dict(self) -> dict[str, Any]:
        """Give the `requirement` of ``bayesrel fit --require R --json``."""
        return {"reliability": self.reliability, **super().to_dict()}


def judge(posterior: Posterior, threshold: float, confidence: float) -> monte_carlo_test.Judgement:
    """Give the posterior's verdict, unless that comes from the prior and not from the counts."""
    found = monte_carlo_test.judged(
        lambda draws: share_within(draws.failure, threshold), (posterior,), confidence
    )
    if found.verdict == monte_carlo_test.WORSE:
        misses = 1 - share_within(without_caution(posterior), threshold)
        if misses < max(confidence, 0.5):
            return monte_carlo_test.unshown(
                found,
                "The failures that were seen don't show the system to be worse: the probability is this low "
                "because the prior doubts a system until it has run for long enough.",
            )
    if found.met and (doubt := doubts(posterior, threshold, confidence)):
        return monte_carlo_test.unshown(found, doubt)
    return found


def require(posterior: Posterior, threshold: float, confidence: float) -> Requirement:
    """Judge whether the failure probability is at most `threshold`, with this confidence."""
    require_probability("confidence", confidence)
    found, ahead = judge(posterior, threshold, confidence), None
    notes = found.notes
    if found.verdict in (monte_carlo_test.TOO_LITTLE, monte_carlo_test.TOO_CLOSE):
        ahead = clean_runs(posterior, threshold, confidence)
        notes += tuple(_run_notes(posterior, ahead is not None))
    runs, chance = ahead or (None, None)
    return Requirement(
        **vars(replace(found, notes=notes)),
        failure_probability=threshold,
        more_runs=runs,
        chance_clean=chance,
        method="exact" if monte_carlo_test.certain(posterior) else "simulated",
    )


def _run_notes(posterior: Posterior, possible: bool) -> list[str]:
    system = posterior.system
    if not possible:
        cause = ": what the model states as known keeps it from passing" * bool(
            (system.components.known > 0).any()
        )
        return [f"No number of clean runs up to {MOST_RUNS:.0e} would do{cause}."]
    notes = []
    if system.components.rate.any() and system.settings.options.time is not None:
        notes.append(f"A run here is one mission, of time {system.settings.options.time:g}.")
    if system.settings.options.mix is not None:
        notes.append("The further runs must follow the stated mix. Of other traffic, it may take far more.")
    if not posterior.structure.rows:
        notes.append("A clean run of a block diagram tries every unit, and none of them fails.")
    if not system.conjugate:
        notes.append("The number of runs is rougher than usual, since this posterior has no closed form.")
    return notes
