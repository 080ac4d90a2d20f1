"""A chain in continuous time as a graph whose weights are products of parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from bayesrel._structures.chain.structure import Chain
from bayesrel._support.arrays import Floats, Ints, Mask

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
