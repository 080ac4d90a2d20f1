"""Exact, independent draws of the parameters that are conjugate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesrel._inference import variates
from bayesrel._inference.priors import Rows
from bayesrel._inference.system import System
from bayesrel._support.arrays import Floats, Ints, Mask

SMALLEST = 1e-200
"""Draws are kept above this, so that an edge or a failure that is possible never becomes impossible."""
_BLOCK = 1 << 15
"""Values to draw at a time, which stay in the processor's cache."""


@dataclass(frozen=True)
class Hyper:
    """Draws of the pool's Beta(a, b), each (draws,), and of any metrics' slopes, (metrics, draws)."""

    a: Floats
    b: Floats
    slopes: Floats | None = None

    def b_for(self, predictors: Floats | None, member: Ints | slice, draws: slice = slice(None)) -> Floats:
        """Give `b` for some members of the pool, which code metrics move away from the common one."""
        if predictors is None or self.slopes is None:
            return self.b[draws]
        return self.b[draws] * np.exp(-predictors[member] @ self.slopes[:, draws])


def draw_components(
    system: System,
    hyper: Hyper | None,
    chosen: Mask,
    out: Floats,
    rng: np.random.Generator,
    advance: Callable[[float], None] = lambda amount: None,
) -> None:
    """Fill in the `chosen` lines of `out`, (components, draws), from their posteriors given the pool."""
    parts, known = system.components, ~np.isnan(system.components.known)
    out[chosen & known] = parts.known[chosen & known, None]
    member = np.cumsum(parts.pooled) - 1
    step = max(1, _BLOCK // out.shape[1])
    for kind in parts.groups.values():
        places = np.flatnonzero(chosen & kind)
        for block in (places[first : first + step] for first in range(0, len(places), step)):
            a, b = parts.alpha[block, None], parts.beta[block, None]
            if hyper is not None and parts.pooled[block[0]]:
                a, b = hyper.a, hyper.b_for(system.predictors, member[block])
            a, b = a + parts.failures[block, None], b + parts.exposure[block, None]
            drawn = np.empty((len(block), out.shape[1]))
            if parts.rate[block[0]]:
                variates.gammas(rng, a, drawn)
                drawn /= b
            else:
                variates.betas(rng, a, b, drawn)
            out[block] = np.maximum(drawn, SMALLEST, out=drawn)
            advance(len(block))


def draw_rows(
    rows: Rows, out: Floats, rng: np.random.Generator, advance: Callable[[float], None] = lambda amount: None
) -> None:
    """Fill `out`, (probabilities, draws), from the rows' Dirichlet posteriors and known values."""
    fixed = ~np.isnan(rows.known)
    out[fixed] = rows.known[fixed, None]
    weights = rows.alpha + rows.counts
    for row in rows.uncertain:
        variates.dirichlet(rng, weights[row], out[row])
        if weights[row].min() < 1:
            np.maximum(out[row], SMALLEST, out=out[row])
        advance(row.stop - row.start)
