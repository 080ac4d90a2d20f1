"""Reduced ordered binary decision diagrams (Bryant, 1986), built within a budget of work.

A block diagram is split into modules, which share nothing. Each gets its own decision diagram, in the best
of a few orders of its variables: a good one keeps those of each small block close together.
"""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayesrel._structures.diagram.units import Block, Units

WORKS, FAILS = 0, 1
"""The two terminal nodes."""

BOTTOM = sys.maxsize
"""The level of the terminals."""

Nodes = tuple[tuple[int, int, int], ...]


class TooLarge(Exception):
    """The budget of work ran out."""


class Table:
    """Nodes that each test the variable at a level: `high` follows if it has failed, and else `low`.

    A node's number is above those of its children.
    """

    def __init__(self, budget: int) -> None:
        self.budget = budget
        self.nodes: list[tuple[int, int, int]] = [(BOTTOM, WORKS, WORKS), (BOTTOM, FAILS, FAILS)]
        self._numbers: dict[tuple[int, int, int], int] = {}
        self._choices: dict[tuple[int, int, int], int] = {}

    def spend(self) -> None:
        """Count one step of work."""
        self.budget -= 1
        if self.budget < 0:
            raise TooLarge

    def stored(self, level: int, high: int, low: int) -> int:
        """Give the one node with these fields."""
        node = (level, high, low)
        number = self._numbers.setdefault(node, len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
        return number

    def test(self, level: int, high: int, low: int) -> int:
        """Give the node that tests a variable, leaving out a test that decides nothing."""
        self.spend()
        return low if high == low else self.stored(level, high, low)

    def choice(self, condition: int, high: int, low: int) -> int:
        """Give "if `condition` then `high` else `low`". It keeps its own stack, as diagrams run deep."""
        nodes, known = self.nodes, self._choices
        pending: list[tuple[int, tuple[int, int, int]]] = [(-1, (condition, high, low))]
        done: list[int] = []
        while pending:
            level, task = pending.pop()
            f, g, h = task
            if level >= 0:
                low, high = done.pop(), done.pop()
                known[task] = self.test(level, high, low)
                done.append(known[task])
            elif f <= FAILS or g == h:
                done.append(g if f == FAILS else h)
            elif g == FAILS and h == WORKS:
                done.append(f)
            elif task in known:
                done.append(known[task])
            else:
                (i, f1, f0), (j, g1, g0), (k, h1, h0) = nodes[f], nodes[g], nodes[h]
                top = min(i, j, k)
                pending += (
                    (top, task),
                    (-1, (f0 if i == top else f, g0 if j == top else g, h0 if k == top else h)),
                    (-1, (f1 if i == top else f, g1 if j == top else g, h1 if k == top else h)),
                )
        return done[0]

    def at_least(self, fatal: int, inputs: Sequence[int]) -> int:
        """Give the node that fails when at least `fatal` of the inputs do."""
        reached = [FAILS] + [WORKS] * fatal  # By how many of the inputs so far have failed, at least.
        lowest_first = sorted(inputs, key=lambda node: -self.nodes[node][0])
        for seen, node in enumerate(lowest_first, 1):
            least = max(1, fatal - (len(inputs) - seen))
            for count in range(min(seen, fatal), least - 1, -1):
                reached[count] = self.choice(node, reached[count - 1], reached[count])
        return reached[fatal]

    def extracted(self, root: int) -> Nodes:
        """Give the nodes that `root` leads to, numbered afresh: the terminals first, and the root last."""
        found, pending = set(), [root]
        while pending:
            if (node := pending.pop()) > FAILS and node not in found:
                found.add(node)
                pending += self.nodes[node][1:]
        number = {node: i for i, node in enumerate((WORKS, FAILS, *sorted(found)))}
        return tuple(
            (level, number[high], number[low]) for level, high, low in map(self.nodes.__getitem__, number)
        )


def as_written(block: Block) -> list[int]:
    """Order the variables by their first appearance."""
    return list(dict.fromkeys(block.leaves()))


def smallest_first(block: Block) -> list[int]:
    """Order the variables by the smallest block that they are in."""
    return list(dict.fromkeys(leaf for leaves in sorted(_memberships(block), key=len) for leaf in leaves))


def banded(block: Block) -> list[int]:
    """Order the variables by reverse Cuthill-McKee, on the graph that the smaller blocks make."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    variables = as_written(block)
    index = {variable: i for i, variable in enumerate(variables)}
    groups = list(_memberships(block))
    most = 2 * np.median([len(leaves) for leaves in groups])
    small = [leaves for leaves in groups if len(leaves) <= most]
    links = [(index[leaf], len(index) + i) for i, leaves in enumerate(small) for leaf in leaves]
    size = len(index) + len(small)
    graph = coo_array((np.ones(len(links)), np.array(links, np.int32).T), shape=(size, size))
    return [variables[i] for i in reverse_cuthill_mckee(graph.tocsr()) if i < len(index)]


def _memberships(block: Block) -> Iterator[list[int]]:
    yield as_written(block)
    for item in block.inputs:
        if isinstance(item, Block):
            yield from _memberships(item)


ORDERS = (as_written, banded, smallest_first)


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
