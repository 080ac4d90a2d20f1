"""The nodes of the pool's hyperparameters that moments are averaged over: all, or a few in their stead."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesrel._inference.conjugate import Marginals
from bayesrel._moments.covariance import Covariance
from bayesrel._moments.distributions import central_moments
from bayesrel._support.arrays import Floats, Ints

_MOST_CURVED = 20_000_000


@dataclass(frozen=True, eq=False)
class Nodes:
    """Weights, and the two arrays (nodes, components) of `Marginals.conditional`."""

    weights: Floats
    alpha: Floats
    beta: Floats


def gathered(marginals: Marginals, chosen: Ints) -> tuple[Floats, Floats]:
    """Give the two arrays of `Marginals.conditional` at any nodes, with repeats."""
    alpha, beta = np.empty((2, len(chosen), len(marginals.components.known)))
    start = 0
    for weights, a, b in marginals.blocks():
        here = (start <= chosen) & (chosen < start + len(weights))
        alpha[here], beta[here] = a[chosen[here] - start], b[chosen[here] - start]
        start += len(weights)
    return alpha, beta


def systematic(sizes: Floats, count: int) -> tuple[Ints, Floats]:
    """Pick about `count` items at even steps through their sizes, and give the chance that each had.

    An item larger than a step is certain. Dividing by the chances estimates a sum over all the items.
    """
    if count >= len(sizes):
        return np.arange(len(sizes)), np.ones(len(sizes))
    certain = np.zeros(len(sizes), dtype=bool)
    while True:
        chances = np.where(certain, 1.0, sizes * (count - certain.sum()) / (sizes[~certain].sum() or 1.0))
        if not (chances > 1).any():
            break
        certain |= chances > 1
    steps = np.floor(np.cumsum(np.where(certain, 0.0, chances)) + 0.5)
    chosen = np.flatnonzero(certain | (np.diff(steps, prepend=0.0) > 0))
    return chosen, chances[chosen]


def choose_nodes(
    covariance: Covariance, slope: Floats, curvature: Callable[[Floats], Floats] | None, most: int
) -> Nodes:
    """Keep about `most` nodes, weighted so that the four moments of the linear part stay as they were."""
    marginals = covariance.marginals
    weights = marginals.weights
    if len(weights) <= most:
        return Nodes(weights, *marginals.conditional(slice(None)))
    affordable = len(weights) * len(slope) <= _MOST_CURVED
    x, bend, k2, k3, k4 = _profile(covariance, slope, curvature if affordable else None)
    features = np.array(
        [x**0, x, x**2, x**3, x**4, k2, k2 * x, k2 * x**2, k2**2, k3, k3 * x, k4, bend, bend * x, bend**2]
    )
    features /= np.maximum(np.abs(features) @ weights, 1e-300)[:, None]
    sizes, order = weights * (1 + np.abs(features).mean(axis=0)), np.argsort(x)
    places, chances = systematic(sizes[order], most)
    chosen = order[places]
    rough, kept = weights[chosen] / chances, features[:, chosen]
    # The least change of the weights that makes every feature's average right.
    root = np.sqrt(rough * weights[chosen] / sizes[chosen])
    change = np.linalg.lstsq(kept * root, features @ weights - kept @ rough, rcond=1e-12)[0]
    return Nodes(rough + root * change, *gathered(marginals, chosen))


def _profile(covariance: Covariance, slope: Floats, curvature: Callable[[Floats], Floats] | None) -> Floats:
    """Give, by node, the linear and quadratic terms at its means, and the linear term's cumulants."""
    parts, count = covariance.marginals.components, covariance.count
    unit = np.sqrt(np.where(covariance.variances > 0, covariance.variances, 1.0))
    varying = np.isnan(parts.known)
    if covariance.stated is not None:
        varying[covariance.stated.members] = False
    scale = np.abs(slope[:count] * unit)[varying].max(initial=0.0) or 1.0
    a, found = (slope[:count] * unit / scale)[varying], []
    for _, alpha, beta in covariance.marginals.blocks():
        shifts, bend = covariance.shifts(alpha, beta), np.zeros(len(alpha))
        if curvature is not None:
            directions = np.zeros((len(slope), len(alpha)))
            directions[:count] = shifts.T
            bend = np.einsum("ih,hi->h", curvature(directions)[:count], shifts) / scale
        m = central_moments(alpha[:, varying], beta[:, varying], parts.rate[varying], unit[varying], 4)
        linear = shifts @ slope[:count] / scale
        found.append([linear, bend, m[2] @ a**2, m[3] @ a**3, (m[4] - 3 * m[2] ** 2) @ a**4])
    return np.hstack(found)
