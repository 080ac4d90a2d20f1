"""What tests cost, and how many a budget buys.

A design is a vector: the tests of each component, and last the runs of the whole system.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesrel._inference.system import System
from bayesrel._support.arrays import Floats, Mask
from bayesrel._support.errors import InputError, listed, require_choice

MOST_TESTS = 1e13
_ROUNDING = 1 + 1e-15


@dataclass(frozen=True)
class Prices:
    """A budget, and the cost of each kind of test: infinite if it can't be run or would tell nothing."""

    budget: float
    costs: Floats

    @property
    def offered(self) -> Mask:
        """Which kinds of test the budget can pay for."""
        return self.costs <= self.budget

    def spent(self, design: Floats) -> Floats:
        """Give what goes on each kind of test."""
        return design * np.where(self.offered, self.costs, 0.0)

    def in_proportion(self, weights: Floats) -> Floats:
        """Give whole numbers of tests, as nearly in these proportions as the budget allows."""
        weights = np.where(self.offered, weights, 0.0)
        if not weights.any():
            return weights
        wanted = weights * (self.budget / self.spent(weights).sum())
        design = np.floor(wanted * _ROUNDING)
        left = self.budget * _ROUNDING - self.spent(design).sum()
        for i in np.argsort(design - wanted, kind="stable").tolist():
            if wanted[i] - design[i] > 0.05 and self.costs[i] <= left:
                design[i], left = design[i] + 1, left - self.costs[i]
        for i in np.argsort(-wanted, kind="stable").tolist():
            if design[i] or (wanted[i] and not design.any()):
                extra = max(left // self.costs[i], 0.0)
                design[i], left = design[i] + extra, left - extra * self.costs[i]
        return design

    def topped_up(self, design: Floats, least: Floats) -> Floats:
        """Shrink a design until the budget also covers at least so many tests of each kind, if it can."""
        if not 0 < self.spent(least).sum() < self.budget:
            return self.in_proportion(least) if self.spent(least).any() else design
        low, high = 0.0, 1.0
        for _ in range(30):
            scale = (low + high) / 2
            fits = self.spent(np.maximum(least, scale * design)).sum() <= self.budget
            low, high = (scale, high) if fits else (low, scale)
        return self.in_proportion(np.maximum(least, low * design))


def price(
    system: System, used: Mask, budget: float, costs: Mapping[str, float], default: float, run: float | None
) -> tuple[Prices, list[str]]:
    """Check the budget and the costs, and say which of them were not used or were assumed."""
    if not isinstance(budget, numbers.Real) or not 0 < budget < math.inf:
        raise InputError(f"The budget must be a number above 0, not {budget!r}.")
    labelled = {f"The cost of {name!r}": cost for name, cost in costs.items()}
    for label, cost in {
        **labelled,
        "The default cost": default,
        "The cost of a run": 1 if run is None else run,
    }.items():
        if not isinstance(cost, numbers.Real) or not cost > 0:
            raise InputError(f"{label} must be above 0, or inf for what can't be tested, not {cost!r}.")
    stated: dict[str, float] = {}
    for name, cost in costs.items():
        require_choice("component", name, system.evidence.names)
        source = system.evidence.declared.source_of(name)
        stated[source] = min(cost, stated.get(source, math.inf))
    names = system.structure.components
    useful = used & np.isnan(system.components.known)
    if not useful.any() and not system.rows.uncertain:
        raise InputError(
            "The model states everything that the system depends on, so no test would tell more."
        )
    each = np.where(useful, [float(stated.get(name, default)) for name in names], np.inf)
    prices = Prices(float(budget), np.append(each, math.inf if run is None else run))
    _require_affordable(prices)
    worth = {name for name, chosen in zip(names, useful, strict=True) if chosen}
    notes = []
    if stated and (rest := sorted(worth - stated.keys())):
        fate = (
            "they are not tested" if math.isinf(default) else f"a test of each is taken to cost {default:g}"
        )
        notes.append(f"No cost was given for {listed(rest)}, so {fate}.")
    if idle := sorted(stated.keys() - worth):
        notes.append(
            f"Tests of {listed(idle)} would tell nothing: they are known, made of parts, or never used."
        )
    return prices, notes


def _require_affordable(prices: Prices) -> None:
    cheapest = float(prices.costs.min())
    if math.isinf(cheapest):
        raise InputError(
            "No uncertain component can be tested. Give one a cost, or give whole runs one (--run-cost)."
        )
    if cheapest > prices.budget:
        raise InputError(f"The budget of {prices.budget:g} buys no test: the cheapest costs {cheapest:g}.")
    if prices.budget / cheapest > MOST_TESTS:
        raise InputError(
            f"The budget buys more than {MOST_TESTS:.0e} tests, which is the most that can be planned."
        )
