"""What the console exporter of OpenTelemetry's Python SDK prints."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta
from typing import Any

import msgspec
from msgspec import Struct

from bayesrel._readers.batches import FAILED, OK, UNENDED, UNSTATED
from bayesrel._readers.formats.base import (
    LATEST,
    NOT_TRACES,
    READ_AS,
    Id,
    JsonFormat,
    Malformed,
    Spans,
    attribute_text,
)
from bayesrel._readers.meaning import SAMPLING_KEYS

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_STATUSES = {"UNSET": UNSTATED, "OK": OK, "ERROR": FAILED}
_OTHER_SIGNALS = {"resource_metrics", "severity_number", "severity_text"}


class Context(Struct, gc=False):
    trace_id: Id
    span_id: Id
    trace_state: str | None = None


class Status(Struct, gc=False):
    status_code: str


class Span(Struct, gc=False):
    context: Context
    status: Status
    parent_id: str | None = None
    name: str | None = None
    kind: str | None = None
    start_time: datetime | None = None
    end_time: datetime | None = None
    attributes: dict[str, Any] | None = None
    resource: dict[str, Any] | None = None


_decode = msgspec.json.Decoder(Span).decode


def _read(raw: Any, spans: Spans) -> None:
    try:
        span = _decode(raw)
    except msgspec.ValidationError:
        if _OTHER_SIGNALS.isdisjoint(msgspec.json.decode(raw, type=dict[str, msgspec.Raw])):
            raise
        spans.done[NOT_TRACES] += 1
        return
    resource = span.resource or {}
    if isinstance(resource.get("attributes"), dict):  # Early versions of the SDK lack this level.
        resource = resource["attributes"]
    code = span.status.status_code.strip().upper()
    if code not in _STATUSES:
        raise Malformed(f"unknown status {span.status.status_code!r}")
    named = spans.attribute and attribute_text({**resource, **(span.attributes or {})}.get(spans.attribute))
    ids = span.context.trace_id, span.context.span_id, span.parent_id
    times = _nanoseconds(span.start_time), _nanoseconds(span.end_time)
    service, state = attribute_text(resource.get("service.name")), span.context.trace_state
    inherited = {key: value for key, value in resource.items() if READ_AS[key] in SAMPLING_KEYS}
    tags = {"span.kind": span.kind, "w3c.tracestate": state, **inherited, **(span.attributes or {})}
    flags = UNENDED if span.start_time and not span.end_time else 0
    spans.add((*ids, service, span.name, *times, spans.meaning(_STATUSES[code], tags), flags, named))
    if spans.keys:
        spans.label({**resource, **(span.attributes or {})})


def _nanoseconds(time: datetime | None) -> int | None:
    if time is None:
        return None
    since = time.replace(tzinfo=time.tzinfo or UTC) - _EPOCH
    if abs(nanoseconds := 1000 * (since // timedelta(microseconds=1))) > LATEST:
        raise Malformed(f"the time {time} is out of range")
    return nanoseconds


FORMAT = JsonFormat(
    "the OpenTelemetry Python SDK's console output",
    lambda keys: "context" in keys or not _OTHER_SIGNALS.isdisjoint(keys),
    _read,
    b'"trace_id"',
)
