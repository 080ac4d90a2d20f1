"""A planned elimination, run over any number of draws."""

from __future__ import annotations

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
from bayesrel._structures.chain.lanes import View, aligned, kernel, read, rows, view, write
from bayesrel._structures.chain.plan import LANES, Plan, block_width, count_updates, make_plan
from bayesrel._structures.chain.threads import share, thread_count
from bayesrel._support.arrays import Floats, Ints
from bayesrel._support.jit import Kernel

# In multiply-adds: enough to repay starting a thread, and few enough to answer an interrupt promptly.
_SMALLEST_TASK, _LARGEST_TASK = 1_000_000, 200_000_000
_MOST_BYTES = 2**30  # For all threads together.
_KEPT_BYTES = 2**26  # For each thread, between calls.
_PLAIN_WIDTH = 1024  # With so many draws, a step in numpy takes about twice as long as with one.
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
        arguments = self.place, weights, rhs, bool(transposed), result
        self.run(_solve, rhs.shape[1], *arguments)
        return result

    def run(self, function: Kernel, draws: int, *arguments: Any) -> None:
        """Call the kernel ``function(plan, *space, span, *arguments)`` on spans that cover the draws.

        Each draw goes through the same arithmetic wherever it falls, so neither threads nor the kernel's
        form change the result. Every matrix among the arguments is a `View`.
        """
        if not self._compiles(function, draws):
            for span in self._plain_spans(draws):
                function.plain(self.plan, *self._make_space(span[2], span[2]), span, *arguments)
            return
        viewed = _viewed(arguments)

        def work(span: Span) -> None:
            space = self._borrow()
            function.compiled(self.plan, *space, span, *viewed)
            self._idle.append(space)

        if draws <= self.width or draws * self.updates < 2 * _SMALLEST_TASK:
            work((0, draws, self.width))
        else:
            threads = min(thread_count(), max(1, _MOST_BYTES // self._bytes))
            share(work, spans(draws, self.width, self.updates, threads), threads)
        if self._bytes > _KEPT_BYTES:
            self._idle.clear()

    def run_once(self, function: Kernel, *arguments: Any) -> Space:
        """Call a kernel on one draw, and give the memory in which it has left its work, in every lane."""
        space = self._make_space(1)
        if self._compiles(function, 1):
            function.compiled(self.plan, *space, (0, 1, 1), *_viewed(arguments))
        else:
            function.plain(self.plan, *space, (0, 1, 1), *arguments)
        return space

    def run_factored(self, function: Kernel, space: Space, columns: int, *arguments: Any) -> None:
        """Call ``function(plan, *space, span, vectors, *arguments)`` on the space that `run_once` gave.

        The spans cover some columns, and each has two vectors of its own to solve for.
        """

        def vectors(lanes: int) -> Floats:
            return aligned(2 * (self.plan.states + 2), lanes).reshape(2, -1, lanes)

        if not self._compiles(function, columns):
            for span in self._plain_spans(columns):
                *factors, solved = (
                    np.broadcast_to(array[..., :1], (*array.shape[:-1], span[2]))
                    for array in (*space.factors, space.vectors)
                )
                function.plain(self.plan, Factors(*factors), None, solved, span, vectors(span[2]), *arguments)
            return
        viewed, threads = _viewed(arguments), thread_count()
        cost = 4 * (len(self.plan.edge_targets) + len(self.plan.columns) + self.core_size**2)
        tasks = spans(columns, LANES, cost, threads)
        share(
            lambda span: function.compiled(self.plan, *space, span, vectors(LANES), *viewed), tasks, threads
        )

    def _plain_spans(self, draws: int) -> list[Span]:
        """Cut the draws into single blocks, as wide as memory allows."""
        step = max(1, min(4 * _PLAIN_WIDTH, LANES * _KEPT_BYTES // self._bytes))
        return [
            (first, min(first + step, draws), min(step, draws - first)) for first in range(0, draws, step)
        ]

    def _compiles(self, function: Kernel, draws: int) -> bool:
        """Tell which form to run. The dense core has only the compiled one."""
        return self.core_size > 0 or function.repaid_by(self.updates * (1 + draws / _PLAIN_WIDTH))

    def _make_space(self, width: int, lanes: int = LANES) -> Space:
        """Allocate the memory for blocks of up to `width` draws."""
        vectors = aligned(VECTORS * (self.plan.states + 2), lanes).reshape(VECTORS, -1, lanes)
        core = make_core(self.core_size, width) if self.core_size else None
        return Space(make_factors(self.plan, lanes), core, vectors)

    def _borrow(self) -> Space:
        try:
            return self._idle.pop()
        except IndexError:
            return self._make_space(self.width)


def _viewed(arguments: tuple[Any, ...]) -> list[Any]:
    return [view(each) if type(each) is np.ndarray and each.ndim == 2 else each for each in arguments]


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
