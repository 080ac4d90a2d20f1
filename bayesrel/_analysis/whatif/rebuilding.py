"""Edits to the evidence, for the changes that need another structure and not just other values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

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
from bayesrel._structures.base import Structure

_PLACEHOLDER = 0.5
"""A structure needs to know only what kind a parameter is. Its values come from the draws."""


def with_units_apart(evidence: EvidenceData, structure: Structure, names: Iterable[str]) -> EvidenceData:
    """Give each unit that shares a reliability with one of `names` a parameter of its own."""
    declared = evidence.declared
    sources = {declared.source_of(name) for name in names}.intersection(structure.components)
    specs = dict(declared.components)
    for name, spec in declared.components.items():
        if isinstance(spec, Like) and (source := declared.source_of(name)) in sources:
            stay = getattr(specs.get(source), "mean_time", None)
            specs[name] = KnownRate(_PLACEHOLDER, stay) if source in structure.rates else Known(_PLACEHOLDER)
    return evidence if specs == declared.components else _with(evidence, components=Frozen(specs))


def in_diagrams(evidence: EvidenceData, replicas: Mapping[str, int]) -> dict[str, int]:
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


def with_replicas(evidence: EvidenceData, replicas: Mapping[str, int]) -> EvidenceData:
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


def with_edges(evidence: EvidenceData, edges: Iterable[tuple[str | None, str]]) -> EvidenceData:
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
