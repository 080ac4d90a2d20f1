"""Replay a plan on a block of draws, and solve with the factors.

With W the weights between states, and D the total weight that leaves each, the elimination gives
``D - W = (P - L) (I - U)``. A pivot in P is the sum of what still leaves its state, never a difference,
as in the GTH algorithm (Grassmann, Taksar and Heyman, 1985, as commonly quoted). All of P, L and U are
then sums of products of weights, and keep their relative precision.

A vector has a row for each state, in the plan's order, and one for each of the two sinks.

Where the core has filled in, it is finished densely: blocked, a draw at a time, with no subtraction.
LAPACK would find each pivot by subtraction, so it can't be used. Here lanes run along a row of the core.
An unsigned index spares numba its test for a negative one.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayesrel._structures.chain.lanes import (
    View,
    aligned,
    every,
    multiply_add,
    read,
    routine,
    rows,
    total,
    view,
    where_less,
)
from bayesrel._structures.chain.plan import LANES, STRIP, Plan
from bayesrel._support.arrays import Floats


class Factors(NamedTuple):
    """Room for a block of draws: the edges' weights, L and U, 1 / P, and a vector that is kept at 0."""

    weights: Floats
    entries: Floats
    inverses: Floats
    work: Floats


def make_factors(plan: Plan, lanes: int) -> Factors:
    """Allocate the factors."""
    counts = len(plan.edge_targets), len(plan.columns), plan.states, plan.states + 2
    return Factors(*(aligned(count, lanes) for count in counts))


@routine
def factor(plan: Plan, factors: Factors, core: Core | None, width: int) -> None:
    """Eliminate every state, a row at a time, given the weights. No core, no dense code to compile."""
    weights, entries, work = rows(factors.weights), rows(factors.entries), rows(factors.work)
    bounds, columns, zero, one = plan.bounds, plan.columns, every(0.0), every(1.0)
    for row in range(plan.states):
        for edge in range(plan.edge_bounds[row], plan.edge_bounds[row + 1]):
            work[plan.edge_targets[edge]] += weights[plan.edge_numbers[edge]]
        middle, end = bounds[2 * row + 1], bounds[2 * row + 2]
        for entry in range(bounds[2 * row], middle):
            pivot = columns[entry]
            weight = entries[entry] = work[pivot]
            work[pivot] = zero
            for onward in range(bounds[2 * pivot + 1], bounds[2 * pivot + 2]):
                work[columns[onward]] += weight * entries[onward]
        work[row] = zero  # A return to the same state changes nothing but the time.
        if core is not None and row >= plan.cut:
            take_row(core, row - plan.cut, factors.work, plan.cut, width)
            continue
        leaving = zero
        for entry in range(middle, end):
            leaving += work[columns[entry]]
        inverse = rows(factors.inverses)[row] = where_less(
            leaving, every(SMALLEST_PIVOT), zero, one / leaving
        )
        for entry in range(middle, end):
            entries[entry] = work[columns[entry]] * inverse
            work[columns[entry]] = zero
        entries[end - 1] = where_less(leaving, every(SMALLEST_PIVOT), one, entries[end - 1])
    if core is not None:
        factor_core(core, factors.inverses, plan.cut, width)


@routine
def forward(plan: Plan, factors: Factors, core: Core | None, width: int, vector: Floats) -> None:
    """Solve with P - L, in place."""
    entries, inverses, values = rows(factors.entries), rows(factors.inverses), rows(vector)
    for row in range(plan.states):
        value = values[row]
        for entry in range(plan.bounds[2 * row], plan.bounds[2 * row + 1]):
            value += entries[entry] * values[plan.columns[entry]]
        if core is not None and row >= plan.cut:
            value += row_product(core, row - plan.cut, plan.cut, row, vector, plan.cut, width)
        values[row] = _bounded(value * inverses[row])


@routine
def backward(plan: Plan, factors: Factors, core: Core | None, width: int, vector: Floats) -> None:
    """Solve with I - U, in place. The sinks' rows hold the values of ending there."""
    entries, values = rows(factors.entries), rows(vector)
    for row in range(plan.states - 1, -1, -1):
        value = values[row]
        for entry in range(plan.bounds[2 * row + 1], plan.bounds[2 * row + 2]):
            value += entries[entry] * values[plan.columns[entry]]
        if core is not None and row >= plan.cut:
            value += row_product(core, row - plan.cut, row + 1, plan.states + 2, vector, plan.cut, width)
        values[row] = value


@routine
def solve_transposed(plan: Plan, factors: Factors, core: Core | None, width: int, vector: Floats) -> None:
    """Solve with the transpose of D - W, in place: the plan run backwards, from arrivals to visits."""
    entries, inverses, values = rows(factors.entries), rows(factors.inverses), rows(vector)
    for row in range(plan.states):
        value = values[row]
        for entry in range(plan.bounds[2 * row + 1], plan.bounds[2 * row + 2]):
            values[plan.columns[entry]] += entries[entry] * value
        if core is not None and row >= plan.cut:
            add_row(core, row - plan.cut, row + 1, plan.states + 2, vector, plan.cut, width)
    for row in range(plan.states - 1, -1, -1):
        value = values[row] = _bounded(values[row] * inverses[row])
        for entry in range(plan.bounds[2 * row], plan.bounds[2 * row + 1]):
            values[plan.columns[entry]] += entries[entry] * value
        if core is not None and row >= plan.cut:
            add_row(core, row - plan.cut, plan.cut, row, vector, plan.cut, width)


@routine
def clear(vector: Floats) -> None:
    """Set a vector to 0."""
    for row in range(vector.shape[0]):
        rows(vector)[row] = every(0.0)


@routine
def _bounded(value: Any) -> Any:
    """Stop short of infinity, which a weight of 0 would turn into NaN."""
    most, least = every(LARGEST_VALUE), every(-LARGEST_VALUE)
    return where_less(most, value, most, where_less(value, least, least, value))


SMALLEST_PIVOT = 1e-300
"""A state with less than this leaving it is never left. A run ends there, without failing."""
LARGEST_VALUE = 1e300
_PANEL = 64


class Core(NamedTuple):
    """Room for the dense cores of a block of draws.

    Attributes
    ----------
    matrices
        By draw, row and column. The sinks follow the states, then zeros up to a whole number of lanes.
    entries
        The same, as a view with a row for each entry.
    panel
        The latest finished rows, zero up to their diagonals, by tile of columns and then by row.
    """

    matrices: Floats
    entries: View
    panel: Floats


def make_core(size: int, width: int) -> Core:
    """Allocate the cores of `width` draws."""
    tiles = -(-(size + 2) // LANES)  # The spare row below keeps draws off each other's cache sets.
    matrices = aligned(width * (size + 1) * tiles).reshape(width, size + 1, tiles * LANES)
    return Core(matrices, view(matrices.reshape(width, -1).T), aligned(tiles * _PANEL))


@routine
def take_row(core: Core, row: int, work: Floats, cut: int, width: int) -> None:
    """Move a row of the core out of `work`, where its draws are side by side."""
    matrices, lanes = core.matrices, rows(work)
    count = work.shape[0] - cut
    for draw in range(width):
        for column in range(count):
            matrices[draw, np.uint64(row), column] = work[np.uint64(cut + column), draw]
        for column in range(count, matrices.shape[2]):  # An earlier draw may have left NaN here.
            matrices[draw, row, column] = 0.0
    for column in range(count):
        lanes[cut + column] = every(0.0)


@routine
def factor_core(core: Core, inverses: Floats, cut: int, width: int) -> None:
    """Eliminate the core of each draw, a panel of pivots at a time."""
    size = inverses.shape[0] - cut
    for draw in range(width):
        matrix = core.matrices[draw]
        for first in range(0, size, _PANEL):
            last = min(first + _PANEL, size)
            for top in range(first, size, STRIP):
                _update_strip(matrix, top, core.panel, first, min(top, last))
                for row in range(top, min(top + STRIP, last)):
                    inverses[cut + row, draw] = _finish_row(matrix, size, top, row, core.panel, first)
    for row in range(cut, cut + size):
        for spare in range(width, LANES):
            inverses[row, spare] = inverses[row, 0]


@routine
def _update_strip(matrix: Floats, top: int, panel: Floats, first: int, last: int) -> None:
    """Reroute the moves of four rows past the pivots from `first` to `last`, a tile at a time."""
    cells, pivots, tiles = rows(matrix), rows(panel), matrix.shape[1] // LANES
    one, two, three, four = matrix[top], matrix[top + 1], matrix[top + 2], matrix[top + 3]
    for tile in range(first // LANES, tiles):
        at, base = top * tiles + tile, tile * _PANEL - first
        a, b, c, d = cells[at], cells[at + tiles], cells[at + 2 * tiles], cells[at + 3 * tiles]
        # A pivot inside this tile needs its own weight brought up to date first, so it goes alone.
        begin, end = first, min(last, tile * LANES)
        while True:
            for pivot in range(begin, end):
                k, onward = np.uint64(pivot), pivots[base + pivot]
                a = multiply_add(every(one[k]), onward, a)
                b = multiply_add(every(two[k]), onward, b)
                c = multiply_add(every(three[k]), onward, c)
                d = multiply_add(every(four[k]), onward, d)
            cells[at], cells[at + tiles], cells[at + 2 * tiles], cells[at + 3 * tiles] = a, b, c, d
            begin, end = end, end + 1
            if end > min(last, (tile + 1) * LANES):
                break


@routine
def _finish_row(matrix: Floats, size: int, top: int, row: int, panel: Floats, first: int) -> float:
    """Reroute a row past the others of its strip, scale it to sum to 1, and give 1 / its pivot."""
    line, pivots, tiles = matrix[row], rows(panel), matrix.shape[1] // LANES
    cells, own, slot = rows(line), row // LANES, row - first
    for pivot in range(top, row):
        weight = every(line[pivot])
        for tile in range(own, tiles):
            cells[tile] = multiply_add(weight, pivots[tile * _PANEL + pivot - first], cells[tile])
    for tile in range(own, tiles):
        pivots[tile * _PANEL + slot] = cells[tile]
    for lane in range(row % LANES + 1):
        panel[own * _PANEL + slot, lane] = 0.0
    leaving = every(0.0)
    for tile in range(own, tiles):
        leaving += pivots[tile * _PANEL + slot]
    inverse = 0.0 if total(leaving) < SMALLEST_PIVOT else 1 / total(leaving)
    for tile in range(own, tiles):
        pivots[tile * _PANEL + slot] *= every(inverse)
    if inverse == 0:
        panel[(size + 1) // LANES * _PANEL + slot, (size + 1) % LANES] = 1.0
    for tile in range(own + 1, tiles):
        cells[tile] = pivots[tile * _PANEL + slot]
    for lane in range(row % LANES + 1, LANES):
        line[own * LANES + lane] = panel[own * _PANEL + slot, lane]
    return inverse


@routine
def row_product(core: Core, row: int, begin: int, end: int, vector: Floats, cut: int, width: int) -> Any:
    """Multiply part of a row of the factored core by the core's part of a vector."""
    lanes, start, result = rows(vector), row * core.matrices.shape[2] - cut, every(0.0)
    for column in range(begin, end):
        result += read(core.entries, start + column, 0, width) * lanes[column]
    return result


@routine
def add_row(core: Core, row: int, begin: int, end: int, vector: Floats, cut: int, width: int) -> None:
    """Add part of a row of the factored core, times the vector's own entry there, to the vector."""
    lanes, start = rows(vector), row * core.matrices.shape[2] - cut
    scale = lanes[cut + row]
    for column in range(begin, end):
        lanes[column] += read(core.entries, start + column, 0, width) * scale
