"""A sampler for tests of the system or its subsystems, which needs only each structure's own solve.

Hundreds of short Metropolis-Hastings chains step together, so that a step is one batched solve. They start
at the conjugate posterior of the other counts, and sequential Monte Carlo tempers the tests in. A reported
chain is several of them end to end, so one that is stuck lowers the effective sample size.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import betaln, expit, logit, softmax

from bayesrel._inference.conjugate import SMALLEST, Hyper, draw_components, draw_rows
from bayesrel._inference.pool import Pool
from bayesrel._inference.priors import log_hyperprior, log_member_density, pool_beta, pool_likelihood
from bayesrel._inference.settings import Sampling
from bayesrel._inference.system import System
from bayesrel._inference.thinning import thinned
from bayesrel._support.arrays import Floats, Ints, Mask
from bayesrel._support.progress import progress

_WALKERS = (250, 4000)
_DRAWS_EACH = 16
_MOST_GROUPS = 300
_MOST_STAGES = 60
_MOST_WORK = 50_000
"""Steps between two draws, times parameters."""
_LARGEST = 1 - 1e-16


def applies(system: System) -> bool:
    """Tell whether a system suits this sampler."""
    few = len(system.components.runs) <= _MOST_GROUPS
    return bool(system.tests and system.drawn.any() and system.predictors is None and few)


def draw(
    system: System, sampling: Sampling, x: Floats, rng: np.random.Generator, progressbar: bool = False
) -> Hyper | None:
    """Fill in the lines of `x` of the non-conjugate components and of the rows, and give the pool's draws."""
    size = int(np.clip(min(sampling.total // _DRAWS_EACH, 200_000 // len(x)), *_WALKERS))
    walkers = _Walkers(system, size, rng)
    each, kept = math.ceil(sampling.total / size), np.flatnonzero(system.drawn)
    steps = 20 + min(len(kept), 40)

    def run(between: int) -> Floats:
        found = np.empty((len(kept) + 2 + len(system.tests), size, each))
        walkers.adapt()
        with progress("Sampling", each, progressbar) as advance:
            for index in range(each):
                walkers.walk(between)
                failures = [test.failure(walkers.x) for test in system.tests]
                found[:, :, index] = np.vstack([walkers.x[kept], walkers.pool, *failures])
                advance(1)
        return found.reshape(len(found), -1)[:, : sampling.total]

    with np.errstate(all="ignore"):
        with progress("Warming up", None, progressbar):
            walkers.temper(steps)
        most = int(_MOST_WORK / (30 + len(x)))
        found = thinned(run, sampling.chains, steps, max(most, 2 * steps))
    x[kept] = found[: len(kept)]
    if not system.components.pooled.any():
        return None
    return Hyper(*pool_beta(system.hyperprior, *found[len(kept) : len(kept) + 2]))


class _Walkers:
    """The parameters `x` and the `pool`'s u and v of every chain. Densities are of log odds."""

    def __init__(self, system: System, size: int, rng: np.random.Generator) -> None:
        self._size = size
        self._system, self._rng, parts = system, rng, system.components
        self._free = np.flatnonzero(parts.nonconjugate)
        self._members = np.flatnonzero(parts.nonconjugate & parts.pooled)
        others = parts.pooled & ~parts.nonconjugate
        self._others = parts.failures[others], parts.exposure[others], np.ones(others.sum())
        self._blocks = system.structure.parameters
        self._rows = system.rows.uncertain if self._blocks.rows.of(system.drawn).any() else []
        self._power, self._tilt = 0.0, np.ones((len(parts.fixed), 1))
        self.x, self.pool = np.empty((system.structure.size, self._size)), np.zeros((2, self._size))
        if parts.pooled.any():
            counts = parts.failures[parts.pooled], parts.exposure[parts.pooled]
            a, b = Pool(system.hyperprior, *counts).sample(1, self._size, rng)
            self.pool = np.log([np.maximum(a - system.hyperprior.floor, 1e-12), a / b])
        self._draw_components(np.ones(len(parts.fixed), dtype=bool), self.x)
        draw_rows(system.rows, self._blocks.rows.of(self.x), rng)
        self._likelihood = self._log_likelihood(self.x)
        self._moves: list[Callable[[], None]] = [self._redraw_row] * 2 * bool(self._rows)
        self._moves += [self._redraw, self._redraw_tilted, self._jiggle, self._jiggle] * bool(len(self._free))
        self._moves += [self._shift] * bool(len(self._free))
        self._moves += [self._move_pool, self._redraw_pool, self._spread] * bool(parts.pooled.any())

    @property
    def _values(self) -> Floats:
        return self._blocks.components.of(self.x)

    def temper(self, steps: int) -> None:
        """Raise the likelihood's power to 1, in stages that each keep half of the chains' weight."""
        for stage in range(_MOST_STAGES, -1, -1):
            rise = 1 - self._power
            while stage and (softmax(rise * self._likelihood) ** 2).sum() * self._size > 2:
                rise /= 1.5
            chosen = self._rng.choice(self._size, self._size, p=softmax(rise * self._likelihood))
            self.x, self.pool = self.x.take(chosen, axis=1), self.pool.take(chosen, axis=1)
            self._likelihood, self._power = self._likelihood[chosen], self._power + rise
            self.adapt()
            self.walk(steps)
            if self._power > 1 - 1e-12:
                break
        self._power = 1.0
        self.walk(2 * steps)

    def adapt(self) -> None:
        """Note how far the tests have moved each component from where its own counts put it."""
        a, b = self._posterior(self._free, self.pool)
        mean = np.clip(self._values[self._free].mean(axis=1), SMALLEST, _LARGEST)
        shift = logit((a / (a + b)).mean(axis=1)) - logit(mean)
        # The means of so few chains are noisy, and over many components that noise would add up.
        noise = self._values[self._free].std(axis=1) / (mean * (1 - mean) * math.sqrt(self._size))
        common = np.median(shift) if len(shift) else 0.0
        shift = np.where(np.abs(shift - common) > 3 * noise, shift, common)
        self._tilt[self._free, 0] = np.exp(np.clip(shift, -30, 30))

    def walk(self, steps: int) -> None:
        """Take so many steps, each of a kind chosen at random."""
        for index in self._rng.integers(len(self._moves), size=steps):
            self._moves[index]()

    def _log_likelihood(self, x: Floats) -> Floats:
        parts = self._system.components
        total = sum(test.log_likelihood(test.failure(x)) for test in self._system.tests)
        if len(parts.runs):
            seen = np.flatnonzero(parts.visits.any(axis=0))
            passing = parts.visits[:, seen] @ np.log1p(
                -np.minimum(self._blocks.components.of(x)[seen], _LARGEST)
            )
            total = total + parts.runs @ np.log(-np.expm1(passing))
        return np.asarray(total)

    def _offer(self, x: Floats, gain: Floats | float, pool: Floats | None = None) -> None:
        """Accept or reject a proposal. `gain` is the log of its Hastings ratio, but for the likelihood."""
        likelihood = self._likelihood if x is self.x else self._log_likelihood(x)
        gain = gain + self._power * (likelihood - self._likelihood)
        taken = gain > -self._rng.standard_exponential(self._size)
        np.copyto(self.x, x, where=taken)
        np.copyto(self._likelihood, likelihood, where=taken)
        if pool is not None:
            np.copyto(self.pool, pool, where=taken)

    def _prior(self, at: Ints, pool: Floats) -> tuple[Floats, Floats]:
        parts, (a, b) = self._system.components, pool_beta(self._system.hyperprior, *pool)
        pooled = parts.pooled[at, None]
        return np.where(pooled, a, parts.alpha[at, None]), np.where(pooled, b, parts.beta[at, None])

    def _posterior(self, at: Ints, pool: Floats) -> tuple[Floats, Floats]:
        parts, (a, b) = self._system.components, self._prior(at, pool)
        return a + parts.failures[at, None], b + parts.exposure[at, None]

    def _density(self, at: Ints, q: Floats, pool: Floats) -> Floats:
        """Give the log density of some components' priors and own counts."""
        parts, hyperprior = self._system.components, self._system.hyperprior
        bad, good = np.log(q), np.log1p(-np.minimum(q, _LARGEST))
        a, b = self._prior(at, pool)
        prior = a * bad + b * good
        if (pooled := parts.pooled[at]).any():
            shapes = pool_beta(hyperprior, *pool)
            log_scale = -logit(hyperprior.outlier) - betaln(*shapes)
            member = log_member_density(*shapes, log_scale, bad[pooled], good[pooled])
            prior[pooled] = member + (bad + good)[pooled]
        return prior.sum(axis=0) + parts.failures[at] @ bad + parts.exposure[at] @ good

    def _pool_density(self, pool: Floats) -> Floats:
        """Give the log density of the hyperprior, and of the members that no test bears on."""
        hyperprior = self._system.hyperprior
        others = pool_likelihood.compiled(hyperprior.outlier, *pool_beta(hyperprior, *pool), *self._others)
        return log_hyperprior(hyperprior, *pool) + others

    def _change(self, at: Ints, q: Floats, gain: Floats | float = 0.0, pool: Floats | None = None) -> None:
        """Offer new values of some components, which with a new pool include all its members."""
        after = self._density(at, q, self.pool if pool is None else pool)
        gain = gain + after - self._density(at, self._values[at], self.pool)
        if pool is not None:
            gain += self._pool_density(pool) - self._pool_density(self.pool)
        x = self.x.copy()
        self._blocks.components.of(x)[at] = np.clip(q, SMALLEST, _LARGEST)
        self._offer(x, gain, pool)

    def _some(self) -> Ints:
        """Choose components, as often a few as many."""
        return self._rng.permutation(self._free)[: int((len(self._free) + 1) ** self._rng.random())]

    def _steps(self, rows: int, smallest: float, largest: float) -> Floats:
        """Give symmetric steps, of sizes spread evenly on a log scale."""
        sizes = np.exp(self._rng.uniform(math.log(smallest), math.log(largest), self._size))
        return sizes * self._rng.standard_normal((rows, self._size))

    def _draw_components(self, chosen: Mask, x: Floats) -> None:
        hyper = Hyper(*pool_beta(self._system.hyperprior, *self.pool))
        draw_components(self._system, hyper, chosen, self._blocks.components.of(x), self._rng)

    def _redraw(self) -> None:
        chosen, x = np.zeros(len(self._tilt), dtype=bool), self.x.copy()
        chosen[self._some()] = True
        self._draw_components(chosen, x)
        self._offer(x, 0.0)

    def _redraw_row(self) -> None:
        rows, x = self._system.rows, self.x.copy()
        order = self._rng.permutation(len(self._rows))
        for index in order[: int((len(order) + 1) ** self._rng.random())]:
            row = self._rows[index]
            drawn = self._rng.dirichlet(rows.alpha[row] + rows.counts[row], self._size).T
            self._blocks.rows.of(x)[row] = np.maximum(drawn, SMALLEST)
        self._offer(x, 0.0)

    def _redraw_tilted(self, pool: Floats | None = None) -> None:
        at = self._some() if pool is None else self._members
        (a, b), (new_a, new_b) = (
            self._posterior(at, p) for p in (self.pool, self.pool if pool is None else pool)
        )
        b, new_b = b * self._tilt[at], new_b * self._tilt[at]
        q = np.clip(self._rng.beta(new_a, new_b), SMALLEST, _LARGEST)
        old = np.minimum(self._values[at], _LARGEST)
        gain = a * np.log(old) + b * np.log1p(-old) - new_a * np.log(q) - new_b * np.log1p(-q)
        if pool is not None:
            gain += betaln(new_a, new_b) - betaln(a, b)
        self._change(at, q, gain.sum(axis=0), pool)

    def _jiggle(self) -> None:
        at = self._some()
        a, b = self._posterior(at, self.pool)
        width = np.sqrt((1 / np.minimum(a, a * a) + 1 / np.minimum(b, b * b)) / len(at))
        self._walk_to(at, logit(self._values[at]) + width * self._steps(len(at), 0.05, 3))

    def _shift(self) -> None:
        """Move every component's log odds, and the pool's, by the same amount."""
        step = self._steps(1, 0.003, 2)
        pool = self.pool + np.array([[0], [1]]) * step if len(self._members) else None
        self._walk_to(self._free, logit(self._values[self._free]) + step, 0.0, pool)

    def _walk_to(
        self, at: Ints, odds: Floats, gain: Floats | float = 0.0, pool: Floats | None = None
    ) -> None:
        """Offer log odds. A value held at a bound stands for all beyond it, so only a redraw may move it."""
        q, old = expit(odds), self._values[at]
        inside = ((np.minimum(q, old) > SMALLEST) & (np.maximum(q, old) < _LARGEST)).all(axis=0)
        self._change(at, q, np.where(inside, gain, -np.inf), pool)

    def _move_pool(self) -> None:
        pool, at = self.pool + self._steps(2, 0.05, 2), self._members
        gain = self._density(at, self._values[at], pool) - self._density(at, self._values[at], self.pool)
        self._offer(self.x, gain + self._pool_density(pool) - self._pool_density(self.pool), pool)

    def _redraw_pool(self) -> None:
        self._redraw_tilted(self.pool + np.vstack([self._steps(1, 0.3, 2), self._steps(1, 0.01, 1)]))

    def _spread(self) -> None:
        """Change the pool's shape, and stretch its members about their mean to match, keeping their total."""
        if not len(at := self._members):
            return
        pool = self.pool + np.array([[1], [0]]) * self._steps(1, 0.2, 2)
        before, after = (pool_beta(self._system.hyperprior, *p)[0] for p in (self.pool, pool))
        stretch = np.sqrt((1 / after + 1 / after**2) / (1 / before + 1 / before**2))
        odds = logit(self._values[at])
        stretched = stretch * odds
        stretched += np.logaddexp.reduce(odds) - np.logaddexp.reduce(stretched)
        self._walk_to(at, stretched, (len(at) - 1) * np.log(stretch), pool)
