"""Reliability allocation on a continuous scale: max R(r) subject to g_j(r) <= b_j (Liu and Cao, eq. 1.1.1).

Each component's failure probability is multiplied by exp(-effort). Sequential quadratic programming chooses
the efforts, with the structure's exact gradient, from several starts since the problem need not be convex.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.optimize import minimize

from bayesrel._analysis.allocation.knapsack import Clock
from bayesrel._evidence.allocation import CostCurve, Curve, CurveProblem
from bayesrel._structures.base import Structure
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, require_choice

MOST_CURVES = 200
_MOST_EFFORT = 25.0
_SEARCH_DRAWS = 1000
_STARTS = 8
_STEP = 1e-5
_TINY = 1e-300


class Efforts:
    """The costs and the failure probability as functions of the efforts.

    The score is the mean failure probability over the draws `x`, or their `confidence` quantile.
    """

    def __init__(
        self, problem: CurveProblem, structure: Structure, x: Floats, confidence: float | None
    ) -> None:
        if len(problem.curves) > MOST_CURVES:
            raise InputError(f"The problem is too large: it has over {MOST_CURVES:,} curves.")
        for curve in problem.curves:
            _require_applicable(curve, structure)
        self.goal, self.curves, self.structure = problem.goal, problem.curves, structure
        self.x, self.confidence = x, confidence
        self._few = np.ascontiguousarray(x[:, :: math.ceil(x.shape[1] / _SEARCH_DRAWS)])
        self.places = [structure.parameters.components.place(curve.component) for curve in self.curves]
        self.today = x[self.places].mean(axis=1)
        least = np.array([curve.least_failure for curve in self.curves])
        floor = np.maximum(least, self.today * math.exp(-_MOST_EFFORT))
        self.most = np.log(np.maximum(self.today / np.maximum(floor, _TINY), 1.0))

    def improved(self, effort: Floats, x: Floats) -> Floats:
        """Give draws of the parameters after these efforts."""
        changed = x.copy()
        changed[self.places] *= np.exp(-effort)[:, None]
        return changed

    def score(self, effort: Floats) -> float:
        """Score on all the draws."""
        failure = self.structure.failure(self.improved(effort, self.x))
        return float(failure.mean() if self.confidence is None else np.quantile(failure, self.confidence))

    def log_score(self, effort: Floats) -> tuple[float, Floats]:
        """Give the log of a smooth score on fewer draws, and its gradient."""
        x = self.improved(effort, self._few)
        failure, slope = self.structure.gradient(x)
        weights = np.ones(len(failure))
        if self.confidence is not None and len(failure) > 1:  # A quantile, smoothed over neighbouring ranks.
            levels = (np.argsort(np.argsort(failure)) + 0.5) / len(failure)
            distances = ((levels - self.confidence) / (0.2 * min(self.confidence, 1 - self.confidence))) ** 2
            weights = np.exp(-0.5 * (distances - distances.min()))
        total = max(float(weights @ failure), _TINY)
        return math.log(total / weights.sum()), -(slope[self.places] * x[self.places]) @ weights / total

    def uses(self, effort: Floats) -> Floats:
        """Give what each effort uses, (resources, curves)."""
        triples = list(zip(self.curves, self.today.tolist(), effort.tolist(), strict=True))
        return np.array([[_cost(c, name, q, u) for c, q, u in triples] for name in self.goal.resources])

    def use_slopes(self, effort: Floats) -> Floats:
        """Differentiate `uses`, by differences since a curve may be the user's own function."""
        low, high = np.maximum(effort - _STEP, 0.0), np.minimum(effort + _STEP, self.most)
        return (self.uses(high) - self.uses(low)) / np.maximum(high - low, _TINY)

    def affordable(self, effort: Floats) -> bool:
        """Tell whether every budget holds."""
        used = dict(zip(self.goal.resources, self.uses(effort).sum(axis=1).tolist(), strict=True))
        return all(used[name] <= most for name, most in self.goal.budget.items())


def _require_applicable(curve: Curve, structure: Structure) -> None:
    require_choice("component to improve,", curve.component, structure.components)
    by_reliability = any(callable(cost) or cost.form == "power" for cost in curve.costs.values())
    if curve.component in structure.rates and (by_reliability or curve.least_failure):
        raise InputError(
            f"{curve.component!r} has a failure rate, so its curves must be logarithmic or inverse, with no "
            "`max_reliability`."
        )


def _cost(curve: Curve, resource: str, q: float, effort: float) -> float:
    """Give how much a curve rises from today's failure probability `q` to ``q exp(-effort)``."""
    cost = curve.costs[resource]
    if effort <= 0:
        return 0.0
    if not isinstance(cost, CostCurve):
        rise = float(cost(1 - q * math.exp(-effort))) - float(cost(1 - q))
        if not -1e-9 * abs(float(cost(1 - q))) <= rise < math.inf:
            raise InputError(
                f"The {resource} of {curve.component!r} must be finite and rise with its reliability, but "
                f"changes by {rise:g} at {1 - q * math.exp(-effort):.12g}. Give it a `max_reliability`."
            )
        return max(rise, 0.0)
    if cost.form == "logarithmic":
        return cost.scale * effort
    if cost.form == "inverse":
        return (
            cost.scale
            * math.exp(min(-cost.power * math.log(q), 300))
            * math.expm1(min(cost.power * effort, 300))
        )
    return cost.scale * ((1 - q * math.exp(-effort)) ** cost.power - (1 - q) ** cost.power)


def best_efforts(efforts: Efforts, allowed: float | None, clock: Clock) -> Floats | None:
    """Give the cheapest efforts found that reach `allowed` or, if that is None, those with the best score."""
    nothing = np.zeros(len(efforts.most))
    if allowed is not None and efforts.score(nothing) <= allowed:
        return nothing
    best, least = None, math.inf
    for direction in _directions(len(nothing)):
        if best is not None and clock.is_over():
            break
        if (start := _on_boundary(efforts, direction, allowed)) is None:
            continue
        for found in (start, _on_boundary(efforts, _local_optimum(efforts, start, allowed), allowed)):
            if found is None or not efforts.affordable(found):
                continue
            value = efforts.score(found) if allowed is None else _price(efforts, found)
            if value < least:
                best, least = found, value
    return best


def _price(efforts: Efforts, effort: Floats) -> float:
    return float(efforts.uses(effort)[efforts.goal.resources.index(efforts.goal.minimize)].sum())


def _directions(size: int) -> Iterator[Floats]:
    yield np.ones(size)
    yield from np.random.default_rng(0).dirichlet(np.full(size, 0.4), _STARTS - 1 if size > 1 else 0) + 1e-3


def _on_boundary(efforts: Efforts, direction: Floats, allowed: float | None) -> Floats | None:
    """Scale efforts until they just keep to the budget, or just reach the target on all the draws."""

    def at(scale: float) -> Floats:
        return np.minimum(scale * direction, efforts.most)

    def beyond(scale: float) -> bool:
        return not efforts.affordable(at(scale)) if allowed is None else efforts.score(at(scale)) <= allowed

    low, high = 0.0, 1.0
    while not beyond(high):
        if (at(2 * high) == at(high)).all():
            return at(high) if allowed is None else None
        low, high = high, 2 * high
    for _ in range(60 if allowed is None or efforts.x.shape[1] == 1 else 24):
        middle = (low + high) / 2
        low, high = (low, middle) if beyond(middle) else (middle, high)
    return at(low if allowed is None else high)


def _local_optimum(efforts: Efforts, start: Floats, allowed: float | None) -> Floats:
    resources = efforts.goal.resources

    def spent(name: Any, unit: float) -> Callable[[Floats], tuple[float, Floats]]:
        row = resources.index(name)
        return lambda u: (efforts.uses(u)[row].sum() / unit, efforts.use_slopes(u)[row] / unit)

    def at_most(function: Callable[[Floats], tuple[float, Floats]], limit: float) -> dict[str, Any]:
        return {"type": "ineq", "fun": lambda u: limit - function(u)[0], "jac": lambda u: -function(u)[1]}

    room = 1.0 if allowed is None else 1 - 1e-4  # So that meeting the target exactly breaks no budget.
    limits = [
        at_most(spent(name, float(most) or 1.0), room * (most > 0))
        for name, most in efforts.goal.budget.items()
    ]
    objective: Callable[[Floats], tuple[float, Floats]] = efforts.log_score
    if allowed is not None:
        # The smooth score differs a little from the true one, which the start just meets.
        limits.append(at_most(efforts.log_score, efforts.log_score(start)[0]))
        objective = spent(efforts.goal.minimize, _price(efforts, start) or 1.0)
    bounds, options = [(0.0, most) for most in efforts.most], {"maxiter": 200, "ftol": 1e-13}
    found = minimize(
        objective, start, jac=True, method="SLSQP", bounds=bounds, constraints=limits, options=options
    )
    return np.where(found.x > 1e-9, np.minimum(found.x, efforts.most), 0.0)
