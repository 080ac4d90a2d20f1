import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrel as br
from bayesrel._public_evidence import data_of
from bayesrel._readers.modelfile.toml import read_model
from bayesrel._structures.timed import mean_stay
from tests.timed.models import evidence, model_text, rate

COUNTED = {"failures": 4, "time": 1000, "mean_time": 0.5, "prior": [2, 500]}
SHAPES = [{"rows": {"a": {"end": 1.0}}}, {"structure": "series(a)"}]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_curve_is_that_of_the_gamma_posterior(shape):
    fit = br.Model(evidence({"a": COUNTED}, **shape), time=100).fit(5000, random_seed=1)
    times = np.array([300, 0, 100, 10])
    curve, posterior = fit.reliability_over_time(times, ci_prob=0.9), stats.gamma(6, scale=1 / 1500)
    assert curve["time"].tolist() == times.tolist()
    np.testing.assert_allclose(curve["failure_mean"], 1 - (1 + times / 1500) ** -6.0, rtol=0.01)
    np.testing.assert_allclose(1 - curve["lower"], -np.expm1(-times * posterior.ppf(0.95)), rtol=0.02)
    np.testing.assert_allclose(1 - curve["upper"], -np.expm1(-times * posterior.ppf(0.05)), rtol=0.03)
    assert fit.summary().loc["mttf", "mean"] == pytest.approx(1500 / 5, rel=0.02)


def test_the_default_times_end_at_the_mission_or_at_three_lifetimes():
    source = evidence({"a": rate(0.01, 1.0), "b": rate(0.01, 3.0)}, rows={"a": {"b": 1.0}, "b": {"end": 1.0}})
    for time, last in [(50, 50), (None, 300)]:
        curve = br.Model(source, time=time).fit(10).reliability_over_time()
        assert curve["time"].iloc[[0, -1]].tolist() == pytest.approx([0, last])
        np.testing.assert_allclose(curve["mean"], np.exp(-0.01 * curve["time"]), rtol=1e-12)


@pytest.mark.parametrize("times", [[], [-1], [np.nan], ["soon"]])
def test_bad_times_are_refused(times):
    with pytest.raises(br.InputError, match="times"):
        br.Model(evidence({"a": COUNTED}, **SHAPES[0])).fit(10).reliability_over_time(times)


def spans(runs=200):
    """A gateway works for 10 ms, and its call to a database for 30 ms. One call in 50 fails the run."""
    rows = []
    for run in range(runs):
        status, start = "error" if run % 50 == 0 else "ok", 1_700_000_000_000 + 100 * run
        rows += [
            (f"t{run}", "a", "", "gateway", status, start, 40),
            (f"t{run}", "b", "a", "db", status, start, 30),
        ]
    return pd.DataFrame(
        rows, columns=["trace_id", "span_id", "parent_id", "service", "status", "start_ms", "duration_ms"]
    )


def test_rates_come_from_the_durations_of_spans():
    traces = br.read(spans())
    found = br.solve(traces, time=2)
    assert found.measures["run_failure_probability"] == pytest.approx(4 / 200, rel=1e-12)
    assert found.measures["mttf"] == pytest.approx(200 * 0.04 / 4, rel=1e-12)
    assert any("seconds" in note for note in found.notes)
    fit = br.Model(traces, time=2).fit(random_seed=1)
    assert fit.failure_probability.lower < found.failure_probability < fit.failure_probability.upper
    with pytest.raises(br.InputError, match="`time`"):
        br.Model(traces).fit(10).reliability_over_time([1])


@pytest.mark.parametrize(
    "model",
    [
        '[components]\ngateway = { like = "db" }\n',
        '[components]\nspare = { like = "db" }\n'
        "[transitions]\nspare = { probabilities = { end = 1.0 } }\n"
        "db = { probabilities = { spare = 0.5, end = 0.5 } }\n",
    ],
    ids=["with visits of its own", "with none"],
)
@pytest.mark.parametrize("db", ["", "db = { failure_probability = 0.02 }\n"], ids=["a rate", "no rate"])
def test_a_cause_that_never_strikes_leaves_a_like_unit_its_time_of_stay(model, db):
    model = model.replace("[components]\n", f"[components]\n{db}")
    cause = (
        '[components.zone]\nfailure_rate = 0\n[[common_causes]]\ncomponent = "zone"\ntakes_down = ["db"]\n'
    )
    plain, shocked = (
        br.solve(br.read(spans()) + br.Evidence(read_model(model + extra, "model.toml")), time=2)
        for extra in ("", cause)
    )
    assert dict(shocked.measures) == pytest.approx(dict(plain.measures), rel=1e-9)


def test_a_like_unit_that_never_ran_fails_as_often_a_visit_as_its_source():
    model = br.Evidence(read_model('[components]\nspare = { like = "db" }\n', "model.toml"))
    source = br.read(spans()) + model
    assert mean_stay(data_of(source), "spare", is_rate=True) == pytest.approx(200 * 0.03 / 196)


def test_missing_durations_are_refused():
    visits = pd.DataFrame({"run": [1], "component": ["db"], "status": ["ok"]})
    with pytest.raises(br.InputError, match="no visit has a duration"):
        br.solve(br.read(visits), time=1)
    with pytest.raises(br.InputError, match="'db' has one for only 200 of its 201"):
        br.solve(br.read(visits) + br.read(spans()), time=1)


def test_the_command(cli, tmp_path, cases):
    found = cli("curve", cases / "always-on.toml", "--at", 500, "--at", 0, "--json").json
    assert [point["mean"] for point in found["curve"]] == pytest.approx([0.549732420367, 1.0])
    (tmp_path / "m.toml").write_text(model_text({"a": COUNTED}, **SHAPES[1]))
    shown = cli("curve", tmp_path / "m.toml", "--time", 100, "--seed", 1)
    assert shown.status == 0
    assert shown.out.startswith("Reliability over time")
    assert cli("curve", cases / "cheung.toml").status == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape", [{"rows": {"a": {"b": 1.0}, "b": {"a": 1.0}}}, {"structure": "parallel(a, b)"}]
)
def test_the_pymc_model_holds_the_same_function(shape):
    source = evidence({"a": COUNTED, "b": COUNTED}, correlations={("a", "b"): 0.2}, **shape)
    model = br.Model(source, time=100)
    structure = model._system.structure
    graph = model.pymc
    import pymc as pm

    failure, parts = pm.draw(
        [graph["system_failure"], graph["component_failure"]], random_seed=1, mode="FAST_COMPILE"
    )
    rates = -np.log1p(-parts) / 100 if "structure" in shape else parts / (1 - parts) / 0.5
    x = np.r_[rates, np.ones(structure.size - 2)][:, None]
    assert failure == pytest.approx(structure.failure(x)[0], rel=1e-9)
