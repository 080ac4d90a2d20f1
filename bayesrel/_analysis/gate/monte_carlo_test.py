"""A sequential Monte Carlo test of whether a posterior probability reaches a confidence.

It draws more for as long as Monte Carlo error leaves the answer in doubt, up to a limit.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from bayesrel._analysis.gate.verdicts import DIAGNOSTICS_FAILED, MET, TOO_CLOSE, TOO_LITTLE, WORSE, GateResult
from bayesrel._analysis.more_evidence import derived_seed
from bayesrel._evidence.findings import Finding, note
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.summary import clopper_pearson

RISK = 1e-4
"""At each look, the chance that Monte Carlo error alone puts the probability on the wrong side."""
MOST_DRAWS = 1_000_000
MOST_VALUES = 300_000_000
_BATCH_VALUES = 20_000_000
_NUTS_GROWTH = (3, 12)


def sequential_test(
    probability: Callable[..., float], posteriors: tuple[Posterior, ...], confidence: float
) -> GateResult:
    """Judge a claim, given the function from draws of the posteriors to its probability."""
    first = estimate(probability(*posteriors), *posteriors)
    further = (estimate(probability(*more), *more) for more in further_draws(*posteriors))
    found = accumulate(first, further, confidence)
    verdict = found.verdict(confidence)
    findings = tuple(_findings(first, found, verdict, posteriors))
    return GateResult(float(confidence), found.probability, found.error, found.draws, verdict, findings)


def _findings(
    first: Estimate, found: Estimate, verdict: str, posteriors: tuple[Posterior, ...]
) -> Iterator[Finding]:
    if more := found.draws - first.draws:
        yield note(
            "further-draws",
            f"The probability was within Monte Carlo error of the confidence, so {more:,} more draws "
            "were made.",
            draws=more,
        )
    if verdict == TOO_CLOSE and not all(posterior.can_resample for posterior in posteriors):
        yield note(
            "no-further-draws",
            "The probability is within Monte Carlo error of the confidence. Further draws would leave out "
            "what was added to `model.pymc`, and a gate in doubt does not pass.",
            "Sample that model with more draws.",
        )
    elif verdict == TOO_CLOSE:
        yield note(
            "draw-limit", "It still is at the limit on further draws, and a gate in doubt does not pass."
        )
    if verdict == DIAGNOSTICS_FAILED:
        which = "further draws" if first.sound else "fit"
        yield note(
            "diagnostics-failed",
            f"The diagnostics of the {which} failed, so the gate can't pass.",
            "Use more {draws} or {tune}.",
        )


@dataclass(frozen=True)
class Estimate:
    """A probability from some draws, worth `effective` independent ones. Infinitely many make it exact."""

    probability: float
    draws: int
    effective: float
    sound: bool

    def __add__(self, other: Estimate) -> Estimate:
        draws = self.draws + other.draws
        probability = (self.probability * self.draws + other.probability * other.draws) / draws
        effective = draws**2 / (self.draws**2 / self.effective + other.draws**2 / other.effective)
        return Estimate(probability, draws, effective, self.sound and other.sound)

    @property
    def error(self) -> float:
        """The Monte Carlo standard error."""
        return math.sqrt(self.probability * (1 - self.probability) / self.effective)

    def limits(self) -> tuple[float, float]:
        """Give Clopper-Pearson limits, which stay apart even where every draw agrees."""
        if math.isinf(self.effective):
            return self.probability, self.probability
        hits, misses = self.probability * self.effective, (1 - self.probability) * self.effective
        return clopper_pearson(hits, misses, RISK)

    def verdict(self, confidence: float) -> str:
        """Judge a claim that has this probability."""
        if not self.sound:
            return DIAGNOSTICS_FAILED
        lower, upper = self.limits()
        if lower >= confidence:
            return MET
        if upper >= confidence:
            return TOO_CLOSE
        return WORSE if self.probability <= min(1 - confidence, 0.5) else TOO_LITTLE


def estimate(probability: float, *posteriors: Posterior) -> Estimate:
    """Weigh a probability that came from these posteriors' draws by their worst effective size."""
    uncertain = [posterior for posterior in posteriors if not posterior.system.certain]
    draws = min(posterior.sampling.total for posterior in uncertain or posteriors)
    checks = [posterior.diagnostics for posterior in uncertain]
    sizes = [size for check in checks for size in (draws, check.ess_bulk, check.ess_tail) if size > 0]
    return Estimate(probability, draws, min(sizes, default=math.inf), all(check.ok for check in checks))


def accumulate(first: Estimate, further: Iterable[Estimate], confidence: float) -> Estimate:
    """Take in further estimates, each only if it is needed, until the verdict is clear or they run out."""
    total, pending = first, iter(further)
    while total.verdict(confidence) == TOO_CLOSE and (more := next(pending, None)):
        total += more
    return total


def further_draws(*posteriors: Posterior) -> Iterator[tuple[Posterior, ...]]:
    """Yield fresh draws of the posteriors, in batches of bounded size and number. The seeds fix them."""
    if not all(posterior.can_resample for posterior in posteriors):
        return
    for batch, draws in enumerate(_batch_sizes(posteriors)):
        yield tuple(
            posterior.resample(
                max(1000, draws // posterior.sampling.chains),
                derived_seed(posterior.sampling.seed, 1, batch, side),
            )
            for side, posterior in enumerate(posteriors)
        )


def _batch_sizes(posteriors: tuple[Posterior, ...]) -> Iterator[int]:
    size = sum(posterior.structure.size for posterior in posteriors)
    largest = max(4000, _BATCH_VALUES // size)
    if not all(posterior.system.conjugate for posterior in posteriors):
        yield from (min(4000 * growth, largest) for growth in _NUTS_GROWTH)
        return
    left, draws = max(4000, min(MOST_DRAWS, MOST_VALUES // size)), 16_000
    while left > 0:
        yield (batch := min(draws, largest, left))
        left, draws = left - batch, draws * 4
