"""A chain in continuous time as a graph whose weights are products of parameters.

State elimination takes nodes out of it without subtracting (Grassmann, Taksar and Heyman, as commonly
quoted). Unlike the chain's, it can stop part of the way, and takes complex weights.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from bayesrel._structures.chain.structure import Chain
from bayesrel._support.arguments import argument
from bayesrel._support.arrays import Floats, Ints, Mask
from bayesrel._support.errors import InputError

FAILED, ENDED, ORIGIN = 0, 1, 2
"""The first three nodes. Nothing leaves the first two, and nothing enters the third."""


class Edge(NamedTuple):
    """A move whose weight is ``scale * x[factor] * (1 - x[spared])``; None stands for a factor of 1.

    One that `ends` a run has as its target the node where the program starts again.
    """

    source: int
    target: int
    scale: float = 1.0
    factor: int | None = None
    spared: int | None = None
    ends: bool = False


class Stay(NamedTuple):
    """A unit's place in the parameters, whether that is a rate, and the mean time of a visit, if any."""

    parameter: int
    is_rate: bool
    mean_time: float | None


@dataclass(frozen=True)
class Network:
    """Nodes and weighted edges.

    The weights that leave a `lasting` node are rates. Any other node takes no time, and the weights that
    leave it are probabilities. `units` names the unit at work in each node, if there is one.
    """

    units: tuple[str | None, ...]
    lasting: Mask
    edges: tuple[Edge, ...]

    def __len__(self) -> int:
        return len(self.units)

    @cached_property
    def sources(self) -> Ints:
        """The node that each edge leaves."""
        return np.array([edge.source for edge in self.edges], dtype=np.int64)

    @cached_property
    def targets(self) -> Ints:
        """The node that each edge enters, where a program that ends starts again."""
        return np.array([edge.target for edge in self.edges], dtype=np.int64)

    @cached_property
    def targets_of_one_run(self) -> Ints:
        """The node that each edge enters, where the end of a run is final."""
        return np.where([edge.ends for edge in self.edges], ENDED, self.targets)

    @cached_property
    def _terms(self) -> tuple[Floats, Ints, Ints]:
        """Each edge's scale and two parameters. The index -1 reads a constant put after the parameters."""
        factors = [-1 if edge.factor is None else edge.factor for edge in self.edges]
        spared = [-1 if edge.spared is None else edge.spared for edge in self.edges]
        return np.array([[edge.scale] for edge in self.edges]), np.array(factors), np.array(spared)

    def timeless(self) -> list[str]:
        """Name the units that the program can reach, and after which no time ever passes."""
        moves = self.targets != FAILED
        sources, targets, lasting = self.sources[moves], self.targets[moves], np.flatnonzero(self.lasting)
        backwards = np.r_[targets, np.full(len(lasting), ENDED)], np.r_[sources, lasting]
        stuck = reached(len(self), sources, targets, ORIGIN) & ~reached(len(self), *backwards, ENDED)
        return sorted({unit for node in np.flatnonzero(stuck) if (unit := self.units[node])})

    def _factors(self, x: Floats) -> tuple[Floats, Floats]:
        _, factor, spared = self._terms
        one = np.ones_like(x[:1])
        return np.vstack([x, one])[factor], np.vstack([1 - x, one])[spared]

    def weights(self, x: Floats) -> Floats:
        """Give the weights, (edges, draws)."""
        first, second = self._factors(x)
        return self._terms[0] * first * second

    def pull(self, x: Floats, slope: Floats) -> Floats:
        """Turn derivatives by the weights into derivatives by the parameters."""
        scale, factor, spared = self._terms
        first, second = self._factors(x)
        size = len(x) + 1
        total = summing(factor % size, size) @ (slope * scale * second)
        return (total - summing(spared % size, size) @ (slope * scale * first))[:-1]


def summing(index: Ints, size: int) -> sparse.csr_array:
    """Give the matrix that adds row `i` of an array to row ``index[i]`` of its result."""
    return sparse.csr_array((np.ones(len(index)), (index, np.arange(len(index)))), shape=(size, len(index)))


def reached(size: int, sources: Ints, targets: Ints, first: int) -> Mask:
    """Mark the nodes that some edges lead to from `first`."""
    mask = np.zeros(size, dtype=bool)
    mask[breadth_first_order(_graph(size, sources, targets), first, return_predecessors=False)] = True
    return mask


def classes(size: int, sources: Ints, targets: Ints) -> Ints:
    """Label the nodes, alike where each can be reached from the other."""
    return connected_components(_graph(size, sources, targets), connection="strong")[1]


def _graph(size: int, sources: Ints, targets: Ints) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(sources)), (sources, targets)), shape=(size, size))


def network_of(chain: Chain, stays: Mapping[str, Stay]) -> Network:
    """Give a chain's states their times of stay and their ways to fail."""
    layout, start = chain.layout, ORIGIN + 1
    lasting = np.zeros(start + len(layout.rows), dtype=bool)
    edges, paces = [Edge(ORIGIN, start)], []
    for node, unit in enumerate(layout.units, start):
        pace, spared = 1.0, None
        if unit is not None:
            parameter, is_rate, mean_time = stays[unit]
            lasting[node] = mean_time is not None
            pace, spared = 1 / (mean_time or 1.0), None if is_rate else parameter
            edges.append(Edge(node, FAILED, 1.0 if is_rate else pace, parameter))
        paces.append((pace, spared))
    moves = zip(layout.sources.tolist(), layout.targets.tolist(), strict=True)
    for parameter, (source, target) in enumerate(moves, len(layout.components)):
        (pace, spared), ends = paces[source], target == len(layout.rows)
        edges.append(Edge(start + source, start + (0 if ends else target), pace, parameter, spared, ends))
    return Network((None, None, None, *layout.units), lasting, tuple(edges))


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
