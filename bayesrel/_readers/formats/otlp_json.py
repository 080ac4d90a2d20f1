"""OTLP as JSON, from the Collector's file exporter, Tempo, and Jaeger's v3 API."""

from __future__ import annotations

from collections.abc import Set
from functools import lru_cache
from typing import Annotated, Any

import msgspec
from msgspec import UNSET, Meta, Raw, Struct

from bayesrel._readers.batches import CHILD
from bayesrel._readers.formats.base import (
    LATEST,
    NOT_TRACES,
    Id,
    JsonFormat,
    Malformed,
    Spans,
    attribute_text,
)

Nanoseconds = Annotated[int, Meta(ge=0, le=LATEST)]
_ERRORS = {None: False} | {
    spelling: name == "ERROR"
    for code, name in enumerate(("UNSET", "OK", "ERROR"))
    for spelling in (code, str(code), name, f"STATUS_CODE_{name}")
}
_KEYS = {"resourceSpans", "resourceLogs", "resourceMetrics", "resourceProfiles", "batches", "trace", "result"}


class Value(Struct, gc=False):
    stringValue: str | None = None
    intValue: int | str | None = None
    boolValue: bool | None = None
    doubleValue: float | str | None = None


class Attribute(Struct, gc=False):
    key: str = ""
    value: Raw = Raw(b"null")


class Status(Struct, gc=False):
    code: int | str | None = None


class Span(Struct, gc=False):
    traceId: Id
    spanId: Id
    parentSpanId: str | None = None
    name: str | None = None
    startTimeUnixNano: Nanoseconds = 0
    endTimeUnixNano: Nanoseconds = 0
    status: Status | None = None
    traceState: str | None = None
    attributes: Raw = Raw(b"null")  # Parsed only if one of them names the component.


class Scope(Struct, gc=False):
    spans: list[Span] | None = None


class ResourceSpans(Struct, gc=False):
    resource: Raw = Raw(b"null")
    scopeSpans: list[Scope] | None = None
    instrumentationLibrarySpans: list[Scope] | None = None  # Its name before OTLP 0.15.


class Resource(Struct, gc=False):
    attributes: list[Attribute] | None = None


class Record(Struct, gc=False):
    resourceSpans: list[ResourceSpans] | msgspec.UnsetType | None = UNSET
    batches: list[ResourceSpans] | msgspec.UnsetType | None = UNSET
    trace: Record | None = None
    result: Record | None = None
    resourceLogs: Raw = Raw()
    resourceMetrics: Raw = Raw()
    resourceProfiles: Raw = Raw()


_decode = msgspec.json.Decoder(Record, strict=False).decode
_decode_resource = msgspec.json.Decoder(Resource | None).decode
_decode_attributes = msgspec.json.Decoder(list[Attribute] | None).decode
_decode_value = msgspec.json.Decoder(Value | None).decode


def _read(raw: Any, spans: Spans) -> None:
    record = _decode(raw)
    record = record.trace or record.result or record
    groups = record.batches if record.resourceSpans is UNSET else record.resourceSpans
    if groups is UNSET:
        if not (record.resourceLogs or record.resourceMetrics or record.resourceProfiles):
            raise msgspec.ValidationError("Object missing required field `resourceSpans`")
        spans.done[NOT_TRACES] += 1
        return
    for group in groups or ():
        service, shared = _resource(bytes(group.resource), spans.attribute)
        for scope in group.scopeSpans or group.instrumentationLibrarySpans or ():
            _add(scope.spans or [], service, shared, spans)


def _add(scope: list[Span], service: str | None, shared: str | None, spans: Spans) -> None:
    add, attribute = spans.add, spans.attribute
    for span in scope:
        code = span.status and span.status.code
        add(
            (
                span.traceId,
                span.spanId,
                span.parentSpanId,
                service,
                span.name,
                span.startTimeUnixNano,
                span.endTimeUnixNano,
                _ERRORS[code] if code in _ERRORS else _is_error(code),
                CHILD,
                span.traceState,
                attribute and (_find(_decode_attributes(span.attributes), attribute) or shared),
            )
        )


def _is_error(code: Any) -> bool:
    if (spelling := str(code).strip().upper()) not in _ERRORS:
        raise Malformed(f"unknown status code {code!r}")
    return _ERRORS[spelling]


@lru_cache(maxsize=1024)
def _resource(raw: bytes, attribute: str | None) -> tuple[str | None, str | None]:
    """Give a resource's service and attribute. The same few resources recur on every line."""
    resource = _decode_resource(raw)
    attributes = resource.attributes if resource else None
    return _find(attributes, "service.name"), attribute and _find(attributes, attribute)


def _find(attributes: list[Attribute] | None, key: str) -> str | None:
    for item in attributes or ():
        if item.key == key and (value := _decode_value(item.value)):
            stated = (part for part in msgspec.structs.astuple(value) if part is not None)
            return attribute_text(next(stated, None))
    return None


def _recognises(keys: Set[str]) -> bool:
    return not _KEYS.isdisjoint(keys)


FORMAT = JsonFormat("OTLP JSON", _recognises, _read)
