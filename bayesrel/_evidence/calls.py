"""What is counted in trees of spans: who called whom, which try it was, and what the caller did next."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from bayesrel._evidence.mappings import Frozen, Tally, grouped

NOBODY = ""
"""In place of a component: the caller of a root, and a visit's start or its return."""
ANY_OPERATION = "*"
"""Stands for all the operations of a component that has more than `MOST_OPERATIONS`."""
MOST_OPERATIONS = 100
MOST_CALLS = 16
"""Later calls of a visit to one component count as the last of these."""
MOST_EXAMPLES = 3

OK, RETRIED, HANDLED, PASSED_ON, OVERTAKEN, UNAWAITED, UNAWAITED_ERROR = TRY_OUTCOMES = (
    "ok",
    "retried",
    "handled",  # The caller gave up on it, and succeeded.
    "passed on",  # The caller gave up on it, and on no later call, and failed.
    "overtaken",  # The caller gave up on it, and on a later call, and failed.
    "unawaited",
    "unawaited error",
)
GIVEN_UP = (HANDLED, PASSED_ON, OVERTAKEN)
_, FAILED, FAILED_AFTER_ERROR = VISIT_OUTCOMES = (OK, "failed", "failed after an error")

_NUMBERED = ("component", "operation", "number")
KEYS: dict[str, tuple[str, ...]] = {
    "starts": ("component", "operation"),
    "visits": ("component", "operation", "component", "visit outcome"),
    "tries": ("component", "operation", "component", "operation", "number", "try outcome"),
    "moves": ("component", "operation", *_NUMBERED * 2, "number", *_NUMBERED),
    "give_ups": ("component", "operation", *_NUMBERED * 3, "visit outcome"),
}
"""What each place holds in the keys of each tally of `Calls`."""


@dataclass(frozen=True)
class Calls:
    """Counts that add in any order. A node is a component and its operation, and takes two places in a key.

    A call is a first try and its retries. A caller gives up on a call if its last try fails.

    Attributes
    ----------
    starts
        Runs, by the node of the root.
    visits
        By node, calling component and outcome. Visits within a retry are left out: they are no fresh trials.
    tries
        By caller's node, callee's node, which try it was from 1, and outcome.
    moves
        By caller's node; the last call's node and which call to that component it was; the same for the next
        call; 1 if the last was given up; and the latest node given up on before it, with how often. Calls
        that overlap in time are in the order of their names.
    give_ups
        Visits that gave up on calls: by node; the last three nodes given up on, each with how often; and
        outcome.
    examples
        By culprit, the ids of a few traces that it failed: the first in alphabetical order.
    """

    starts: Tally[tuple[Any, ...]] = field(default_factory=Tally)
    visits: Tally[tuple[Any, ...]] = field(default_factory=Tally)
    tries: Tally[tuple[Any, ...]] = field(default_factory=Tally)
    moves: Tally[tuple[Any, ...]] = field(default_factory=Tally)
    give_ups: Tally[tuple[Any, ...]] = field(default_factory=Tally)
    examples: Mapping[str, tuple[str, ...]] = field(default_factory=Frozen, compare=False)

    @staticmethod
    def summed(parts: Iterable[Calls]) -> Calls:
        """Add any number of counts."""
        every = [part for part in parts if part.starts or part.tries]
        if len(every) == 1:
            return every[0]
        tallies = {name: Tally.summed(getattr(part, name) for part in every) for name in KEYS}
        examples = _first_examples(pair for part in every for pair in part.examples.items())
        return Calls(**tallies, examples=examples).bounded()

    def bounded(self) -> Calls:
        """Join the operations of each component that has too many, or has had."""
        operations = defaultdict(set)
        for component, operation in self.nodes():
            operations[component].add(operation)
        joined = {
            component
            for component, own in operations.items()
            if len(own) > (1 if ANY_OPERATION in own else MOST_OPERATIONS)
        }
        if not joined:
            return self
        tallies = {}
        for name, kinds in KEYS.items():
            total: Counter[tuple[Any, ...]] = Counter()
            for key, count in getattr(self, name).items():
                parts = (
                    ANY_OPERATION if kinds[place] == "operation" and key[place - 1] in joined else part
                    for place, part in enumerate(key)
                )
                total[tuple(parts)] += count
            tallies[name] = Tally(total)
        return Calls(**tallies, examples=self.examples)

    def nodes(self) -> set[tuple[str, str]]:
        """Give every component and operation that was visited."""
        return {*self.starts, *(key[2:4] for key in self.tries)}

    def edges(self) -> list[dict[str, Any]]:
        """List by caller and callee the tries, their errors, and the errors that the caller passed on."""
        found: dict[tuple[str, str], dict[str, Any]] = {}
        for (caller, _, callee, _, _, outcome), count in self.tries.items():
            empty = {"from": caller, "to": callee, "count": 0, "errors": 0, "passed_on": 0}
            edge = found.setdefault((caller, callee), empty)
            edge["count"] += count
            edge["errors"] += count * (outcome not in (OK, UNAWAITED))
            edge["passed_on"] += count * (outcome == PASSED_ON)
        return [found[pair] for pair in sorted(found)]


def _first_examples(pairs: Iterable[tuple[str, Iterable[str]]]) -> Frozen[str, tuple[str, ...]]:
    found: dict[str, set[str]] = defaultdict(set)
    for culprit, ids in pairs:
        found[culprit].update(ids)
    return Frozen({culprit: tuple(sorted(found[culprit])[:MOST_EXAMPLES]) for culprit in sorted(found)})


def summed_experiments(parts: Iterable[Mapping[str, Calls]]) -> Mapping[str, Calls]:
    """Add the calls of experiments, by the component that each made fail."""
    groups = grouped(pair for part in parts for pair in part.items())
    return Frozen({name: Calls.summed(group) for name, group in groups.items()})
