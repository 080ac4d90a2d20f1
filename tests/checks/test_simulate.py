"""Simulated runs against the solve, and through a file and back."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesrel as br
from bayesrel._report.csv_text import csv_text
from tests.checks import systems
from tests.checks.simulated_evidence import simulated_evidence

NESTED = """start = "web"
[components]
web = { reliability = 0.99 }
db = { structure = "parallel(a, b)" }
a = { reliability = 0.7 }
b = { like = "a" }
[transitions]
web = { probabilities = { db = 1 } }
db = { probabilities = { web = 0.5, end = 0.5 } }
"""
TIMED = """start = "a"
[components]
a = { failure_rate = 0.1, mean_time = 2 }
b = { failure_rate = 0.05, mean_time = 1 }
[transitions]
a = { probabilities = { b = 1 } }
b = { probabilities = { a = 0.5, end = 0.5 } }
"""
MISSION = (
    'structure = "parallel(a, b)"\n[components]\na = { failure_rate = 0.1 }\nb = { failure_rate = 0.2 }\n'
)


def model_file(folder, text):
    (folder / "model.toml").write_text(text)
    return folder / "model.toml"


def assert_fails_as_solved(model, runs=40_000):
    exact = br.solve(model).failure_probability
    evidence = br.read(br.simulate(model, runs, parameters="stated", random_seed=1))
    assert evidence.runs == runs
    assert evidence.failed_runs == pytest.approx(runs * exact, abs=4 * np.sqrt(runs * exact * (1 - exact)))


@pytest.mark.parametrize(
    "name",
    ["cheung", "bridge", "shared-unit", "correlated-chain", "correlated-parallel", "correlated-series"],
)
def test_runs_fail_as_often_as_the_solve_says(cases, name):
    assert_fails_as_solved(br.Model(br.read(cases / f"{name}.toml")))


@pytest.mark.parametrize(
    ("text", "options"), [(NESTED, {}), (NESTED, {"outcomes": "run"}), (TIMED, {}), (MISSION, {"time": 5})]
)
def test_so_do_those_of_composites_and_of_rates(tmp_path, text, options):
    assert_fails_as_solved(br.Model(br.read(model_file(tmp_path, text)), **options))


def test_transitions_and_failures_are_those_of_the_model():
    counts = systems.draw(systems.shop(0.05), 100_000, np.random.default_rng(1))._data.counts
    for name, row in systems.SHOP.items():
        assert counts.failures[name] / counts.executions[name] == pytest.approx(0.05, abs=0.005)
        left = counts.executions[name] - counts.failures[name]
        assert {to: counts.transitions[name, to] / left for to in row} == pytest.approx(row, abs=0.01)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(1, 300))
def test_a_table_reads_back_to_the_counts_it_was_made_with(tmp_path_factory, seed, runs):
    evidence = systems.draw(systems.tangle(8, 3, 0.2, 0.03, seed), 200, np.random.default_rng(seed))
    system = br.Model(evidence)._system
    direct = simulated_evidence(system.structure, system.observed_point(), runs, np.random.default_rng(seed))
    path = tmp_path_factory.mktemp("runs") / "runs.csv"
    path.write_text(csv_text(br.simulate(evidence, runs, random_seed=seed)))
    for field in ("counts", "entries", "triples", "lengths"):
        assert getattr(br.read(path)._data, field) == getattr(direct._data, field)


def test_a_diagrams_run_is_cut_at_the_unit_that_brought_it_down(tmp_path):
    units = "".join(f"{name} = {{ reliability = 0.5 }}\n" for name in "abc")
    table = br.simulate(
        model_file(tmp_path, f'structure = "k_of_n(2, a, b, c)"\n[components]\n{units}'), 300, random_seed=1
    )
    runs = {"".join(status[0] for status in run) for _, run in table.groupby("run")["status"]}
    assert runs == {"ooo", "hoo", "oho", "ooh", "hf", "hof", "ohf"}
    assert any("masked" in note for note in table.attrs["notes"])


def test_memory_and_entry_points_survive_a_simulation():
    rng = np.random.default_rng(1)
    remembering = br.Model(systems.disguised(systems.remembering(1.0), 500, rng), order=2)
    triples = br.read(br.simulate(remembering, 500, parameters="stated", random_seed=1))._data.triples
    assert triples["a", "db", "x"] > 0 == triples["a", "db", "y"]
    kinds = br.Model(systems.disguised(systems.two_kinds(), 500, rng), mix={"read": 1, "write": 9})
    entries = br.read(br.simulate(kinds, 5000, random_seed=1))._data.entries
    assert entries["write"].runs == pytest.approx(4500, abs=90)


def test_each_choice_of_parameters_is_what_it_says(tmp_path):
    evidence = br.read(pd.DataFrame({"run": range(8), "component": "a", "status": "ok"}))
    fit = br.Model(evidence, "uniform").fit(500, random_seed=1)

    def failed(source, seed, **options):
        return (br.simulate(source, 4000, random_seed=seed, **options)["status"] == "failed").mean()

    assert failed(evidence, 1) == failed(fit, 1, parameters="stated") == 0
    assert failed(fit, 1) == failed(fit.model, 1) == pytest.approx(0.1, abs=0.02)
    for source in (fit, fit.model):  # Beta(1, 9) has a standard deviation of 0.09.
        assert 0.04 < np.std([failed(source, seed, parameters="draw") for seed in range(30)]) < 0.15
    assert "posterior mean" in br.simulate(fit, 1).attrs["notes"][0]


def test_the_seed_fixes_the_table(cases):
    first, again, other = (br.simulate(br.read(cases / "cheung.toml"), 50, random_seed=s) for s in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [({"runs": 0}, "whole number"), ({"runs": 2.5}, "whole number"), ({"runs": 10**12}, "limit"),
     ({"parameters": "maen"}, "Did you mean 'mean'"), ({"random_seed": -1}, "seed")],
)  # fmt: skip
def test_bad_arguments_are_refused(cases, arguments, words):
    with pytest.raises(br.InputError, match=words):
        br.simulate(br.read(cases / "cheung.toml"), **arguments)


def test_a_period_of_service_is_refused(cli, cases):
    outcome = cli("simulate", cases / "always-on.toml", "--time", 10)
    assert (outcome.status, outcome.out) == (2, "")
    assert "period of service" in outcome.err


def test_a_run_that_never_ends_is_refused_and_the_earlier_file_is_kept(cli, tmp_path):
    loop = "[transitions]\na = { probabilities = { a = 0.999999999999, end = 1e-12 } }"
    model = model_file(tmp_path, f'start = "a"\n[components]\na = {{ reliability = 1 }}\n{loop}')
    (out := tmp_path / "runs.csv").write_text("earlier")
    outcome = cli("simulate", model, "--out", out)
    assert outcome.status == 2
    assert "1,000,000 visits" in outcome.err
    assert out.read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 2


def test_the_file_standard_output_json_and_python_agree(cli, cases, tmp_path):
    arguments = "simulate", cases / "cheung.toml", "--runs", 40, "--seed", 3
    summary = cli(*arguments, "--out", tmp_path / "runs.csv", "--json").json
    printed, table = cli(*arguments), br.simulate(br.read(cases / "cheung.toml"), 40, random_seed=3)
    assert printed.out == (tmp_path / "runs.csv").read_text()
    assert "Simulated 40 runs" in printed.err
    assert pd.read_csv(io.StringIO(printed.out)).to_dict("records") == table.to_dict("records")
    assert cli(*arguments, "--json").json["table"] == table.to_dict("records")
    assert (summary["visits"], summary["failed_runs"]) == (len(table), br.read(table).failed_runs)


def test_a_saved_fit_is_simulated_at_its_mean(cli, cases, tmp_path):
    br.Model(br.read(cases / "shop.csv")).fit(100, random_seed=1).save(tmp_path / "fit.nc")
    assert cli("simulate", tmp_path / "fit.nc", "--runs", 5, "--json").json["parameters"] == "mean"
    assert cli("simulate", tmp_path / "fit.nc", "--out", tmp_path / "fit.nc").status == 2
    assert cli("simulate", tmp_path / "fit.nc", "--runs", 7, "--out", tmp_path / "runs.csv.gz").status == 0
    assert pd.read_csv(tmp_path / "runs.csv.gz")["run"].max() == 7


def test_names_stay_text_in_the_file_and_come_back_whole(cli, tmp_path):
    names = ["=1+1", "+a", "-b", "@c", 'say "a, b"', "two\nlines", "NA", "007", "é", "'=d"]
    pd.DataFrame({"run": 1, "component": names, "status": "ok"}).to_parquet(tmp_path / "one.parquet")
    assert cli("simulate", tmp_path / "one.parquet", "--runs", 2, "--out", tmp_path / "runs.csv").status == 0
    assert "\n1,'=1+1,ok\n1,'+a,ok\n1,'-b,ok\n1,'@c,ok\n" in (tmp_path / "runs.csv").read_text("utf-8")
    assert set(br.read(tmp_path / "runs.csv").components.index) == set(names)
