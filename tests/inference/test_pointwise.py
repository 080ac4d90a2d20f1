"""The sample of whole runs, and the log densities by which ArviZ compares models. The runs are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrel as br
from bayesrel._evidence import run_sample
from bayesrel._inference.compat import library


def table(paths, failed=()):
    rows = [
        (f"r{run}", name, "error" if run in failed and step == len(path) - 1 else "ok")
        for run, path in enumerate(paths)
        for step, name in enumerate(path)
    ]
    return pd.DataFrame(rows, columns=["run", "component", "status"])


def simulated(runs, memory, seed=0):
    """From a or b to a hub, and on to c or d: with memory, as the way in suggests."""
    rng = np.random.default_rng(seed)
    first = rng.random(runs) < 0.5
    last = rng.random(runs) < 0.5 + memory * np.where(first, 1, -1)
    paths = [("ab"[int(a)], "hub", "cd"[int(b)]) for a, b in zip(first, last, strict=True)]
    return table(paths, set(np.flatnonzero(rng.random(runs) < 0.02)))


def fitted(evidence, prior="pooled", **options):
    return br.Model(evidence, prior, **options).fit(250, chains=2, random_seed=1, log_likelihood=True)


@pytest.mark.parametrize("most_visits", [run_sample.MOST_VISITS, 1000])
def test_the_sample_is_bounded_and_adds_in_any_order(monkeypatch, most_visits):
    monkeypatch.setattr(run_sample, "MOST_VISITS", most_visits)
    frame = simulated(6000, 0)
    a, b, c = (br.read(frame[start : start + 6000]) for start in (0, 6000, 12_000))
    whole = br.read(frame)._data.sample
    assert len(whole.runs) == min(2000, most_visits // 3)
    assert ((a + b) + c)._data.sample == (c + (a + b))._data.sample == ((b + c) + a)._data.sample == whole


def test_the_sample_is_even_over_ids_in_sequence():
    paths = [(f"tenth{run // 2000}", f"digit{run % 10}") for run in range(20_000)]
    runs = br.read(table(paths))._data.sample.runs
    for place in (0, 1):
        assert (
            stats.chisquare(np.unique([run[1][place] for run in runs], return_counts=True)[1]).pvalue > 0.01
        )


def outcomes_by_entry(drawn, entries):
    """Yield the log likelihood of each entry's visits to each component, by Bayes's rule."""
    visits = pd.DataFrame({entry: dict(part.executions) for entry, part in entries.items()}).dropna()

    def shares(row):
        return drawn["entry_share"].sel(split=[f"{row} by entry -> {entry}" for entry in entries]).values

    for at, part in enumerate(entries.values()):
        for name, executions in part.executions.items():
            q = drawn["component_failure"].sel(component=name).values
            if name in visits.index:
                if any(each.failures[name] for each in entries.values()):
                    bad, good = shares(f"{name}: failures"), shares(f"{name}: successes")
                else:
                    bad, good = (
                        shares("failures") * (visits.loc[name] / visits.sum()).values,
                        visits.loc[name].values,
                    )
                bad, good = (each[..., at] / each.sum(axis=-1) for each in (bad, good))
                q = q * bad / (q * bad + (1 - q) * good)
            yield part.failures[name] * np.log(q) + (executions - part.failures[name]) * np.log1p(-q)


@pytest.mark.parametrize("options", [{}, {"order": 2}, {"by_entry": True}])
def test_the_runs_add_up_to_the_likelihood_of_the_counts(options):
    idata = fitted(br.read(simulated(300, 0.2)), "jeffreys", **options).idata
    drawn, seen = idata["posterior"], idata["observed_data"]
    q, failures = drawn["component_failure"], seen["failures"]
    counted = (failures * np.log(q) + (seen["executions"] - failures) * np.log1p(-q)).sum("component")
    if options.get("by_entry"):
        counted = 0 * counted + sum(outcomes_by_entry(drawn, br.read(simulated(300, 0.2))._data.entries))
    counted += (seen["transition_count"] * np.log(drawn["transition"])).sum("edge")
    starts = br.read(simulated(300, 0.2)).components["starts"]
    chosen = drawn["start_probability"].values
    counted += np.log(chosen[..., :2]) @ starts[["a", "b"]].to_numpy()
    np.testing.assert_allclose(idata["log_likelihood"]["runs"].sum("run"), counted, rtol=1e-9)
    prior = stats.beta.logpdf(q, 0.5, 0.5).sum(axis=-1)
    np.testing.assert_allclose(idata["log_prior"]["unpooled_failure"], prior, rtol=1e-8)


@pytest.mark.filterwarnings("ignore:Estimated shape")
@pytest.mark.parametrize("memory", [0.0, 0.2])
def test_loo_prefers_order_2_only_with_memory(memory):
    evidence = br.read(simulated(600, memory))
    fits = {order: fitted(evidence, order=order).idata for order in (1, 2)}
    ranking = library("arviz").compare({str(order): idata for order, idata in fits.items()})
    gain = ranking.iloc[:, 1:].filter(regex="^elpd(_loo)?$").iloc[:, 0]
    if memory:
        assert gain["2"] - gain["1"] > 3 * ranking["dse"].max()
    else:
        assert gain["2"] - gain["1"] < 2 * ranking["dse"].max()


def test_a_sample_is_owned_up_to_and_saved(tmp_path):
    fit = fitted(br.read(simulated(2500, 0)))
    fit.save(tmp_path / "fit.nc")
    opened = br.load(tmp_path / "fit.nc")
    assert "2,000 of the 2,500 runs" in " ".join(opened.notes)
    assert "`pooled_failure`" in " ".join(opened.notes)
    assert "pooled_failure" in opened.idata["log_prior"]
    assert opened.idata["log_likelihood"]["runs"].equals(fit.idata["log_likelihood"]["runs"])
    assert opened.evidence._data.sample == fit.evidence._data.sample


def test_bursts_are_owned_up_to():
    evidence = br.read(Path(__file__).parents[2] / "docs" / "examples" / "checks-outages.csv.gz")
    for bursts in (None, False):
        fit = br.Model(evidence, bursts=bursts).fit(20, chains=1, random_seed=1, log_likelihood=True)
        assert ("likelihood-ignores-bursts" in {each.code for each in fit.findings}) == (bursts is None)


def test_runs_are_weighted_by_their_rates_of_sampling():
    fit = fitted(br.read(table([("a",)] * 100, set(range(20))), sampling="ok=0.1,failed=1"), "uniform")
    q, seen = fit.idata["posterior"]["component_failure"], fit.idata["observed_data"]
    counted = seen["failures"] * np.log(q) + (seen["executions"] - seen["failures"]) * np.log1p(-q)
    np.testing.assert_allclose(fit.idata["log_likelihood"]["runs"].sum("run"), counted.sum("component"))


def pair(executions, failures, **more):
    counts = {"executions": executions, "failures": failures}
    return br.read({"structure": "parallel(a, b)", "components": {"a": counts, "b": counts}, **more})


def bernoulli(q, executions, failures):
    return failures * np.log(q) + (executions - failures) * np.log1p(-q)


def test_stated_values_alone_have_no_likelihood(cases):
    with pytest.raises(br.InputError, match="nothing was observed"):
        fitted(br.read(cases / "cheung.toml"))


@pytest.mark.parametrize("executions", [40, 5000, 10**9])
def test_blocks_add_up_to_the_likelihood_of_counts_and_tests(executions):
    fit = fitted(pair(executions, executions // 10, tests=[{"runs": 50, "failures": 1}]), "jeffreys")
    q = fit.idata["posterior"]["component_failure"]
    counted = bernoulli(q, executions, executions // 10).sum("component")
    counted += bernoulli(q.prod("component"), 50, 1)
    np.testing.assert_allclose(fit.idata["log_likelihood"]["runs"].sum("run"), counted, rtol=1e-9)
    assert "likelihood-of-blocks" in {each.code for each in fit.findings}


def test_loo_of_counts_agrees_with_the_closed_form():
    idata = fitted(pair(100, 10), "uniform").idata
    exact = 2 * (10 * np.log(10 / 101) + 90 * np.log(90 / 101))
    loo = library("arviz").loo(idata)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(exact, abs=0.3)


def test_blocks_of_a_rate_add_up_to_its_likelihood():
    evidence = br.read({"structure": "series(a)", "components": {"a": {"failures": 7, "time": 400}}})
    idata = fitted(evidence, time=1).idata
    rate = idata["posterior"]["component_rate"].sum("timed_component")
    np.testing.assert_allclose(idata["log_likelihood"]["runs"].sum("run"), 7 * np.log(rate) - 400 * rate)


def test_blocks_of_a_counted_chain_hold_its_transitions():
    matrix = pd.DataFrame({"a": [30], "end": [60]}, index=["a"])
    idata = fitted(br.Evidence.from_matrix(matrix, {"a": {"executions": 95, "failures": 5}}, "a")).idata
    drawn = idata["posterior"]
    counted = bernoulli(drawn["component_failure"].sum("component"), 95, 5)
    counted += bernoulli(drawn["transition"].sel(edge="a -> a", drop=True), 90, 30)
    np.testing.assert_allclose(idata["log_likelihood"]["runs"].sum("run"), counted)


@pytest.mark.parametrize("of_runs", [False, True])
def test_earlier_evidence_is_in_the_log_prior_and_not_in_the_likelihood(of_runs):
    def seen(executions, failures):
        if of_runs:
            return br.read(table([("a",)] * executions, set(range(failures))))
        return pair(executions, failures)

    idata = fitted(seen(200, 30).discounted(0.25) + seen(100, 4), "uniform").idata
    q = idata["posterior"]["component_failure"]
    now, before = (bernoulli(q, *counts).sum("component") for counts in ((100, 4), (200, 30)))
    np.testing.assert_allclose(idata["log_likelihood"]["runs"].sum("run"), now)
    np.testing.assert_allclose(idata["log_prior"]["earlier_evidence"], 0.25 * before)


def test_tests_that_the_runs_leave_out_are_named():
    fit = fitted(br.read([simulated(100, 0), {"tests": [{"runs": 50, "failures": 1}]}]), "jeffreys")
    assert [each.code for each in fit.findings if "[[tests]], but" in each.message.replace("'", "")] == [
        "likelihood-incomplete"
    ]


def test_summary_shows_transitions_and_diagnostics():
    fit = br.Model(br.read(simulated(300, 0))).fit(random_seed=1)
    row = fit.summary(transitions=True, diagnostics=True).loc["transition[hub -> c]"]
    draws = fit.idata["posterior"]["transition"].sel(edge="hub -> c").values
    assert row["mean"] == pytest.approx(draws.mean())
    assert row["ess_bulk"] == pytest.approx(float(library("arviz").ess(draws)))
    assert row["r_hat"] < 1.01
