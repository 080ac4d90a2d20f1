"""Replay a circuit for many draws.

Slots 0 and 1 are the terminals, then come the inputs, then a slot for each row of `steps`: (tested, high,
low). Each slot holds the probability of failing and that of working, both as sums of products, so that
neither loses digits when it is tiny. The last slot is the system's.
"""

from __future__ import annotations

import numpy as np

from bayesrel._support.arrays import Floats, Ints
from bayesrel._support.jit import compiled


@compiled()
def _forward(steps: Ints, x: Floats, start: int, width: int, fails: Floats, works: Floats) -> None:
    for j in range(width):
        fails[0, j], works[0, j], fails[1, j], works[1, j] = 0.0, 1.0, 1.0, 0.0
    for i in range(len(x)):
        given, f, w = x[i, start : start + width], fails[2 + i], works[2 + i]
        for j in range(width):
            f[j] = given[j]
            w[j] = 1.0 - given[j]
    for i in range(len(steps)):
        slot, tested, high, low = 2 + len(x) + i, steps[i, 0], steps[i, 1], steps[i, 2]
        q, r = fails[tested], works[tested]
        out, up, down = fails[slot], fails[high], fails[low]
        for j in range(width):
            out[j] = q[j] * up[j] + r[j] * down[j]
        out, up, down = works[slot], works[high], works[low]
        for j in range(width):
            out[j] = q[j] * up[j] + r[j] * down[j]


@compiled(inline="always")
def _rise(fails: Floats, works: Floats, high: int, low: int, j: int) -> float:
    """Give the difference that a test makes, from whichever pair of probabilities is the smaller."""
    if fails[high, j] <= works[low, j]:
        return fails[high, j] - fails[low, j]
    return works[low, j] - works[high, j]


@compiled(inline="always")
def _operand(number: int, x: Floats, registers: Floats, start: int) -> Floats:
    return x[-1 - number, start:] if number < 0 else registers[number]


@compiled(_nrt=False, fastmath={"contract"})
def failure(program: Ints, x: Floats, registers: Floats, result: Floats) -> None:
    """Run a program of (tested, high, low, out), whose operands are registers or, if negative, rows of `x`.

    The chance of working is not needed: high is never below low, so the subtraction's rounding error is a
    fraction of the result.
    """
    draws, block = len(result), registers.shape[1]
    for start in range(0, draws, block):
        width = min(block, draws - start)
        for i in range(len(program)):
            q = _operand(program[i, 0], x, registers, start)
            high = _operand(program[i, 1], x, registers, start)
            low = _operand(program[i, 2], x, registers, start)
            out = result[start:] if i == len(program) - 1 else registers[program[i, 3]]
            for j in range(width):
                out[j] = low[j] + q[j] * (high[j] - low[j])


@compiled()
def gradient(steps: Ints, x: Floats, block: int) -> tuple[Floats, Floats]:
    """Give the failure probabilities and their derivatives, by one pass back through the steps."""
    size, draws = 2 + len(x) + len(steps), x.shape[1]
    fails, works = np.empty((size, block)), np.empty((size, block))
    result, slopes = np.empty(draws), np.empty(x.shape)
    for start in range(0, draws, block):
        width = min(block, draws - start)
        _forward(steps, x, start, width, fails, works)
        weights = np.zeros((size, block))
        for j in range(width):
            result[start + j], weights[size - 1, j] = min(fails[size - 1, j], 1.0), 1.0
        for i in range(len(steps) - 1, -1, -1):
            slot, tested, high, low = 2 + len(x) + i, steps[i, 0], steps[i, 1], steps[i, 2]
            for j in range(width):
                weight = weights[slot, j]
                weights[tested, j] += weight * _rise(fails, works, high, low, j)
                weights[high, j] += weight * fails[tested, j]
                weights[low, j] += weight * works[tested, j]
        for i in range(len(x)):
            for j in range(width):
                slopes[i, start + j] = weights[2 + i, j]
    return result, slopes


@compiled()
def curvature(steps: Ints, point: Floats, directions: Floats) -> Floats:
    """Multiply the columns of `directions` by the Hessian at one point, by differentiating both passes."""
    inputs, size = len(point), 2 + len(point) + len(steps)
    fails, works, result = np.empty((size, 1)), np.empty((size, 1)), np.empty(directions.shape)
    _forward(steps, point, 0, 1, fails, works)
    for column in range(directions.shape[1]):
        moves, weights, shifts = np.zeros(size), np.zeros(size), np.zeros(size)
        for i in range(inputs):
            moves[2 + i] = directions[i, column]
        for i in range(len(steps)):
            tested, high, low = steps[i, 0], steps[i, 1], steps[i, 2]
            below = fails[tested, 0] * moves[high] + works[tested, 0] * moves[low]
            moves[2 + inputs + i] = below + moves[tested] * _rise(fails, works, high, low, 0)
        weights[size - 1] = 1.0
        for i in range(len(steps) - 1, -1, -1):
            tested, high, low = steps[i, 0], steps[i, 1], steps[i, 2]
            weight, shift = weights[2 + inputs + i], shifts[2 + inputs + i]
            q, r, rise = fails[tested, 0], works[tested, 0], _rise(fails, works, high, low, 0)
            weights[tested] += weight * rise
            weights[high] += weight * q
            weights[low] += weight * r
            shifts[tested] += shift * rise + weight * (moves[high] - moves[low])
            shifts[high] += shift * q + weight * moves[tested]
            shifts[low] += shift * r - weight * moves[tested]
        for i in range(inputs):
            result[i, column] = shifts[2 + i]
    return result
