"""Take nodes out of a network without subtracting (Grassmann, Taksar and Heyman, as commonly quoted).

Unlike the chain's elimination, this can stop part of the way, and takes complex weights.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from bayesrel._support.arguments import advice, argument
from bayesrel._structures.timed.network import summing
from bayesrel._support.arrays import Floats, Ints
from bayesrel._support.errors import InputError

MOST_UPDATES = 5_000_000
_CELLS = 2_000_000
_LOOP = 0  # The slot that collects moves from a node to itself, which change nothing.


class _Step(NamedTuple):
    inward: Ints
    outward: Ints
    through: Ints


class StateElimination:
    """A plan to join up the edges around some nodes, replayed for each batch of weights.

    Each pair of nodes that is ever joined has a slot. Weights may be complex.
    """

    def __init__(self, sources: Ints, targets: Ints, removed: Iterable[int]) -> None:
        self._slots: dict[tuple[int, int], int] = {}
        self._after: dict[int, set[int]] = defaultdict(set)
        self._before: dict[int, set[int]] = defaultdict(set)
        self._first = np.array(list(map(self._slot, sources.tolist(), targets.tolist())))
        self._steps = list(self._planned(set(removed)))
        self.size = len(self._slots) + 1
        self._gather = summing(self._first, self.size)

    def _slot(self, source: int, target: int) -> int:
        if source == target:
            return _LOOP
        self._after[source].add(target)
        self._before[target].add(source)
        return self._slots.setdefault((source, target), len(self._slots) + 1)

    def _planned(self, left: set[int]) -> Iterator[_Step]:
        """Remove first the node that joins the fewest pairs."""

        def cost(node: int) -> tuple[int, int]:
            return len(self._before[node]) * len(self._after[node]), node

        queue, updates = sorted(map(cost, left)), 0
        while queue:
            entry = heapq.heappop(queue)
            if entry[1] not in left or entry != cost(entry[1]):
                continue
            if (updates := updates + entry[0]) > MOST_UPDATES:
                raise InputError(
                    "The chain is too large and too densely joined to solve in continuous time. "
                    f"Use a coarser {argument('component')}."
                )
            left.remove(entry[1])
            neighbours = self._before[entry[1]] | self._after[entry[1]]
            yield self._removed(entry[1])
            for other in left & neighbours:
                heapq.heappush(queue, cost(other))

    def _removed(self, node: int) -> _Step:
        sources, targets = sorted(self._before.pop(node)), sorted(self._after.pop(node))
        for source in sources:
            self._after[source].remove(node)
        for target in targets:
            self._before[target].remove(node)
        inward = [self._slots[source, node] for source in sources]
        outward = [self._slots[node, target] for target in targets]
        through = np.array([self._slot(a, b) for a in sources for b in targets], dtype=np.int64)
        shape = len(sources), len(targets)
        return _Step(
            np.array(inward, dtype=np.int64), np.array(outward, dtype=np.int64), through.reshape(shape)
        )

    def remaining(self) -> tuple[Ints, Ints, Ints]:
        """Give the source, target and slot of each edge between the nodes that are left."""
        edges = [(a, b, self._slots[a, b]) for a, targets in self._after.items() for b in targets]
        sources, targets, slots = np.array(edges, dtype=np.int64).reshape(-1, 3).T
        return sources, targets, slots

    def forward(self, weights: Floats) -> Floats:
        """Give the weight in each slot, (slots, draws), once the nodes are out."""
        joined = self._gather @ weights
        for step in self._steps:
            outward = joined[step.outward]
            joined[step.through] += joined[step.inward][:, None] * (outward / _pivot(outward))
        return joined

    def backward(self, joined: Floats, slope: Floats) -> Floats:
        """Turn derivatives by the result of `forward`, which are overwritten, into those by the weights."""
        for step in reversed(self._steps):
            outward, through = joined[step.outward], slope[step.through]
            pivot = _pivot(outward)
            share = outward / pivot
            slope[step.inward] += (through * share).sum(axis=1)
            by_share = (through * joined[step.inward][:, None]).sum(axis=0)
            slope[step.outward] += (by_share - (by_share * share).sum(axis=0)) / pivot
        return slope[self._first]


def _pivot(outward: Floats) -> Floats:
    total = outward.sum(axis=0)
    return np.where(total.real > 0, total, 1.0)


def blocks_of(x: Floats, cells: int) -> Iterator[Floats]:
    """Split draws into blocks that fit in memory, where each draw needs so many numbers."""
    width = max(1, _CELLS // cells)
    return (x[:, start : start + width] for start in range(0, max(x.shape[1], 1), width))
