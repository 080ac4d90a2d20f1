"""The gate of non-inferiority: B is at most so much worse than A.

Where the prior adds over 5% to A's failure probability, as the default does with under 20 failures, B must
also pass against A's counts alone. Otherwise a baseline that has hardly run would let anything through.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from bayesrel._analysis.gate.cautions import check_failures_left_out
from bayesrel._analysis.gate.monte_carlo_test import sequential_test
from bayesrel._analysis.gate.prior_guards import draws_with_least_prior, draws_without_prior, unguarded
from bayesrel._analysis.gate.threshold import ROUNDING
from bayesrel._analysis.gate.verdicts import WORSE, GateResult, grounds, verdict_text, withdraw_verdict
from bayesrel._evidence.findings import note
from bayesrel._inference.posterior import Posterior
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError

_SLIGHT_PRIOR = 1.05
"""The pooled prior adds one failure in all, so this is what it does to 20 real ones."""


@dataclass(frozen=True, repr=False)
class Margin(GateResult):
    """Whether B's failure probability is at most `ratio` times A's, plus `margin`.

    Attributes
    ----------
    margin, ratio, confidence
        The gate: this must hold with at least this posterior probability.
    probability, mc_error, draws
        The posterior probability that it holds, its Monte Carlo standard error, and the number of draws.
    verdict, e_value, e_value_against
        As in a `Requirement`.
    findings
        How the verdict was reached. `notes` has them as sentences.
    """

    margin: float
    ratio: float
    _exact: bool = False

    def _text(self) -> str:
        limit = "A's" if self.ratio == 1 else f"{self.ratio:g} times A's"
        plus = f" plus {self.margin:g}" if self.margin else ""
        return verdict_text(
            self, grounds(self, f"B's failure probability is at most {limit}{plus}", self._exact)
        )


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

    def within(first: Floats, second: Floats) -> float:
        return 1 - probability_above(ratio * first + margin, second)

    a, b = a.current, b.current
    found = sequential_test(lambda first, second: within(first.failure, second.failure), (a, b), confidence)
    needed = max(confidence, 0.5)
    if found.verdict == WORSE and 1 - within(draws_with_least_prior(a), draws_without_prior(b)) < needed:
        found = withdraw_verdict(
            found,
            note(
                "low-from-prior",
                "The failures that were seen don't show B to be worse: the probability is this low "
                "because the prior adds about one failure, which weighs heavily in few runs.",
            ),
        )
    if found.met and a.failure.mean() > _SLIGHT_PRIOR * (at_best := draws_without_prior(a)).mean():
        error = math.sqrt(confidence * (1 - confidence) / len(at_best))
        if within(at_best, draws_with_least_prior(b)) < confidence - 2 * error:
            found = withdraw_verdict(
                found,
                note(
                    "high-from-prior",
                    "The probability is this high only because the prior adds a failure to the few of A. "
                    "By A's counts alone B would not pass, so the gate does not.",
                ),
            )
    found = replace(found, findings=(*found.findings, *unguarded(a, b)))
    found = check_failures_left_out(found, within, (a, b))
    return Margin(**vars(found), margin=margin, ratio=ratio, _exact=a.system.certain and b.system.certain)
