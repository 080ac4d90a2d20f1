"""Minimal cut sets, held as zero-suppressed decision diagrams (Rauzy, 1993, as commonly quoted).

A node (level, high, low) is a family of sets: those of `high`, each with the level's variable added, and
those of `low`. So billions of cut sets can be counted and searched without being listed.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TypeVar

from bayesrel._structures.diagram.bdd import Nodes, Table
from bayesrel._structures.diagram.modules import MOST_STEPS, Module
from bayesrel._structures.diagram.modules import Decomposed
from bayesrel._support.arrays import Floats

_NO_SETS, _EMPTY_SET = 0, 1
_NEVER = 1e6
"""Stands for minus the logarithm of 0, so that impossible cut sets come last, and are still listed."""

T = TypeVar("T")


class CutSets:
    """The least sets of units whose failure fails a diagram. Making it may raise `TooLarge`."""

    def __init__(self, diagram: Decomposed) -> None:
        self._diagram, self._units = diagram, len(diagram.reads)
        self.families = [_minimal(module) for module in diagram.modules]

    @cached_property
    def count(self) -> int:
        """How many there are."""
        return self._folded([1] * self._units, (0, 1), lambda own, high, low: own * high + low)[-1][-1]

    def likeliest(self, failure: Floats) -> Iterator[tuple[int, ...]]:
        """Yield the cut sets, as numbers of units, from the most probable down.

        Each one is completed greedily, which is exact here, and its turns not taken are queued.
        """
        costs = [-math.log(q) if q > 0 else _NEVER for q in failure]
        least = self._folded(costs, (math.inf, 0.0), lambda own, high, low: min(own + high, low))
        costs += [values[-1] for values in least]
        tickets = itertools.count()
        # The nodes still to decide, and the units chosen, are linked lists that queued entries share.
        queue: list[Any] = [(0.0, next(tickets), (len(least) - 1, len(least[-1]) - 1, None), None)]
        while queue:
            cost, _, pending, chosen = heapq.heappop(queue)
            while pending:
                module, node, pending = pending
                if node == _EMPTY_SET:
                    continue
                level, high, low = self.families[module][node]
                variable = self._diagram.modules[module].variables[level]
                taken = self._with(variable, (module, high, pending), chosen)
                left = ((module, low, pending), chosen)
                gap = least[module][low] - costs[variable] - least[module][high]
                (pending, chosen), other = (taken, left) if gap >= 0 else (left, taken)
                if math.isfinite(gap):
                    heapq.heappush(queue, (cost + abs(gap), next(tickets), *other))
            yield tuple(sorted(_unlinked(chosen)))

    def _with(self, variable: int, pending: Any, chosen: Any) -> tuple[Any, Any]:
        if variable < self._units:
            return pending, (variable, chosen)
        inner = variable - self._units
        return (inner, len(self.families[inner]) - 1, pending), chosen

    def _folded(self, units: list[T], terminals: tuple[T, T], join: Callable[[T, T, T], T]) -> list[list[T]]:
        """Give a value to every node of every family, from those of the units upwards."""
        variables, found = list(units), []
        for module, family in zip(self._diagram.modules, self.families, strict=True):
            values = list(terminals)
            for level, high, low in family[2:]:
                values.append(join(variables[module.variables[level]], values[high], values[low]))
            variables.append(values[-1])
            found.append(values)
        return found


def _unlinked(chosen: Any) -> Iterator[int]:
    while chosen:
        unit, chosen = chosen
        yield unit


def _minimal(module: Module) -> Nodes:
    """Give a module's cut sets: those that need a node's variable are those that are none without it."""
    if module.plain:  # Its decision diagram counts failures, and reads as the family of its cut sets.
        return module.nodes
    table, families = Table(2 * MOST_STEPS), [_NO_SETS, _EMPTY_SET]
    known: dict[tuple[int, int], int] = {}
    for level, high, low in module.nodes[2:]:
        needing = _difference(table, families[high], families[low], known)
        families.append(_family(table, level, needing, families[low]))
    return table.extracted(families[-1])


def _family(table: Table, level: int, high: int, low: int) -> int:
    table.spend()
    return low if high == _NO_SETS else table.stored(level, high, low)


def _difference(table: Table, first: int, second: int, known: dict[tuple[int, int], int]) -> int:
    pending: list[tuple[int, tuple[int, int]]] = [(-1, (first, second))]
    done: list[int] = []
    while pending:
        level, task = pending.pop()
        a, b = task
        if level >= 0:
            low, high = done.pop(), done.pop()
            done.append(known.setdefault(task, _family(table, level, high, low)))
        elif a in (_NO_SETS, b) or b == _NO_SETS:
            done.append(a if b == _NO_SETS else _NO_SETS)
        elif task in known:
            done.append(known[task])
        else:
            (i, a1, a0), (j, b1, b0) = table.nodes[a], table.nodes[b]
            top = min(i, j)
            with_it = (a1 if i == top else _NO_SETS, b1 if j == top else _NO_SETS)
            pending += (top, task), (-1, (a0 if i == top else a, b0 if j == top else b)), (-1, with_it)
    return done[0]
