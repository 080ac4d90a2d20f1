"""A block diagram whose units fail at constant rates, and are not repaired."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesrel._structures.base import BlockDiagram, Structure
from bayesrel._structures.runs import Simulator
from bayesrel._support.arrays import Floats

_FIRST_SPACING = 0.5
_MOST_HALVINGS = 6
_NODES_AT_ONCE = 8
_AGREEMENT = 1e-7  # Halving the spacing about squares the error, so the finer sum is far closer than this.


class Mission(Structure):
    """A diagram at a time: a unit with a rate has failed with probability ``1 - exp(-rate * time)``."""

    kind = "mission"

    def __init__(self, diagram: Structure, rates: frozenset[str], time: float) -> None:
        self.diagram, self.time = diagram, time
        self.components, self.rates = diagram.components, rates
        self._is_rate = np.array([name in rates for name in self.components])

    def component_failure(self, values: Any, math: Any = np) -> Any:
        return math.where(self._is_rate, -math.expm1(-values * self.time), values)

    def _at(self, x: Floats, time: float | Floats) -> Floats:
        return np.where(self._is_rate[:, None], -np.expm1(-x * time), x)

    def _slope(self, x: Floats) -> Floats:
        return np.where(self._is_rate[:, None], self.time * np.exp(-x * self.time), 1.0)

    def failure(self, x: Floats) -> Floats:
        return self.diagram.failure(self._at(x, self.time))

    def gradient(self, x: Floats) -> tuple[Floats, Floats]:
        failure, slope = self.diagram.gradient(self._at(x, self.time))
        return failure, slope * self._slope(x)

    def curvature(self, point: Floats) -> Callable[[Floats], Floats]:
        x = point[:, None]
        inner, first = self.diagram.curvature(self._at(x, self.time)[:, 0]), self._slope(x)
        bend = -self.time * self._is_rate[:, None] * self.gradient(x)[1]
        return lambda directions: first * inner(first * directions) + bend * directions

    def cost(self, point: Floats) -> float:
        return self.diagram.cost(point)

    def simulator(self, points: Floats) -> Simulator:
        return self.diagram.simulator(self._at(points, self.time))

    def as_diagram(self) -> tuple[BlockDiagram, float]:
        assert isinstance(self.diagram, BlockDiagram)
        return self.diagram, self.time

    def measures(self, x: Floats) -> dict[str, Floats]:
        """Give the mean time to failure, and the long-run hazard: the least total rate of a path."""
        diagram, _ = self.as_diagram()
        rates = np.where(self._is_rate[:, None], x, np.where(x < 1, 0.0, np.inf))
        return {"mttf": self._mean_time_to_failure(x), "failure_rate": diagram.cheapest_path(rates)}

    def _mean_time_to_failure(self, x: Floats) -> Floats:
        """Integrate the reliability, by the trapezoid rule in log time."""
        forever = np.where(self._is_rate[:, None], x > 0, x)
        mortal = self.diagram.failure(forever) >= 1 - 1e-15
        total = x[self._is_rate].sum(axis=0)
        mttf = np.where(mortal, 0.0, np.inf)
        if (chosen := mortal & (total > 0)).any():
            mttf[chosen] = self._integral(x[:, chosen], total[chosen])
        return mttf

    def _integral(self, x: Floats, total: Floats) -> Floats:
        spacing = _FIRST_SPACING
        area = spacing * self._summed(x, total, 0.0, spacing)
        rough = np.arange(len(total))
        for _ in range(_MOST_HALVINGS):
            between = spacing * self._summed(x[:, rough], total[rough], spacing / 2, spacing)
            apart = np.abs(between - area[rough]) > _AGREEMENT * between
            area[rough] = (area[rough] + between) / 2
            spacing, rough = spacing / 2, rough[apart]
            if not len(rough):
                break
        return area

    def _summed(self, x: Floats, total: Floats, offset: float, spacing: float) -> Floats:
        """Sum the integrand until nothing survives. With ``t = exp(u - exp(-u))`` its left tail is short."""
        result, alive = np.zeros_like(total), np.arange(len(total))
        u = -3.5 + offset
        while len(alive) and u < 700:
            for _ in range(_NODES_AT_ONCE):
                with np.errstate(over="ignore"):
                    time = np.minimum(np.exp(u - np.exp(-u)) / total[alive], 1e300)
                    survival = 1 - self.diagram.failure(self._at(x[:, alive], time))
                survival[survival < 1e-15] = 0.0
                result[alive] += survival * time * (1 + np.exp(-u))
                u += spacing
            alive = alive[survival > 0]
        return result
