"""A changed system, as a function of the draws of the system as it is."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayesrel._analysis.gate.threshold import opposite
from bayesrel._analysis.whatif import rebuilding, routes
from bayesrel._analysis.whatif.changes import Changes, require_meaning
from bayesrel._inference.system import System
from bayesrel._structures.base import Structure
from bayesrel._structures.registry import build_structure
from bayesrel._support.arrays import Floats, Ints
from bayesrel._support.errors import InputError, listed

_BLOCK = 1 << 22


def blocks(x: Floats) -> Iterator[Floats]:
    """Yield the draws in pieces that suit memory."""
    step = max(256, _BLOCK // len(x) // 16 * 16)
    return (x[:, start : start + step] for start in range(0, x.shape[1], step))


class Scenario:
    """The structure after some changes, and its parameters for each draw."""

    def __init__(self, system: System, changes: Changes) -> None:
        require_meaning(changes, system)
        self._changes, self._declared, before = changes, system.evidence.declared, system.structure
        rerouted = bool(changes.route or changes.traffic)
        evidence = rebuilding.with_units_apart(system.evidence, before, changes.units)
        self._placed = rebuilding.in_diagrams(evidence, changes.replica)
        evidence = rebuilding.with_replicas(evidence, self._placed)
        if rerouted:
            evidence = rebuilding.with_edges(evidence, routes.new_edges(changes, before, evidence.names))
        self.structure, self._reads = before, None
        if evidence is not system.evidence:
            self.structure = build_structure(evidence, system.settings.options)
            self._reads = self._sources(before)
        self._reroutings = routes.reroutings(changes, self.structure) if rerouted else []

    def _sources(self, before: Structure) -> Ints:
        """Give where each parameter is among those of `before`; -1 for a new edge."""
        places: dict[object, int] = {name: i for i, name in enumerate(before.components)}
        edges = ((row.name, target) for row in before.rows for target in row.targets)
        places.update({edge: i for i, edge in enumerate(edges, len(places))})
        if unseen := sorted({row.name for row in self.structure.rows} - {row.name for row in before.rows}):
            raise InputError(
                f"The new route leads to states that no run has been in, so nothing says where runs go from "
                f"them: {listed(unseen)}. Try it on the plain chain, of order 1 and not split by entry point."
            )
        own = [places[self._declared.source_of(name)] for name in self.structure.components]
        moves = [places.get((row.name, target), -1) for row in self.structure.rows for target in row.targets]
        return np.array([*own, *moves])

    def parameters(self, x: Floats) -> Floats:
        """Turn draws of the system as it is into draws of the changed one."""
        changes = self._changes
        y = x.copy() if self._reads is None else np.where(self._reads[:, None] < 0, 0.0, x[self._reads])
        named = set(changes.units)
        for i, unit in enumerate(self.structure.components):
            if unit in named or self._declared.source_of(unit) in named:
                y[i] = self._copied(unit, self._levelled(unit, y[i]))
        for rerouting in self._reroutings:
            rerouting.apply(y)
        return y

    def _levelled(self, unit: str, values: Floats) -> Floats | float:
        """Apply the unit's own change of reliability, or else that of the component that it is `like`."""
        changes = self._changes
        for name in (unit, self._declared.source_of(unit)):
            if name in changes.improve:
                return np.minimum(
                    values / changes.improve[name], np.inf if unit in self.structure.rates else 1
                )
            if name in changes.perfect:
                return 0.0
            if name in changes.reliability:
                return opposite(changes.reliability[name])
        return values

    def _copied(self, unit: str, q: Floats | float) -> Floats | float:
        changes = self._changes
        if unit in changes.retry:
            q = q * (changes.persistent + (1 - changes.persistent) * q ** changes.retry[unit])
        return q if unit in self._placed else q ** (1 + changes.replica.get(unit, 0))

    def failure(self, x: Floats) -> Floats:
        """Give the changed system's failure probability for each draw."""
        return np.clip(
            np.concatenate([self.structure.failure(self.parameters(part)) for part in blocks(x)]), 0, 1
        )

    def require_end(self, x: Floats) -> None:
        """Refuse changes after which a run can go on for ever."""
        point = self.parameters(x.mean(axis=1, keepdims=True))[:, 0]
        if self._declared.correlations or not self.structure.rows:
            return  # Correlations that the new reliabilities rule out are lowered, as in any draw.
        try:
            self.structure.require_point(point)
        except InputError as error:
            raise InputError(
                "After this change a run could loop for ever. Leave it a way to `end`."
            ) from error
