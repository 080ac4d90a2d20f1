"""The posterior of the pool's two hyperparameters, with the components integrated out.

It is held on a grid that follows the density: for quadrature, and to propose draws.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrel._inference.priors import Hyperprior, log_hyperprior, pool_beta, pool_likelihood
from bayesrel._support.arrays import Floats, Ints

LogDensity = Callable[[Floats, Floats], Floats]

_DROP = 20.0
"""A region is left off where the log density is this far below its peak."""
_SCAN = 15
_FEW_MEMBERS = 8
"""Each of so few may have a peak of its own, which the grid proposes less well, so draws are thinned."""
_HINTS = 9
_SURVEY = 37
_ROWS = 48
_COLUMNS = 64
_U_RANGE = (-18.0, 18.0)
"""At the top, components are alike to one part in 8,000, and further up the density loses its digits."""


class Pool:
    """The collapsed beta-binomial posterior, over ``u = log(a - floor)`` and ``v = logit(mu)``."""

    def __init__(self, hyperprior: Hyperprior, failures: Floats, successes: Floats) -> None:
        self._hyperprior = hyperprior
        pairs, repeats = np.unique(np.stack([failures, successes]), axis=1, return_counts=True)
        self._counts = (*np.ascontiguousarray(pairs), repeats.astype(float))
        self._lowest = -np.log1p(successes.sum()) - 30
        # Far from the members' own fractions all are outliers, and no slope leads a search to the peak.
        own = np.log((failures + 0.5) / (successes + 0.5))
        overall = np.log((failures.sum() + 0.5) / (successes.sum() + 0.5))
        self._hints = np.unique(np.r_[overall, np.quantile(own, np.linspace(0, 1, _HINTS), method="nearest")])

    def _log_density(self, u: Floats, v: Floats) -> Floats:
        a, b = pool_beta(self._hyperprior, u.ravel(), v.ravel())
        prior = log_hyperprior(self._hyperprior, u, v)
        return prior + pool_likelihood(self._hyperprior.outlier, a, b, *self._counts).reshape(u.shape)

    @cached_property
    def _grid(self) -> Grid:
        return fit_grid(self._log_density, _U_RANGE, (self._lowest, 60.0), self._hints)

    def nodes(self) -> tuple[Floats, Floats, Floats]:
        """Give the prior Beta(a, b) at each node of a quadrature, and the nodes' weights."""
        u, v, weights = self._grid.nodes()
        return (*pool_beta(self._hyperprior, u, v), weights)

    def sample(self, chains: int, draws: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw `a` and `b`, one chain after another."""
        thin = 3 if self._counts[2].sum() <= _FEW_MEMBERS else 1
        u, v = self._grid.sample(chains, draws * thin, rng)
        return pool_beta(self._hyperprior, u[:, ::thin].ravel(), v[:, ::thin].ravel())


@dataclass(frozen=True)
class Grid:
    """Cells in rows of `u`. Each row has its own range of `v`, so a curved or narrowing ridge is resolved.

    `u` and the rows' `heights` are (rows,). `v`, the cells' centres, and `weights`, which sum to 1, are
    (rows, columns). The cells lie between `edges`, which crowd about the row's peak.
    """

    u: Floats
    heights: Floats
    edges: Floats
    v: Floats
    weights: Floats
    log_density: LogDensity

    def nodes(self) -> tuple[Floats, Floats, Floats]:
        """Give flat `u`, `v` and weights of the midpoint rule, without the cells that count for nothing."""
        keep = self.weights > 1e-13
        weights = self.weights[keep]
        return np.broadcast_to(self.u[:, None], keep.shape)[keep], self.v[keep], weights / weights.sum()

    def sample(self, chains: int, draws: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw (chains, draws) values of `u` and `v` by independence Metropolis-Hastings.

        The grid only proposes: the exact density accepts, so the size of a cell leaves no error.
        """
        warm_up = 20
        shape = (chains, warm_up + draws)
        cell = rng.choice(self.weights.size, size=shape, p=self.weights.ravel())
        row, column = np.divmod(cell, self.weights.shape[1])
        height, width = self.heights[row], np.diff(self.edges)[row, column]
        u = self.u[row] + height * rng.uniform(-0.5, 0.5, shape)
        v = self.edges[row, column] + width * rng.random(shape)
        excess = self.log_density(u, v) - np.log(self.weights[row, column] / (height * width))
        bars = excess + rng.standard_exponential(shape)
        kept = np.array([_accepted(*pair) for pair in zip(excess, bars, strict=True)])[:, warm_up:]
        return np.take_along_axis(u, kept, axis=1), np.take_along_axis(v, kept, axis=1)


def _accepted(excess: Floats, bars: Floats) -> list[int]:
    """Give the proposal that one chain holds at each step."""
    held, level, path = 0, -np.inf, []
    for step, (value, bar) in enumerate(zip(excess.tolist(), bars.tolist(), strict=True)):
        if bar > level:
            held, level = step, value
        path.append(held)
    return path


def fit_grid(
    log_density: LogDensity,
    u_range: tuple[float, float],
    v_range: tuple[float, float],
    hints: Floats | None = None,
) -> Grid:
    """Find where a density lies within wide ranges, and cover that. It takes arrays of one shape.

    `hints` are values of `v` near which it may peak.
    """

    def v_ranges(u: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        def along(rows: Ints, v: Floats) -> Floats:
            return log_density(np.broadcast_to(u[rows, None], v.shape), v)

        return _narrowed(along, np.full(len(u), v_range[0]), np.full(len(u), v_range[1]), hints)

    def profile(_: Ints, u: Floats) -> Floats:
        return v_ranges(u.ravel())[2].reshape(u.shape)

    low, high = _modes(profile, *u_range)
    u, heights = _centres(low, high, _ROWS).ravel(), np.repeat((high - low) / _ROWS, _ROWS)
    low, high, peak, best = v_ranges(u)

    def at(v: Floats) -> Floats:
        return log_density(np.broadcast_to(u[:, None], v.shape), v)

    # A narrow peak may stand on a wide plateau, so cells are even in asinh((v - best) / the peak's width).
    offsets = (high - low)[:, None] * 3.0 ** -np.arange(1, 8)
    near = np.minimum(at(best[:, None] - offsets), at(best[:, None] + offsets)) > peak[:, None] - 2
    width = 2 * np.where(near, offsets, offsets[:, -1:]).max(axis=1)
    first, last = np.arcsinh((low - best) / width), np.arcsinh((high - best) / width)
    centres, borders = _centres(first, last, _COLUMNS), np.linspace(first, last, _COLUMNS + 1, axis=1)
    v, edges = (best[:, None] + width[:, None] * np.sinh(t) for t in (centres, borders))
    mass = at(v) + np.log((heights * width * (last - first))[:, None] * np.cosh(centres))
    weights = np.exp(mass - mass.max())
    return Grid(u, heights, edges, v, weights / weights.sum(), log_density)


def _modes(values: Callable[[Ints, Floats], Floats], start: float, stop: float) -> tuple[Floats, Floats]:
    """Give the separate ranges in which a function is within `_DROP` of its highest peak.

    Every hill is climbed before any is left off: a narrow one can look low from a survey and be the highest.
    The survey must still see its slopes, which the pool's density, smooth on a scale of 1, ensures.
    """
    points = np.linspace(start, stop, _SURVEY)
    rises = np.diff(values(np.zeros(1, dtype=np.int64), points[None])[0]) > 0
    valleys = points[1:-1][rises[1:] & ~rises[:-1]]
    low, high, peak, _ = _narrowed(values, np.r_[start, valleys], np.r_[valleys, stop])
    kept = peak >= peak.max() - _DROP
    low, high = low[kept], high[kept]
    apart = low[1:] > high[:-1]
    return low[np.r_[True, apart]], high[np.r_[apart, True]]


def _centres(low: Floats, high: Floats, count: int) -> Floats:
    return low[:, None] + (high - low)[:, None] * (np.arange(count) + 0.5) / count


def _narrowed(
    values: Callable[[Ints, Floats], Floats], low: Floats, high: Floats, hints: Floats | None = None
) -> tuple[Floats, Floats, Floats, Floats]:
    """Shrink each range to where its function is within `_DROP` of its peak; give its top and where."""
    low, high, peak = low.astype(float), high.astype(float), np.empty(len(low))
    active, best = np.arange(len(low)), np.empty(len(low))
    known = np.tile(np.zeros(0) if hints is None else hints, (len(low), 1))
    while len(active):
        before = high[active] - low[active]
        points = np.sort(np.hstack([np.linspace(low[active], high[active], _SCAN, axis=1), known]), axis=1)
        found, each = values(active, points), np.arange(len(active))
        peak[active], best[active] = found.max(axis=1), points[each, found.argmax(axis=1)]
        inside = found >= peak[active, None] - _DROP
        least = np.where(inside, points, np.inf).min(axis=1, keepdims=True)
        most = np.where(inside, points, -np.inf).max(axis=1, keepdims=True)
        low[active] = np.where(points < least, points, points[:, :1]).max(axis=1)
        high[active] = np.where(points > most, points, points[:, -1:]).min(axis=1)
        after = high[active] - low[active]
        going = (after <= 0.75 * before) & (after > 1e-9)
        active, known = active[going], best[active[going], None]
    return low, high, peak, best
