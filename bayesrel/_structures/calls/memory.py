"""What the state of a chain remembers of the errors that its visit has survived.

It keeps only what may yet complete a cut set or cause a detour, so most chains remember nothing.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from bayesrel._structures.calls.behaviour import EDGE, Behaviour, Chance, Pair, State
from bayesrel._structures.calls.cut_sets import Errors, Node
from bayesrel._structures.chain.layout import reached


class Past(NamedTuple):
    """The `errors` towards cut sets; and for detours the `latest` callee given up on, and how often.

    To keep the states few, `errors` has one callee and at most two that share a cut set with it.
    """

    errors: Errors = ()
    latest: State = EDGE


CLEAN = Past()


class Memory:
    """The cut sets and detours of one node, and the states from which each can still be reached."""

    def __init__(self, behaviour: Behaviour, node: Node) -> None:
        self._detours = behaviour.detours.get(node, {})
        self._cut_sets: dict[Node, list[tuple[dict[Node, int], Pair]]] = defaultdict(list)
        self._partners: dict[Node, set[Node]] = defaultdict(set)
        for cut_set, pair in behaviour.cut_sets.get(node, {}).items():
            for callee, _ in cut_set:
                self._cut_sets[callee].append((dict(cut_set), pair))
                self._partners[callee].update(dict(cut_set))
        turning: dict[Node, set[State]] = defaultdict(set)
        self._most: dict[Node, int] = {}
        for earlier, rows in sorted(self._detours.items()):
            turning[earlier[:2]].update(state for state, _ in rows)
            self._most[earlier[:2]] = earlier[2]
        every = [behaviour.moves[node], *self._detours.values()] if turning or self._partners else []
        backward = [(to, at) for moves in every for (at, _), row in moves.items() for to in row if at != EDGE]
        self._may_turn = {callee: reached(states, backward) for callee, states in turning.items()}
        self._may_complete = {
            callee: reached([state for _, state in backward if state[:2] in partners], backward)
            for callee, partners in self._partners.items()
        }

    def needed(self, past: Past, state: State) -> Past:
        """Forget what can't matter from this state on."""
        if past == CLEAN:
            return past
        errors = tuple(each for each in past.errors if state in self._may_complete[each[0]])
        return Past(errors, past.latest if state in self._may_turn.get(past.latest[:2], ()) else EDGE)

    def detour(self, past: Past, state: State, given_up: bool) -> dict[State, Chance] | None:
        """Give the moves that differ after so many errors or, failing that, after fewer."""
        component, operation, most = past.latest
        for times in range(most, 0, -1):
            if row := self._detours.get((component, operation, times), {}).get((state, given_up)):
                return row
        return None

    def after(self, past: Past, callee: Node) -> tuple[Past, list[Pair]]:
        """Add an error, and give whether each cut set that it completes is passed on."""
        latest = EDGE
        if most := self._most.get(callee):
            latest = (*callee, min(1 + past.latest[2] * (past.latest[:2] == callee), most))
        if callee not in self._cut_sets:
            return Past(past.errors, latest), []
        cut_sets, before = self._cut_sets[callee], dict(past.errors)
        times = before.pop(callee, 0) + 1
        completed = [
            pair
            for members, pair in cut_sets
            if members[callee] == times
            and all(other == callee or before.get(other, 0) >= least for other, least in members.items())
        ]
        kept = [each for each in before.items() if each[0] in self._partners[callee]][:2]
        times = min(times, max(members[callee] for members, _ in cut_sets))
        return Past(tuple(sorted([*kept, (callee, times)])), latest), completed
