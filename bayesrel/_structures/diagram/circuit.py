"""The decision diagrams of all modules, laid end to end as one list of steps."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from bayesrel._structures.diagram import kernels
from bayesrel._structures.diagram.bdd import FAILS, WORKS
from bayesrel._structures.diagram.modules import Module
from bayesrel._support.arrays import Floats, Ints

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
        kernels.failure(self._program, x, registers, result)
        return result

    def gradient(self, x: Floats) -> tuple[Floats, Floats]:
        """Give the failure probabilities, and their derivatives in the shape of `x`."""
        return kernels.gradient(self._steps, self._checked(x), self._block_for(x))

    def curvature(self, point: Floats, directions: Floats) -> Floats:
        """Multiply directions by the Hessian."""
        return kernels.curvature(self._steps, self._checked(point[:, None]), self._checked(directions))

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
