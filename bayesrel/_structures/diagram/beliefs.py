"""What exact moments need to know of uncertain failure probabilities."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesrel._support.arrays import Floats, Mask

_TRUSTED_WEIGHT = 1e-8


@dataclass(frozen=True)
class Rule:
    """A Gauss rule for one failure probability. Each array is (points, batch).

    With m + 1 points it is exact for the square of a diagram in which m units have that probability.
    """

    fails: Floats
    works: Floats
    weights: Floats


@dataclass(frozen=True)
class Beliefs:
    """Independent failure probabilities. The arrays are (components, batch).

    Attributes
    ----------
    fails, works, variance
        The mean, one less the mean, and the variance.
    rules
        For each uncertain component that several units read, by its index.
    """

    fails: Floats
    works: Floats
    variance: Floats
    rules: Mapping[int, Rule]

    def given(self, component: int) -> Beliefs:
        """Repeat the batch for each point of a component's rule, with the component known to be there."""
        rule = self.rules[component]

        def repeated(values: Floats) -> Floats:
            return np.tile(values, (1, len(rule.weights)))

        fails, works, variance = repeated(self.fails), repeated(self.works), repeated(self.variance)
        fails[component], works[component], variance[component] = rule.fails.ravel(), rule.works.ravel(), 0
        rules = {
            index: Rule(repeated(other.fails), repeated(other.works), repeated(other.weights))
            for index, other in self.rules.items()
            if index != component
        }
        return Beliefs(fails, works, variance, rules)


def beta_beliefs(a: Floats, b: Floats, fixed: Mask, stated: Floats, uses: Mapping[int, int]) -> Beliefs:
    """Describe Beta(a, b) failure probabilities, except those that are `fixed` at their `stated` values."""
    fixed, value = fixed[:, None], stated[:, None]
    fails, works = np.where(fixed, value, a / (a + b)), np.where(fixed, 1 - value, b / (a + b))
    rules = {index: _beta_rule(a[index], b[index], count + 1) for index, count in uses.items()}
    return Beliefs(fails, works, np.where(fixed, 0.0, fails * works / (a + b + 1)), rules)


def with_rates(
    beliefs: Beliefs, is_rate: Mask, shape: Floats, rate: Floats, fixed: Mask, stated: Floats, time: float
) -> Beliefs:
    """Put in the units that fail by `time` at a Gamma or a known rate, from the Gamma's Laplace transform."""
    fixed, scale = fixed[:, None], time / rate
    hazard = np.where(fixed, stated[:, None] * time, shape * np.log1p(scale))
    square = np.exp(-shape * np.log1p(2 * scale))
    variance = np.where(fixed, 0.0, square * -np.expm1(-shape * np.log1p(scale * (scale / (1 + 2 * scale)))))
    timed = -np.expm1(-hazard), np.exp(-hazard), variance
    others = beliefs.fails, beliefs.works, beliefs.variance
    fails, works, variance = (np.where(is_rate[:, None], *pair) for pair in zip(timed, others, strict=True))
    return Beliefs(fails, works, variance, beliefs.rules)


def binomial_beliefs(
    failures: Floats, trials: Floats, fixed: Mask, stated: Floats, uses: Mapping[int, int]
) -> Beliefs:
    """Describe how observed fractions would vary if the trials were repeated, with them as the truth."""
    size = np.maximum(trials, 1e-300)
    fails, works = (
        np.where(fixed, stated, failures / size),
        np.where(fixed, 1 - stated, (size - failures) / size),
    )
    variance = np.where(fixed, 0.0, fails * works / size)
    rules = {i: _binomial_rule(fails[i], works[i], trials[i], count + 1) for i, count in uses.items()}
    return Beliefs(fails[:, None], works[:, None], variance[:, None], rules)


def _beta_rule(a: Floats, b: Floats, points: int) -> Rule:
    small, large, size, k = np.minimum(a, b), np.maximum(a, b), a + b, np.arange(1, points)[:, None]
    odd = (k + small) / (size + (2 * k - 1)) * (size + (k - 1)) / (size + 2 * k)
    even = k / (size + (2 * k - 2)) * (large + (k - 1)) / (size + (2 * k - 1))
    return _gauss(np.vstack([small / size, odd]), even, a > b)


def _binomial_rule(fails: float, works: float, trials: float, points: int) -> Rule:
    k, small = np.arange(int(min(points, trials + 1)))[:, None], min(fails, works)
    return _gauss(small * (trials - k) / trials, k[1:] * (1 - small) / trials, np.array([fails > works]))


def _gauss(odd: Floats, even: Floats, mirrored: np.ndarray) -> Rule:
    """Find points and weights as eigenvalues and eigenvectors (Golub and Welsch, 1969).

    `odd` and `even` are the terms of the distribution's continued fraction. They give the Jacobi matrix
    with no subtraction, and describe the smaller of q and 1 - q, which is 1 - q where `mirrored`.
    """
    points, batch = odd.shape
    centres, links = odd + np.vstack([np.zeros(batch), even]), np.sqrt(odd[:-1]) * np.sqrt(even)
    jacobi, i = np.zeros((batch, points, points)), np.arange(points)
    jacobi[:, i, i], jacobi[:, i[1:], i[:-1]] = centres.T, links.T
    values, vectors = np.linalg.eigh(jacobi)
    x, weights = np.clip(values.T, 0, 1), vectors[:, 0].T ** 2
    weights = np.where(weights > _TRUSTED_WEIGHT, weights, _tail_weights(x, centres, links))
    return Rule(np.where(mirrored, 1 - x, x), np.where(mirrored, x, 1 - x), weights / weights.sum(axis=0))


def _tail_weights(x: Floats, centres: Floats, links: Floats) -> Floats:
    """Give Christoffel's weights, which keep their digits in the tails, where high powers of q live."""
    before, current, total = np.zeros_like(x), np.ones_like(x), np.ones_like(x)
    with np.errstate(all="ignore"):
        for k, link in enumerate(links):
            before, current = link * current, ((x - centres[k]) * current - before) / link
            total += current**2
        return np.nan_to_num(1 / total)
