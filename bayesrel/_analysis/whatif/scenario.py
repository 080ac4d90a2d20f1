"""A changed system, as a function of the draws of the system as it is.

Most changes only give parameters other values. Those that need another structure edit the evidence first.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrel._analysis.gate.threshold import opposite
from bayesrel._analysis.whatif import routes
from bayesrel._analysis.whatif.changes import Changes, require_meaning
from bayesrel._evidence import (
    ComponentSpec,
    Composite,
    Counts,
    EvidenceData,
    Frozen,
    Gate,
    Known,
    KnownRate,
    Like,
    RowSpec,
    Tally,
)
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
        evidence = _with_units_apart(system.evidence, before, changes.units)
        self._placed = _in_diagrams(evidence, changes.replica)
        evidence = _with_replicas(evidence, self._placed)
        if rerouted:
            evidence = _with_edges(evidence, routes.new_edges(changes, before, evidence.names))
        self.structure, self._reads = before, None
        if evidence is not system.evidence:
            self.structure = build_structure(evidence, system.settings.options)
            self._reads = self._sources(before)
        if retried := changes.retry and self.structure.with_retries(changes.retry, changes.persistent):
            self.structure, self._changes = retried, replace(changes, retry={}, persistent=0.0)
        self._reroutings = routes.reroutings(changes, self.structure) if rerouted else []

    @property
    def component_sources(self) -> Ints:
        """For each component after the change, the index of the one before that gives its value."""
        places = self.structure.parameters.components.places
        return places if self._reads is None else self._reads[places]

    def _sources(self, before: Structure) -> Ints:
        """Give where each parameter is among those of `before`; -1 for a new edge."""
        if unseen := sorted({row.name for row in self.structure.rows} - {row.name for row in before.rows}):
            raise InputError(
                f"The new route leads to states that no run has been in, so nothing says where runs go from "
                f"them: {listed(unseen)}. Try it on the plain chain, of order 1 and not split by entry point."
            )
        places = {key: i for i, key in enumerate(self._keys(before))}
        keys = self._keys(self.structure)
        return np.array([places.get(key, -1) if key[0] == "rows" else places[key] for key in keys])

    def _keys(self, structure: Structure) -> list[tuple[str, object]]:
        """Name each parameter by its block and by what it stands for, which a change leaves the same."""
        keys: dict[str, Iterable[object]] = {
            **{name: block.labels for name, block in structure.parameters.blocks.items()},
            "components": map(self._declared.source_of, structure.components),
            "rows": ((row.name, target) for row in structure.rows for target in row.targets),
        }
        return [(name, key) for name, each in keys.items() for key in each]

    def parameters(self, x: Floats) -> Floats:
        """Turn draws of the system as it is into draws of the changed one."""
        changes = self._changes
        y = x.copy() if self._reads is None else np.where(self._reads[:, None] < 0, 0.0, x[self._reads])
        named, values = set(changes.units), self.structure.parameters.components.of(y)
        for i, unit in enumerate(self.structure.components):
            if unit in named or self._declared.source_of(unit) in named:
                values[i] = self._copied(unit, self._levelled(unit, values[i]))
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
        if self._declared.correlations or not self.structure.sequential:
            return  # Correlations that the new reliabilities rule out are lowered, as in any draw.
        try:
            self.structure.require_point(point)
        except InputError as error:
            raise InputError(
                "After this change a run could loop for ever. Leave it a way to `end`."
            ) from error


_PLACEHOLDER = 0.5
"""A structure needs to know only what kind a parameter is. Its values come from the draws."""


def _with_units_apart(evidence: EvidenceData, structure: Structure, names: Iterable[str]) -> EvidenceData:
    """Give each unit that shares a reliability with one of `names` a parameter of its own."""
    declared = evidence.declared
    sources = {declared.source_of(name) for name in names}.intersection(structure.components)
    specs = dict(declared.components)
    for name, spec in declared.components.items():
        if isinstance(spec, Like) and (source := declared.source_of(name)) in sources:
            stay = getattr(specs.get(source), "mean_time", None)
            specs[name] = KnownRate(_PLACEHOLDER, stay) if source in structure.rates else Known(_PLACEHOLDER)
    return evidence if specs == declared.components else _with(evidence, components=Frozen(specs))


def _in_diagrams(evidence: EvidenceData, replicas: Mapping[str, int]) -> dict[str, int]:
    """Give the replicas that need a place in a diagram. For the others, a power of one probability will do.

    In a chain they are those of the inputs to a vote, such as 2 of 3, that are not visited on their own.
    """
    declared = evidence.declared
    if declared.diagram is not None or not replicas:
        return dict(replicas)
    voters: set[str] = set()
    pending = [spec.diagram for spec in declared.components.values() if isinstance(spec, Composite)]
    while pending:
        gate = pending.pop()
        pending += [item for item in gate.inputs if isinstance(item, Gate)]
        if 1 < gate.k < len(gate.inputs):
            voters.update(item for item in gate.inputs if isinstance(item, str))
    visited = {*declared.rows, *(source for source, _ in evidence.counts.transitions)}
    return {name: count for name, count in replicas.items() if name in voters - visited}


def _with_replicas(evidence: EvidenceData, replicas: Mapping[str, int]) -> EvidenceData:
    """Put copies beside units of the diagrams: as further inputs of a k-of-n block, and else in parallel."""
    declared = evidence.declared
    if not replicas:
        return evidence
    word = "replica"
    while any(f" ({word} " in name for name in evidence.names):
        word = f"new {word}"
    copies = {name: tuple(f"{name} ({word} {i + 1})" for i in range(int(n))) for name, n in replicas.items()}

    def widened(gate: Gate) -> Gate:
        inputs: list[Gate | str] = []
        for item in gate.inputs:
            if isinstance(item, Gate) or item not in copies:
                inputs.append(widened(item) if isinstance(item, Gate) else item)
            elif gate.k < len(gate.inputs):
                inputs += [item, *copies[item]]
            else:
                inputs.append(Gate(1, (item, *copies[item])))
        return Gate(gate.k, tuple(inputs))

    specs: dict[str, ComponentSpec] = {
        name: Composite(widened(spec.diagram)) if isinstance(spec, Composite) else spec
        for name, spec in declared.components.items()
    }
    specs.update({copy: Like(name) for name, group in copies.items() for copy in group})
    causes = {
        cause: (*victims, *(copy for name in victims for copy in copies.get(name, ())))
        for cause, victims in declared.common_causes.items()
    }
    top = declared.diagram and widened(declared.diagram)
    return _with(evidence, components=Frozen(specs), diagram=top, common_causes=Frozen(causes))


def _with_edges(evidence: EvidenceData, edges: Iterable[tuple[str | None, str]]) -> EvidenceData:
    """Make edges possible. One from None is a way to start."""
    for source, target in edges:
        declared, counts = evidence.declared, evidence.counts
        stated = declared.start if source is None else declared.rows.get(source)
        if stated is not None:
            possible = [*(name for name, share in stated.probabilities.items() if share), target]
            row = RowSpec(Frozen(dict.fromkeys(possible, 1 / len(possible))), stated.concentration)
            edit = {"start": row} if source is None else {"rows": Frozen({**declared.rows, source: row})}
            evidence = _with(evidence, **edit)
        elif source is None:
            evidence = replace(evidence, counts=replace(counts, starts=counts.starts + Tally({target: 0})))
        else:
            evidence = _with_unseen(evidence, source, target)
    return evidence


def _with_unseen(evidence: EvidenceData, source: str, target: str) -> EvidenceData:
    """Count an edge 0 times: overall, after each component, and for each entry point that reaches it."""
    edge = Counts(transitions=Tally({(source, target): 0}))
    triples = {(before, source, target): 0 for before, unit, _ in evidence.triples if unit == source}
    entries = {
        name: part + edge if part.executions[source] else part for name, part in evidence.entries.items()
    }
    return replace(
        evidence,
        counts=evidence.counts + edge,
        triples=evidence.triples + triples,
        entries=Frozen(entries),
    )


def _with(evidence: EvidenceData, **statements: Any) -> EvidenceData:
    return replace(evidence, declared=replace(evidence.declared, **statements))
