"""A chain some of whose components are diagrams, such as a replicated database.

Each visit to such a component tries its diagram afresh.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrel._evidence import END, Composite, EvidenceData, Frozen, Known, Like, Tally
from bayesrel._evidence.findings import Finding, note
from bayesrel._structures.base import Builder, Options, Structure, Wrapper
from bayesrel._structures.diagram import composite_findings
from bayesrel._structures.diagram.structure import Diagram
from bayesrel._structures.diagram.units import expand
from bayesrel._structures.runs import Simulator
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import listed


def build(evidence: EvidenceData, options: Options, build_inner: Builder) -> Structure | None:
    """Wrap the chain, if any of its components is a diagram. A diagram takes its composites in itself."""
    declared = evidence.declared
    gates = {name: spec.diagram for name, spec in declared.components.items() if isinstance(spec, Composite)}
    if not gates or declared.diagram is not None:
        return None
    findings = composite_findings(evidence)
    members = {name for gate in gates.values() for name in gate.names()}
    inner = build_inner(_without_parts(evidence, members, set(gates)), options)
    parts = {name: Diagram(expand(gates[name], declared)) for name in inner.components if name in gates}
    enclosed = _enclosed(evidence, parts)
    return Nested(inner, parts, enclosed, (*findings, *_sharing(set(inner.components) - enclosed, parts)))


def _enclosed(evidence: EvidenceData, parts: Mapping[str, Diagram]) -> set[str]:
    """Name the units that traces reach only within a visit to their composite.

    Their failures act through its diagram. As steps of the chain they would be counted again, in series.
    """
    declared, counts = evidence.declared, evidence.counts
    inside = {
        unit
        for name in counts.executions
        if declared.source_of(name) in parts
        for unit in declared.parts_of(name)
    }
    direct = {*counts.starts, *declared.rows}
    direct.update(
        name for row in (*declared.rows.values(), declared.start) if row for name in row.probabilities
    )
    direct.update(
        target
        for source, target in counts.transitions
        if source not in inside and declared.source_of(source) not in parts
    )
    return {declared.source_of(unit) for unit in inside} - {declared.source_of(unit) for unit in direct}


def _without_parts(evidence: EvidenceData, members: set[str], composites: set[str]) -> EvidenceData:
    """Give the evidence in which composites are plain components, less what only they use."""
    declared, counts = evidence.declared, evidence.counts
    routed = {*counts.starts, *declared.rows, *(name for edge in counts.transitions for name in edge)}
    routed.update(
        name for row in (*declared.rows.values(), declared.start) if row for name in row.probabilities
    )
    routed.update(name for visits in counts.unattributed for name, _ in visits)
    sources = {name: declared.source_of(name) for name in evidence.names}
    inside = {sources[name] for name in members}
    kept = routed | {sources[name] for name in routed - {END}}
    gone = {name for name, source in sources.items() if source in inside} - kept
    specs = {
        name: Known(0.0) if name in composites else Like(sources[name]) if isinstance(spec, Like) else spec
        for name, spec in declared.components.items()
        if name not in gone
    }
    executions = Tally({name: count for name, count in counts.executions.items() if name not in gone})
    return replace(
        evidence,
        counts=replace(counts, executions=executions),
        declared=replace(declared, components=Frozen(specs)),
    )


def _sharing(steps: set[str], parts: Mapping[str, Diagram]) -> list[Finding]:
    seen, shared = set(steps), set()
    for diagram in parts.values():
        shared |= seen.intersection(diagram.units.names)
        seen.update(diagram.units.names)
    if not shared:
        return []
    sentence = (
        f"More than one component uses {listed(sorted(shared))}. In a chain each visit is a fresh trial, "
        "so these uses share a failure probability, but not an outcome."
    )
    return [note("parts-shared-between-components", sentence, components=sorted(shared))]


class Nested(Wrapper):
    """A structure whose parameters for some components are the failure probabilities of diagrams."""

    kind = "composite"

    def __init__(
        self,
        inner: Structure,
        parts: Mapping[str, Diagram],
        enclosed: set[str],
        findings: tuple[Finding, ...],
    ) -> None:
        super().__init__(inner)
        own = [name for name in inner.components if name not in parts and name not in enclosed]
        self.components = tuple(
            sorted({*own, *(name for part in parts.values() for name in part.components)})
        )
        self.rates, self.redundant, self.findings = inner.rates, True, (*inner.findings, *findings)
        outside = {name: i for i, name in enumerate(self.components)}
        inside = {name: i for i, name in enumerate(inner.components)}
        # The parameters that pass straight through: where they are here, and in the inner structure.
        self._here = np.array([*map(outside.get, own), *range(len(outside), self.size)], dtype=np.int64)
        self._there = np.array([*map(inside.get, own), *range(len(inside), inner.size)], dtype=np.int64)
        self._parts = [
            (inside[name], part, np.array([outside[member] for member in part.components]))
            for name, part in parts.items()
            if name not in enclosed
        ]

    def _inward(self, x: Floats) -> Floats:
        y = np.zeros((self.inner.size, x.shape[1]))
        y[self._there] = x[self._here]
        for slot, part, members in self._parts:
            y[slot] = part.failure(x[members])
        return y

    def _outward(self, y: Floats, shares: Callable[[Diagram, Floats], Floats], x: Floats) -> Floats:
        """Hand a quantity of each inner parameter on to those outside, a composite's by its `shares`."""
        result = np.zeros((self.size, y.shape[1]))
        given = self._there < len(y)
        result[self._here[given]] = y[self._there[given]]
        for slot, part, members in self._parts:
            result[members] += y[slot] * shares(part, x[members])
        return result

    def failure(self, x: Floats) -> Floats:
        return self.inner.failure(self._inward(x))

    def gradient(self, x: Floats) -> tuple[Floats, Floats]:
        failure, slope = self.inner.gradient(self._inward(x))
        return failure, self._outward(slope, _slopes, x)

    def curvature(self, point: Floats) -> Callable[[Floats], Floats]:
        x = point[:, None]
        y = self._inward(x)
        slope, inner = self.inner.gradient(y)[1], self.inner.curvature(y[:, 0])

        def multiplied(directions: Floats) -> Floats:
            moves = np.zeros((self.inner.size, directions.shape[1]))
            moves[self._there] = directions[self._here]
            for slot, part, members in self._parts:
                moves[slot] = _slopes(part, x[members])[:, 0] @ directions[members]
            result = self._outward(inner(moves), _slopes, x)
            for slot, part, members in self._parts:
                result[members] += slope[slot] * part.curvature(point[members])(directions[members])
            return result

        return multiplied

    def cost(self, point: Floats) -> float:
        parts = sum(part.cost(point[members]) for _, part, members in self._parts)
        return parts + self.inner.cost(self._inward(point[:, None])[:, 0])

    def sensitivity(self, point: Floats) -> Floats:
        x = point[:, None]
        return self._outward(self.inner.sensitivity(self._inward(x)[:, 0])[:, None], _slopes, x)[:, 0]

    def visits(self, point: Floats) -> Floats:
        x = point[:, None]
        visits = self.inner.visits(self._inward(x)[:, 0])[:, None]
        return self._outward(visits, lambda _, values: np.ones_like(values), x)[
            self.parameters.components.slice, 0
        ]

    def blame(self, x: Floats) -> Floats:
        return self._outward(self.inner.blame(self._inward(x)), _shares_of_blame, x)[
            self.parameters.components.slice
        ]

    def measures(self, x: Floats) -> dict[str, Floats]:
        return self.inner.measures(self._inward(x))

    def component_failure(self, values: Any, math: Any = np) -> Any:
        if not self.rates:
            return values
        inner = self.inner.components
        there = [inner.index(name) if name in self.rates else 0 for name in self.components]
        here = [self.components.index(name) if name in self.rates else 0 for name in inner]
        is_rate = np.array([name in self.rates for name in self.components])
        return math.where(is_rate, self.inner.component_failure(values[..., here], math)[..., there], values)

    def simulator(self, points: Floats) -> Simulator:
        return self.inner.simulator(self._inward(points))

    def length_distribution(self, x: Floats) -> Floats | None:
        return self.inner.length_distribution(self._inward(x))

    def findings_at(self, x: Floats) -> tuple[Finding, ...]:
        return self.inner.findings_at(self._inward(x))

    def require_point(self, point: Floats) -> None:
        self.inner.require_point(self._inward(point[:, None])[:, 0])


def _slopes(part: Diagram, x: Floats) -> Floats:
    return part.gradient(x)[1]


def _shares_of_blame(part: Diagram, x: Floats) -> Floats:
    blame = part.blame(x)
    total = blame.sum(axis=0)
    return np.divide(blame, total, out=np.zeros_like(blame), where=total > 0)
