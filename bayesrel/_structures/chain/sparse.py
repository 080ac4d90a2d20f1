"""Replay a plan on a block of draws, and solve with the factors.

With W the weights between states, and D the total weight that leaves each, the elimination gives
``D - W = (P - L) (I - U)``. A pivot in P is the sum of what still leaves its state, never a difference,
as in the GTH algorithm (Grassmann, Taksar and Heyman, 1985, as commonly quoted). All of P, L and U are
then sums of products of weights, and keep their relative precision.

A vector has a row for each state, in the plan's order, and one for each of the two sinks.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from bayesrel._structures.chain.dense import (
    LARGEST_VALUE,
    SMALLEST_PIVOT,
    Core,
    add_row,
    factor_core,
    row_product,
    take_row,
)
from bayesrel._structures.chain.lanes import aligned, every, routine, rows, where_less
from bayesrel._structures.chain.plan import Plan
from bayesrel._support.arrays import Floats


class Factors(NamedTuple):
    """Room for a block of draws: the edges' weights, L and U, 1 / P, and a vector that is kept at 0."""

    weights: Floats
    entries: Floats
    inverses: Floats
    work: Floats


def make_factors(plan: Plan) -> Factors:
    """Allocate the factors."""
    return Factors(*map(aligned, (len(plan.edge_targets), len(plan.columns), plan.states, plan.states + 2)))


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
