"""OTLP as protobuf: one message, or the Collector's files of messages that each follow their length."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from bayesrel._readers import limits
from bayesrel._readers.batches import FAILED, OK, REMOTE, UNENDED, UNSTATED, Pieces, unfinished
from bayesrel._readers.encoding import is_text
from bayesrel._readers.formats.base import LATEST, NOT_TRACES, READ_AS, FileFormat, Spans, attribute_text
from bayesrel._readers.formats.exports import read_json
from bayesrel._readers.formats.otlp_json import IS_REMOTE
from bayesrel._readers.meaning import SAMPLING_KEYS
from bayesrel._readers.sources import ZSTD
from bayesrel._support.errors import InputError

_RESOURCE_SPANS = b"\n"  # The tag of field 1, with which a message begins.
_STATUSES = (UNSTATED, OK, FAILED)


def _recognises(head: bytes) -> bool:
    framed = head[:1] < b"\x40" and head[4:].startswith((_RESOURCE_SPANS, ZSTD, b"{"))
    return not is_text(head) and (framed or (head.startswith(_RESOURCE_SPANS) and b"\x12" in head))


def _read(blocks: Iterator[bytes], source: str, spans: Spans) -> Pieces:
    """Read record by record: a frame of the Collector's, or one resource's spans in a bare message."""
    held, offset, framed = bytearray(), 0, None
    for block in blocks:
        held += block
        if framed is None:
            framed = not held.startswith(_RESOURCE_SPANS)
        begin = 0
        while (end := _end_of_record(held, begin, framed, source, offset)) <= len(held):
            record = bytes(held[begin + 4 * framed : end])
            yield from _read_record(record, f"{source}, byte {offset + begin:,}", spans)
            begin = end
        del held[:begin]
        offset += begin
    if held and framed and offset and (len(held) < 9 or _recognises(bytes(held[:8]))):
        yield unfinished(source, f"from byte {offset:,}")
    elif held:
        raise InputError(f"{source}, byte {offset:,}: the OTLP protobuf is cut short or damaged.")


def _end_of_record(held: bytearray, begin: int, framed: bool, source: str, offset: int) -> int:
    """Give where the record that starts at `begin` ends, which may be past the bytes held."""
    header = held[begin : begin + (4 if framed else 6)]
    if framed:
        length, size = int.from_bytes(header) if len(header) == 4 else 0, 4
    else:  # A tag, then the length as a varint.
        size = next((place + 1 for place in range(1, len(header)) if header[place] < 128), 7)
        length = sum((byte & 127) << 7 * place for place, byte in enumerate(header[1:size]))
    if length > limits.MOST_VALUE_BYTES:
        raise InputError(
            f"{source}, byte {offset + begin:,}: the file is damaged, or has a protobuf message larger than "
            f"the limit of {limits.MOST_VALUE_BYTES >> 20:,} MiB."
        )
    return begin + size + length


def _read_record(record: bytes, place: str, spans: Spans) -> Pieces:
    from google.protobuf.message import DecodeError
    from opentelemetry.proto.trace.v1.trace_pb2 import TracesData

    if record.startswith(ZSTD):
        record = _decompressed(record, place)
    if record.startswith(b"{"):
        yield from read_json(iter([record]), place, spans)
        return
    try:
        groups = TracesData.FromString(record).resource_spans
    except DecodeError as error:
        if not _is_other_signal(record):
            raise InputError(f"{place}: the OTLP protobuf is damaged.") from error
        spans.done[NOT_TRACES] += 1
        return
    found = [(group.resource, scope) for group in groups for scope in group.scope_spans]
    every = (span for _, scope in found for span in scope.spans)
    if any(len(span.trace_id) not in (8, 16) or len(span.span_id) != 8 for span in every):
        if not _is_other_signal(record):
            raise InputError(f"{place}: a span has no valid ids, so this is not OTLP traces, or is damaged.")
        spans.done[NOT_TRACES] += 1
        return
    for resource, scope in found:
        _add(resource, scope, place, spans)
    if spans.full:
        yield from spans.drain()


def _add(resource: Any, scope: Any, place: str, spans: Spans) -> None:
    service, shared = _find(resource, "service.name"), spans.attribute and _find(resource, spans.attribute)
    around = (*resource.attributes, *scope.scope.attributes)
    inherited = {item.key: _text(item.value) for item in around if READ_AS[item.key] in SAMPLING_KEYS}
    for span in scope.spans:
        start, end, code = span.start_time_unix_nano, span.end_time_unix_nano, span.status.code
        if max(start, end) > LATEST or not 0 <= code < len(_STATUSES):
            raise InputError(f"{place}: span {span.span_id.hex()} has a time or a status out of range.")
        ids = span.trace_id.hex(), span.span_id.hex(), span.parent_span_id.hex()
        named = spans.attribute and (_find(span, spans.attribute) or shared)
        tags = {"span.kind": span.kind, "w3c.tracestate": span.trace_state, **inherited}
        for item in span.attributes:
            if name := READ_AS[item.key]:
                tags[name] = _text(item.value)
        flags = REMOTE if span.flags & IS_REMOTE else 0
        if start and not end:
            end, flags = None, flags | UNENDED
        spans.add((*ids, service, span.name, start, end, spans.meaning(_STATUSES[code], tags), flags, named))
        if spans.keys:
            spans.label({item.key: item.value for item in (*around, *span.attributes)}, _text)


def _find(owner: Any, key: str) -> str | None:
    return next((_text(item.value) for item in owner.attributes if item.key == key), None)


def _text(value: Any) -> str | None:
    kind = value.WhichOneof("value")
    return attribute_text(getattr(value, kind)) if kind else None


def _is_other_signal(record: bytes) -> bool:
    """Tell logs and metrics, which nothing marks but that their fields fit, from damaged traces."""
    from google.protobuf.message import DecodeError
    from google.protobuf.unknown_fields import UnknownFieldSet
    from opentelemetry.proto.logs.v1.logs_pb2 import LogsData
    from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

    for kind, signal, field in ((LogsData, "logs", "log_records"), (MetricsData, "metrics", "metrics")):
        try:
            groups = getattr(kind.FromString(record), f"resource_{signal}")
        except DecodeError:
            continue
        scopes = (scope for group in groups for scope in getattr(group, f"scope_{signal}"))
        items = [item for scope in scopes for item in getattr(scope, field)]
        if items and not any(len(UnknownFieldSet(item)) for item in items):
            return True
    return False


def _decompressed(record: bytes, place: str) -> bytes:
    content = bytearray()
    try:
        stream = pa.CompressedInputStream(pa.BufferReader(record), "zstd")
        while block := stream.read(1 << 20):
            content += block
            if len(content) > limits.MOST_VALUE_BYTES:
                raise InputError(
                    f"{place}: a message passes the limit of {limits.MOST_VALUE_BYTES >> 20:,} MiB."
                )
    except OSError as error:
        raise InputError(f"{place}: the zstd data is damaged.") from error
    return bytes(content)


FORMAT = FileFormat("OTLP protobuf", _recognises, _read)
