"""Fussell-Vesely importance by its definition, and not by the usual sum over cut sets."""

from __future__ import annotations

import itertools
import math

import numpy as np

from bayesrel._structures.diagram.bdd import FAILS, WORKS, Nodes, Table, TooLarge
from bayesrel._structures.diagram.cut_sets import CutSets
from bayesrel._structures.diagram.modules import MOST_STEPS, Module
from bayesrel._structures.diagram.modules import Decomposed
from bayesrel._support.arrays import Floats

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
