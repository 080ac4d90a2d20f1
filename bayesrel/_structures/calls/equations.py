"""The equations of the call model, written to a tape from the leaves up.

Each operation is an absorbing chain, solved by state elimination. Operations that call one another in a cycle
are one stretch of the tape, whose least fixed point is their solution.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterator, Mapping
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np

from bayesrel._structures.calls.behaviour import AS_USUAL, EDGE, Behaviour, Chance, Node, Pair, Retry, State
from bayesrel._structures.calls.tape import ONE, ZERO, Tape

_START, _FAILED, _RETURNED = -1, -2, -3


class Outcome(NamedTuple):
    """The slots of the probabilities that something fails, and that it does not."""

    fails: int
    succeeds: int


class Equations:
    """The tape of one behaviour.

    `retries` gives components more tries, after which a `persistent` share of failures remains in any case.

    Attributes
    ----------
    parameters, complements
        The slots of the parameter vector, and of 1 less each component's failure probability.
    system, entries
        The outcome of a run, and of a run from each entry point.
    """

    def __init__(self, behaviour: Behaviour, retries: Mapping[str, int], persistent: float) -> None:
        self.behaviour, self.tape, self._retries = behaviour, Tape(), retries
        tape, count = self.tape, len(behaviour.components)
        self.parameters = slice(tape.reserve(count + behaviour.size), tape.slots)
        self.complements = slice(tape.reserve(count), tape.slots)
        self._rows = self.parameters.start + count
        self._place = {name: index for index, name in enumerate(behaviour.components)}
        self._persistent = Outcome(tape.constant(persistent), tape.constant(1 - persistent))
        self._bodies: dict[Node, Outcome] = {}
        for group, cyclic in _from_the_leaves(behaviour):
            if cyclic:
                self._solve_cycle(group)
            else:
                self._bodies[group[0]] = self._body(group[0])
        self.entries: dict[str, Outcome] = {}
        fails = succeeds = ZERO
        for root, chance in behaviour.starts.items():
            first = self._visit(root, "")
            run = self.entries[behaviour.entries[root]] = self._with_more_tries(root, first, first, None)
            fails = tape.product(run.fails, self._slot(chance), fails)
            succeeds = tape.product(run.succeeds, self._slot(chance), succeeds)
        self.system = Outcome(fails, succeeds)
        tape.close()

    def _slot(self, chance: Chance) -> int:
        return ONE if chance is None else self._rows + chance

    def _slots(self, pair: Pair) -> Outcome:
        return Outcome(self._rows + pair.yes, self._rows + pair.no)

    def _normalised(self, fails: int, succeeds: int, rest: int = -1) -> Outcome:
        total = self.tape.product(fails, ONE, succeeds)
        return Outcome(self.tape.quotient(fails, total, rest), self.tape.quotient(succeeds, total, rest))

    def _solve_cycle(self, group: list[Node]) -> None:
        tape = self.tape
        tape.close()
        self._bodies.update({node: Outcome(tape.constant(0.0), tape.constant(1.0)) for node in group})
        feedback: dict[int, int] = {}
        for node in group:
            feedback.update(zip(self._bodies[node], self._normalised(*self._body(node), ZERO), strict=True))
        tape.close(feedback)

    def _visit(self, node: Node, caller: str) -> Outcome:
        """Give the outcome of one try: the visit passes an error on, or returns and may fail by itself."""
        tape, index, body = self.tape, self._place[node[0]], self._bodies[node]
        own = Outcome(self.parameters.start + index, self.complements.start + index)
        if (shares := self.behaviour.shares.get((node, caller))) is not None:
            own = self._normalised(  # Bayes' rule, from this context's shares of failures and of successes.
                tape.product(own.fails, self._slot(shares[0])),
                tape.product(own.succeeds, tape.constant(shares[1])),
            )
        return Outcome(
            tape.product(own.fails, body.succeeds, body.fails), tape.product(own.succeeds, body.succeeds)
        )

    def _retry(self, first: Outcome, retry: Retry | None) -> Outcome:
        """Give the outcome of a try, given that the last one failed."""
        tape = self.tape
        if retry is not None and retry.persists is not None:
            return self._persisting(first, self._slots(retry.persists))
        if retry is not None and retry.odds is not None:
            return self._normalised(*map(tape.product, first, self._slots(retry.odds)))
        return first

    def _persisting(self, fresh: Outcome, recurs: Outcome) -> Outcome:
        return Outcome(
            self.tape.product(fresh.fails, recurs.succeeds, recurs.fails),
            self.tape.product(fresh.succeeds, recurs.succeeds),
        )

    def _with_more_tries(self, node: Node, call: Outcome, first: Outcome, last: Retry | None) -> Outcome:
        if not (count := int(self._retries.get(node[0], 0))):
            return call
        tape, each, more = self.tape, self._retry(first, last), Outcome(ONE, ZERO)
        for _ in range(count):
            more = Outcome(
                tape.product(more.fails, each.fails), tape.product(more.fails, each.succeeds, more.succeeds)
            )
        more = self._persisting(more, self._persistent)
        return Outcome(
            tape.product(call.fails, more.fails), tape.product(call.fails, more.succeeds, call.succeeds)
        )

    def _call(self, caller: Node, callee: Node) -> tuple[int, int, int]:
        """Give the probabilities that a call succeeds, is given up and survived, and fails its caller."""
        tape, handling = self.tape, self.behaviour.handling[caller, callee]
        first = self._visit(callee, caller[0])
        (failing, succeeds), given_up = first, ZERO
        for retry in handling.retries:
            again, stop = self._slots(retry.again)
            given_up, tried = tape.product(failing, stop, given_up), tape.product(failing, again)
            result = self._retry(first, retry)
            failing, succeeds = (
                tape.product(tried, result.fails),
                tape.product(tried, result.succeeds, succeeds),
            )
        call = Outcome(tape.product(failing, ONE, given_up), succeeds)
        call = self._with_more_tries(callee, call, first, handling.retries[-1] if handling.retries else None)
        passes_on, goes_on = self._slots(handling.passes_on)
        return call.succeeds, tape.product(call.fails, goes_on), tape.product(call.fails, passes_on)

    def _body(self, node: Node) -> Outcome:
        """Give the probabilities that a visit passes on an error, and that it gets to its return."""
        tape, moves = self.tape, self.behaviour.moves[node]
        states: list[State] = [state for state, given_up in moves if state != EDGE and not given_up]
        number = {EDGE: _RETURNED, **{state: index for index, state in enumerate(states)}}
        calls = {callee: self._call(node, callee) for callee in dict.fromkeys(state[:2] for state in states)}
        weights = {
            _START: {number[target]: self._slot(chance) for target, chance in moves[EDGE, False].items()}
        }
        for state in states:
            succeeds, survives, fatal = calls[state[:2]]
            after = moves.get((state, True), {AS_USUAL: None})
            usual = tape.product(survives, self._slot(after[AS_USUAL]), succeeds)
            row = weights[number[state]] = {_FAILED: fatal}
            for share, targets in ((usual, moves[state, False]), (survives, after)):
                for target, chance in targets.items():
                    if target != AS_USUAL:
                        row[number[target]] = tape.product(
                            share, self._slot(chance), row.get(number[target], ZERO)
                        )
        _eliminate(tape, weights)
        return Outcome(weights[_START].get(_FAILED, ZERO), weights[_START].get(_RETURNED, ZERO))


def _eliminate(tape: Tape, weights: dict[int, dict[int, int]]) -> None:
    """Remove every state but the start, the one that makes the fewest new edges first (Markowitz's rule)."""
    sources = defaultdict(set)
    for source, row in weights.items():
        for target in row:
            sources[target].add(source)

    def work(state: int) -> int:
        return len(sources[state]) * len(weights[state])

    queue = sorted((work(state), state) for state in weights if state != _START)
    while queue:
        cost, state = heapq.heappop(queue)
        if state not in weights or cost != work(state):
            continue
        row, loop = weights.pop(state), ZERO
        before = sorted(sources.pop(state) - {state})
        if state in row:
            loop, leaving = row.pop(state), ZERO
            for slot in row.values():
                leaving = tape.product(slot, ONE, leaving)
            row = {target: tape.quotient(slot, leaving, loop) for target, slot in row.items()}
        for source in before:
            onward = weights[source]
            arriving = onward.pop(state)
            for target, slot in row.items():
                onward[target] = tape.product(slot, arriving, onward.get(target, ZERO))
        for target in row:
            sources[target].discard(state)
            sources[target].update(before)
        for other in {*before, *row}:
            if other >= 0:
                heapq.heappush(queue, (work(other), other))


def _from_the_leaves(behaviour: Behaviour) -> Iterator[tuple[list[Node], bool]]:
    """Yield the strongly connected sets of nodes, callees before callers, and whether each is a cycle."""
    from scipy.sparse import coo_array, csgraph

    nodes = list(behaviour.moves)
    number = {node: index for index, node in enumerate(nodes)}
    edges = np.array([(number[a], number[b]) for a, b in behaviour.handling], np.int32).reshape(-1, 2)
    graph = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(len(nodes), len(nodes)))
    label = csgraph.connected_components(graph, connection="strong")[1]
    groups, cyclic, order = defaultdict(list), set(), TopologicalSorter[int]()
    for node, group in zip(nodes, label.tolist(), strict=True):
        groups[group].append(node)
        order.add(group)
    for caller, callee in label[edges].tolist():
        if caller == callee:
            cyclic.add(caller)
        else:
            order.add(caller, callee)
    return ((groups[group], group in cyclic) for group in order.static_order())
