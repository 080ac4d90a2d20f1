"""Zipkin's v2 JSON: a list of spans, or of traces."""

from __future__ import annotations

from typing import Any

import msgspec
from msgspec import Struct

from bayesrel._readers.batches import FAILED, FRAGMENT, NARROW, SHARED, UNENDED, UNSTATED
from bayesrel._readers.formats.base import (
    READ_AS,
    Id,
    JsonFormat,
    Malformed,
    Microseconds,
    Spans,
    attribute_text,
)


class Endpoint(Struct, gc=False):
    serviceName: str | None = None
    ipv4: str | None = None
    ipv6: str | None = None
    port: int | None = None


class Span(Struct, gc=False):
    traceId: Id
    id: Id
    parentId: str | None = None
    name: str | None = None
    timestamp: Microseconds | None = None
    duration: Microseconds | None = None
    localEndpoint: Endpoint | None = None
    remoteEndpoint: Endpoint | None = None
    kind: str | None = None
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
    named = spans.attribute and attribute_text(tags.get(spans.attribute))
    status = FAILED if "error" in map(READ_AS.__getitem__, tags) else UNSTATED
    facts: dict[str, Any] = {"span.kind": span.kind or ("server" if span.shared else None)}
    if remote := span.remoteEndpoint:
        facts |= {"peer.service": remote.serviceName, "net.peer.ip": remote.ipv4 or remote.ipv6}
        facts["net.sock.peer.port"] = remote.port
    flags = FRAGMENT | (SHARED if span.shared else 0) | (NARROW if len(span.traceId) <= 16 else 0)
    if start is not None and end is None and span.kind not in ("PRODUCER", "CONSUMER"):
        flags |= UNENDED  # A message is sent or received at an instant, and so needs no duration.
    spans.add((*ids, service, span.name, start, end, spans.meaning(status, facts | tags), flags, named))
    if spans.keys:
        spans.label(tags)


FORMAT = JsonFormat("Zipkin JSON", lambda keys: "traceId" in keys and "id" in keys, _read)
