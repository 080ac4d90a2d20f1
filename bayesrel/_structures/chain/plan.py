"""Order the eliminations of a chain's states once, and record the entries that they fill."""

from __future__ import annotations

import heapq
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesrel._support.arrays import Ints
from bayesrel._support.errors import InputError

Indices = NDArray[np.uint32]

LANES = 8
"""Draws in a vector: one cache line. Sixteen were no faster in a batch, and twice as slow for one draw."""
STRIP = 4
"""The dense method works on this many rows at once, so its core is a multiple of it."""
SMALLEST_CORE = 96
LARGEST_CORE = 6_000
_CORE_BYTES = 2**27  # For the dense cores of the draws in one block.
_WIDEST_STEP = 20_000  # Updates in one sparse elimination, beyond which planning itself is too slow.
_MOST_UPDATES = 100_000_000
_MOST_ENTRIES = 3_000_000


class Plan(NamedTuple):
    """Where the entries of the factors are, with states numbered in the order of their elimination.

    Two sinks follow the states. The states from `cut` on are the dense core, and their entries among
    themselves and to the sinks are not listed.

    Attributes
    ----------
    edge_bounds, edge_targets, edge_numbers
        The given edges by source: where each state's begin, their targets, and their places as given.
    bounds, columns
        Row `i` has entries to earlier states from ``bounds[2 * i]``, and to later ones from
        ``bounds[2 * i + 1]``. Columns ascend, and a sparse row ends with both sinks.
    """

    states: int
    cut: int
    edge_bounds: Indices
    edge_targets: Indices
    edge_numbers: Indices
    bounds: Indices
    columns: Indices


def block_width(core: int) -> int:
    """Give how many draws to solve together: fewer than `LANES` only where their cores would be too large."""
    return min(LANES, max(1, _CORE_BYTES // (8 * core * core + 1)))


def make_plan(states: int, sources: Ints, targets: Ints, core: int | None = None) -> tuple[Plan, Ints]:
    """Plan the elimination, and give it with the place of each state and sink in its order.

    State 0 goes last. `core` fixes the size of the dense core, which is otherwise chosen for speed.
    """
    order, into, out_of = _minimum_degree(states, sources, targets, core)
    cut = len(into)
    place = np.arange(states + 2)
    place[order] = np.arange(states)
    steps = np.arange(cut)
    callers, callees = (place[np.fromiter(chain.from_iterable(sets), np.int64)] for sets in (into, out_of))
    row = np.concatenate([callers, np.repeat(steps, list(map(len, out_of))), steps, steps])
    column = np.concatenate(
        [np.repeat(steps, list(map(len, into))), callees, np.repeat([states, states + 1], cut)]
    )
    edges = np.argsort(place[sources], kind="stable")
    arrays = (
        _bounds(place[sources], states),
        place[targets][edges],
        edges,
        _bounds(2 * row + (column > row), 2 * states),
        column[np.argsort(row * (states + 2) + column)],
    )
    return Plan(states, cut, *(array.astype(np.uint32) for array in arrays)), place


def count_updates(plan: Plan) -> int:
    """Count the multiply-adds in the elimination of one draw."""
    bounds = plan.bounds.astype(np.int64)
    earlier = np.repeat(np.arange(2 * plan.states) % 2 == 0, np.diff(bounds))
    sparse = int(np.diff(bounds)[1::2][plan.columns[earlier]].sum())
    return len(plan.edge_targets) + len(plan.columns) + sparse + (plan.states - plan.cut) ** 3 // 3


def _bounds(groups: Ints, count: int) -> Ints:
    return np.concatenate([[0], np.cumsum(np.bincount(groups, minlength=count))])


def _minimum_degree(
    states: int, sources: Ints, targets: Ints, core: int | None
) -> tuple[list[int], list[set[int]], list[set[int]]]:
    """Give the order, and the states that led to and from each sparse one as it was eliminated.

    A state's degree is Markowitz's: its edges in times its edges out, the updates that it costs.
    """
    into: list[set[int]] = [set() for _ in range(states)]
    out_of: list[set[int]] = [set() for _ in range(states)]
    for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
        if source != target and target < states:
            out_of[source].add(target)
            into[target].add(source)
    degrees = {state: len(into[state]) * len(out_of[state]) for state in range(1, states)}
    queue = sorted((degree, state) for state, degree in degrees.items())
    order: list[int] = []
    updates, entries = 0, sum(map(len, out_of))
    while degrees:
        degree, state = heapq.heappop(queue)
        if degrees.get(state) != degree:
            continue
        left = len(degrees) + 1
        if left % STRIP == 0 and (_filled_in(degree, left) if core is None else left <= core):
            break
        if degree > 2 * _WIDEST_STEP or updates > _MOST_UPDATES or entries > _MOST_ENTRIES:
            _require_small(states, left)
        del degrees[state]
        order.append(state)
        updates, entries = updates + degree, entries + _bypass(state, into, out_of)
        for other in (into[state] | out_of[state]) - {0}:
            degrees[other] = len(into[other]) * len(out_of[other])
            heapq.heappush(queue, (degrees[other], other))
    sparse = order if degrees else [*order, 0]
    return [*order, *degrees, 0], [into[state] for state in sparse], [out_of[state] for state in sparse]


def _bypass(state: int, into: list[set[int]], out_of: list[set[int]]) -> int:
    """Join each state that leads to this one to each that it leads to, and count the new edges."""
    before = sum(len(out_of[other]) - 1 for other in into[state])
    for near, far in ((into, out_of), (out_of, into)):
        for other in near[state]:
            far[other] |= far[state]
            far[other].discard(state)
            far[other].discard(other)
    return sum(len(out_of[other]) for other in into[state]) - before


def _filled_in(degree: int, left: int) -> bool:
    """Tell whether the dense method would now be faster. Its updates cost about a quarter as much."""
    crowded = degree > _WIDEST_STEP or 4 * degree * LANES > left * left * block_width(left)
    return crowded and SMALLEST_CORE <= left <= LARGEST_CORE


def _require_small(states: int, left: int) -> None:
    if left > LARGEST_CORE:
        raise InputError(
            f"This chain is too entangled to solve: of its {states:,} states, {left:,} remain when "
            f"sparse elimination stops paying, and the limit is {LARGEST_CORE:,}. Use coarser "
            "components, such as services in place of operations, or one entry point at a time."
        )
