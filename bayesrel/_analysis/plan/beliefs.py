"""The posterior in the two forms that planning needs: a small mixture, and a linear model of the system."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesrel._analysis.more_evidence import Run, average_run, conjugate_stand_in
from bayesrel._inference.conjugate import marginals
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.system import System
from bayesrel._support.arrays import Floats

_NODES = 240
_RANK = 6
_GRADIENT_VALUES = 1_500_000


@dataclass(frozen=True, eq=False)
class Beliefs:
    """What is known today.

    Attributes
    ----------
    system
        Conjugate.
    weights, alpha, beta
        Nodes of the pool's hyperparameters, and at each the components' Betas or Gammas: (nodes, components).
        A known component has a placeholder.
    slope
        The posterior mean of the gradient of the failure probability.
    mean, own, shared
        The components' means, and their covariance as ``diag(own) + shared @ shared.T``.
    """

    system: System
    run: Run
    weights: Floats
    alpha: Floats
    beta: Floats
    slope: Floats
    mean: Floats
    own: Floats
    shared: Floats

    @property
    def noise(self) -> Floats:
        """The expected variance of the outcome of one test of each component."""
        square = self.mean**2 + self.own + (self.shared**2).sum(axis=1)
        return np.maximum(self.mean - np.where(self.system.components.rate, 0.0, square), 1e-300)

    def trials(self, design: Floats) -> Floats:
        """Give how many independent trials of each component a design is worth."""
        return (design[:-1] + design[-1] * self.run.exposure) / self.system.dispersion


def conditional_moments(system: System, alpha: Floats, beta: Floats) -> tuple[Floats, Floats]:
    """Give the means and variances of the components' Betas or Gammas; components are on the last axis."""
    rate, known = system.components.rate, system.components.known
    total = np.where(rate, beta, alpha + beta)
    mean = alpha / total
    variance = np.where(rate, mean / total, mean * (beta / total) / (total + 1))
    return np.where(np.isnan(known), mean, known), np.where(np.isnan(known), variance, 0.0)


def row_variances(system: System, counts: Floats, slope: Floats) -> Floats:
    """Give each row's part of the variance, to first order. The arrays are (probabilities, points)."""
    rows = system.rows
    if not rows.uncertain:
        return np.zeros((len(rows.bounds) - 1, slope.shape[1]))
    starts, sizes = rows.bounds[:-1], np.diff(rows.bounds)
    shares, mass = row_means(system, counts)
    centred = slope - np.repeat(np.add.reduceat(shares * slope, starts), sizes, axis=0)
    variances = np.add.reduceat(shares * centred**2, starts) / (mass + 1)
    return np.where(np.isnan(rows.known[starts, None]), variances, 0.0)


def row_means(system: System, counts: Floats) -> tuple[Floats, Floats]:
    """Give the rows' mean probabilities after further counts, and each row's total weight."""
    rows = system.rows
    if not len(rows.known):
        return counts, counts
    known = ~np.isnan(rows.known[:, None])
    weights = np.where(known, rows.known[:, None], (rows.alpha + rows.counts)[:, None] + counts)
    mass = np.add.reduceat(weights, rows.bounds[:-1])
    return weights / np.repeat(mass, np.diff(rows.bounds), axis=0), mass


def beliefs_of(posterior: Posterior) -> Beliefs:
    """Condense a posterior."""
    system = conjugate_stand_in(posterior)
    weights, alpha, beta = _thinned(system)
    means, variances = conditional_moments(system, alpha, beta)
    mean = weights @ means
    own, spread = weights @ variances, np.sqrt(weights)[:, None] * (means - mean) * system.components.pooled
    scale = np.sqrt(own + (spread**2).sum(axis=0)) + 1e-300
    _, sizes, directions = np.linalg.svd(spread / scale, full_matrices=False)
    shared = (directions[:_RANK] * sizes[:_RANK, None] * scale).T
    own = own + np.maximum((spread**2).sum(axis=0) - (shared**2).sum(axis=1), 0.0)
    stride = max(1, posterior.sampling.total // min(1000, max(64, _GRADIENT_VALUES // len(posterior.x))))
    slope = posterior.structure.gradient(np.ascontiguousarray(posterior.x[:, ::stride]))[1].mean(axis=1)
    return Beliefs(system, average_run(posterior), weights, alpha, beta, slope, mean, own, shared)


def _thinned(system: System) -> tuple[Floats, Floats, Floats]:
    """Keep a few of the quadrature's nodes, by systematic sampling that favours the tails, and reweight."""
    whole = marginals(system)
    chance = np.sqrt(whole.weights) / np.sqrt(whole.weights).sum()
    # The golden ratio keeps the picks from lining up with the rows of the grid.
    marks = (np.arange(_NODES) + np.arange(_NODES) * 0.6180339887498949 % 1) / _NODES
    kept, repeats = np.unique(
        np.searchsorted(np.cumsum(chance), marks).clip(max=len(chance) - 1), return_counts=True
    )
    weights = repeats * chance[kept]
    alpha, beta = np.concatenate([whole.conditional(slice(node, node + 1)) for node in kept], axis=1)
    return weights / weights.sum(), np.nan_to_num(alpha, nan=1.0), np.nan_to_num(beta, nan=1.0)
