"""Evidence as plain lists and dictionaries, for JSON.

This is part of the saved format, so the fields of `EvidenceData` and of what it holds can be added to, but
never renamed. A field is saved by its name and read by its annotation. One that is absent takes its default.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import MISSING, Field, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

from bayesrel._evidence.declared import (
    BetaPrior,
    ComponentSpec,
    Composite,
    Gate,
    Known,
    KnownRate,
    Like,
    RateData,
    RowSpec,
)
from bayesrel._evidence.evidence import EvidenceData
from bayesrel._evidence.findings import Finding, caution, counted, merged, note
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
    """Write evidence out, in format 2. A mapping becomes a list of pairs, since its keys need not be text."""
    return _plain_fields(evidence)


def from_plain(plain: Mapping[str, Any]) -> EvidenceData:
    """Undo `to_plain`, after a trip through JSON."""
    return _restored(EvidenceData, plain)


def _plain(value: Any) -> Any:
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, Mapping):
        return [_plain(pair) for pair in value.items()]
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, Gate):
        return _plain((value.k, *value.inputs))
    if isinstance(value, RowSpec):
        return [dict(value.probabilities), value.concentration]
    if isinstance(value, ComponentSpec):
        name = next(name for name, kind in _KINDS.items() if isinstance(value, kind))
        return [name, _plain(value.diagram) if isinstance(value, Composite) else _plain_fields(value)]
    return _plain_fields(value) if is_dataclass(value) else value


def _plain_fields(value: Any) -> dict[str, Any]:
    held = ((item, getattr(value, item.name)) for item in fields(value))
    return {item.name.lstrip("_"): _plain(part) for item, part in held if part != _default(item)}


def _default(item: Field[Any]) -> Any:
    return item.default if item.default_factory is MISSING else item.default_factory()


@cache
def _annotations(kind: type) -> dict[str, tuple[str, Any]]:
    """Give the name and the type of each field, by the key that it is saved under."""
    return {name.lstrip("_"): (name, hint) for name, hint in get_type_hints(kind).items()}


def _restored(kind: Any, plain: Any) -> Any:
    """Make a value of the annotated type."""
    origin, parts = get_origin(kind), get_args(kind)
    if not isinstance(plain, list | tuple | Mapping):
        return plain
    if kind is Gate:
        return Gate(plain[0], tuple(_restored(Gate, item) for item in plain[1:]))  # type: ignore[index]
    if kind is RowSpec:
        return RowSpec(Frozen(plain[0]), plain[1])
    if kind == ComponentSpec:
        kind = _KINDS[plain[0]]
        return Composite(_restored(Gate, plain[1])) if kind is Composite else _restored(kind, plain[1])
    if origin is UnionType:
        return _restored(next(part for part in parts if part is not NoneType), plain)
    if origin is Tally:
        return Tally(_tuples(plain))
    if origin in (Mapping, Frozen):
        return Frozen({_tuples(key): _restored(parts[1], value) for key, value in _pairs(plain)})
    if origin is tuple and parts[-1] is ...:
        return tuple(_restored(parts[0], item) for item in plain)
    if isinstance(kind, type) and is_dataclass(kind):
        known = _annotations(kind)
        return kind(**{known[key][0]: _restored(known[key][1], value) for key, value in _pairs(plain)})
    return _tuples(plain)


def _pairs(plain: Any) -> Any:
    return plain.items() if isinstance(plain, Mapping) else plain


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


# Format 1 kept findings as sentences, and as counts by label. These are its words, which no longer change.
_KEEP_RATE = "Visits whose trace state gives a keep rate of "
_CODES = {
    "runs-left-out-by-entry": "Runs left out because their entry",
    "runs-before-since": "they started before",
    "runs-after-until": "they started at or after",
    "unequal-sampling": "unequal sampling. By",
    "keep-rate": _KEEP_RATE,
    "no-keep-rate": "trace state has no threshold",
    "counts-beside-traces": "found in a folder, were added",
    "run-ids-assumed-shared": "were joined into one run",
    "run-ids-assumed-separate": "was counted as a separate run",
    "dead-end-components": "no counted edge leaves there",
    "too-many-entries": "counted by kind of entry",
    "handled-errors": "Errors handled",
    "visits-after-culprit": "Visits after the culprit",
    "unattributed-runs": "Failed runs with no culprit",
    "joined-runs": "Runs joined from rows",
    "separate-runs": "Run ids used in several files",
    "rootless-traces": "they have no root span",
    "extra-roots": "Further roots",
    "orphan-spans": "Orphan spans",
    "follows-from-spans": "only follow from another",
    "cyclic-spans": "in a cycle of parents",
    "spans-without-end": "Spans without an end",
    "spans-without-start": "Spans without a start time",
    "spans-without-service": "Spans without a service",
    "spans-without-attribute": "Spans without the --component",
    "repeated-spans": "Repeated spans",
    "late-fragments": "Late fragments",
    "reused-span-ids": "reuse another's id",
    "repeated-files": "Files named more than once",
    "not-traces": "Records of logs",
    "jaeger-errors": "Jaeger reports errors",
    "lines-above-header": "Lines above a table's header",
    "comment-lines": "Comment lines skipped",
    "repeated-headers": "Repeated header rows",
    "hash-rows": "Rows that begin with #, but ha",
    "lookalike-names": "These names look alike",
    "incomplete-record": "is incomplete, as in a file",
    "input-skipped": " was skipped: ",
    "not-utf-8": "was read as Windows-1252",
    "rounded-probabilities": "was taken as rounding",
    "routes-only": "so it gives the routes",
    "no-failure-edges": "every execution counts as a success",
    "unbalanced-counts": "not those of whole runs",
}


def finding_of_text(text: str) -> Finding:
    """Give a code and a severity to a note that was saved without them."""
    code = next((code for code, words in _CODES.items() if words in text), "saved-note")
    if text.startswith("CAUTION: "):
        return caution(code, text.removeprefix("CAUTION: "))
    if code == "keep-rate":
        return note(code, text, share=float(text.removeprefix(_KEEP_RATE)))
    if code in ("runs-before-since", "runs-after-until", "spans-without-attribute"):
        for name in ("since", "until", "component"):
            text = text.replace(f"--{name}", f"{{{name}}}")
        return note(code, "", text)
    return note(code, text)


def from_format_1(plain: Mapping[str, Any]) -> dict[str, Any]:
    """Turn the evidence of format 1 into what `from_plain` reads."""
    treatments = (counted(finding_of_text(label), n) for label, n in plain["treatments"].items() if n)
    declared = ("components", "rows", "start", "diagram", "correlations", "common_causes")
    return {
        **{key: plain[key] for key in ("counts", "entries", "triples", "lengths")},
        "declared": {key: plain[key] for key in declared},
        "timeline": {"shift": plain["window_shift"], "windows": plain["windows"]},
        "findings": _plain(merged((map(finding_of_text, plain["remarks"]), treatments))),
    }
