"""Failures with no culprit, bursts, and code metrics."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesrel as br
from bayesrel._inference import leverage
from bayesrel._readers.side_tables import read_metrics
from tests.inference.builders import draws, fit, holds_mean, series


def test_solve_refuses_runs_with_no_culprit(cli, cases):
    done = cli("solve", cases / "outcomes-only.csv")
    assert done.status == 2
    assert "`fit`" in done.err


def test_runs_with_no_culprit_are_counted_in_one_note(cases):
    evidence = br.read(cases / "outcomes-only.csv")
    notes = [note for note in br.Model(evidence).notes if "no culprit" in note]
    assert [str(evidence.unattributed_runs) in note for note in notes] == [True, False]


def test_components_that_are_always_together_are_named():
    together = (("c0", 1), ("c1", 1))
    evidence = series([0, 0, 0], [50, 50, 20], {together: 3, (*together, ("c2", 1)): 2})
    assert any("can't tell 'c0', 'c1' apart" in note for note in br.Model(evidence).notes)


def test_components_that_can_be_told_apart_are_not(cases):
    assert not any("apart" in note for note in br.Model(br.read(cases / "outcomes-only.csv")).notes)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["auto", "nuts"])
def test_pooled_unattributed_runs_match_importance_sampling(sampler, monkeypatch):
    """The prior's draws, weighted by the likelihood as written down. c2 is in no such run."""
    monkeypatch.setattr(leverage, "from_whole_runs", lambda *_: True)  # So that all three are pooled.
    rng = np.random.default_rng(0)
    a = (1 / 3 + rng.lognormal(0, 1.5, 1_000_000))[:, None]
    q = rng.beta(a, a * (1 / rng.uniform(size=a.shape) - 1), (len(a), 3)).clip(1e-300, 1 - 1e-16)
    q = np.where(rng.random(q.shape) < 1 / 4, rng.random(q.shape), q)
    hazard = -np.log1p(-q)
    log_weights = np.log(q) @ [1, 0, 2] - hazard @ [20, 10, 15]
    log_weights += 3 * np.log(-np.expm1(-hazard @ [1, 2, 0])) + np.log(q[:, 0])
    weights = special.softmax(log_weights)
    evidence = series([1, 0, 2], [25, 16, 17], {(("c0", 1), ("c1", 2)): 3, (("c0", 1),): 1})
    fitted = fit(evidence, 1500, sampler, 2)
    assert fitted.diagnostics().ok, fitted.diagnostics().message
    assert holds_mean(draws(fitted, "component_failure"), weights @ q, effective=1000)
    shares = {name: part["unattributed_share"] for name, part in fitted.to_dict()["components"].items()}
    second = 0.75 * weights @ (2 * hazard[:, 1] / (hazard @ [1, 2, 0]))
    assert shares == pytest.approx({"c0": 1 - second, "c1": second, "c2": 0}, abs=0.025)


def timed_runs(chances, seed=0):
    """One component, with 200 runs in each of some windows."""
    failed = np.random.default_rng(seed).random((len(chances), 200)) < np.asarray(chances)[:, None]
    status = np.where(failed.ravel(), "failed", "ok")
    runs = np.arange(len(status))
    return br.read(pd.DataFrame({"run": runs, "component": "a", "status": status, "time": runs})), failed


def test_bursts_widen_the_interval_to_the_spread_between_windows():
    evidence, failed = timed_runs(np.random.default_rng(1).beta(1, 19, 60))
    between = failed.mean(axis=1).std(ddof=1) / np.sqrt(60)
    assert fit(evidence, bursts=False).failure_probability.sd < 0.45 * between
    assert 0.8 * between < fit(evidence, bursts=True).failure_probability.sd < 1.7 * between


def test_without_bursts_the_remedy_costs_little():
    evidence, _ = timed_runs([0.05] * 60)
    assert (
        0.95 < fit(evidence, bursts=True).failure_probability.sd / fit(evidence).failure_probability.sd < 1.6
    )


def test_bursts_need_times(cases):
    with pytest.raises(br.InputError, match="time for every run"):
        br.Model(br.read(cases / "shop.csv"), bursts=True)


@pytest.mark.slow
def test_bursts_under_nuts_agree_with_auto():
    evidence, _ = timed_runs(np.random.default_rng(1).beta(1, 19, 60))
    auto = fit(evidence, 5000, bursts=True).failure_probability
    nuts = draws(fit(evidence, 1000, "nuts", 2, bursts=True))
    assert holds_mean(nuts, auto.mean, 500)
    assert nuts.std() == pytest.approx(auto.sd, rel=0.15)


@pytest.mark.slow
def test_metrics_match_importance_sampling_and_are_saved(tmp_path):
    failures, executions = np.array([0, 1, 5, 9, 0]), np.array([40, 40, 40, 40, 0])
    lines = np.array([10, 40, 300, 900, 2000])
    z = stats.zscore(np.log1p(lines))
    rng = np.random.default_rng(0)
    a = (1 / 5 + rng.lognormal(0, 1.5, 500_000))[:, None]
    b = a * np.exp(-rng.logistic(size=a.shape) - rng.normal(size=a.shape) * z)
    weights = special.softmax(stats.betabinom.logpmf(failures, executions, a, b).sum(axis=1))
    table = pd.DataFrame({"component": [f"c{i}" for i in range(5)], "lines": lines})
    fitted = fit(series(failures, executions), 1500, chains=2, metrics=table)
    assert holds_mean(
        draws(fitted, "component_failure"), weights @ ((a + failures) / (a + b + executions)), 800
    )
    fitted.save(tmp_path / "fit.nc")
    assert json.dumps(br.load(tmp_path / "fit.nc").to_dict()) == json.dumps(
        fitted.to_dict()
    )  # NaN equals NaN.


def test_metrics_are_read_as_people_save_them(tmp_path):
    path = tmp_path / "metrics.csv"
    path.write_text("\ufeffOur code\r\nComponent;Lines;Depth\r\nNA;10;1,5\r\n007; 20 ;\r\n", encoding="utf-8")
    assert read_metrics(path) == {"Lines": {"NA": 10, "007": 20}, "Depth": {"NA": 1.5}}


@pytest.mark.parametrize(
    ("content", "says"),
    [
        ("component,lines\nc0,1\nc0,2\n", "line 3.*two rows"),
        ("component,lines\nc0,1\nc1,many\n", "line 3.*many"),
        ("thing,lines\nc0,1\n", "no column names the components"),
        ("component,lines\nx,1\ny,2\nz,3\n", "cover at least 3"),
        ("component,lines\nc0,1\nc1,1\nc2,1\n", "No metric differs"),
    ],
)
def test_bad_metrics_are_refused(tmp_path, content, says):
    (tmp_path / "metrics.csv").write_text(content)
    with pytest.raises(br.InputError, match=says):
        br.Model(series([0, 1, 2, 3], [9] * 4), metrics=tmp_path / "metrics.csv")


def test_what_the_metrics_lack_is_noted():
    table = pd.DataFrame(
        {"lines": [1, 2, 3, 4], "team": 7}, pd.Index(["c0", "c1", "c2", "gone"], name="component")
    )
    notes = " ".join(br.Model(series([0, 1, 2, 3], [9] * 4), metrics=table).notes)
    assert all(name in notes for name in ("'c3'", "'team'", "'gone'"))
