"""The conjugate posterior, a mixture of independent Betas, Gammas and Dirichlets: its draws and its means."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrel._inference.priors import Components, Rows, outlier_chances
from bayesrel._inference.system import System
from bayesrel._structures.parameters import Parameters
from bayesrel._support.arrays import Floats, Ints, Mask
from bayesrel._support.errors import InputError

SMALLEST = 1e-200
"""Draws are kept above this, so that an edge or a failure that is possible never becomes impossible."""
_BLOCK = 1 << 15
"""Values to draw at a time, which stay in the processor's cache."""
_NODE_BLOCK = 1 << 20
_MOST_KEPT = 1 << 22


@dataclass(frozen=True)
class Hyper:
    """Draws of the pool's Beta(a, b), each (draws,), and of any metrics' slopes, (metrics, draws)."""

    a: Floats
    b: Floats
    slopes: Floats | None = None

    @staticmethod
    def from_free_variables(floor: float, mean: Floats, excess: Floats, slopes: Floats | None) -> Hyper:
        """Take the draws of the PyMC model's `pool_mean` and `pool_excess`."""
        a, mean = floor + excess, np.minimum(mean, 1 - 1e-16)
        return Hyper(a, a * (1 - mean) / mean, slopes)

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
    parts = system.components
    out[chosen & parts.fixed] = parts.stated[chosen & parts.fixed, None]
    member = np.cumsum(parts.pooled) - 1
    step = max(1, _BLOCK // out.shape[1])
    for kind in parts.groups.values():
        places = np.flatnonzero(chosen & kind)
        for block in (places[first : first + step] for first in range(0, len(places), step)):
            a, b = parts.alpha[block, None], parts.beta[block, None]
            if hyper is not None and parts.pooled[block[0]]:
                a, b = hyper.a, hyper.b_for(system.predictors, member[block])
                counts = parts.failures[block], parts.exposure[block]
                chance = outlier_chances(system.hyperprior.outlier, a, b, *counts)
                outlying = rng.random(chance.shape) < chance
                a, b = np.where(outlying, 1.0, a), np.where(outlying, 1.0, b)
            a, b = a + parts.failures[block, None], b + parts.exposure[block, None]
            size = len(block), out.shape[1]
            # numpy's Beta and Dirichlet stay right at tiny shapes, where a ratio of Gammas would be 0 / 0.
            drawn = rng.standard_gamma(a, size) / b if parts.rate[block[0]] else rng.beta(a, b, size)
            out[block] = np.maximum(drawn, SMALLEST, out=drawn)
            advance(len(block))


def draw_rows(
    rows: Rows, out: Floats, rng: np.random.Generator, advance: Callable[[float], None] = lambda amount: None
) -> None:
    """Fill `out`, (probabilities, draws), from the rows' Dirichlet posteriors and stated values."""
    out[rows.fixed] = rows.stated[rows.fixed, None]
    weights = rows.alpha + rows.counts
    for row in rows.uncertain:
        out[row] = rng.dirichlet(weights[row], out.shape[1]).T
        if weights[row].min() < 1:
            np.maximum(out[row], SMALLEST, out=out[row])
        advance(row.stop - row.start)


@dataclass(frozen=True, eq=False)
class Marginals:
    """Given a node of the hyperparameters, every component and every row is independent of the others.

    Attributes
    ----------
    weights
        Of the nodes, summing to 1. There is one node where nothing is pooled.
    conditional
        From a slice of nodes to two arrays (nodes, components): the Beta of each failure probability or,
        where ``components.rate``, the shape and rate of a Gamma. Neither means anything where
        ``components.fixed``. A member of the pool has a mixture of two Betas, since it may be an outlier.
        This is the one Beta with that mixture's mean and variance.
    rows
        Each of ``rows.uncertain`` is Dirichlet(``rows.alpha + rows.counts``), whatever the node.
    simulated
        Whether the nodes are posterior draws, and not a quadrature.
    """

    parameters: Parameters
    components: Components
    rows: Rows
    weights: Floats
    conditional: Callable[[slice], tuple[Floats, Floats]]
    simulated: bool = False

    def blocks(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Yield the weights and the two arrays of `conditional`, for as many nodes as suit memory."""
        if len(self.weights) * len(self.components.fixed) <= _MOST_KEPT:
            return iter(self._kept_blocks)
        return self._blocks()

    @cached_property
    def _kept_blocks(self) -> list[tuple[Floats, Floats, Floats]]:
        return list(self._blocks())

    def _blocks(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        step = max(1, _NODE_BLOCK // len(self.components.fixed))
        for start in range(0, len(self.weights), step):
            nodes = slice(start, start + step)
            yield self.weights[nodes], *self.conditional(nodes)

    def conditional_means(self, alpha: Floats, beta: Floats) -> Floats:
        """Give each component's mean at each node, from the arrays of `conditional`."""
        means = alpha / np.where(self.components.rate, beta, alpha + beta)
        return np.where(self.components.fixed, self.components.stated, means)

    @cached_property
    def mean(self) -> Floats:
        """The posterior mean of every parameter of the structure."""
        total = sum(weights @ self.conditional_means(alpha, beta) for weights, alpha, beta in self.blocks())
        values = np.where(self.components.fixed, self.components.stated, total)
        shares = self.rows.normalised(self.rows.alpha + self.rows.counts)
        return self.parameters.joined({"components": values, "rows": shares})


def updated(system: System, a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Add the counts to the priors, given the pool's Beta(a, b) as (nodes, 1) or (nodes, members)."""
    parts = system.components
    alpha, beta = (
        np.tile(x, (len(a), 1)) for x in (parts.alpha + parts.failures, parts.beta + parts.exposure)
    )
    if parts.pooled.any():
        f, s = parts.failures[parts.pooled], parts.exposure[parts.pooled]
        kind = np.arange(len(f))
        if b.shape[1] == 1:  # Members with the same counts have the same posterior.
            distinct, kind = np.unique(f + 1j * s, return_inverse=True)
            f, s = distinct.real, distinct.imag
        chance = outlier_chances(system.hyperprior.outlier, a[:, 0], b.T, f, s).T
        matched = _matched_beta(chance, (f + 1, s + 1), (f + a, s + b))
        alpha[:, parts.pooled], beta[:, parts.pooled] = (shape[:, kind] for shape in matched)
    return alpha, beta


def _matched_beta(
    chance: Floats, first: tuple[Floats, Floats], second: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """Give the Beta with the mean and variance of a mixture, which is the first Beta with this chance."""
    mean = rest = variance = spread = np.zeros(())
    for weight, (a, b) in ((chance, first), (1 - chance, second)):
        bad, good = a / (a + b), b / (a + b)
        mean, rest = mean + weight * bad, rest + weight * good
        within = weight * bad * good / (a + b + 1)
        variance, spread = variance + within, spread + within * (a + b)
    gap = first[0] / (first[0] + first[1]) - second[0] / (second[0] + second[1])
    size = spread / (variance + chance * (1 - chance) * gap**2)  # E[q (1 - q)] over the variance.
    return mean * size, rest * size


def marginals(system: System) -> Marginals:
    """Give the posterior without sampling. For a system that is not conjugate, see `Posterior.marginals`."""
    system.require_no_additions("A closed form, in place of `fit` and its `compare_moments`,")
    if not system.conjugate:
        cause = "code metrics" if system.predictors is not None else "failed runs that have no culprit"
        cause = "tests of the whole system or of a subsystem ([[tests]])" if system.tests else cause
        raise InputError(f"With {cause} the posterior has no closed form. Use `fit`, which samples it.")
    components = system.components
    a, b, weights = system.pool.nodes() if components.pooled.any() else np.ones((3, 1))
    return Marginals(
        system.structure.parameters,
        components,
        system.rows,
        weights,
        lambda nodes: updated(system, a[nodes, None], b[nodes, None]),
    )
