"""What tests cost, and the designs that a budget best buys for a system taken as linear in its parameters.

A design is a vector: the tests of each component, and last the runs of the whole system.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from bayesrel._analysis.plan.preposterior import Approximation, row_means, row_variances
from bayesrel._evidence.findings import Finding, note
from bayesrel._inference.system import System
from bayesrel._support.arguments import advice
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
) -> tuple[Prices, list[Finding]]:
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
    useful = used & ~system.components.fixed
    if not useful.any() and not system.rows.uncertain:
        raise InputError(
            "The model states everything that the system depends on, so no test would tell more."
        )
    each = np.where(useful, [float(stated.get(name, default)) for name in names], np.inf)
    prices = Prices(float(budget), np.append(each, math.inf if run is None else run))
    _require_affordable(prices)
    worth = {name for name, chosen in zip(names, useful, strict=True) if chosen}
    findings = []
    if stated and (rest := sorted(worth - stated.keys())):
        fate = (
            "they are not tested" if math.isinf(default) else f"a test of each is taken to cost {default:g}"
        )
        findings.append(
            note("cost-assumed", f"No cost was given for {listed(rest)}, so {fate}.", components=rest)
        )
    if idle := sorted(stated.keys() - worth):
        findings.append(
            note(
                "cost-unused",
                f"Tests of {listed(idle)} would tell nothing: they are known, made of parts, or never used.",
                components=idle,
            )
        )
    return prices, findings


def even_leverage(today: Approximation, prices: Prices, share: float) -> Floats:
    """Spend a share of the budget on lowering the greatest leverage of any component as far as it goes."""
    parts = today.system.components
    slope = np.abs(today.component_slope) * (parts.default & prices.offered[:-1])
    if not slope.any():
        return np.zeros(len(prices.costs))

    def tests(log_scale: float) -> Floats:
        wanted = np.maximum(slope / slope.max() * math.exp(log_scale) - parts.trials, 0.0)
        return np.append(wanted * today.system.dispersion, 0.0)

    low, high = -50.0, 100.0
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if prices.spent(tests(middle)).sum() <= share * prices.budget else (low, middle)
        )
    return tests(low)


def _require_affordable(prices: Prices) -> None:
    cheapest = float(prices.costs.min())
    if math.isinf(cheapest):
        raise InputError(
            advice(
                "No uncertain component can be tested. Give one a cost, or give whole runs one ({run_cost})."
            )
        )
    if cheapest > prices.budget:
        raise InputError(f"The budget of {prices.budget:g} buys no test: the cheapest costs {cheapest:g}.")
    if prices.budget / cheapest > MOST_TESTS:
        raise InputError(
            f"The budget buys more than {MOST_TESTS:.0e} tests, which is the most that can be planned."
        )


Objective = Callable[[Floats], tuple[float, Floats]]
"""From a design to a value to be made small, and its gradient."""

_MOST_STEPS = 400


def least_variance(today: Approximation) -> Objective:
    """Give the variance that is expected to remain, under the linear Bayes update.

    For independent Betas that update is exact. Under pooling, a test of one component informs on the others
    through their covariance, which is inverted by Woodbury's identity. The objective is convex.
    """
    slope, noise = today.component_slope, today.noise
    rows = _rows(today)

    def objective(design: Floats) -> tuple[float, Floats]:
        precision = today.trials(design) / noise
        kept = 1 / (1 + today.own * precision)
        shared = kept[:, None] * today.shared
        inner = np.eye(shared.shape[1]) + shared.T @ (precision[:, None] * today.shared)
        covariance = today.own * kept * slope + shared @ np.linalg.solve(inner, shared.T @ slope)
        of_rows, by_runs = rows(design[-1])
        return float(slope @ covariance) + of_rows, _by_design(today, -(covariance**2) / noise, by_runs)

    return objective


def least_bound(
    today: Approximation, truth: Floats, deviations: float, mean_weight: float = 1.0
) -> Objective:
    """Give the mean plus some standard deviations, were the tests to fail at just the rates `truth`."""
    slope, rows = today.component_slope, _rows(today)
    variance = today.own + (today.shared**2).sum(axis=1)
    slope = np.where(variance > 0, slope, 0.0)
    worth = np.maximum(today.noise / np.where(variance > 0, variance, 1.0), 1e-9)  # Trials so far.

    def objective(design: Floats) -> tuple[float, Floats]:
        trials = today.trials(design)
        total = worth + trials
        mean = (today.mean * worth + truth * trials) / total
        of_rows, by_runs = rows(design[-1])
        sd = float(np.sqrt(slope**2 @ (mean / total) + of_rows)) + 1e-300
        by_trials = mean_weight * slope * (truth - mean) / total
        by_trials += deviations / (2 * sd) * slope**2 * (truth - 2 * mean) / total**2
        value = mean_weight * slope @ mean + deviations * sd
        return float(value), _by_design(today, by_trials, deviations / (2 * sd) * by_runs)

    return objective


def _rows(today: Approximation) -> Callable[[float], tuple[float, float]]:
    """Give the function from whole runs to the variance that the rows leave, and its derivative."""
    system, slope = today.system, today.row_slope
    if not system.rows.uncertain:
        return lambda runs: (0.0, 0.0)
    variance = row_variances(system, np.zeros_like(slope), slope)[:, 0]
    mass = row_means(system, np.zeros_like(slope))[1][:, 0]
    pace = np.add.reduceat(today.run.moves, system.rows.bounds[:-1]) / mass

    def left(runs: float) -> tuple[float, float]:
        kept = 1 / (1 + runs * pace)
        return float(variance @ kept), -float(variance @ (pace * kept**2))

    return left


def _by_design(today: Approximation, by_trials: Floats, by_runs: float) -> Floats:
    by_tests = by_trials / today.system.dispersion
    return np.append(by_tests, by_tests @ today.run.exposure + by_runs)


def minimise(objective: Objective, prices: Prices) -> Floats:
    """Spend the budget so as to minimise an objective, by exponentiated gradient steps on its shares."""
    buys = np.where(prices.offered, prices.budget / prices.costs, 0.0)
    shares, step = prices.offered / prices.offered.sum(), 1.0
    value, slope = objective(shares * buys)
    for _ in range(_MOST_STEPS):
        benefit = -slope * buys
        average, size = shares @ benefit, shares @ np.abs(benefit)
        if step < 1e-6 or benefit[prices.offered].max() - average <= 1e-5 * size:
            break  # No kind of test returns more for its cost than those that are bought.
        moved = np.maximum(shares, 1e-30 * prices.offered) * np.exp(
            step * np.clip((benefit - average) / (size + 1e-300), -1, 1)
        )
        moved /= moved.sum()
        found = objective(moved * buys)
        if found[0] < value:
            shares, (value, slope), step = moved, found, min(1.5 * step, 20.0)
        else:
            step /= 3
    return prices.in_proportion(np.where(shares > 1e-4 * shares.max(), shares, 0.0) * buys)
