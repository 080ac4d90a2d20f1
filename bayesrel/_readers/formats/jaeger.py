"""Jaeger's JSON: one trace, or the query API's reply with many."""

from __future__ import annotations

import re
from typing import Any

import msgspec
from msgspec import Struct

from bayesrel._evidence.findings import caution, note
from bayesrel._readers.batches import FAILED, UNSTATED
from bayesrel._readers.formats.base import (
    DEFAULT_LIMITS,
    LATEST,
    READ_AS,
    Id,
    JsonFormat,
    Malformed,
    Microseconds,
    Spans,
    at_limit,
    attribute_text,
)
from bayesrel._readers.meaning import SAMPLING_KEYS, is_true

_TRUNCATED = re.compile(r"truncat|incomplete|showing first|more than \d+ spans", re.IGNORECASE)
_CUT_TRACES = caution("partial-reply", "Traces that Jaeger truncated, so that errors may be missing")
_ERRORS = caution("partial-reply", "Replies in which Jaeger reports errors, so that traces may be missing")
_FOLLOWS = note("follows-from-spans", "Spans that only follow from another, taken as its children")


class Tag(Struct, gc=False):
    key: str
    value: Any = None


class Process(Struct, gc=False):
    serviceName: str | None = None
    tags: list[Tag] | None = None


class Reference(Struct, gc=False):
    spanID: str
    refType: str = "CHILD_OF"
    traceID: str | None = None


class Span(Struct, gc=False):
    traceID: Id
    spanID: Id
    startTime: Microseconds
    duration: int = 0
    operationName: str | None = None
    parentSpanID: str | None = None
    references: list[Reference] | None = None
    tags: list[Tag] | None = None
    processID: str | None = None
    process: Process | None = None
    warnings: list[str] | None = None


class Trace(Struct, gc=False):
    spans: list[Span] | None
    processes: dict[str, Process] | None = None
    warnings: list[str] | None = None


class Record(Struct, gc=False):
    """A reply of the query API, or one trace."""

    data: list[msgspec.Raw] | msgspec.UnsetType | None = msgspec.UNSET
    errors: Any = None
    total: Any = None
    limit: Any = None
    spans: list[Span] | None = None
    processes: dict[str, Process] | None = None
    warnings: list[str] | None = None


_decode = msgspec.json.Decoder(Record, strict=False).decode
_decode_trace = msgspec.json.Decoder(Trace, strict=False).decode  # One at a time, to keep memory low.


def _read(raw: Any, spans: Spans) -> None:
    record = _decode(raw)
    if record.data is msgspec.UNSET and record.spans is None:
        raise msgspec.ValidationError("Object has neither `data` nor `spans`")
    if record.errors and not record.data:
        raise Malformed(f"it holds no traces, only an error from Jaeger: {str(record.errors)[:200]}")
    alone = Trace(record.spans, record.processes, record.warnings)
    for trace in map(_decode_trace, record.data) if record.data else [alone]:
        _read_trace(trace, spans)
    if record.errors:
        spans.done[_ERRORS] += 1
    size = len(record.data or ())
    more = isinstance(record.total, int) and record.total > size
    if size and (more or size in (*DEFAULT_LIMITS, record.limit)):
        spans.findings.append(at_limit(size))


def _read_trace(trace: Trace, spans: Spans) -> None:
    """Add the spans of one trace."""
    warnings = list(trace.warnings or ())
    for span in trace.spans or ():
        spans.add(_row(span, trace.processes or {}, spans))
        if spans.keys:
            spans.label(_every_tag(span, span.process or (trace.processes or {})[span.processID or ""]))
        warnings += span.warnings or ()
    if any(map(_TRUNCATED.search, warnings)):
        spans.done[_CUT_TRACES] += 1


def _row(span: Span, processes: dict[str, Process], spans: Spans) -> tuple[Any, ...]:
    process = span.process or processes.get(span.processID or "")
    if process is None:
        raise Malformed(f"span {span.spanID} names the process {span.processID!r}, which its trace lacks")
    tags = {name: tag.value for tag in process.tags or () if (name := READ_AS[tag.key]) in SAMPLING_KEYS}
    status = UNSTATED
    for tag in span.tags or ():
        if name := READ_AS[tag.key]:
            tags[name] = tag.value
            if name == "error" and is_true(tag.value):  # Jaeger has no status but this tag.
                status = FAILED
    named = spans.attribute and attribute_text(_every_tag(span, process).get(spans.attribute))
    start = 1000 * span.startTime
    # A clock that steps back gives a negative duration, which Jaeger writes as a huge unsigned one.
    end = start + 1000 * span.duration if 0 <= span.duration <= LATEST // 2000 else None
    ids, names = (span.traceID, span.spanID, _parent(span, spans)), (process.serviceName, span.operationName)
    return *ids, *names, start, end, spans.meaning(status, tags), 0, named


def _every_tag(span: Span, process: Process) -> dict[str, Any]:
    return {tag.key: tag.value for tag in (*(process.tags or ()), *(span.tags or ()))}


def _parent(span: Span, spans: Spans) -> str | None:
    """Find the span's parent. A reference to another trace is a link, which a root may have."""
    followed, elsewhere = None, []
    for reference in span.references or ():
        kind = reference.refType.strip().upper()
        if kind not in ("CHILD_OF", "FOLLOWS_FROM"):
            raise Malformed(f"span {span.spanID} has a reference of unknown type {reference.refType!r}")
        if reference.traceID != span.traceID and not _same_trace(reference.traceID, span.traceID):
            elsewhere.append(reference.spanID)
        elif kind == "CHILD_OF":
            return reference.spanID
        else:
            followed = followed or reference.spanID
    if (span.parentSpanID or "").strip("0") and span.parentSpanID not in elsewhere:
        return span.parentSpanID
    if followed:
        spans.done[_FOLLOWS] += 1
    return followed


def _same_trace(referred: str | None, own: str) -> bool:
    return (referred or "").lower().lstrip("0") in ("", own.lower().lstrip("0"))


FORMAT = JsonFormat("Jaeger JSON", lambda keys: "data" in keys or "spans" in keys, _read, b'"traceID"')
