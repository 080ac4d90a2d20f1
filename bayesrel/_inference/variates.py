"""Exact Gamma, Beta and Dirichlet variates, in loops that vectorise.

Drawing is most of a fit's arithmetic, and numpy makes its variates one at a time. These are the same
methods: Marsaglia and Tsang's (2000) Gamma from a normal, and their ziggurat for the normal, both as commonly
quoted. Here the first attempt has no branches, and settles nearly every draw. The rest take the full method.

The bits of draw i are SplitMix64 (Steele, Lea and Flood, 2014, as commonly quoted) at counter i, under a
key from numpy's generator, so no draw waits for the one before it.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from bayesrel._support.arrays import Floats
from bayesrel._support.jit import compiled

_LAYERS = 1024
_TAIL = 4.038849846109504
"""Where the normal's tail starts, for that many layers of equal area to end at its peak."""
_STEP, _FIRST, _SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
_UNSETTLED = -1.0


def _widths() -> Floats:
    """Give the half width of each layer under exp(-x^2 / 2), from the base, which includes the tail."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    widths = [area / height, _TAIL]
    while len(widths) < _LAYERS:
        height += area / widths[-1]
        widths.append(math.sqrt(-2 * math.log(height)))
    return np.array([*widths, 0.0])


_WIDTHS = _widths()


def gammas(rng: np.random.Generator, shapes: Floats, out: Floats) -> None:
    """Fill `out`, (lines, draws), with standard Gammas of these `shapes`: (lines, 1) or (lines, draws)."""
    # A shape below 1 is raised by 1, and its variate brought back by a power of a uniform.
    small = shapes.min(axis=1) < 1
    _fill(rng.bit_generator.random_raw(len(out)), shapes + small[:, None], out)
    for line in np.flatnonzero(small).tolist():
        out[line] *= np.exp(np.log(1 - rng.random(out.shape[1])) / shapes[line])


def betas(rng: np.random.Generator, a: Floats, b: Floats, out: Floats) -> None:
    """Fill `out` with Betas, of parameters that are shaped as for `gammas`."""
    if b.min() < 1:  # Both Gammas could underflow at once, which numpy's slower way avoids.
        out[:] = rng.beta(a, b, out.shape)
        return
    total = np.empty(out.shape)
    gammas(rng, a, out)
    gammas(rng, b, total)
    total += out
    out /= total


def dirichlet(rng: np.random.Generator, weights: Floats, out: Floats) -> None:
    """Fill each column of `out`, (weights, draws), with a Dirichlet."""
    if weights.max() < 0.1:  # As for `betas`.
        out[:] = rng.dirichlet(weights, out.shape[1]).T
        return
    gammas(rng, weights[:, None], out)
    out /= out.sum(axis=0)


@compiled(inline="always")
def _mixed(state: np.uint64) -> np.uint64:
    bits = (state ^ (state >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@compiled(inline="always")
def _uniform(state: np.uint64) -> float:
    """Give a number above 0 and up to 1."""
    return float((np.int64(_mixed(state) >> np.uint64(11)) + 1) * 2.0**-53)


@compiled(inline="always")
def _point(bits: np.uint64) -> tuple[np.int64, float]:
    """Choose a layer by the low bits, and a place across it by the high ones."""
    layer = np.int64(bits) & (_LAYERS - 1)
    return layer, (np.int64(bits) >> 11) * 2.0**-52 * _WIDTHS[layer]


@compiled(inline="always")
def _first_attempt(bits: np.uint64, d: float, c: float) -> float:
    """Give what `_gamma` does if cheap tests show that it accepts at once, and else `_UNSETTLED`."""
    layer, x = _point(bits)
    t = c * x
    # The log of the chance to accept is at least -3 d t^4 / (4 min(1, 1 + t)), and exp(y) >= 1 + y.
    squeezed = (1 - _uniform(bits + _STEP)) * min(1.0, 1 + t) > 0.75 * d * (t * t) * (t * t)
    inside = abs(x) < _WIDTHS[layer + 1]
    return d * ((1 + t) * (1 + t) * (1 + t)) if inside & squeezed else _UNSETTLED


@compiled()
def _gamma(bits: np.uint64, d: float, c: float) -> float:
    """Give a Gamma of the shape ``d + 1/3``, with ``c = 1 / sqrt(9 d)``. The bits seed any more it needs."""
    if not 0 < 9 * d < math.inf:  # No attempt might be accepted, and no interrupt reaches this loop.
        return math.nan
    state = bits
    while True:
        state += _STEP
        chance = _uniform(state)
        layer, x = _point(bits)
        under = abs(x) < _WIDTHS[layer + 1]
        while not under and layer == 0:  # The tail, by rejection from an exponential.
            beyond = -math.log(_uniform(state + _STEP)) / _TAIL
            state += _STEP + _STEP
            x, under = math.copysign(_TAIL + beyond, x), -2 * math.log(_uniform(state)) > beyond * beyond
        if not under:  # The end of a layer, which the curve crosses.
            state += _STEP
            low, high = math.exp(-0.5 * _WIDTHS[layer] ** 2), math.exp(-0.5 * _WIDTHS[layer + 1] ** 2)
            under = low + _uniform(state) * (high - low) < math.exp(-0.5 * x * x)
        t = c * x
        if under and t > -1 and math.log(chance) <= 3 * d * (math.log1p(t) - t + t * t / 2 - t * t * t / 3):
            return d * ((1 + t) * (1 + t) * (1 + t))
        state += _STEP
        bits = _mixed(state)


@compiled()
def _fill(keys: NDArray[np.uint64], shapes: Floats, out: Floats) -> None:
    """Fill `out` with Gammas of shapes that are 1 or more."""
    for row in range(len(out)):
        key, shape, line = keys[row], shapes[row], out[row]
        if len(shape) == 1:
            d = shape[0] - 1 / 3
            c = 1 / math.sqrt(9 * d)
            for i in range(len(line)):
                line[i] = _first_attempt(_mixed(key + np.uint64(i) * _STEP), d, c)
        else:
            for i in range(len(line)):
                d = shape[i] - 1 / 3
                line[i] = _first_attempt(_mixed(key + np.uint64(i) * _STEP), d, 1 / math.sqrt(9 * d))
        for i in range(len(line)):
            if line[i] == _UNSETTLED:
                d = shape[i if len(shape) > 1 else 0] - 1 / 3
                line[i] = _gamma(_mixed(key + np.uint64(i) * _STEP), d, 1 / math.sqrt(9 * d))
