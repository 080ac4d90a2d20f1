"""Jaeger's JSON: one trace, or the query API's reply with many."""

from __future__ import annotations

from typing import Any

import msgspec
from msgspec import Struct

from bayesrel._evidence.findings import note
from bayesrel._readers.batches import CHILD, FOLLOWS
from bayesrel._readers.formats.base import (
    LATEST,
    Id,
    JsonFormat,
    Malformed,
    Microseconds,
    Spans,
    attribute_text,
    tag_name,
)

_ERRORS = {"error": ("true", "1"), "otel.status_code": ("error",)}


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


class Trace(Struct, gc=False):
    spans: list[Span] | None
    processes: dict[str, Process] | None = None


class Record(Struct, gc=False):
    """A reply of the query API, or one trace."""

    data: list[msgspec.Raw] | msgspec.UnsetType | None = msgspec.UNSET
    errors: Any = None
    spans: list[Span] | None = None
    processes: dict[str, Process] | None = None


_decode = msgspec.json.Decoder(Record, strict=False).decode
_decode_trace = msgspec.json.Decoder(Trace, strict=False).decode  # One at a time, to keep memory low.


def _read(raw: Any, spans: Spans) -> None:
    record = _decode(raw)
    if record.data is msgspec.UNSET and record.spans is None:
        raise msgspec.ValidationError("Object has neither `data` nor `spans`")
    if record.errors and not record.data:
        raise Malformed(f"it holds no traces, only an error from Jaeger: {str(record.errors)[:200]}")
    if record.errors:
        spans.done[
            note("jaeger-errors", "Replies in which Jaeger reports errors, so that traces may be missing")
        ] += 1
    for trace in map(_decode_trace, record.data) if record.data else [Trace(record.spans, record.processes)]:
        for span in trace.spans or ():
            spans.add(_row(span, trace.processes or {}, spans.attribute))


def _row(span: Span, processes: dict[str, Process], attribute: str | None) -> tuple[Any, ...]:
    process = span.process or processes.get(span.processID or "")
    if process is None:
        raise Malformed(f"span {span.spanID} names the process {span.processID!r}, which its trace lacks")
    tags = {tag.key: tag.value for tag in span.tags or ()}
    error = any(_is(tags[key], *_ERRORS[name]) for key in tags if (name := tag_name(key)) in _ERRORS)
    named = None
    if attribute is not None:
        named = attribute_text({**{tag.key: tag.value for tag in process.tags or ()}, **tags}.get(attribute))
    parent, link = _parent(span)
    start = 1000 * span.startTime
    # A clock that steps back gives a negative duration, which Jaeger writes as a huge unsigned one.
    end = start + 1000 * span.duration if 0 <= span.duration <= LATEST // 2000 else None
    state = attribute_text(tags["w3c.tracestate"]) if "w3c.tracestate" in tags else None
    service, operation = process.serviceName, span.operationName
    return span.traceID, span.spanID, parent, service, operation, start, end, error, link, state, named


def _is(value: Any, *words: str) -> bool:
    return str(value).strip().lower() in words


def _parent(span: Span) -> tuple[str | None, int]:
    """Find the span's parent. To follow from a span of another trace is a link, which a root may have."""
    link = CHILD
    for reference in span.references or ():
        if reference.refType == "CHILD_OF" or _is(reference.refType, "child_of"):
            return reference.spanID, CHILD
        if not _is(reference.refType, "follows_from"):
            raise Malformed(f"span {span.spanID} has a reference of unknown type {reference.refType!r}")
        if (reference.traceID or span.traceID).lstrip("0") == span.traceID.lstrip("0"):
            link = FOLLOWS
    return (span.parentSpanID, CHILD) if (span.parentSpanID or "").strip("0") else (None, link)


FORMAT = JsonFormat("Jaeger JSON", lambda keys: "data" in keys or "spans" in keys, _read)
