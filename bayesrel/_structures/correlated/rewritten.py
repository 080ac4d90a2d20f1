"""Shocks on a diagram, as further units: each is in series with every unit that it takes down."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from bayesrel._evidence import Composite, Declared, EvidenceData, Frozen, Gate, Known, KnownRate
from bayesrel._structures.base import Options, Structure
from bayesrel._structures.correlated.carrier import Carrier, Slots
from bayesrel._structures.diagram.units import put_in_series
from bayesrel._structures.correlated.units import Units
from bayesrel._structures.timed.mission import Mission
from bayesrel._support.arrays import Floats


class Rewritten(Carrier):
    """The diagram with its shocks, solved exactly as any other diagram with shared units is."""

    def __init__(self, units: Units, slots: Slots) -> None:
        evidence, inner = units.evidence, units.inner
        prefix = "shock " + "#" * max(map(len, evidence.names))  # Longer than any name, so none clashes.
        names = [f"{prefix}{slot}" for slot in range(len(slots.is_rate))]
        self._diagram = units.build(_with_shocks(evidence, names, slots), units.options)
        places = {name: i for i, name in enumerate((*inner.components, *names))}
        self._order = np.array([places[name] for name in self._diagram.components])
        drawn = frozenset(name for name, is_rate in zip(names, slots.is_rate, strict=True) if not is_rate)
        self._by_hazard = Mission(self._diagram, drawn, 1.0)

    def _placed(self, values: Floats, size: int) -> Floats:
        result = np.zeros((size, values.shape[1]))
        result[self._order] = values
        return result

    def failure(self, y: Floats) -> Floats:
        return self._by_hazard.failure(y[self._order])

    def gradient(self, y: Floats) -> tuple[Floats, Floats]:
        failure, slope = self._by_hazard.gradient(y[self._order])
        return failure, self._placed(slope, len(y))

    def curvature(self, point: Floats) -> Callable[[Floats], Floats]:
        product = self._by_hazard.curvature(point[self._order])
        return lambda directions: self._placed(product(directions[self._order]), len(point))

    def cost(self, point: Floats) -> float:
        return self._diagram.cost(point[self._order])

    def measures(self, y: Floats) -> dict[str, Floats]:
        return self._diagram.measures(self._by_hazard.component_failure(y[self._order].T).T)


def _with_shocks(evidence: EvidenceData, names: list[str], slots: Slots) -> EvidenceData:
    declared, specs = evidence.declared, dict(evidence.declared.components)
    threats: dict[str, list[str]] = {}
    for name, units, is_rate in zip(names, slots.by_slot, slots.is_rate, strict=True):
        specs[name] = KnownRate(1.0) if is_rate else Known(0.5)
        for unit in units:
            threats.setdefault(unit, []).append(name)
    return replace(evidence, declared=put_in_series(replace(declared, components=Frozen(specs)), threats))


