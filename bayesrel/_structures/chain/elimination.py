"""A planned elimination, run over any number of draws."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayesrel._structures.chain.factors import (
    Core,
    Factors,
    backward,
    clear,
    factor,
    forward,
    make_core,
    make_factors,
    solve_transposed,
)
from bayesrel._structures.chain.lanes import LANES, View, aligned, kernel, read, rows, view, write
from bayesrel._structures.chain.plan import Plan, block_width, count_updates, make_plan
from bayesrel._structures.chain.threads import share, thread_count
from bayesrel._support.arrays import Floats, Ints

# In multiply-adds: enough to repay starting a thread, and few enough to answer an interrupt promptly.
_SMALLEST_TASK, _LARGEST_TASK = 1_000_000, 200_000_000
_MOST_BYTES = 2**30  # For all threads together.
_KEPT_BYTES = 2**26  # For each thread, between calls.
VECTORS = 5

Span = tuple[int, int, int]
"""The first draw, the one after the last, and how many to solve together."""


class Space(NamedTuple):
    """One thread's memory: the factors of a block of draws, and `VECTORS` vectors to solve for."""

    factors: Factors
    core: Core | None
    vectors: Floats


class Elimination:
    """The solve of ``D - W``, for one pattern of edges and many draws of their weights.

    W holds the weights between states, and the diagonal D all the weight that leaves each state.

    Parameters
    ----------
    states
        How many there are.
    sources, targets
        The states of each edge. The targets `states` and `states + 1` are sinks. An edge may be repeated,
        or return to its source.
    core
        The number of states to leave to the dense method, in place of the fastest.
    """

    def __init__(self, states: int, sources: Ints, targets: Ints, core: int | None = None) -> None:
        sources, targets = np.asarray(sources, dtype=np.int64), np.asarray(targets, dtype=np.int64)
        if states < 1 or np.any((sources < 0) | (sources >= states) | (targets < 0) | (targets > states + 1)):
            raise ValueError("An edge must lead from a state to a state or a sink.")
        self.plan, self.place = make_plan(states, sources, targets, core)
        self.core_size = states - self.plan.cut
        self.width = block_width(self.core_size)
        self.updates = count_updates(self.plan)
        lanes = len(sources) + len(self.plan.columns) + (VECTORS + 2) * states
        self._bytes = 8 * (LANES * lanes + self.width * self.core_size**2)
        self._idle: list[Space] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_idle": []}  # A space holds addresses, so it can't be copied.

    def solve(self, weights: Floats, rhs: Floats, transposed: bool = False) -> Floats:
        """Solve for each draw, given weights (edges, draws) and right-hand sides (states, draws).

        Where they are not negative, each result has full relative precision. Every state should lead to a
        sink: of a set that does not, one state becomes a sink itself, and gets 0.
        """
        weights, rhs = as_batch(weights, len(self.plan.edge_targets)), as_batch(rhs, self.plan.states)
        rhs = np.broadcast_to(rhs, (len(rhs), weights.shape[1]))
        result = np.empty(rhs.shape)
        arguments = self.place, view(weights), view(rhs), bool(transposed), view(result)
        self.run(_solve, rhs.shape[1], *arguments)
        return result

    def run(self, function: Callable[..., None], draws: int, *arguments: Any) -> None:
        """Call the kernel ``function(plan, *space, span, *arguments)`` on spans that cover the draws.

        Each draw goes through the same arithmetic wherever it falls, so threads don't change the result.
        """

        def work(span: Span) -> None:
            space = self._borrow()
            function(self.plan, *space, span, *arguments)
            self._idle.append(space)

        if draws <= self.width or draws * self.updates < 2 * _SMALLEST_TASK:
            work((0, draws, self.width))
        else:
            threads = min(thread_count(), max(1, _MOST_BYTES // self._bytes))
            share(work, spans(draws, self.width, self.updates, threads), threads)
        if self._bytes > _KEPT_BYTES:
            self._idle.clear()

    def make_space(self, width: int) -> Space:
        """Allocate the memory for blocks of up to `width` draws."""
        vectors = aligned(VECTORS * (self.plan.states + 2)).reshape(VECTORS, -1, LANES)
        return Space(
            make_factors(self.plan), make_core(self.core_size, width) if self.core_size else None, vectors
        )

    def _borrow(self) -> Space:
        try:
            return self._idle.pop()
        except IndexError:
            return self.make_space(self.width)


def spans(draws: int, width: int, cost: int, threads: int) -> list[Span]:
    """Cut the draws into tasks of whole blocks, several for each thread, given the cost of one draw."""
    size = min(max(draws * cost // (8 * threads), _SMALLEST_TASK), _LARGEST_TASK)
    step = width * max(1, size // (cost * width))
    return [(first, min(first + step, draws), width) for first in range(0, draws, step)]


def as_batch(values: Any, length: int) -> Floats:
    """Give values as doubles of the shape (length, draws). The kernels trust that shape."""
    batch = np.asarray(values, dtype=np.float64)
    if batch.ndim != 2 or len(batch) != length:
        raise ValueError(f"Expected an array of the shape ({length}, draws), not {batch.shape}.")
    return batch


@kernel
def _solve(
    plan: Plan,
    factors: Factors,
    core: Core | None,
    vectors: Floats,
    span: Span,
    place: Ints,
    weights: View,
    rhs: View,
    transposed: bool,
    result: View,
) -> None:
    vector = vectors[0]
    for first in range(span[0], span[1], span[2]):
        width = min(span[2], span[1] - first)
        for edge in range(len(plan.edge_targets)):
            rows(factors.weights)[edge] = read(weights, edge, first, width)
        factor(plan, factors, core, width)
        clear(vector)
        for state in range(plan.states):
            rows(vector)[place[state]] = read(rhs, state, first, width)
        if transposed:
            solve_transposed(plan, factors, core, width, vector)
        else:
            forward(plan, factors, core, width, vector)
            backward(plan, factors, core, width, vector)
        for state in range(plan.states):
            write(result, state, first, width, rows(vector)[place[state]])
