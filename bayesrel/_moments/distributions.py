"""From a parameter's distribution to its central moments, and from four moments back to quantiles.

Moments are stacked on a first axis, from order 0. Their recurrences subtract nothing large. Quantiles are
from Pearson's system, whose density obeys ``f'/f = -(d x + c1) / (c0 + c1 x + c2 x^2)``. It holds the Beta
and the Gamma, so it is exact for one component, however skewed.
"""

from __future__ import annotations

import math
from math import comb

import numpy as np
from scipy import special

from bayesrel._support.arrays import Floats, Mask

HIGHEST = 8
"""The fourth moment of a quadratic needs the eighth of its variables."""
_NEARLY_NORMAL = 1e-2
_NEARLY_GAMMA = 1e-7
_POINTS = 20_000


def central_moments(
    alpha: Floats, beta: Floats, rate: Mask | bool, unit: Floats | float, highest: int = HIGHEST
) -> Floats:
    """Give the moments, in multiples of `unit`, of Beta(alpha, beta) or, where `rate`, of that Gamma."""
    total = np.where(rate, beta, alpha + beta)
    lean = np.where(rate, 1.0, (beta - alpha) / total) / unit
    width = (alpha / total / unit) * (np.where(rate, 1.0, beta / total) / unit)
    bounded = np.where(rate, 0.0, 1.0)
    moments = np.zeros((highest + 1, *width.shape))
    moments[0] = 1.0
    for k in range(1, highest):
        moments[k + 1] = k * (lean * moments[k] + width * moments[k - 1]) / (total + bounded * k)
    return moments


def standard_moments(skewness: float, kurtosis: float) -> Floats:
    """Give all the moments of a variable of variance 1, of which only the first four are known.

    The higher ones are those of Pearson's system, so a Beta's four give the Beta's. Where its tails are too
    heavy to have them, they are those of the distribution on three points, of which one is the mean.
    """
    square = skewness**2
    c0, c1, c2 = 4 * kurtosis - 3 * square, skewness * (kurtosis + 3), 2 * kurtosis - 3 * square - 6
    d = 10 * kurtosis - 12 * square - 18
    m = [1.0, 0.0, 1.0, skewness, kurtosis]
    for k in range(4, HIGHEST):
        if d > (HIGHEST + 2) * c2:
            m.append(k * (c0 * m[k - 1] + c1 * m[k]) / (d - (k + 2) * c2))
        else:
            m.append(skewness * m[k] + (kurtosis - square) * m[k - 1])
    return np.array(m)


def edge_moments(probability: Floats, concentration: Floats, unit: Floats) -> Floats:
    """Give the moments of independent variables w that stand in for a Dirichlet row with mean p.

    The row is ``p + w - p sum(w)``. With the cumulants ``(n - 1)! p / ((A + 1) ... (A + n - 1))`` it has all
    the Dirichlet's second and third joint moments. `pairing_error` is what the fourth lack.
    """
    cumulants = np.zeros((HIGHEST + 1, len(probability)))
    cumulants[2] = probability / (concentration + 1) / unit**2
    for n in range(3, HIGHEST + 1):
        cumulants[n] = cumulants[n - 1] * (n - 1) / ((concentration + n - 1) * unit)
    return from_cumulants(cumulants)


def pairing_error(concentration: Floats) -> Floats:
    """Give the multiple of ``S_ij S_kl + S_ik S_jl + S_il S_jk`` that completes a row's fourth moments."""
    return -(4 * concentration + 6) / ((concentration + 2) * (concentration + 3))


def from_cumulants(cumulants: Floats) -> Floats:
    """Turn the cumulants of centred variables into their moments."""
    moments = np.zeros_like(cumulants)
    moments[0] = 1.0
    for n in range(2, len(moments)):
        moments[n] = sum(comb(n - 1, k - 1) * cumulants[k] * moments[n - k] for k in range(2, n + 1))
    return moments


def to_cumulants(moments: Floats) -> Floats:
    """Turn the moments of centred variables into their cumulants."""
    cumulants = np.zeros_like(moments)
    for n in range(2, len(moments)):
        cumulants[n] = moments[n] - sum(
            comb(n - 1, k - 1) * cumulants[k] * moments[n - k] for k in range(2, n)
        )
    return cumulants


def standard_quantiles(skewness: float, kurtosis: float, levels: Floats) -> Floats:
    """Give quantiles for mean 0 and variance 1. A kurtosis too low for any distribution is raised."""
    if skewness < 0:
        return -standard_quantiles(-skewness, kurtosis, 1 - levels)
    square = skewness**2
    kurtosis = max(kurtosis, (square + 1) * (1 + 1e-6))
    c0, c1, c2 = 4 * kurtosis - 3 * square, skewness * (kurtosis + 3), 2 * kurtosis - 3 * square - 6
    d = 10 * kurtosis - 12 * square - 18
    discriminant = c1**2 - 4 * c0 * c2
    if discriminant <= 1e-9 * c1**2 or max(skewness, abs(kurtosis - 3)) < _NEARLY_NORMAL:
        return _integrated(c0 / d, c1 / d, c2 / d, levels)  # Types IV, V and VII, and the normal.
    if abs(c2) * c0 < _NEARLY_GAMMA * c1**2:  # Type III, a Gamma.
        shape = 4 / square
        return (special.gammaincinv(shape, levels) - shape) / math.sqrt(shape)
    near = -2 * c0 / (c1 + math.sqrt(discriminant))
    far = c0 / (c2 * near)
    # The density is |x - near|^(first - 1) |x - far|^(second - 1).
    first = 1 - (d * near + c1) / (c2 * (near - far))
    second = 1 - (d * far + c1) / (c2 * (far - near))
    if c2 < 0:  # Type I, a Beta between the roots.
        return near + (far - near) * special.betaincinv(first, second, levels)
    share = special.betaincinv(first, 1 - first - second, levels)  # Type VI, a Beta prime.
    return near + (near - far) * share / special.betaincinv(1 - first - second, first, 1 - levels)


def _integrated(c0: float, c1: float, c2: float, levels: Floats) -> Floats:
    """Solve Pearson's equation outwards from the mode, for the types whose quantiles have no closed form."""
    offsets = np.sinh(np.linspace(0, 12, _POINTS)) / 10
    middles, steps = (offsets[1:] + offsets[:-1]) / 2, np.diff(offsets)
    masses = []
    for sign in (-1, 1):
        x = sign * middles - c1
        falls = middles * steps / np.maximum(c0 + c1 * x + c2 * x * x, 1e-100)
        density = np.exp(-np.concatenate([[0.0], np.cumsum(falls)]))
        masses.append(((density[1:] + density[:-1]) * steps)[::sign])
    below = np.concatenate([[0.0], np.cumsum(np.concatenate(masses))])
    return np.interp(levels, below / below[-1], np.concatenate([-offsets[:0:-1], offsets]) - c1)
