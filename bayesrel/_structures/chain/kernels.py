"""A chain's failure probability for blocks of draws, and where its runs fail.

State s has an edge of weight ``q`` to the sink of failure, and ``(1 - q) p`` to each target of its row. From
s, a run fails with probability F and succeeds with probability S; from the start, it visits s N times.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from bayesrel._structures.chain.dense import Core
from bayesrel._structures.chain.elimination import Span
from bayesrel._structures.chain.lanes import View, every, kernel, read, routine, rows, where_less, write
from bayesrel._structures.chain.plan import Plan
from bayesrel._structures.chain.sparse import Factors, backward, clear, factor, solve_transposed
from bayesrel._support.arrays import Floats, Ints

FAILED, ENDED = 0, 1
"""The sinks, counted from the last state."""


class Wiring(NamedTuple):
    """How a chain's parameters meet its plan.

    The plan's edges are one to failure from each state, then one for each of the rows' parameters.

    Attributes
    ----------
    owners, offsets, place
        By state, in the order of the rows: its component or -1, its first parameter, its place in the plan.
    targets
        For each parameter of a row, the place of its target; -1 for those of the components.
    """

    owners: Ints
    offsets: Ints
    place: Ints
    targets: Ints


@routine
def own_failure(wiring: Wiring, state: int, x: View, first: int, width: int) -> Any:
    """Read the value of a state's component, which is 0 where it has none."""
    owner = wiring.owners[state]
    return every(0.0) if owner < 0 else read(x, owner, first, width)


@routine
def eliminate(
    plan: Plan, factors: Factors, core: Core | None, wiring: Wiring, x: View, first: int, width: int
) -> Any:
    """Factor a block of draws, and give their failure probabilities."""
    weights, shift = rows(factors.weights), plan.states - wiring.offsets[0]
    for state in range(plan.states):
        q = weights[state] = own_failure(wiring, state, x, first, width)
        for parameter in range(wiring.offsets[state], wiring.offsets[state + 1]):
            weights[shift + parameter] = (every(1.0) - q) * read(x, parameter, first, width)
    factor(plan, factors, core, width)
    # The start goes last, so all that is left of its row is its way to each sink.
    if core is None:
        failure = rows(factors.entries)[len(plan.columns) - 2 + FAILED]
    else:
        size = plan.states - plan.cut
        failure = read(core.entries, (size - 1) * core.matrices.shape[2] + size + FAILED, 0, width)
    return where_less(every(1.0), failure, every(1.0), failure)


@routine
def absorb(plan: Plan, factors: Factors, core: Core | None, width: int, vector: Floats, sink: int) -> None:
    """Fill a vector with the probability of reaching a sink from each state: F or S."""
    clear(vector)
    rows(vector)[plan.states + sink] = every(1.0)
    backward(plan, factors, core, width, vector)


@routine
def count_visits(plan: Plan, factors: Factors, core: Core | None, width: int, vector: Floats) -> None:
    """Fill a vector with N."""
    clear(vector)
    rows(vector)[plan.states - 1] = every(1.0)
    solve_transposed(plan, factors, core, width, vector)


@kernel
def system_failure(
    plan: Plan, factors: Factors, core: Core | None, _: Floats, span: Span, wiring: Wiring, x: View, out: View
) -> None:
    """Write F at the start."""
    for first in range(span[0], span[1], span[2]):
        width = min(span[2], span[1] - first)
        write(out, 0, first, width, eliminate(plan, factors, core, wiring, x, first, width))


@kernel
def failure_from(
    plan: Plan,
    factors: Factors,
    core: Core | None,
    vectors: Floats,
    span: Span,
    wiring: Wiring,
    x: View,
    states: Ints,
    out: View,
) -> None:
    """Write F at some states."""
    for first in range(span[0], span[1], span[2]):
        width = min(span[2], span[1] - first)
        eliminate(plan, factors, core, wiring, x, first, width)
        absorb(plan, factors, core, width, vectors[0], FAILED)
        for row in range(len(states)):
            write(out, row, first, width, rows(vectors[0])[wiring.place[states[row]]])


@kernel
def failure_in(
    plan: Plan,
    factors: Factors,
    core: Core | None,
    vectors: Floats,
    span: Span,
    wiring: Wiring,
    x: View,
    out: View,
) -> None:
    """Add N q, the probability that a run fails in a state, to the row of the state's component."""
    for first in range(span[0], span[1], span[2]):
        width = min(span[2], span[1] - first)
        eliminate(plan, factors, core, wiring, x, first, width)
        count_visits(plan, factors, core, width, vectors[0])
        for state in range(plan.states):
            owner = wiring.owners[state]
            if owner >= 0:
                share = rows(vectors[0])[wiring.place[state]] * rows(factors.weights)[state]
                write(out, owner, first, width, read(out, owner, first, width) + share)
