"""Evidence as plain lists and dictionaries, for JSON.

This is part of the saved format: the keys and kinds here can be added to, but never renamed.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from bayesrel._evidence.counts import Counts, Timeline
from bayesrel._evidence.data import EvidenceData
from bayesrel._evidence.declared import (
    BetaPrior,
    ComponentSpec,
    Composite,
    Declared,
    Gate,
    Known,
    KnownRate,
    Like,
    RateData,
    RowSpec,
)
from bayesrel._evidence.mappings import Frozen, Tally

_KINDS: dict[str, type] = {
    "known": Known,
    "beta": BetaPrior,
    "known_rate": KnownRate,
    "rate": RateData,
    "like": Like,
    "diagram": Composite,
}


def to_plain(evidence: EvidenceData) -> dict[str, Any]:
    """Write evidence out. A mapping whose keys are not text becomes a list of pairs."""
    declared = evidence.declared
    return {
        "counts": _plain_counts(evidence.counts),
        "entries": {name: _plain_counts(counts) for name, counts in evidence.entries.items()},
        "window_shift": evidence.timeline.shift,
        "windows": [(index, _plain_counts(counts)) for index, counts in evidence.timeline.windows.items()],
        "triples": list(evidence.triples.items()),
        "lengths": list(evidence.lengths.items()),
        "treatments": dict(evidence.treatments),
        "remarks": evidence.remarks,
        "components": {name: _plain_spec(spec) for name, spec in declared.components.items()},
        "rows": {name: _plain_row(row) for name, row in declared.rows.items()},
        "start": declared.start and _plain_row(declared.start),
        "diagram": declared.diagram and _plain_gate(declared.diagram),
        "correlations": list(declared.correlations.items()),
        "common_causes": dict(declared.common_causes),
    }


def from_plain(plain: Mapping[str, Any]) -> EvidenceData:
    """Undo `to_plain`, after a trip through JSON."""
    declared = Declared(
        Frozen({name: _spec(spec) for name, spec in plain["components"].items()}),
        Frozen({name: _row(row) for name, row in plain["rows"].items()}),
        plain["start"] and _row(plain["start"]),
        plain["diagram"] and _gate(plain["diagram"]),
        Frozen(_tuples(plain["correlations"])),
        Frozen({name: tuple(names) for name, names in plain["common_causes"].items()}),
    )
    return EvidenceData(
        _counts(plain["counts"]),
        declared,
        Frozen({name: _counts(counts) for name, counts in plain["entries"].items()}),
        Timeline(
            plain["window_shift"], Frozen({index: _counts(counts) for index, counts in plain["windows"]})
        ),
        Tally(_tuples(plain["triples"])),
        Tally(_tuples(plain["lengths"])),
        Tally(plain["treatments"]),
        tuple(plain["remarks"]),
    )


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _plain_counts(counts: Counts) -> dict[str, Any]:
    values = {item.name: getattr(counts, item.name) for item in fields(counts)}
    return {
        name: list(value.items()) if isinstance(value, dict) else value
        for name, value in values.items()
        if value
    }


def _counts(plain: Mapping[str, Any]) -> Counts:
    values: dict[str, Any] = {k: Tally(_tuples(v)) if isinstance(v, list) else v for k, v in plain.items()}
    return Counts(**values)


def _plain_row(row: RowSpec) -> list[Any]:
    return [dict(row.probabilities), row.concentration]


def _row(plain: list[Any]) -> RowSpec:
    return RowSpec(Frozen(plain[0]), plain[1])


def _plain_gate(gate: Gate) -> list[Any]:
    return [gate.k, *(item if isinstance(item, str) else _plain_gate(item) for item in gate.inputs)]


def _gate(plain: list[Any]) -> Gate:
    return Gate(plain[0], tuple(item if isinstance(item, str) else _gate(item) for item in plain[1:]))


def _plain_spec(spec: ComponentSpec) -> list[Any]:
    kind = next(name for name, kind in _KINDS.items() if isinstance(spec, kind))
    return [kind, _plain_gate(spec.diagram) if isinstance(spec, Composite) else asdict(spec)]


def _spec(plain: list[Any]) -> ComponentSpec:
    kind, values = _KINDS[plain[0]], plain[1]
    return (
        Composite(_gate(values)) if kind is Composite else kind(**{k: _tuples(v) for k, v in values.items()})
    )
