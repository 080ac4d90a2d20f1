"""The gate of non-inferiority: B is at most so much worse than A."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesrel._analysis.compare.support import p_more, system_counts
from bayesrel._analysis.gate import settling
from bayesrel._analysis.gate.borrowing import doubts
from bayesrel._analysis.gate.requirement import ROUNDING, drawing_notes
from bayesrel._inference.posterior import Posterior
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError

_FEW_FAILURES = 20
_LEVELS = 4000


@dataclass(frozen=True)
class Margin:
    """Whether B's failure probability is at most `ratio` times A's, plus `margin`.

    Attributes
    ----------
    margin, ratio, confidence
        The gate: this must hold with at least this posterior probability.
    probability, mc_error, draws
        The posterior probability that it holds, its Monte Carlo standard error, and the number of draws.
    verdict
        As in a `Requirement`.
    notes
        How the verdict was reached, as sentences.
    """

    margin: float
    ratio: float
    confidence: float
    probability: float
    mc_error: float
    draws: int
    verdict: str
    notes: tuple[str, ...]

    def __bool__(self) -> bool:
        return self.met

    @property
    def met(self) -> bool:
        """Whether the gate passes."""
        return self.verdict == settling.MET

    def to_dict(self) -> dict[str, Any]:
        """Give the `margin` of ``bayesrel compare --json``."""
        return {"met": self.met, **vars(self), "notes": list(self.notes)}


def probability_above(first: Floats, second: Floats) -> float:
    """Give the probability that the second is the greater, over all pairs of their draws."""
    return float(np.searchsorted(np.sort(first) * ROUNDING, np.sort(second)).mean() / len(first))


def require_margin(margin: float | None, ratio: float | None) -> None:
    """Refuse a margin that is not a probability, or a ratio that is not positive."""
    if margin is not None and not 0 <= margin < 1:
        raise InputError(
            f"The margin is a failure probability, from 0 up to 1, such as 0.001, not {margin!r}."
        )
    if ratio is not None and not 0 < ratio < math.inf:
        raise InputError(f"The ratio must be a number above 0, such as 2, not {ratio!r}.")


def within_margin(a: Posterior, b: Posterior, margin: float, ratio: float, confidence: float) -> Margin:
    """Judge the gate, drawing more of both while Monte Carlo error leaves it in doubt."""

    def weigh(first: Posterior, second: Posterior) -> settling.Estimate:
        return settling.estimate(
            1 - probability_above(ratio * first.failure + margin, second.failure), first, second
        )

    first = weigh(a, b)
    found = settling.settle(first, (weigh(*more) for more in settling.further_draws(a, b)), confidence)
    verdict = found.verdict(confidence)
    notes = drawing_notes(first, found, verdict)
    counts = system_counts(a), system_counts(b)
    if verdict == settling.WORSE and p_more(counts[0] * [1, 1 / ratio], counts[1]) > 1 - confidence:
        verdict = settling.TOO_LITTLE
    if verdict == settling.MET and _leans_on_doubt(counts[0], b.failure, margin, ratio, confidence):
        verdict = settling.TOO_LITTLE
        notes.append(
            "The probability is this high only because the prior doubts A, which has few failures. "
            "By A's counts alone B would not pass, so the gate does not."
        )
    allowed = ratio * float(a.failure.mean()) + margin
    if verdict == settling.MET and (doubted := doubts(b, allowed, confidence)):
        verdict, notes = settling.TOO_LITTLE, notes + doubted
    return Margin(
        margin, ratio, confidence, found.probability, found.error, found.draws, verdict, tuple(notes)
    )


def _leans_on_doubt(counts: Floats, failure: Floats, margin: float, ratio: float, confidence: float) -> bool:
    """Tell whether B fails the gate once A loses the prior's phantom failure, where A has few real ones."""
    failed, runs = counts
    if not failed < _FEW_FAILURES:
        return False
    levels = (np.arange(_LEVELS) + 0.5) / _LEVELS
    best = special.betaincinv(failed, max(runs - failed, 0) + 1, levels) if failed else np.zeros(1)
    error = math.sqrt(confidence * (1 - confidence) / len(failure))
    return 1 - probability_above(ratio * best + margin, failure) < confidence - 2 * error
