"""Reduced ordered binary decision diagrams (Bryant, 1986), built within a budget of work."""

from __future__ import annotations

import sys
from collections.abc import Sequence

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
