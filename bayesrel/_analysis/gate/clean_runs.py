"""About how many more runs without a failure would pass a gate.

In a block diagram a run tries every unit, with a mission time it is one mission, and with a mix it follows
that mix.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from bayesrel._analysis.more_evidence import (
    Run,
    average_run,
    conjugate_stand_in,
    derived_seed,
    with_clean_runs,
)
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.settings import Sampling

MOST_RUNS = 1e18
_VALUES = 6_000_000
_MOST_STEPS = 30
_FEWEST_EFFECTIVE = 100


def clean_runs(posterior: Posterior, threshold: float, confidence: float) -> tuple[int, float] | None:
    """Give the number of runs, and the chance that so many would all be clean; or None if none would do.

    The runs are added to the counts and the model is fitted again, the pool included, until its bound
    meets the threshold. The number errs a little high, so that the gate then passes despite Monte Carlo
    error.
    """
    if posterior.system.tests:
        return _clean_tests(posterior, threshold, confidence)
    system, run = conjugate_stand_in(posterior), average_run(posterior)
    exposure = run.exposure * ~system.components.fixed
    if not exposure.any() and not run.moves.any():
        return None
    draws = min(max(_VALUES // system.structure.size, 2000), 100_000)
    sampling = Sampling(draws, 1, seed=derived_seed(posterior.sampling.seed, 2))
    spare = 2.5 * math.sqrt(confidence * (1 - confidence) / draws)
    level = confidence + min(spare, (1 - confidence) / 2)

    stretch = 1.0
    if system is not posterior.system:  # Carry over how far a stand-in falls short of the fit today.
        today, stand_in = (
            np.quantile(fit.failure, confidence) for fit in (posterior, posterior.refit(system, sampling))
        )
        stretch = max(1.0, float(today / stand_in))

    def bound(fit: Posterior, stretch: float) -> float:
        return max(stretch * float(np.quantile(fit.failure, level)), 1e-300)

    def progress(runs: float) -> float:
        return threshold / bound(posterior.refit(with_clean_runs(system, run, runs), sampling), stretch)

    now = max(bound(posterior, 1.0), threshold * 1.001)
    runs = _crossing(progress, threshold / now, _guess(posterior, run))
    if runs is None:
        return None
    rounded = _rounded_up(runs)
    return rounded, _chance_clean(posterior, run, rounded / system.dispersion)


def _clean_tests(posterior: Posterior, threshold: float, confidence: float) -> tuple[int, float] | None:
    """Weight the draws by the likelihood of further tests of the whole system, while enough of them count."""
    passing = np.log1p(-np.minimum(posterior.failure, 1 - 1e-16))
    for runs in sorted({_rounded_up(runs) for runs in np.geomspace(1, MOST_RUNS, 850)}):
        log_weights = runs / posterior.system.dispersion * passing
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()
        if 1 / (weights @ weights) < _FEWEST_EFFECTIVE:
            break
        missed = posterior.failure > threshold
        miss = weights @ missed
        if miss + 3 * np.linalg.norm(weights * (missed - miss)) <= 1 - confidence:
            return runs, float(np.exp(log_weights).mean())
    return None


def _guess(posterior: Posterior, run: Run) -> float:
    """Give about the number of runs that the evidence so far is worth."""
    parts = posterior.system.components
    return max(1.0, float(parts.exposure.sum()) / max(float(run.exposure.sum()), 1e-300))


def _crossing(progress: Callable[[float], float], start: float, guess: float) -> float | None:
    """Find where a rising function, which is `start` at 0, reaches 1.

    The reciprocal of a bound is nearly linear in the runs, so secants take few steps.
    """
    low, at_low, high = 0.0, start, guess
    while (at_high := progress(high)) < 1:
        if high >= MOST_RUNS:
            return None
        ahead = (1 - at_high) * (high - low) / (at_high - at_low) if at_high > at_low else math.inf
        low, at_low, high = high, at_high, min(high + max(1.05 * ahead, high / 4), 1000 * high, MOST_RUNS)
    for _ in range(_MOST_STEPS):
        if high - low <= max(1.0, high / 50) or at_high < 1.003:
            break
        middle = low + (high - low) * min(max((1.001 - at_low) / (at_high - at_low), 0.05), 0.95)
        if (found := progress(middle)) < 1:
            low, at_low = middle, found
        else:
            high, at_high = middle, found
    return high


def _rounded_up(runs: float) -> int:
    step = 10 ** max(0, math.floor(math.log10(max(runs, 1))) - 1)
    return math.ceil(runs / step) * step


def _chance_clean(posterior: Posterior, run: Run, runs: float) -> float:
    system = posterior.system
    if posterior.structure.sequential:
        with np.errstate(divide="ignore"):
            return float(np.exp(runs * np.log1p(-posterior.failure)).mean())
    rate, values = system.components.rate[:, None], posterior.values
    hazard = np.where(rate, values, -np.log1p(-np.minimum(values, 1 - 1e-16)))
    return float(np.exp(-runs * (run.exposure * ~system.components.fixed) @ hazard).mean())
