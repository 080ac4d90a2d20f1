"""The exact first and second derivatives of a chain's failure probability, from its factors.

With F, S and N as in `kernels`, moving weight onto the edge from s to t changes the result by
``N[s] (F[t] - F[s])``. These are the derivatives of the very function that is computed, in which a
state's weights count only in proportion to each other.
"""

from __future__ import annotations

from typing import Any

from bayesrel._structures.chain.dense import Core
from bayesrel._structures.chain.elimination import Span
from bayesrel._structures.chain.kernels import (
    ENDED,
    FAILED,
    Wiring,
    absorb,
    count_visits,
    eliminate,
    own_failure,
)
from bayesrel._structures.chain.lanes import View, every, kernel, read, routine, rows, where_less, write
from bayesrel._structures.chain.plan import Plan
from bayesrel._structures.chain.sparse import Factors, backward, clear, forward, solve_transposed
from bayesrel._support.arrays import Floats

VISITS, SUCCESS, LEVEL, REMAINDER, ONWARD = range(5)
"""The vectors that `gradient` leaves: N; S; F or F - 1, and its rounding error; S after a good visit."""


@kernel
def gradient(
    plan: Plan,
    factors: Factors,
    core: Core | None,
    vectors: Floats,
    span: Span,
    wiring: Wiring,
    x: View,
    failure: View,
    slope: View,
) -> None:
    """Write the failure probability, and its derivatives into `slope`, which starts at 0."""
    visits, success, one = rows(vectors[VISITS]), rows(vectors[SUCCESS]), every(1.0)
    level, remainder = rows(vectors[LEVEL]), rows(vectors[REMAINDER])
    for first in range(span[0], span[1], span[2]):
        width = min(span[2], span[1] - first)
        write(failure, 0, first, width, eliminate(plan, factors, core, wiring, x, first, width))
        count_visits(plan, factors, core, width, vectors[VISITS])
        _find_levels(plan, factors, core, width, vectors)
        for state in range(plan.states):
            here, onward, missing = wiring.place[state], every(0.0), one
            passing = visits[here] * (one - rows(factors.weights)[state])
            for parameter in range(wiring.offsets[state], wiring.offsets[state + 1]):
                there, p = wiring.targets[parameter], read(x, parameter, first, width)
                write(slope, parameter, first, width, passing * _rise(level, remainder, here, there))
                onward += p * success[there]
                missing -= p
            onward += missing * success[here]  # Nothing is missing from a row that sums to 1.
            rows(vectors[ONWARD])[here] = onward
            owner = wiring.owners[state]
            if owner >= 0:
                write(slope, owner, first, width, read(slope, owner, first, width) + visits[here] * onward)


@routine
def _find_levels(plan: Plan, factors: Factors, core: Core | None, width: int, vectors: Floats) -> None:
    """Find S, and F to about twice the usual precision.

    In a loop that is rarely left, N is huge and F is almost level, so its differences would be all
    rounding error. One step of iterative refinement finds that error, which is kept apart.
    """
    success, level, remainder = rows(vectors[SUCCESS]), rows(vectors[LEVEL]), rows(vectors[REMAINDER])
    absorb(plan, factors, core, width, vectors[SUCCESS], ENDED)
    absorb(plan, factors, core, width, vectors[LEVEL], FAILED)
    failure = level[plan.states - 1]
    for row in range(plan.states + 2):  # Where most runs fail, the digits are in S.
        level[row] = where_less(failure, every(0.5), level[row], every(0.0) - success[row])
        remainder[row] = every(0.0)
    for row in range(plan.states):
        residual = every(0.0)
        for edge in range(plan.edge_bounds[row], plan.edge_bounds[row + 1]):
            residual += rows(factors.weights)[plan.edge_numbers[edge]] * (
                level[plan.edge_targets[edge]] - level[row]
            )
        remainder[row] = residual
    forward(plan, factors, core, width, vectors[REMAINDER])
    backward(plan, factors, core, width, vectors[REMAINDER])


@routine
def _rise(level: Any, remainder: Any, here: int, there: int) -> Any:
    """Give ``F[there] - F[here]``."""
    return (level[there] - level[here]) + (remainder[there] - remainder[here])


@kernel
def hessian_product(
    plan: Plan,
    factors: Factors,
    core: Core | None,
    vectors: Floats,
    span: Span,
    wiring: Wiring,
    point: Floats,
    changes: Floats,
    directions: View,
    out: View,
) -> None:
    """Write the change of the gradient along each direction into `out`, which starts at 0.

    `gradient` has left the factors and vectors of one point, whose rows sum to 1, in every lane. The changes
    of F and of N then take a solve each, in the two vectors of `changes`.
    """
    visits, onward = rows(vectors[VISITS]), rows(vectors[ONWARD])
    level, remainder = rows(vectors[LEVEL]), rows(vectors[REMAINDER])
    d_failure, d_visits = rows(changes[0]), rows(changes[1])
    for first in range(span[0], span[1], span[2]):
        width = min(span[2], span[1] - first)
        _disturb(plan, factors, vectors, wiring, point, changes, directions, first, width)
        forward(plan, factors, core, 1, changes[0])
        backward(plan, factors, core, 1, changes[0])
        solve_transposed(plan, factors, core, 1, changes[1])
        for state in range(plan.states):
            here, good = wiring.place[state], every(1.0) - rows(factors.weights)[state]
            d_passing = d_visits[here] * good - visits[here] * own_failure(
                wiring, state, directions, first, width
            )
            lost = every(0.0)
            for parameter in range(wiring.offsets[state], wiring.offsets[state + 1]):
                there = wiring.targets[parameter]
                rise, d_rise = _rise(level, remainder, here, there), d_failure[there] - d_failure[here]
                write(out, parameter, first, width, d_passing * rise + visits[here] * good * d_rise)
                lost += (
                    read(directions, parameter, first, width) * rise
                    + every(point[parameter]) * d_failure[there]
                )
            owner = wiring.owners[state]
            if owner >= 0:
                change = d_visits[here] * onward[here] - visits[here] * lost
                write(out, owner, first, width, read(out, owner, first, width) + change)


@routine
def _disturb(
    plan: Plan,
    factors: Factors,
    vectors: Floats,
    wiring: Wiring,
    point: Floats,
    changes: Floats,
    directions: View,
    first: int,
    width: int,
) -> None:
    """Set the right-hand sides: the failure that a direction adds at each state, and the arrivals."""
    visits, level, remainder = rows(vectors[VISITS]), rows(vectors[LEVEL]), rows(vectors[REMAINDER])
    added, arrivals = rows(changes[0]), rows(changes[1])
    clear(changes[0])
    clear(changes[1])
    for state in range(plan.states):
        here, good = wiring.place[state], every(1.0) - rows(factors.weights)[state]
        d_q = own_failure(wiring, state, directions, first, width)
        failure, diverted = d_q * rows(vectors[ONWARD])[here], every(0.0)
        for parameter in range(wiring.offsets[state], wiring.offsets[state + 1]):
            there = wiring.targets[parameter]
            moved = every(0.0) if there == here else good * read(directions, parameter, first, width)
            failure += moved * _rise(level, remainder, here, there)
            arrivals[there] += visits[here] * (moved - d_q * every(point[parameter]))
            diverted += moved
        added[here] = failure
        arrivals[here] -= visits[here] * diverted
