"""Zipkin's v2 JSON: a list of spans, or of traces."""

from __future__ import annotations

from typing import Any

import msgspec
from msgspec import Struct

from bayesrel._readers.batches import CHILD, SHARED
from bayesrel._readers.formats.base import (
    Id,
    JsonFormat,
    Malformed,
    Microseconds,
    Spans,
    attribute_text,
    tag_name,
)


class Endpoint(Struct, gc=False):
    serviceName: str | None = None


class Span(Struct, gc=False):
    traceId: Id
    id: Id
    parentId: str | None = None
    name: str | None = None
    timestamp: Microseconds | None = None
    duration: Microseconds | None = None
    localEndpoint: Endpoint | None = None
    shared: bool | None = None
    tags: dict[str, Any] | None = None
    binaryAnnotations: Any = None
    annotations: list[dict[str, msgspec.Raw]] | None = None


_decode = msgspec.json.Decoder(Span, strict=False).decode


def _read(raw: Any, spans: Spans) -> None:
    span = _decode(raw)
    if span.binaryAnnotations is not None or any("endpoint" in item for item in span.annotations or ()):
        raise Malformed("this is Zipkin's v1 format. Export it from /api/v2 instead")
    tags = span.tags or {}
    start = None if span.timestamp is None else 1000 * span.timestamp
    end = None if start is None or span.duration is None else start + 1000 * span.duration
    service = span.localEndpoint and span.localEndpoint.serviceName
    ids = span.traceId, span.id, span.parentId
    state, named = (attribute_text(tags.get(key or "")) for key in ("w3c.tracestate", spans.attribute))
    link = SHARED if span.shared else CHILD
    spans.add((*ids, service, span.name, start, end, "error" in map(tag_name, tags), link, state, named))


FORMAT = JsonFormat("Zipkin JSON", lambda keys: "traceId" in keys and "id" in keys, _read)
