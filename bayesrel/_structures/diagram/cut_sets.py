"""Minimal cut sets, held as zero-suppressed decision diagrams (Rauzy, 1993, as commonly quoted).

A node (level, high, low) is a family of sets: those of `high`, each with the level's variable added, and
those of `low`. So billions of cut sets can be counted and searched without being listed.

Fussell-Vesely importance follows from them by its definition, and not by the usual sum over cut sets.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from bayesrel._structures.diagram.bdd import (
    FAILS,
    MOST_STEPS,
    WORKS,
    Decomposed,
    Module,
    Nodes,
    Table,
    TooLarge,
)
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


Chances = list[tuple[float, float]]
"""The probabilities of failing and of working."""


def fussell_vesely(diagram: Decomposed, cut_sets: CutSets, failure: Floats) -> Floats:
    """Give, for each unit, the chance that a cut set with it in has failed, given that the system has.

    It is the unit's importance in its module, times the module's. It is NaN where too large to work out.
    """
    chances = [(q, 1 - q) for q in failure.tolist()]
    for module in diagram.modules:
        chances.append(_chances(module.nodes, [chances[v] for v in module.variables])[-1])
    shares, budget = np.ones(len(chances)), 3 * MOST_STEPS
    for index, module in reversed(list(enumerate(diagram.modules))):
        given, table = [chances[v] for v in module.variables], Table(budget)
        joint = (
            _plain_joint(module, given) if module.plain else _joint(cut_sets.families[index], given, table)
        )
        budget, whole = table.budget, len(failure) + index
        fails = chances[whole][0]
        shares[list(module.variables)] = shares[whole] * np.array(joint) / fails if fails else 0
    return np.minimum(shares[: len(failure)], 1)


def _chances(nodes: Nodes, given: Chances) -> Chances:
    """Give each node's chances of failing and of working."""
    values = [(0.0, 1.0), (1.0, 0.0)]
    for level, high, low in nodes[2:]:
        (q, r), up, down = given[level], values[high], values[low]
        values.append((q * up[0] + r * down[0], q * up[1] + r * down[1]))
    return values


def _plain_joint(module: Module, given: Chances) -> list[float]:
    """In a k-of-n block, a cut set with a variable in it has failed just when both it and the block have."""
    values, reach = _chances(module.nodes, given), [0.0] * (len(module.nodes) - 1) + [1.0]
    through, settled = [0.0] * len(given), [0.0] * (len(given) + 1)
    for node in range(len(module.nodes) - 1, FAILS, -1):
        level, high, low = module.nodes[node]
        q, r = given[level]
        reach[high] += reach[node] * q
        reach[low] += reach[node] * r
        through[level] += reach[node] * values[high][0]
        settled[level + 1] += reach[node] * q * (high == FAILS)
    earlier = itertools.accumulate(settled)
    return [q * (here + before) for (q, _), here, before in zip(given, through, earlier, strict=False)]


def _joint(family: Nodes, given: Chances, table: Table) -> list[float]:
    """Give, for each variable, the chance of the union of the cut sets that hold it."""

    def union(level: int, high: int, low: int) -> int:
        table.spend()
        return table.test(level, table.choice(high, FAILS, low), low)

    try:
        every = [WORKS, FAILS]
        for level, high, low in family[2:]:
            every.append(union(level, every[high], every[low]))
        roots = []
        for wanted in range(len(given)):
            holding = [WORKS, WORKS]
            for level, high, low in family[2:]:
                sets = (every[high], WORKS) if level == wanted else (holding[high], holding[low])
                holding.append(WORKS if level > wanted else union(level, *sets))
            roots.append(holding[-1])
    except TooLarge:
        return [math.nan] * len(given)
    values = _chances(tuple(table.nodes), given)
    return [values[root][0] for root in roots]
