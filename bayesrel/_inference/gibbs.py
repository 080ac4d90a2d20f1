"""A Gibbs sampler for failed runs with no culprit, which needs no PyTensor graph.

Given which visit failed each such run the model is conjugate again, so a sweep draws that visit, the pool
with the components integrated out, and then the components. Alone, this would move blame between components
that are visited together one run at a time. So a sweep ends with Metropolis moves that share the hazard of
two components out afresh. It works in hazards, ``h = -log(1 - q)``.
"""

from __future__ import annotations

import math

import numpy as np

from bayesrel._inference.conjugate import SMALLEST, Hyper
from bayesrel._inference.priors import log_hyperprior, outlier_chance, pool_beta, pool_likelihood
from bayesrel._inference.settings import Sampling
from bayesrel._inference.system import System
from bayesrel._support.arrays import Floats, Ints, Mask
from bayesrel._support.jit import compiled

_SWEEPS = 20
"""Between two draws that are kept."""
_BURN_IN = 100
_MOST_RUNS = 1000
_MOST_COMPONENTS = 300
_MOST_CELLS = 50_000
_MOST_FAILURES = 1e9


def applies(system: System) -> bool:
    """Tell whether a system suits this sampler. Its cost grows with the runs, and that of NUTS does not."""
    parts = system.components
    return bool(
        parts.nonconjugate.any()
        and system.predictors is None
        and system.dispersion == 1
        and not parts.rate.any()
        and parts.runs.sum() <= _MOST_RUNS
        and len(parts.fixed) <= _MOST_COMPONENTS
        and parts.visits.size <= _MOST_CELLS
        and parts.failures.sum() <= _MOST_FAILURES
    )


def draw(system: System, sampling: Sampling, x: Floats, rng: np.random.Generator) -> Hyper | None:
    """Fill in the lines of `x` of the non-conjugate components, and give the pool's draws."""
    parts = system.components
    visits = np.array(parts.visits, dtype=float, order="C")
    runs, failures, exposure = (
        np.array(a, dtype=float) for a in (parts.runs, parts.failures, parts.exposure)
    )
    pooled, free, nonconjugate = (
        np.array(parts.pooled),
        np.array(parts.uncertain),
        np.flatnonzero(parts.nonconjugate),
    )
    trials, hyperprior = failures + exposure + runs @ visits, tuple(system.hyperprior)
    hazards, shapes = np.empty((len(free), sampling.total)), np.empty((2, sampling.total))
    for chain in range(sampling.chains):
        # Chains start far apart, so that R-hat can show a failure to mix.
        stated = -np.log1p(-np.minimum(parts.stated, 1 - 1e-16))
        hazard = np.where(free, np.exp(rng.normal(0, 3, len(free))) / (trials + 1), stated)
        pool = np.array([0.0, -np.log1p(trials.mean())]) + rng.normal(0, 1.5, 2)
        alpha, beta = np.array(parts.alpha, dtype=float), np.array(parts.beta, dtype=float)
        for kept in range(-_BURN_IN, sampling.draws):
            for _ in range(_SWEEPS):
                failed, passed = _blame(hazard, visits, runs, failures, exposure, rng)
                _redraw(hyperprior, hazard, pool, alpha, beta, failed, passed, pooled, free, rng)
                _reshare(hazard, alpha, beta, failures, exposure, trials, visits, runs, nonconjugate, rng)
            place = chain * sampling.draws + max(kept, 0)
            hazards[:, place], shapes[:, place] = hazard, pool_beta(hyperprior, *pool)
    x[nonconjugate] = np.maximum(-np.expm1(-hazards[nonconjugate]), SMALLEST)
    return Hyper(*shapes) if pooled.any() else None


@compiled()
def _blame(
    hazard: Floats,
    visits: Floats,
    runs: Floats,
    failures: Floats,
    successes: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Draw each run's first failed visit, taking components in order, and add the run to the counts."""
    failed, passed = failures.copy(), successes.copy()
    for group in range(len(runs)):
        total, last = 0.0, 0
        for i in range(len(hazard)):
            if visits[group, i] * hazard[i] > 0:
                total, last = total + visits[group, i] * hazard[i], i
        for _ in range(int(runs[group])):
            left = -math.log1p(rng.random() * math.expm1(-total))  # An exponential, cut off at the total.
            for i in range(last + 1):
                own = visits[group, i] * hazard[i]
                if left < own or i == last:
                    failed[i] += 1
                    passed[i] += min(np.floor(max(left, 0.0) / hazard[i]), visits[group, i] - 1)
                    break
                left -= own
                passed[i] += visits[group, i]
    return failed, passed


_log_hyperprior = compiled(inline="always")(log_hyperprior)
_pool_beta = compiled(inline="always")(pool_beta)


@compiled()
def _pool_density(hyperprior: tuple[float, ...], pool: Floats, failed: Floats, passed: Floats) -> float:
    """Give the collapsed log density at the `u` and `v` of `pool`, from the counts of its members."""
    a, b = _pool_beta(hyperprior, pool[0], pool[1])
    likelihood = pool_likelihood(
        hyperprior[4], np.full(1, a), np.full(1, b), failed, passed, np.ones(len(failed))
    )
    return float(_log_hyperprior(hyperprior, pool[0], pool[1]) + likelihood[0])


@compiled()
def _redraw(
    hyperprior: tuple[float, ...],
    hazard: Floats,
    pool: Floats,
    alpha: Floats,
    beta: Floats,
    failed: Floats,
    passed: Floats,
    pooled: Mask,
    free: Mask,
    rng: np.random.Generator,
) -> None:
    """Move the pool by Metropolis steps of mixed sizes, and draw the components given it."""
    counts = failed[pooled], passed[pooled]
    density = _pool_density(hyperprior, pool, *counts)
    for axis in range(2):
        before = pool[axis]
        pool[axis] += (rng.random() - 0.5) * 10 * math.exp(-3 * rng.random())
        moved = _pool_density(hyperprior, pool, *counts)
        if math.log(rng.random()) < moved - density:
            density = moved
        else:
            pool[axis] = before
    a, b = _pool_beta(hyperprior, pool[0], pool[1])
    for i in range(len(hazard)):
        if pooled[i]:
            outlying = rng.random() < outlier_chance(hyperprior[4], a, b, failed[i], passed[i])
            alpha[i], beta[i] = (1.0, 1.0) if outlying else (a, b)
        if free[i]:
            rest = max(rng.standard_gamma(beta[i] + passed[i]), SMALLEST)
            hazard[i] = max(math.log1p(rng.standard_gamma(alpha[i] + failed[i]) / rest), SMALLEST)


@compiled()
def _reshare(
    hazard: Floats,
    alpha: Floats,
    beta: Floats,
    failures: Floats,
    successes: Floats,
    trials: Floats,
    visits: Floats,
    runs: Floats,
    nonconjugate: Ints,
    rng: np.random.Generator,
) -> None:
    """Offer random pairs of components a new split of their expected failures, with the blame summed out."""
    for _ in range(min(len(nonconjugate), 12) if len(nonconjugate) > 1 else 0):
        i, j = (
            nonconjugate[int(rng.random() * len(nonconjugate))],
            nonconjugate[int(rng.random() * len(nonconjugate))],
        )
        if i == j:
            continue
        first, second = rng.standard_gamma(alpha[i] + failures[i]), rng.standard_gamma(alpha[j] + failures[j])
        scale = (hazard[i] * trials[i] + hazard[j] * trials[j]) / (first + second)
        new_i, new_j = scale * first / trials[i], scale * second / trials[j]
        if not (new_i > SMALLEST and new_j > SMALLEST):
            continue
        gain = 0.0
        for k, new in ((i, new_i), (j, new_j)):
            # The proposal's density cancels the powers of the hazard, leaving those of q / h.
            ratio = (math.expm1(-new) / new) / (math.expm1(-hazard[k]) / hazard[k])
            gain += (alpha[k] + failures[k] - 1) * math.log(ratio) - (beta[k] + successes[k]) * (
                new - hazard[k]
            )
        for group in range(len(runs)):
            if visits[group, i] + visits[group, j] > 0:
                others = 0.0
                for k in range(len(hazard)):
                    others += visits[group, k] * hazard[k] * (k != i and k != j)
                after = math.expm1(-others - visits[group, i] * new_i - visits[group, j] * new_j)
                before = math.expm1(-others - visits[group, i] * hazard[i] - visits[group, j] * hazard[j])
                gain += runs[group] * math.log(after / before)
        if math.log(rng.random()) < gain:
            hazard[i], hazard[j] = new_i, new_j
