"""Simulated traces, and writers of them in every format."""

import base64
import csv
import io
import json
import random
import tarfile
import zipfile
from collections import defaultdict
from datetime import UTC, datetime, timedelta

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from tests.readers.reference import Span

EPOCH = 1_700_000_000 * 10**9
_KINDS = ["", "internal", "server", "client", "producer", "consumer"]


def simulated_spans(seed, traces=30, messy=True, links=("child",)):
    """Make random trees with ties, skew and errors; if `messy`, with every fault that the rule names."""
    draw, spans = random.Random(seed), []
    for _ in range(traces):
        trace = f"{draw.getrandbits(draw.choice([60, 128])):032x}"
        size = draw.randint(1, 12)
        ids = [f"{draw.getrandbits(draw.choice([56, 64])):016x}" for _ in range(size)]
        begin = EPOCH + draw.randrange(10**6) * 10**6
        for place in range(size):
            own, parent, link = ids[place], draw.choice(ids[:place]) if place else None, "child"
            start = begin + 1000 * draw.randrange(8)
            if messy and draw.random() < 0.25:
                parent = draw.choice([None, "f" * 16, draw.choice(ids)])
                link = draw.choice(links) if parent else "child"
            if messy and place and draw.random() < 0.1:
                own, start = draw.choice(ids[:place]), begin + 1000 * (8 + place) * draw.choice([-1, 1])
            end, error = start + 1000 * draw.randrange(1, 6), draw.random() < 0.4
            spans.append(
                Span(trace, own, parent, draw.choice("abcd"), start, end, error, draw.choice("xy"), link)
            )
            if messy and draw.random() < 0.1:
                spans.append(spans[-1])
    draw.shuffle(spans)
    return spans


def simulated_calls(seed, traces=30):
    """Make messy trees whose spans also have kinds, peers and addresses, and some of which come twice."""
    draw, spans = random.Random(seed), []
    for span in dict.fromkeys(simulated_spans(seed, traces)):
        kind = draw.choice(["", "internal", "server", "server", "client", "client", "producer", "consumer"])
        span = span._replace(kind=kind, service=draw.choice("aaab") if span.service < "d" else "c")
        if kind in ("", "client", "producer"):
            peer, address = draw.choice(["", "", "", "a", "pg"]), draw.choice(["", "", "h:1", "h:2", "b:1"])
            span = span._replace(peer=peer, address=address)
        spans += [span, span._replace(end=span.start + 1000, error=False)][: 1 + (draw.random() < 0.1)]
    draw.shuffle(spans)
    return spans


def _attributes(span, kind=False):
    named = {"peer.service": span.peer, "server.address": span.address, "span.kind": kind and span.kind}
    return {key: value for key, value in named.items() if value} | dict(span.attributes)


def _by(spans, field):
    groups = defaultdict(list)
    for span in spans:
        groups[getattr(span, field)].append(span)
    return groups


def jaeger(spans):
    def trace(id_, some):
        processes = {service: f"p{place}" for place, service in enumerate(_by(some, "service"))}
        return {
            "traceID": id_,
            "processes": {p: {"serviceName": service, "tags": []} for service, p in processes.items()},
            "spans": [
                {
                    "traceID": id_.lstrip("0"),
                    "spanID": span.id.lstrip("0"),
                    "operationName": span.operation,
                    "references": [
                        {
                            "refType": "FOLLOWS_FROM" if span.link == "follows" else "CHILD_OF",
                            "traceID": id_,
                            "spanID": span.parent,
                        }
                    ]
                    * (span.parent is not None),
                    "startTime": span.start // 1000,
                    "duration": (span.end - span.start) // 1000,
                    "tags": [
                        {"key": key, "value": value}
                        for key, value in ({"error": span.error} | _attributes(span, kind=True)).items()
                    ],
                    "processID": processes[span.service],
                }
                for span in some
            ],
        }

    return json.dumps(
        {"data": [trace(*pair) for pair in _by(spans, "trace").items()], "errors": None}
    ).encode()


def _otlp_groups(spans, spell=str, error=2, scopes="scopeSpans"):
    def one(span):
        return {
            "traceId": spell(span.trace),
            "spanId": spell(span.id),
            "parentSpanId": spell(span.parent or ""),
            "name": span.operation,
            "startTimeUnixNano": str(span.start),
            "endTimeUnixNano": str(span.end or 0),
            **({"kind": _KINDS.index(span.kind)} if span.kind else {}),
            **({"attributes": [*map(_pair, _attributes(span).items())]} if _attributes(span) else {}),
            **({"status": {"code": error}} if span.error else {}),
        }

    return [
        {
            "resource": {"attributes": [{"key": "service.name", "value": {"stringValue": service}}]},
            scopes: [{"spans": [one(span) for span in some]}],
        }
        for service, some in _by(spans, "service").items()
    ]


def _pair(item):
    key, value = item
    return {
        "key": key,
        "value": {{bool: "boolValue", int: "intValue", str: "stringValue"}[type(value)]: value},
    }


def _base64(text):
    return base64.b64encode(bytes.fromhex(text)).decode()


def _batches(spans):
    return [spans[begin : begin + 7] for begin in range(0, len(spans), 7)]


def otlp_lines(spans):
    return "".join(
        json.dumps({"resourceSpans": _otlp_groups(some)}) + "\n" for some in _batches(spans)
    ).encode()


def tempo(spans):
    groups = _otlp_groups(spans, _base64, "STATUS_CODE_ERROR", "instrumentationLibrarySpans")
    return json.dumps({"batches": groups}, indent=1).encode()


def protobuf(spans):
    from google.protobuf.json_format import ParseDict
    from opentelemetry.proto.trace.v1.trace_pb2 import TracesData

    return ParseDict({"resourceSpans": _otlp_groups(spans, _base64)}, TracesData()).SerializeToString()


def framed(messages):
    return b"".join(len(message).to_bytes(4) + message for message in messages)


def collector_protobuf(spans):
    return framed(map(protobuf, _batches(spans)))


def zipkin(spans):
    def one(span):
        return {
            "traceId": span.trace.removeprefix("0" * 16),
            "id": span.id,
            **({"parentId": span.parent} if span.parent else {}),
            "name": span.operation,
            "timestamp": span.start // 1000,
            **({"duration": (span.end - span.start) // 1000} if span.end else {}),
            **({"kind": span.kind.upper()} if span.kind not in ("", "internal") else {}),
            **({"remoteEndpoint": {"serviceName": span.peer}} if span.peer else {}),
            "localEndpoint": {"serviceName": span.service},
            "shared": span.link == "shared",
            "tags": ({"error": ""} if span.error else {})
            | {key: str(value) for key, value in _attributes(span._replace(peer="")).items()},
        }

    return json.dumps([[one(span) for span in some] for some in _by(spans, "trace").values()]).encode()


def iso(nanoseconds):
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=nanoseconds // 1000)).isoformat()


def console(spans):
    def one(span):
        return {
            "name": span.operation,
            "context": {"trace_id": f"0x{span.trace}", "span_id": f"0x{span.id}", "trace_state": "[]"},
            "parent_id": span.parent and f"0x{span.parent}",
            "start_time": iso(span.start),
            "end_time": span.end and iso(span.end),
            "kind": span.kind and f"SpanKind.{span.kind.upper()}",
            "attributes": _attributes(span),
            "status": {"status_code": "ERROR" if span.error else "UNSET"},
            "resource": {"attributes": {"service.name": span.service}},
        }

    return "".join(json.dumps(one(span), indent=4) + "\n" for span in spans).encode()


def frame(spans):
    rows = [
        (*span[:6], "ERROR" if span.error else "UNSET" if span.attributes else "OK", span.operation)
        for span in spans
    ]
    names = [
        "trace_id",
        "span_id",
        "parent_span_id",
        "service",
        "start_time",
        "end_time",
        "status",
        "operation",
    ]
    table = pd.DataFrame(rows, columns=names)
    if any(span.end is None for span in spans):
        table["end_time"] = pd.array([span.end for span in spans], "Int64")
    more = [{key: str(value) for key, value in _attributes(span, kind=True).items()} for span in spans]
    return table.join(pd.DataFrame(more)) if any(more) else table


def _saved(method, table, **options):
    buffer = io.BytesIO()
    getattr(table, method)(buffer, index=False, **options)
    return buffer.getvalue()


def span_csv(spans):
    return _saved("to_csv", frame(spans))


def parquet(spans):
    return _saved("to_parquet", frame(spans))


def xlsx(spans):
    table = frame(spans)
    times = {name: table[name].map(iso) for name in ("start_time", "end_time")}
    return _saved("to_excel", table.assign(**times), startrow=2)


def clickhouse(spans):
    rows = [
        (
            iso(s.start)[:-6].replace("T", " "),
            s.trace,
            s.id,
            s.parent,
            s.operation,
            s.service,
            s.end - s.start,
        )
        for s in spans
    ]
    names = [
        "Timestamp",
        "TraceId",
        "SpanId",
        "ParentSpanId",
        "SpanName",
        "ServiceName",
        "Duration",
    ]
    codes = ["Error" if span.error else "Unset" for span in spans]
    return _saved("to_csv", pd.DataFrame(rows, columns=names).assign(StatusCode=codes), sep="\t")


def skywalking(spans):
    rows = [
        (
            s.start // 1000,
            s.end // 1000,
            s.operation,
            s.service,
            s.id,
            s.trace,
            s.parent or -1,
            "MVC",
            s.error,
        )
        for s in spans
    ]
    names = [
        "StartTime",
        "EndTime",
        "URL",
        "Service",
        "SpanId",
        "TraceId",
        "ParentSpan",
        "Component",
        "IsError",
    ]
    return _saved("to_csv", pd.DataFrame(rows, columns=names), quoting=csv.QUOTE_ALL)


def _rows(spans):
    """Give the rows of ClickHouse's table, with 64-bit numbers in quotes and errors only in the map."""
    return [
        {
            "Timestamp": iso(span.start)[:-6].replace("T", " "),
            "TraceId": span.trace,
            "SpanId": span.id,
            "ParentSpanId": span.parent or "",
            "SpanName": span.operation,
            "ServiceName": span.service,
            "SpanAttributes": {"http.status_code": "503" if span.error else "200"},
            "Duration": str(span.end - span.start),
            "StatusCode": "Unset",
        }
        for span in spans
    ]


def json_rows(spans):
    return "".join(json.dumps(row) + "\n" for row in _rows(spans)).encode()


def json_array(spans):
    return json.dumps(_rows(spans), indent=1).encode()


def json_compact(spans):
    rows = _rows(spans)
    meta = [{"name": name, "type": "String"} for name in rows[0]]
    return json.dumps(
        {"meta": meta, "data": [list(row.values()) for row in rows], "rows": len(rows)}
    ).encode()


def nested(spans):
    """Give an Arrow table with structs, and gRPC codes in a map."""
    table = pa.Table.from_pandas(frame(spans)).drop_columns(["trace_id", "span_id", "service", "status"])
    codes = [[("rpc.grpc.status_code", "14" if span.error else "0")] for span in spans]
    for name, cells in {
        "context": pa.array({"trace_id": span.trace, "span_id": span.id} for span in spans),
        "resource": pa.array({"service": {"name": span.service}} for span in spans),
        "status": pa.array({"code": 0, "message": ""} for _ in spans),
        "attributes": pa.array(codes, pa.map_(pa.string(), pa.string())),
    }.items():
        table = table.append_column(name, cells)
    return table.replace_schema_metadata(None)


def nested_parquet(spans):
    buffer = io.BytesIO()
    pyarrow.parquet.write_table(nested(spans), buffer, compression="zstd")
    return buffer.getvalue()


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def tarred(members, mode="w:gz"):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode=mode) as archive:
        for name, content in members.items():
            member, data = tarfile.TarInfo(name), content.encode() if isinstance(content, str) else content
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


FORMATS = [
    *(jaeger, otlp_lines, tempo, protobuf, collector_protobuf, zipkin, console),
    *(span_csv, parquet, xlsx, clickhouse, skywalking),
    *(json_rows, json_array, json_compact, nested_parquet),
]


def save(folder, content, name="input"):
    """Write a file whose name, by default, says nothing of its format."""
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def substance(evidence):
    """Give everything that was counted, without the notes."""
    return (
        evidence._data.counts,
        evidence._data.entries,
        evidence._data.timeline,
        evidence._data.triples,
        evidence._data.lengths,
    )
