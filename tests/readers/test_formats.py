"""Exported traces: every format counts the same, and each one's traps."""

import gzip
import io
import json
import math
import sys

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesrel as br
from bayesrel._readers import sources
from tests.readers import reference, writers
from tests.readers.reference import Span
from tests.readers.writers import FORMATS, frame, save, simulated_spans, substance

SPANS = simulated_spans(7, traces=12)
ROOT = Span("a" * 32, "b" * 16, None, "web", writers.EPOCH, writers.EPOCH + 5000, False)
CALL = ROOT._replace(id="c" * 16, parent=ROOT.id, service="db")


def zstd(content):
    return pa.compress(content, "zstd", asbytes=True)


@pytest.fixture(scope="module")
def expected():
    return substance(br.read(frame(SPANS)))


@settings(max_examples=3)
@given(seed=st.integers(0, 10**9))
def test_every_format_counts_the_same(tmp_path, seed):
    spans = simulated_spans(seed, traces=10)
    evidence = br.read(frame(spans))
    assert reference.of_evidence(evidence) == reference.count_spans(spans)
    for write in FORMATS:
        assert substance(br.read(save(tmp_path, write(spans)))) == substance(evidence), write.__name__


@pytest.mark.parametrize("compress", [gzip.compress, zstd])
@pytest.mark.parametrize("write", FORMATS)
def test_every_format_may_be_compressed(tmp_path, expected, write, compress):
    assert substance(br.read(save(tmp_path, compress(write(SPANS))))) == expected


def test_a_trace_may_be_spread_over_files_in_every_format(tmp_path, expected):
    (tmp_path / "deeper").mkdir()
    for index, write in enumerate(FORMATS):
        save(
            tmp_path / "deeper" if index % 2 else tmp_path,
            write(SPANS[index :: len(FORMATS)]),
            f"part-{index}",
        )
    assert substance(br.read(tmp_path)) == expected
    assert substance(br.read(f"{tmp_path}/**/part-*")) == expected


@pytest.mark.parametrize(
    "write", [writers.otlp_lines, writers.console, writers.collector_protobuf, writers.span_csv]
)
@pytest.mark.parametrize("size", [97, 1000])
def test_blocks_may_end_anywhere(tmp_path, monkeypatch, expected, write, size):
    monkeypatch.setattr(sources, "BLOCK", size)
    assert substance(br.read(save(tmp_path, write(SPANS)))) == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("write", [writers.console, writers.span_csv])
def test_text_as_windows_saves_it(tmp_path, expected, write, encoding):
    content = write(SPANS).decode().replace("\n", "\r\n").encode(encoding)
    assert substance(br.read(save(tmp_path, content))) == expected


@pytest.mark.parametrize("write", [writers.otlp_lines, writers.parquet])
def test_standard_input(monkeypatch, expected, write):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(write(SPANS)))))
    assert substance(br.read("-")) == expected


def test_formats_may_follow_each_other_in_one_file(tmp_path, expected):
    writes = (writers.jaeger, writers.zipkin, writers.otlp_lines, writers.console)
    content = b"".join(write(SPANS[index::4]) for index, write in enumerate(writes))
    assert substance(br.read(save(tmp_path, content))) == expected


@pytest.mark.parametrize("write", [writers.protobuf, writers.otlp_lines])
def test_the_collector_compresses_each_message(tmp_path, expected, write):
    content = writers.framed(zstd(write(SPANS[index::3])) for index in range(3))
    assert substance(br.read(save(tmp_path, content))) == expected


@pytest.mark.parametrize("wrapper", ["trace", "result"])
def test_replies_of_tempo_and_jaeger_wrap_otlp(tmp_path, wrapper):
    content = json.dumps({wrapper: json.loads(writers.otlp_lines([ROOT, CALL]))})
    assert br.read(save(tmp_path, content))._data.counts.executions == {"web": 1, "db": 1}


def test_logs_and_metrics_are_skipped_and_counted(tmp_path):
    from opentelemetry.proto.logs.v1.logs_pb2 import LogsData
    from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

    logs = LogsData(
        resource_logs=[{"scope_logs": [{"log_records": [{"time_unix_nano": 5, "severity_text": "I"}]}]}]
    )
    metrics = MetricsData(resource_metrics=[{"scope_metrics": [{"metrics": [{"name": "cpu", "gauge": {}}]}]}])
    binary = writers.framed([logs.SerializeToString(), writers.protobuf([ROOT]), metrics.SerializeToString()])
    lines = b'{"resourceLogs":[]}\n' + writers.otlp_lines([ROOT]) + b'{"resourceMetrics":[]}\n'
    for content in (binary, lines):
        evidence = br.read(save(tmp_path, content))
        assert (evidence.runs, evidence.notes) == (1, ("Records of logs, metrics or profiles, skipped: 2.",))


@pytest.mark.parametrize(
    ("key", "value", "failed"),
    [
        ("error", "true", 1),
        ("error", "false", 0),
        ("otel.status_code", "ERROR", 1),
        ("otel.status_code", "OK", 0),
    ],
)
def test_jaeger_spells_errors_in_several_ways(tmp_path, key, value, failed):
    trace = json.loads(writers.jaeger([ROOT]))["data"][0]
    trace["spans"][0]["tags"] = [{"key": key, "value": value}]
    assert br.read(save(tmp_path, json.dumps(trace))).failed_runs == failed


@pytest.mark.parametrize("write", [writers.jaeger, writers.zipkin])
def test_the_error_tag_may_have_another_letter_case(tmp_path, write):
    content = write(simulated_spans(1))
    assert b'"error"' in content
    recased = br.read(save(tmp_path, content.replace(b'"error"', b'" Error"')))
    assert recased._data.counts == br.read(save(tmp_path, content))._data.counts


def test_a_jaeger_root_may_link_to_another_trace(tmp_path):
    reply = json.loads(writers.jaeger([ROOT]))
    reply["data"][0]["spans"][0]["references"] = [{"refType": "FOLLOWS_FROM", "traceID": "d1", "spanID": "e"}]
    assert br.read(save(tmp_path, json.dumps(reply))).runs == 1


def test_zipkin_merges_late_data_and_names_unknown_services(tmp_path):
    span = {"traceId": "a", "id": "a"}
    evidence = br.read(
        save(tmp_path, json.dumps([{**span, "tags": {"error": ""}}, {**span, "timestamp": 5, "duration": 1}]))
    )
    assert evidence._data.counts.failures == evidence._data.counts.executions == {"unknown_service": 1}


@pytest.mark.parametrize(
    "write", [writers.otlp_lines, writers.console, writers.collector_protobuf, writers.span_csv]
)
@pytest.mark.parametrize("lost", [5, 30])
def test_an_unfinished_last_record_is_left_out_with_a_note(tmp_path, write, lost):
    spans = [ROOT._replace(trace=f"{n:032x}") for n in range(1, 9)]
    evidence = br.read(save(tmp_path, write(spans)[:-lost]))
    assert evidence.runs == 7
    assert "still being written" in evidence.notes[0]


@pytest.mark.parametrize("kept", [1, 19, 60, 61, 200, -2])
def test_a_broken_line_elsewhere_is_named(tmp_path, kept):
    lines = writers.otlp_lines(SPANS).splitlines()
    lines[2] = lines[2][:kept]
    with pytest.raises(br.InputError, match=r"day\.jsonl, line 3: "):
        br.read(save(tmp_path, b"\n".join(lines), "day.jsonl"))


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (writers.jaeger(SPANS)[:-40], "cut short"),
        (writers.tempo([ROOT]).replace(b'"name":', b'"name"'), "line 21: the JSON is damaged"),
        (gzip.compress(writers.otlp_lines(SPANS))[:-40], "gzip data is damaged or cut short"),
        (zstd(writers.otlp_lines(SPANS))[:-40], "zstd data is damaged or cut short"),
        (writers.protobuf(SPANS)[:-40], "cut short"),
        (writers.parquet(SPANS)[:-40], "Parquet file is damaged"),
        (writers.xlsx(SPANS)[:-40], "workbook is damaged"),
        (writers.otlp_lines([ROOT._replace(error=True)]).replace(b": 2}", b": 7}"), "unknown status code 7"),
        (writers.otlp_lines([ROOT]).replace(b"spanId", b"spam"), "missing required field `spanId`"),
        (writers.jaeger([ROOT]).replace(b'"p0": ', b'"p1": '), "names the process 'p0'"),
        (writers.otlp_lines([ROOT]) + b"Segmentation fault\n", "line 2: the JSON is damaged"),
        (b'{"data": null, "errors": [{"code": 404, "msg": "trace not found"}]}', "trace not found"),
        (b'[{"traceId": "a", "id": "a", "binaryAnnotations": []}]', "v1"),
        (b'{"name": "my-package"}', "no known format"),
        (b'{"data": []}', "no runs"),
        (b'Started\n[\n  {\n    "traceId": "a"', "line 2: the JSON that begins here is cut short"),
        (b"Dear reader,\nhello", "not a known format"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\1\0", "this is an image"),
        (b"\0\1\2\3 and so on", "binary data"),
        (b"", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_refused_by_name(tmp_path, content, says):
    with pytest.raises(br.InputError, match=f"culprit.*{says}"):
        br.read(save(tmp_path, content, "culprit"))


def test_what_the_real_sdk_exports(tmp_path):
    from opentelemetry.sdk.resources import Resource
    from opentelemetry.sdk.trace import TracerProvider
    from opentelemetry.sdk.trace.export import ConsoleSpanExporter, SimpleSpanProcessor
    from opentelemetry.trace import NonRecordingSpan, SpanContext, TraceState, set_span_in_context

    indented, compact = io.StringIO(), io.StringIO()

    def tracer(service):
        provider = TracerProvider(resource=Resource({"service.name": service}), shutdown_on_exit=False)
        one_line = ConsoleSpanExporter(out=compact, formatter=lambda span: span.to_json(indent=None) + "\n")
        for exporter in (ConsoleSpanExporter(out=indented), one_line):
            provider.add_span_processor(SimpleSpanProcessor(exporter))
        return provider.get_tracer("test")

    web, db = tracer("web"), tracer("db")

    odd = {"ratio": math.nan, "bounds": [-math.inf, math.inf], "said": 'a "NaN'}  # Not valid in JSON.

    def query(works):
        with db.start_as_current_span("SELECT", attributes={"db.system": "postgres", **odd}):
            if not works:
                raise TimeoutError

    with web.start_as_current_span("GET /") as first:
        with pytest.raises(TimeoutError):
            query(False)
        query(True)
    with pytest.raises(TimeoutError), web.start_as_current_span("GET /"):
        query(False)
    for output in (indented, compact):
        path = save(tmp_path, output.getvalue())
        assert br.read(path).to_dict()["components"] == {
            "db": {"executions": 3, "failures": 1, "handled": 1},
            "web": {"executions": 2, "failures": 0, "handled": 0},
        }
    assert br.read(path, component="db.system")._data.names == ("postgres", "web")
    assert br.read(path, component="said")._data.names == ('a "NaN', "web")

    root = first.get_span_context()
    sampled = SpanContext(root.trace_id, root.span_id, True, root.trace_flags, TraceState([("ot", "th:c")]))
    db.start_span("VACUUM", set_span_in_context(NonRecordingSpan(sampled))).end()
    assert "as few as 25% of their kind" in br.read(save(tmp_path, compact.getvalue())).notes[0]


def test_a_rate_beside_traces_with_none_is_a_caution(tmp_path, cli):
    def sampled(*states):
        lines = [writers.otlp_lines([ROOT._replace(trace=f"t{n}")]).decode() for n in range(len(states))]
        pairs = zip(lines, states, strict=True)
        return save(
            tmp_path, "".join(line.replace('"name"', f'"traceState": "{s}", "name"') for line, s in pairs)
        )

    assert not any("CAUTION" in note for note in br.read(sampled("ot=th:8", "a=b,ot=rv:1;th:80")).notes)
    for damaged in ("ot=th:0.5", "ot=th:0x8", "ot=th:" + "0" * 15):  # None says that all were kept.
        assert "1 state no rate" in br.read(sampled("ot=th:8", damaged)).notes[0]
    printed = " ".join(cli("count", sampled("a=b", "ot=th:e666")).out.split())
    assert printed.index("unequal sampling") < printed.index("Component")
    assert "as few as 10% of their kind were kept, and 1 state no rate" in printed


def test_components_may_be_operations_or_attributes(tmp_path):
    record = json.loads(writers.otlp_lines([ROOT, CALL._replace(operation="SELECT")]))
    web, db = record["resourceSpans"]
    web["resource"]["attributes"].append({"key": "shard", "value": {"stringValue": "front"}})
    db["scopeSpans"][0]["spans"][0]["attributes"] = [{"key": "shard", "value": {"intValue": "7"}}]
    path = save(tmp_path, json.dumps(record))
    assert br.read(path, component="operation")._data.names == ("SELECT", "op")
    assert br.read(path, component="shard")._data.names == ("7", "front")
    with pytest.raises(br.InputError, match="no span has that attribute"):
        br.read(path, component="shrad")


@pytest.mark.parametrize("write", FORMATS)
def test_options_work_on_every_format(tmp_path, write):
    renamed = [span._replace(service=span.operation) for span in SPANS]
    chosen = [run for run in reference.runs_of_spans(renamed) if run[2].operation == "x"]
    evidence = br.read(save(tmp_path, write(SPANS)), component="operation", entry="[w-x]")
    assert reference.of_evidence(evidence) == reference.count_runs(chosen)
