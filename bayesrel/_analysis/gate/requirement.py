"""The gate on a system's reliability."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from bayesrel._analysis.gate import settling
from bayesrel._analysis.gate.borrowing import doubts
from bayesrel._analysis.gate.clean_runs import clean_runs
from bayesrel._analysis.more_evidence import conjugate_stand_in, derived_seed
from bayesrel._inference.posterior import Posterior
from bayesrel._support.errors import InputError, require_probability

ROUNDING = 1 + 1e-12
"""A system stated to be exactly as reliable as is required meets that, however the solve rounds."""


@dataclass(frozen=True)
class Requirement:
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
    confidence: float
    probability: float
    mc_error: float
    draws: int
    verdict: str
    more_runs: int | None
    chance_clean: float | None
    method: str
    notes: tuple[str, ...]

    def __bool__(self) -> bool:
        return self.met

    @property
    def met(self) -> bool:
        """Whether the gate passes."""
        return self.verdict == settling.MET

    @property
    def reliability(self) -> float:
        """The reliability that is required."""
        return opposite(self.failure_probability)

    def to_dict(self) -> dict[str, Any]:
        """Give the `requirement` of ``bayesrel fit --require R --json``."""
        return {"reliability": self.reliability, "met": self.met, **vars(self), "notes": list(self.notes)}


def opposite(probability: float) -> float:
    """Give 1 less a probability as it was written, so that 0.999999999 gives exactly 1e-9."""
    return float(1 - Decimal(repr(float(probability))))


def allowed_failure(reliability: float | None, failure_probability: float | None = None) -> float:
    """Give the failure probability that a requirement allows, whichever way it is stated."""
    given = [value for value in (reliability, failure_probability) if value is not None]
    if len(given) != 1 or not isinstance(given[0], numbers.Real | Decimal):
        raise InputError("Give the requirement as one number: a reliability, or a `failure_probability`.")
    if not 0 < (value := float(given[0])) < 1:
        raise InputError(
            f"A requirement must lie strictly between 0 and 1, such as a reliability of 0.999, not {value!r}."
        )
    return value if reliability is None else opposite(value)


def judge(
    posterior: Posterior, threshold: float, confidence: float
) -> tuple[str, settling.Estimate, list[str]]:
    """Give the verdict, the probability that the requirement holds, and notes on how they were reached."""

    def weigh(draws: Posterior) -> settling.Estimate:
        return settling.estimate(float(np.mean(draws.failure <= threshold * ROUNDING)), draws)

    first, further = weigh(posterior), settling.further_draws(posterior)
    found = settling.settle(first, (weigh(*more) for more in further), confidence)
    verdict = found.verdict(confidence)
    notes = drawing_notes(first, found, verdict)
    if verdict == settling.WORSE and not _shown_by_failures(posterior, threshold, confidence):
        verdict = settling.TOO_LITTLE
        notes.append(
            "The failures that were seen don't show the system to be worse: the probability is this low "
            "because the prior doubts a system until it has run for long enough."
        )
    if verdict == settling.MET and (doubted := doubts(posterior, threshold, confidence)):
        verdict, notes = settling.TOO_LITTLE, notes + doubted
    return verdict, found, notes


def require(posterior: Posterior, threshold: float, confidence: float) -> Requirement:
    """Judge whether the failure probability is at most `threshold`, with this confidence."""
    require_probability("confidence", confidence)
    verdict, found, notes = judge(posterior, threshold, confidence)
    ahead = None
    if verdict in (settling.TOO_LITTLE, settling.TOO_CLOSE):
        ahead = clean_runs(posterior, threshold, confidence)
        notes += _run_notes(posterior, ahead is not None)
    runs, chance = ahead or (None, None)
    return Requirement(
        threshold,
        float(confidence),
        found.probability,
        found.error,
        found.draws,
        verdict,
        runs,
        chance,
        "exact" if settling.certain(posterior) else "simulated",
        tuple(notes),
    )


def _shown_by_failures(posterior: Posterior, threshold: float, confidence: float) -> bool:
    """Tell whether the system still misses the threshold once the default prior's caution is taken away.

    After ten clean runs, 0.999 has a posterior probability of 1%, yet nothing has shown the system to be
    worse. So here each component that has the default prior fails only as its own failures suggest:
    Beta(failures, successes + 1), which for one component gives the Clopper-Pearson lower limit.
    """
    parts, total = conjugate_stand_in(posterior).components, min(posterior.sampling.total, 4000)
    x = posterior.x[:, np.linspace(0, posterior.sampling.total - 1, total).astype(int)]
    rng = np.random.default_rng(derived_seed(posterior.sampling.seed, 3))
    for i in np.flatnonzero(np.isnan(parts.known) & ~parts.own).tolist():
        bad = rng.standard_gamma(parts.failures[i], total)
        good = parts.exposure[i] if parts.rate[i] else bad + rng.standard_gamma(parts.exposure[i] + 1, total)
        x[i] = bad / good
    return bool(np.mean(posterior.structure.failure(x) > threshold * ROUNDING) >= max(confidence, 0.5))


def drawing_notes(first: settling.Estimate, found: settling.Estimate, verdict: str) -> list[str]:
    """Say what was drawn beyond the fit's own draws, and what came of it."""
    notes = []
    if found.draws > first.draws:
        notes.append(
            "The probability was within Monte Carlo error of the confidence, so "
            f"{found.draws - first.draws:,} more draws were made."
        )
    if verdict == settling.TOO_CLOSE:
        notes.append("It still is at the limit on further draws, and a gate in doubt does not pass.")
    if verdict == settling.UNSOUND:
        which = "further draws" if first.sound else "fit"
        notes.append(
            f"The diagnostics of the {which} failed, so the gate can't pass. Use more --draws or --tune."
        )
    return notes


def _run_notes(posterior: Posterior, possible: bool) -> list[str]:
    system = posterior.system
    if not possible:
        return ["No number of clean runs would do: what the model states as known keeps it from passing."]
    notes = []
    if system.components.rate.any() and system.settings.options.time is not None:
        notes.append(f"A run here is one mission, of time {system.settings.options.time:g}.")
    if not posterior.structure.rows:
        notes.append("A clean run of a block diagram tries every unit, and none of them fails.")
    if not system.conjugate:
        notes.append("The number of runs is rougher than usual, since this posterior has no closed form.")
    return notes
