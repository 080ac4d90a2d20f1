"""Sources, filters, limits, and the count command."""

import gzip
import subprocess
import sys
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import bayesrel as br
from bayesrel._readers import limits
from bayesrel._readers.counting import engine as base
from bayesrel._readers.counting import local
from tests.readers import writers
from tests.readers.reference import Span
from tests.readers.writers import frame, save, simulated_spans

PAUSED = "Runs that pause for over an hour without starting afresh, kept as one run: 1."
DAYS = pd.DataFrame(
    {
        "run": [1, 1, 2, 3],
        "component": list("abab"),
        "status": "ok",
        "time": [f"2024-01-0{d}" for d in (1, 2, 2, 3)],
    }
)


def test_runs_are_chosen_by_their_start():
    evidence = br.read(DAYS, since="2 Jan 2024", until=datetime(2024, 1, 3))
    assert evidence._data.counts.executions == {"a": 1}
    assert evidence.notes == (
        "Runs left out because they started at or after `until`: 1.",
        "Runs left out because they started before `since`: 1.",
        PAUSED.replace(":", " (including any in runs left out):"),
    )
    assert br.read(DAYS.assign(time=[1, 2, 2, 3]), since=2).runs == 2


@pytest.mark.parametrize(
    ("name", "options", "says"),
    [
        ("shop.csv", {"since": "2024-01-01"}, "need the time"),
        ("indent.toml", {"until": 5}, "holds only counts"),
        ("indent.toml", {"entry": "x"}, "holds only their counts"),
        ("esa-a.toml", {"since": 5}, "no input holds any"),
        ("shop.csv", {"entry": "wbe"}, "Entries include 'web'"),
        ("spans.csv", {"entry": "x"}, "needs a column of operations"),
        ("spans.csv", {"since": "soon"}, "`since`: 'soon'"),
        ("spans.csv", {"since": 2, "until": 1}, "must be before"),
        ("spans.csv", {"component": "host"}, "names no column"),
        ("spans.csv", {"engine": "sparc"}, "Did you mean 'spark'"),
        ("shpo.csv", {}, "Did you mean 'shop.csv'"),
        ("*.nothing", {}, "no file matches"),
    ],
)
def test_what_cannot_be_done_is_refused(cases, name, options, says):
    with pytest.raises(br.InputError, match=says):
        br.read(cases / name, **options)


@pytest.mark.parametrize("sources", [(), ([],), (5,), (None,), ({"run": 1},), (pd.DataFrame(),)])
def test_what_is_no_source_is_refused(sources):
    with pytest.raises(br.InputError):
        br.read(*sources)


def test_a_folder_skips_only_what_is_plainly_no_input(tmp_path, cases):
    save(tmp_path, (cases / "shop.csv").read_bytes(), "runs [1].csv")
    for name, content in {
        "README.md": "run,component,status\n1,a,ok\n",
        "LICENSE": "Free",
        "new.jsonl": "",
    }.items():
        save(tmp_path, content, name)
    save(tmp_path, "", "_SUCCESS")
    evidence = br.read(tmp_path, tmp_path / "runs [1].csv")
    assert evidence.runs == 5
    assert sum("was skipped" in note for note in evidence.notes) == 3
    assert "Files named more than once, and read once: 1." in evidence.notes
    save(tmp_path, "a,b\n1,2\n", "other.csv")
    with pytest.raises(br.InputError, match=r"other\.csv"):
        br.read(tmp_path)


@pytest.mark.parametrize("columns", [["run", "component", "status"], ["run", "component", "status", "time"]])
def test_files_that_each_number_their_runs_are_not_joined(columns):
    evidence = br.read(DAYS[columns], DAYS[columns].assign(status="failed"))
    assert (evidence.runs, evidence.failed_runs) == (6, 3)
    assert "Run ids used in several files, and counted as a separate run in each: 3." in evidence.notes
    assert evidence.notes[0].startswith("CAUTION: a run id that is in several files")
    with pytest.raises(br.InputError, match="2 runs have the id '1'"):
        br.explain("1", DAYS[columns], DAYS[columns].assign(status="failed"))


def test_files_that_disagree_on_a_runs_outcome_are_not_joined():
    assert br.read(DAYS[:1].assign(outcome="pass"), DAYS[1:2].assign(outcome="fail")).runs == 2


def test_a_timed_run_may_be_spread_over_files():
    evidence = br.read(DAYS[1::2], DAYS[::2])
    assert evidence._data.counts == br.read(DAYS)._data.counts
    assert evidence.notes[0].startswith("CAUTION: rows with one run id in several files were joined")
    assert evidence.notes[1:] == ("Runs joined from rows in several files: 1.", PAUSED)
    assert list(br.explain("1", DAYS[1::2], DAYS[::2]).visits.component) == ["a", "b"]


def test_a_last_span_that_may_have_lost_its_status_is_noted(tmp_path):
    rows = "trace,span,parent,service,status\n1,1,,a,error\n2,1,,a,"
    assert "may be incomplete" in br.read(save(tmp_path, rows)).notes[0]
    assert "incomplete" not in br.read(save(tmp_path, rows + "\n")).notes[0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_model_as_windows_saves_it(tmp_path, cases, encoding):
    content = "# Modèle\n" + (cases / "esa-a.toml").read_text()
    saved = save(tmp_path, content.replace("\n", "\r\n").encode(encoding))
    assert br.read(saved) == br.read(cases / "esa-a.toml")


def test_a_model_adds_priors_to_traces(tmp_path, cases):
    evidence = br.read(cases / "shop.csv", save(tmp_path, "[components.db]\nprior = [9, 1]\n"))
    assert (evidence.runs, list(evidence._data.declared.components)) == (5, ["db"])


@pytest.mark.parametrize(("size", "deep"), [(200_000, False), (50_000, True)])
def test_very_large_traces(size, deep):
    ids = np.arange(1, size + 1)
    parents = ids - 1 if deep else np.minimum(ids - 1, 1)
    table = pd.DataFrame(
        {"trace": 1, "span": ids, "parent": parents, "start": ids, "end": ids, "error": True}
    )
    table["service"] = ids % 2 if deep else np.minimum(ids, 2)
    evidence = br.read(table[::-1])
    assert (evidence.failed_runs, sum(evidence._data.counts.executions.values())) == (1, size)


def test_too_many_operations_suggest_a_coarser_component():
    table = pd.DataFrame(
        {"run": range(100_000), "component": "a", "status": "ok", "operation": range(100_000)}
    )
    with pytest.raises(
        br.InputError, match=r"more than 20,000 distinct.*coarser `component`, such as service"
    ):
        br.read(table, component="operation")


@pytest.mark.parametrize("rows", [20, 1000])
def test_a_trace_past_the_limit(monkeypatch, rows):
    monkeypatch.setattr(limits, "MOST_SPANS", 50)
    monkeypatch.setattr(local, "BATCH_ROWS", rows)
    monkeypatch.setattr(base, "BATCH_ROWS", rows)
    with pytest.raises(br.InputError, match="'t' has more than 50 spans"):
        br.read(frame([Span("t", str(n), None, "a", 0, 1, False) for n in range(100)]))


def test_json_past_the_limits(tmp_path, monkeypatch):
    line = writers.otlp_lines(simulated_spans(0, 1))
    for before in (b"", line):
        with pytest.raises(br.InputError, match="nested past the limit of 200"):
            br.read(
                save(tmp_path, before + b'{"resourceSpans":[],"x":' + b"[" * 10**6 + b"]" * 10**6 + b"}\n")
            )
    monkeypatch.setattr(limits, "MOST_VALUE_BYTES", 1 << 20)
    with pytest.raises(br.InputError, match="larger than the limit of 1 MiB"):
        br.read(save(tmp_path, gzip.compress(b'{"data": [' + b" " * (20 << 20) + b"]}", 1)))


def test_explain_says_where_blame_fell(cases, cli):
    explanation = br.explain("t2", cases / "spans.csv")
    assert (explanation.outcome, explanation.culprit) == ("failed", "db")
    assert explanation.visits[["depth", "component", "counted"]].to_numpy().tolist() == [
        [0, "gateway", "success"],
        [1, "orders", "success"],
        [2, "cache", "handled"],
        [2, "db", "failure"],
        [1, "audit", "not counted"],
    ]
    assert cli("count", cases / "spans.csv", "--explain", "t2", "--json").json == explanation.to_dict()
    assert (
        "a later call to the same component succeeded"
        in cli("count", cases / "spans.csv", "--explain", "t3").out
    )
    assert "no root" in cli("count", cases / "spans.csv", "--explain", "t4").out
    assert "no culprit" in cli("count", cases / "retries.csv", "--explain", "c").out
    unknown = cli("count", cases / "spans.csv", "--explain", "t9")
    assert (unknown.status, "'t1'" in unknown.err) == (2, True)
    assert cli("count", cases / "spans.csv", "--explain", "t\udc92").status == 2


def test_days_are_counted_once_and_added(tmp_path, cases, cli):
    days = [save(tmp_path, writers.jaeger(simulated_spans(1))), cases / "retries.csv"]
    models = [tmp_path / "first.toml", tmp_path / "second.toml"]
    for day, model in zip(days, models, strict=True):
        assert cli("count", day, "--out", model).status == 0
    assert br.read(models)._data.counts == br.read(days)._data.counts
    assert cli("count", *models, "--out", models[0]).status == 0
    assert br.read(models[0])._data.counts == br.read(days)._data.counts


def test_counts_saved_beside_their_traces_are_a_caution(tmp_path):
    br.write_model(br.read(save(tmp_path, DAYS.to_csv(index=False))), tmp_path / "counts.toml")
    assert "counted twice" in br.read(tmp_path).notes[0]


def test_out_never_replaces_traces(tmp_path, cli):
    content = writers.jaeger(simulated_spans(1))
    path = save(tmp_path, content, "traces.json")
    assert (cli("count", path, "--out", path).status, path.read_bytes()) == (2, content)


def test_the_command_passes_its_options(tmp_path, cli):
    path = save(tmp_path, DAYS.rename(columns={"run": "job"}).to_csv(index=False))
    options = ["--column", "run=job", "--entry", "a", "--since", "2024-01-02"]
    assert cli("count", path, *options, "--json").json["runs"] == 1
    assert cli("count", path, "--column", "job").status == 2


def test_names_cannot_act_on_the_terminal(tmp_path, cli):
    path = save(tmp_path, "run,component,status\n1,\x1b[2Ja,ok\n")
    for options in ([], ["--explain", "1"]):
        assert "\\x1b[2Ja" in cli("count", path, *options).out


@pytest.mark.slow
def test_counting_a_pipe_never_loads_pymc(cases):
    code = (
        "import sys; from bayesrel._cli.app import run; run(['count', '-']); assert 'pymc' not in sys.modules"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], input=(cases / "shop.csv").read_bytes(), capture_output=True
    )
    assert (done.returncode, done.stdout[:6]) == (0, b"5 runs")


@pytest.mark.slow
def test_counts_and_a_saved_fit_read_back_to_the_same_fit(tmp_path, cases):
    def fitted(source):
        return br.Model(br.read(source)).fit(draws=100, random_seed=1, progressbar=False)

    fit = fitted(cases / "spans.csv")
    fit.save(tmp_path / "fit.nc")
    br.write_model(br.read(tmp_path / "fit.nc"), tmp_path / "counts.toml")
    assert br.read(tmp_path / "fit.nc") == br.read(cases / "spans.csv")
    pd.testing.assert_frame_equal(fitted(tmp_path / "counts.toml").summary(), fit.summary())
