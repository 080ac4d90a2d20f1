"""The decision diagrams of all modules, laid end to end as one list of steps, and replayed for many draws.

Slots 0 and 1 are the terminals, then come the inputs, then a slot for each row of `steps`: (tested, high,
low). Each slot holds the probability of failing and that of working, both as sums of products, so that
neither loses digits when it is tiny. The last slot is the system's.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from bayesrel._structures.diagram.bdd import FAILS, WORKS, Module
from bayesrel._support.arrays import Floats, Ints
from bayesrel._support.jit import array_steps, compiled, jitable

_PLAIN_STEPS, _PLAIN_CELLS = 200_000, 1 << 21
_WORKSPACE = 1 << 21
_MOST_BLOCK = 64
_MOST_STREAMED = 4096


class Circuit:
    """The system's failure probability as a function of some inputs, of which unit `i` reads `reads[i]`."""

    def __init__(self, modules: Sequence[Module], reads: Sequence[int], inputs: int) -> None:
        self._inputs = inputs
        slots = [2 + read for read in reads]
        steps: list[tuple[int, int, int]] = []
        for module in modules:
            first = 2 + inputs + len(steps)
            local = [0, 1, *range(first, first + len(module.nodes) - 2)]
            for level, high, low in module.nodes[2:]:
                steps.append((slots[module.variables[level]], local[high], local[low]))
            slots.append(local[-1])
        self._steps = np.array(steps, dtype=np.int64)
        self._program = _allocated(steps, inputs)
        self._registers = int(self._program[:, 3].max()) + 1
        self._block = max(1, min(_MOST_BLOCK, _WORKSPACE // (inputs + len(steps))))

    def __len__(self) -> int:
        return len(self._program)

    def failure(self, x: Floats) -> Floats:
        """Give the failure probability for each column of inputs."""
        x = self._checked(x)
        block = max(1, min(x.shape[1], _MOST_STREAMED, _WORKSPACE // self._registers))
        registers, result = np.empty((self._registers, block)), np.empty(x.shape[1])
        registers[WORKS], registers[FAILS] = 0.0, 1.0
        failure(self._program, x, registers, result)
        return result

    def gradient(self, x: Floats) -> tuple[Floats, Floats]:
        """Give the failure probabilities, and their derivatives in the shape of `x`."""
        return gradient(self._steps, self._checked(x), self._block_for(x))

    def curvature(self, point: Floats, directions: Floats) -> Floats:
        """Multiply directions by the Hessian."""
        return curvature(self._steps, self._checked(point[:, None]), self._checked(directions))

    def cheapest_path(self, costs: Floats) -> Floats:
        """Run the program with minima for sums and sums for products: a unit pays its cost to work."""
        parts, width = [], max(1, _WORKSPACE // (self._registers + self._inputs))
        for start in range(0, costs.shape[1], width):
            some = costs[:, start : start + width]
            # The program numbers inputs from -1 down, so they go last, in reverse.
            slots = np.vstack([np.zeros((self._registers, some.shape[1])), some[::-1]])
            slots[FAILS] = np.inf
            for unit, high, low, result in self._program.tolist():
                slots[result] = np.minimum(slots[high], slots[unit] + slots[low])
            parts.append(slots[self._program[-1, 3]])
        return np.concatenate(parts)

    def _block_for(self, x: Floats) -> int:
        return max(1, min(self._block, x.shape[1]))

    def _checked(self, x: Floats) -> Floats:
        """Compiled loops check no bounds, and are compiled again for each layout of array."""
        if x.ndim != 2 or len(x) != self._inputs:
            raise ValueError(f"Expected an array of {self._inputs} rows, not one of shape {x.shape}.")
        return np.require(x, np.float64, ["C", "W"])


def _allocated(steps: list[tuple[int, int, int]], inputs: int) -> Ints:
    """Turn steps into a program that reuses a few registers, so that its work stays in the cache."""
    first = 2 + inputs
    order = _depth_first(steps, first)
    uses = Counter(slot for step in order for slot in steps[step - first])
    places = {WORKS: WORKS, FAILS: FAILS, **{2 + row: -1 - row for row in range(inputs)}}
    free: list[int] = []
    program, fresh = [], itertools.count(2)
    for step in order:
        operands = steps[step - first]
        if operands[0] < first and operands[1:] == (FAILS, WORKS) and step != order[-1]:
            places[step] = places[operands[0]]
            continue
        places[step] = free.pop() if free else next(fresh)
        program.append([places[slot] for slot in (*operands, step)])
        for slot in operands:
            uses[slot] -= 1
            if not uses[slot] and places[slot] > FAILS:
                free.append(places[slot])
    return np.array(program, dtype=np.int64)


def _depth_first(steps: list[tuple[int, int, int]], first: int) -> list[int]:
    """Order the steps' slots so that each comes just before it is first needed."""
    order: dict[int, None] = {}
    pending = [(first + len(steps) - 1, False)]
    while pending:
        slot, ready = pending.pop()
        if ready:
            order[slot] = None
        elif slot >= first and slot not in order:
            pending += (slot, True), *((operand, False) for operand in steps[slot - first])
    return list(order)


@jitable()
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


@jitable(inline="always")
def _rise(fails: Floats, works: Floats, high: int, low: int, j: int) -> float:
    """Give the difference that a test makes, from whichever pair of probabilities is the smaller."""
    if fails[high, j] <= works[low, j]:
        return fails[high, j] - fails[low, j]
    return works[low, j] - works[high, j]


@compiled(inline="always")
def _operand(number: int, x: Floats, registers: Floats, start: int) -> Floats:
    return x[-1 - number, start:] if number < 0 else registers[number]


def _plain_failure(program: Ints, x: Floats, registers: Floats, result: Floats) -> None:
    for start in range(0, len(result), block := registers.shape[1]):
        inputs = x[:, start : start + block]
        slots = [*registers[:, : inputs.shape[1]], *inputs[::-1]]  # Inputs are numbered from -1 down.
        for tested, high, low, out in program.tolist():
            slots[out] = slots[low] + slots[tested] * (slots[high] - slots[low])
        result[start : start + block] = slots[out]


@compiled(_PLAIN_STEPS, array_steps, _plain_failure, _nrt=False)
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


def _plain_gradient(steps: Ints, x: Floats, block: int) -> tuple[Floats, Floats]:
    result, slopes, first = np.empty(x.shape[1]), np.empty(x.shape), 2 + len(x)
    block = max(block, _PLAIN_CELLS // (first + len(steps)))
    for start in range(0, len(result), block):
        inputs = x[:, start : start + block]
        fails, works = [0.0, 1.0, *inputs], [1.0, 0.0, *(1 - inputs)]
        for tested, high, low in steps.tolist():
            for chances in (fails, works):
                chances.append(fails[tested] * chances[high] + works[tested] * chances[low])
        weights = np.zeros((len(fails), inputs.shape[1]))
        weights[-1] = 1.0
        for slot, (tested, high, low) in reversed(list(enumerate(steps.tolist(), first))):
            rise = np.where(fails[high] <= works[low], fails[high] - fails[low], works[low] - works[high])
            weights[tested] += weights[slot] * rise
            weights[high] += weights[slot] * fails[tested]
            weights[low] += weights[slot] * works[tested]
        result[start : start + block] = np.minimum(fails[-1], 1.0)
        slopes[:, start : start + block] = weights[2:first]
    return result, slopes


@compiled(_PLAIN_STEPS / 4, array_steps, _plain_gradient)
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


@compiled(_PLAIN_STEPS / 2, lambda steps, point, directions: len(steps) * (1 + directions.shape[1]))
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
