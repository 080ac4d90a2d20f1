"""Split a diagram into modules, which share nothing, and give each its own decision diagram."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from typing import Protocol
from bayesrel._structures.diagram.units import Units
from bayesrel._structures.diagram.bdd import FAILS, WORKS, Nodes, Table, TooLarge
from bayesrel._structures.diagram.ordering import ORDERS
from bayesrel._structures.diagram.units import Block

MOST_STEPS = 300_000
"""The work allowed on one decision diagram in one order of its variables."""

_FIRST_STEPS = 10_000
_TRIES_IN_ALL = 4

# A block that is not yet a module, with how often it uses each tie that is also used outside it.
_Part = tuple[Block | int, Counter[int]]


@dataclass(frozen=True)
class Module:
    """A part of the diagram that the rest sees only as working or failed.

    Attributes
    ----------
    variables
        By level: a unit's number or, counting on from the units, that of an earlier module.
    nodes
        As in a `Table`: (level, high, low), with the terminals first and the root last.
    plain
        Whether it is one series, parallel or k-of-n block of distinct variables.
    """

    variables: tuple[int, ...]
    nodes: Nodes
    plain: bool


def find_modules(top: Block | int, ties: Sequence[int], steps: int = MOST_STEPS) -> list[Module]:
    """List the modules, each after those in it, or raise `TooLarge`.

    Units with the same number in `ties` stay in one module, at neighbouring levels.
    """
    whole = Block(1, (top,)) if isinstance(top, int) else top
    finder = _Finder(whole, ties, steps)
    finder.reduced(whole)
    if not finder.modules:
        finder.closed(whole)
    return finder.modules


class _Finder:
    def __init__(self, top: Block, ties: Sequence[int], steps: int) -> None:
        self.ties, self.steps = ties, steps
        self.uses = Counter(ties[unit] for unit in top.leaves())
        self.budget = _TRIES_IN_ALL * steps + 2 * self.uses.total()
        self.modules: list[Module] = []

    def reduced(self, block: Block | int) -> _Part:
        """Replace the modules in a block by variables."""
        if isinstance(block, int):
            return block, self.still_open([Counter([self.ties[block]])])
        parts = [self.reduced(item) for item in block.inputs]
        if not (block.in_series or block.in_parallel):
            block = Block(block.fatal, tuple(item for item, _ in parts))
            shared = self.still_open([ties for _, ties in parts])
            return (block if shared else self.closed(block)), shared
        private: list[Block | int] = []
        entangled: list[Block | int] = []
        shared = Counter()
        for cluster in _clusters(parts):
            items = [item for item, _ in cluster]
            if ties := self.still_open([ties for _, ties in cluster]):
                entangled += items
                shared.update(ties)
            else:
                private.append(items[0] if len(items) == 1 else self.closed(block.regrouped(items)))
        if len(private) > 1:
            private = [self.closed(block.regrouped(private))]
        return (block.regrouped(entangled + private) if entangled else private[0]), shared

    def still_open(self, counters: list[Counter[int]]) -> Counter[int]:
        total: Counter[int] = Counter()
        for counter in counters:
            total.update(counter)
        return Counter({tie: count for tie, count in total.items() if count < self.uses[tie]})

    def closed(self, block: Block) -> int:
        """Make a module of a block, trying each order briefly before any at length."""
        leaves = block.leaves()
        plain = len(set(leaves)) == len(leaves) == len(block.inputs)
        brief = min(self.steps, _FIRST_STEPS + 10 * len(leaves))
        tries = [(order, steps) for steps in sorted({brief, self.steps}) for order in ORDERS]
        for order, steps in [(ORDERS[0], self.steps + 2 * len(leaves))] if plain else tries:
            table = Table(allowed := min(steps, self.budget))
            try:
                self.modules.append(_module(table, block, self.gathered(order(block)), plain))
            except TooLarge:
                continue
            finally:
                self.budget -= allowed - table.budget
            return len(self.ties) + len(self.modules) - 1
        raise TooLarge

    def gathered(self, variables: list[int]) -> list[int]:
        """Move tied units up to the first of them."""
        groups: dict[int, list[int]] = {}
        for variable in variables:
            key = self.ties[variable] if variable < len(self.ties) else -variable
            groups.setdefault(key, []).append(variable)
        return [variable for group in groups.values() for variable in group]


def _clusters(parts: list[_Part]) -> list[list[_Part]]:
    """Group the parts that share a tie, directly or through other parts, keeping their order."""
    leaders = list(range(len(parts)))

    def leader(i: int) -> int:
        while leaders[i] != i:
            leaders[i] = leaders[leaders[i]]
            i = leaders[i]
        return i

    first: dict[int, int] = {}
    for i, (_, ties) in enumerate(parts):
        for tie in ties:
            leaders[leader(i)] = leader(first.setdefault(tie, i))
    clusters: dict[int, list[_Part]] = {}
    for i, part in enumerate(parts):
        clusters.setdefault(leader(i), []).append(part)
    return list(clusters.values())


def _module(table: Table, block: Block, variables: list[int], plain: bool) -> Module:
    tests = {variable: table.test(level, FAILS, WORKS) for level, variable in enumerate(variables)}

    def built(item: Block | int) -> int:
        if isinstance(item, int):
            return tests[item]
        return table.at_least(item.fatal, [built(part) for part in item.inputs])

    return Module(tuple(variables), table.extracted(built(block)), plain)


class Decomposed(Protocol):
    """A diagram with its modules. `reads` gives each unit's component."""

    units: Units
    reads: list[int]
    modules: list[Module]
