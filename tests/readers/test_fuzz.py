"""Every parser meets damaged input with a result, or with a refusal that names the file or the option."""

import gzip
import json
import lzma
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest

import bayesrel as br
from bayesrel._cli.request import Request
from bayesrel._readers.modelfile.allocation import read_problem
from bayesrel._readers.modelfile.toml import read_model
from bayesrel._readers.modelfile.writer import model_text
from bayesrel._readers.sequence import ordered_runs
from bayesrel._readers.side_tables import read_costs, read_covariance, read_joint_outcomes, read_metrics
from tests.readers import writers
from tests.readers.damage import ROUNDS, faults
from tests.readers.writers import FORMATS, save, simulated_spans

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
SPANS = simulated_spans(5, traces=2, messy=False)[:12]
MODEL = """start = { counts = { a = 9 } }
[components]
a = { executions = 20, failures = 1, handled = 2, prior = [1, 1] }
b = { mean = 0.9, variance = 0.001 }
c = { like = "b" }
d = { structure = "series(b, c)" }
e = { failures = 2, time = 1e4, mean_time = 0.1 }
f = { reliability = 0.99 }
[transitions]
a = { counts = { d = 3, end = 5 } }
d = { probabilities = { e = 0.25, end = 0.75 }, concentration = 9 }
[[unattributed]]
visits = { a = 2 }
runs = 1
[[correlations]]
between = ["b", "c"]
value = 0.1
[[common_causes]]
component = "f"
takes_down = ["b"]
"""


def counted(path, **options):
    """Read evidence, which must be printable, and must read back from the model that it is written as."""
    evidence = br.read(path, **options)
    json.dumps(evidence.to_dict(), allow_nan=False)
    try:
        again = read_model(model_text(evidence._data), "written.toml")
    except br.InputError as error:
        raise AssertionError(error) from error
    assert again.counts.executions == evidence._data.counts.executions


def called(path):
    evidence = br.read(path)
    with suppress(br.InputError):  # A model that can't be built names no file.
        br.solve(evidence, calls=True)


def visits(columns, *rows, separator=","):
    lines = [("run", "component", "status", *columns), *(("1", "a", "ok", *row) for row in rows)]
    return "".join(separator.join(line) + "\n" for line in lines)


def problem(path):
    read_problem(path, has_system=b"[[improvements]]" in path.read_bytes())


def example(name):
    return (EXAMPLES / name).read_bytes()


ATTRIBUTES = """trace,span,parent,service,start,duration_ms,status,trace_state,attributes
t,1,,a,1.5,9,ERROR,ot=th:8,"{""db"": ""pg""}"
t,2,1,a,2.5,3,ERROR,ot=th:c,{'db':'my'}
"""
SEGMENTS = """traceId,segmentId,spanId,parentSpanId,parentSegmentId,serviceCode,startTime,endTime,isError
t,A,0,-1,,a,0,9,true
t,B,0,0,A,b,2,7,true
"""
REFERENCES = """traceId,segmentId,spanId,parentSpanId,refs,serviceCode,status_code,tags
t,A,0,-1,[],a,200,"[{'key': 'error', 'value': True}]"
t,B,0,-1,"[{""parentSegmentId"": ""A"", ""parentSpanId"": 0}]",b,14,{http.url=http://b/c}
"""
covariances = partial(read_covariance, names=["a", "b"])
FILES = {
    **{write.__name__: (partial(write, SPANS), counted) for write in FORMATS},
    "gzip": (lambda: gzip.compress(writers.otlp_lines(SPANS), mtime=0), counted),
    "framed json": (lambda: writers.framed([writers.otlp_lines(SPANS[i::2]) for i in (0, 1)]), counted),
    "zip": (lambda: writers.zipped({"day=1/a.csv": visits([], []), "b.csv": SEGMENTS}), counted),
    "tar": (lambda: writers.tarred({"a.csv": visits([], []), "é" * 99: SEGMENTS}, "w")[:4608], counted),
    "xz": (lzma.compress(SEGMENTS.encode()), counted),
    "banner": (lambda: b"\0" * 9 + b"Listening\n" + writers.otlp_lines(SPANS), counted),
    "named rows": ('["run","component","status"]\n["String","String","String"]\n[1,"a","ok"]\n', counted),
    "references": (REFERENCES, counted),
    "reused ids": (visits(["time"], ["1700000000"], ["1700090000"]) * 2, counted),
    "absorbing": ("from,to,n\nstart,a,3\na,ok,2\na,error,1\nok,ok,1\nerror,error,1\nTotal,,8\n", counted),
    "utf-16": (example("inputs-spans.csv").decode().encode("utf-16"), counted),
    "attributes": (ATTRIBUTES, partial(counted, component="db")),
    "segments": (SEGMENTS, counted),
    "outcomes": (visits(["outcome", "note"], ["fail", '"two\nlines"'], ["", "x"]), counted),
    "iso dates": (visits(["time", "end"], ["2024-01-01T10:00:00Z", "2024-01-01T10:00:01Z"]), counted),
    "dates": (visits(["time"], ["13/02/2024 1:00 PM"], ["1 Mar 2024 10:00:01.5 GMT+2"]), counted),
    "date and time": (visits(["date", "time"], ["2024-01-02", "01:00"], ["2024-01-01", "23:00"]), counted),
    "numerals": (visits(["time", "duration"], ["1.200,5", "2 s"], ["1,5", "3 ms"], separator=";"), counted),
    "epochs": (visits(["time", "end"], ["1700000000000000000", "1700000000000000009"]), counted),
    "ordered runs": (
        visits(["time", "outcome"], ["1", "pass"], ["2", ""]),
        partial(ordered_runs, columns={}),
    ),
    "counted edges": (example("counted-edges.csv"), counted),
    "stated edges": ("from,to,probability\nstart,a,1\na,a,25%\na,end,0.7\na,failed,5e-2\n", counted),
    "model": (MODEL, counted),
    "paths": ('paths = [["a", "b"], ["b"]]\n[components]\na = {}\nb = { failure_rate = 2 }\n', counted),
    "expression": (
        "structure = '''k_of_n(2, a, series(\"b c\", a), parallel('a'))'''\n"
        '[components]\na = {}\n"b c" = {}\n',
        counted,
    ),
    "calls": (lambda: model_text(br.read(EXAMPLES / "inputs-spans.csv")._data), called),
    "subsystems": (example("storage-design.toml"), problem),
    "improvements": (example("checkout-improvements.toml"), problem),
    "covariance pairs": ("component,other,covariance\na,b,1e-4\nb,b,0.002\n", covariances),
    "covariance matrix": (",a,b\na,0.01,0.001\nb,,0.02\n", covariances),
    "metrics": (example("release-metrics.csv"), read_metrics),
    "costs": (example("test-costs.csv"), read_costs),
    "joint outcomes": (example("correlated-outcomes.csv"), read_joint_outcomes),
    "joint visits": ("run,component,status\n1,a,ok\n1,b,failed\n2,a,failed\n", read_joint_outcomes),
}


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, name):
    content, read = FILES[name]
    sound = save(tmp_path, content() if callable(content) else content)
    read(sound)

    def attempt(sample):
        try:
            read(save(tmp_path, sample, "culprit"))
        except br.InputError as error:
            assert "culprit" in str(error) or str(error).startswith('`component="db"`'), error

    assert not (found := faults(sound.read_bytes(), attempt)), "\n".join(found)


@pytest.fixture(scope="module")
def fit():
    return br.Model(br.read(EXAMPLES / "release-1.csv")).fit(500, chains=2, random_seed=1)


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("sweep --vary", "cart=0.9:1"),
        ("sweep --vary", "web -> cart=0.1,0.2"),
        ("sweep --vary web->cart=0.1 --balance", "web -> search"),
        ("whatif --improve", "cart=5"),
        ("whatif --reliability", "cart=0.99"),
        ("whatif --retry", "cart=2"),
        ("whatif --replica", "cart=2"),
        ("whatif --route web cart", "0.5"),
        ("whatif --traffic", "web=1"),
        ("plan --budget 100 --cost", "cart=2"),
        ("solve --mix", "login=1"),
        ("count --column", "time_ms=Started"),
        ("count --since", "14.05.2024 02:00:00"),
        ("count --until", "1715738400.5"),
        ("count --entry", "[k-m]og*"),
        ("count --explain", "2"),
        ("count --sampling", "ok=1/100,failed=50%"),
        ("count --error-status", "429,5xx,UNAVAILABLE"),
        ("count --where", "operation=[k-m]og*"),
    ],
)
def test_a_damaged_option_is_obeyed_or_refused(cli, fit, monkeypatch, line, value):
    monkeypatch.setattr(Request, "fit", lambda self, inputs: fit)
    table = [
        EXAMPLES / "inputs-nightly.csv",
        "--column",
        "run=Build",
        "--column",
        "component=Stage",
        "--json",
    ]
    command, *options = line.split()
    assert cli(command, *table, *options, value).status == 0

    def attempt(sample):
        done = cli(command, *table, *options, sample.decode(errors="surrogateescape").replace("\0", ""))
        assert (done.status == 0 and done.json) or (done.status == 2 and done.err)

    assert not (found := faults(value.encode(), attempt, ROUNDS // 4)), "\n".join(found)
