"""Carry means and covariances up a decision diagram, one level at a time.

Every node is a random variable, since the failure probabilities are uncertain. A level's nodes follow
from those below by ``X high + (1 - X) low``, where X is independent of all below. So their covariances
follow too, as sums of terms that are not negative. For a series or parallel block this is equation 2.2.5
or 2.2.6 of Liu and Cao (2014); unlike theirs, it also holds for bridges and shared units.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesrel._structures.diagram.bdd import FAILS, WORKS, TooLarge
from bayesrel._structures.diagram.beliefs import Rule
from bayesrel._structures.diagram.modules import Module
from bayesrel._support.arrays import Floats, Ints

_MOST_PLACES = 2_000_000


@dataclass(frozen=True)
class Layer:
    """For each node that is open at a level, the places of its two children among those open below."""

    high: Ints
    low: Ints

    def mixed(self, values: Floats, fails: Floats, works: Floats) -> Floats:
        """Average the children's values."""
        return fails * values[self.high] + works * values[self.low]

    def passed_down(self, reach: Floats, fails: Floats, works: Floats) -> Floats:
        """From the chance of reaching each node here, give that of reaching each below."""
        below = np.zeros((max(self.high.max(), self.low.max()) + 1, *reach.shape[1:]))
        np.add.at(below, self.high, reach * fails)
        np.add.at(below, self.low, reach * works)
        return below


def layers_of(module: Module) -> list[Layer]:
    """List a module's layers from the top. The terminals come first in each, and the root last in the top."""
    layers, current, places = [], [WORKS, FAILS, len(module.nodes) - 1], 0
    for level in range(len(module.variables)):
        below = {WORKS: 0, FAILS: 1}
        children = [
            module.nodes[node][1:] if module.nodes[node][0] == level else (node, node) for node in current
        ]
        pairs = np.array([[below.setdefault(child, len(below)) for child in pair] for pair in children])
        layers.append(Layer(pairs[:, 0], pairs[:, 1]))
        current, places = list(below), places + len(current)
        if places > _MOST_PLACES:
            raise TooLarge
    return layers


@dataclass(frozen=True)
class Front:
    """The means of the open nodes, (nodes, ..., batch), and their covariances if any is uncertain."""

    fails: Floats
    works: Floats
    covariance: Floats | None = None

    @staticmethod
    def terminals(batch: int) -> Front:
        """Give the front below the last level."""
        fails = np.repeat([[0.0], [1.0]], batch, axis=1)
        return Front(fails, 1 - fails)

    def rise(self, layer: Layer) -> Floats:
        """Give the mean difference that each node's test makes, from the smaller pair of probabilities."""
        high, low = self.fails[layer.high], self.works[layer.low]
        return np.where(high <= low, high - self.fails[layer.low], low - self.works[layer.high])

    def raised(self, layer: Layer, fails: Floats, works: Floats, variance: Floats | None = None) -> Front:
        """Go up through a variable with this mean and variance."""
        covariance = None
        if self.covariance is not None:
            extra = 0.0 if variance is None else variance
            both, neither, one = fails**2 + extra, works**2 + extra, np.maximum(fails * works - extra, 0)
            high, low = layer.mixed(self.covariance, both, one), layer.mixed(self.covariance, one, neither)
            covariance = high[:, layer.high] + low[:, layer.low]
        if variance is not None and variance.any():
            rise = self.rise(layer)
            fresh = variance * rise * rise[:, None]
            covariance = fresh if covariance is None else covariance + fresh
        return Front(layer.mixed(self.fails, fails, works), layer.mixed(self.works, fails, works), covariance)

    def raised_together(self, layers: list[Layer], rule: Rule) -> tuple[Front, Floats]:
        """Go up through units that share one failure probability. Give its `averaged` effects too."""
        below = None if self.covariance is None else self.covariance[:, :, None]
        front = Front(self.fails[:, None], self.works[:, None], below)
        for layer in reversed(layers):
            front = front.raised(layer, rule.fails, rule.works)
        fails, works, effects = averaged(front.fails, front.works, rule.weights)
        covariance = np.einsum("ikb,jkb->ijb", effects, effects)
        if front.covariance is not None:
            covariance += (front.covariance * rule.weights).sum(axis=2)
        return Front(fails, works, covariance), effects


def averaged(fails: Floats, works: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Average over the points on the axis before last.

    The third array holds the deviations from the mean, scaled so that their squares sum to the variance.
    """
    mean_fails, mean_works = ((weights * values).sum(axis=-2, keepdims=True) for values in (fails, works))
    deviations = np.where(mean_fails <= mean_works, fails - mean_fails, mean_works - works)
    return mean_fails[..., 0, :], mean_works[..., 0, :], deviations * np.sqrt(weights)
