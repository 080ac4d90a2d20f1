import dataclasses

import numpy as np
import pytest
from scipy import stats

import bayesrel as br
from bayesrel._inference.compat import library
from bayesrel._inference.diagnostics import diagnose
from bayesrel._inference.summary import summarize
from bayesrel._support import text
from tests.inference.builders import draws, fit, holds_mean, series


@pytest.mark.parametrize(("prior", "weight"), [("uniform", 1), ("jeffreys", 0.5)])
def test_one_component_is_its_beta(prior, weight):
    fitted = fit(series([3], [40]), prior=prior)
    assert stats.kstest(draws(fitted), stats.beta(3 + weight, 37 + weight).cdf).pvalue > 0.001


@pytest.mark.parametrize(("prior", "weight"), [("uniform", 1), ("jeffreys", 0.5), ("pooled", 0.5)])
def test_a_row_is_its_dirichlet(cases, prior, weight):
    fitted = fit(br.read(cases / "shop.csv"), prior=prior)
    to_auth = fitted.idata["posterior"]["transition"].sel(edge="web -> auth").values.ravel()
    assert stats.kstest(to_auth, stats.beta(4 + weight, 1 + weight).cdf).pvalue > 0.001


def test_a_model_adds_priors_and_unseen_edges_to_traces(cases, tmp_path):
    model = tmp_path / "more.toml"
    model.write_text("[components]\ndb = {prior = [90, 10]}\n[transitions]\nauth = {counts = {end = 0}}\n")
    posterior = fit(br.read(cases / "shop.csv", model)).idata["posterior"]
    assert holds_mean(posterior["component_failure"].sel(component="db").values.ravel(), 11 / 105)
    assert holds_mean(posterior["transition"].sel(edge="auth -> end").values.ravel(), 0.5 / 4)


def test_a_known_value_that_the_counts_disprove_is_refused(cases, tmp_path):
    model = tmp_path / "perfect.toml"
    model.write_text("[components]\ndb = {reliability = 1.0}\n")
    with pytest.raises(br.InputError, match=r"disprove.*'db'"):
        br.Model(br.read(cases / "shop.csv", model))


def test_the_seed_decides_the_fit(cases):
    model = br.Model(br.read(cases / "shop.csv"))
    first, again, other = (draws(model.fit(200, random_seed=seed)) for seed in (5, 5, 6))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_idata_goes_into_arviz(cases):
    az, fitted = library("arviz"), fit(br.read(cases / "shop.csv"))
    assert type(fitted.idata).__name__ == ("InferenceData" if az.__version__.startswith("0.") else "DataTree")
    table = az.summary(fitted.idata, var_names=["system_failure", "component_failure"], round_to="none")
    ours = fitted.summary()
    for label in ("system_failure", "component_failure[db]"):
        assert table.loc[label, "mean"] == pytest.approx(ours.loc[label, "mean"])
    assert np.array_equal(draws(fitted, "component_reliability"), 1 - draws(fitted, "component_failure"))


def test_results_are_immutable(cases):
    fitted = fit(br.read(cases / "shop.csv"), 100)
    with pytest.raises(ValueError, match="read-only"):
        fitted.idata["posterior"]["system_failure"].values[0, 0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        fitted.reliability.mean = 1
    with pytest.raises(TypeError):
        fitted.evidence._data.counts.failures["db"] = 0


def test_intervals_match_the_beta_that_was_drawn():
    beta = stats.beta(2, 30)
    values = beta.ppf((np.arange(20_000) + 0.5) / 20_000)
    equal = summarize(values, 0.9)
    assert (equal.lower, equal.upper) == pytest.approx(beta.ppf([0.05, 0.95]), rel=1e-3)
    highest = summarize(values, 0.9, "hdi")
    assert beta.cdf(highest.upper) - beta.cdf(highest.lower) == pytest.approx(0.9, abs=1e-3)
    assert beta.pdf(highest.lower) == pytest.approx(beta.pdf(highest.upper), rel=0.02)


def test_diagnostics_fail_for_each_cause():
    rng = np.random.default_rng(0)
    good = rng.normal(size=4000)
    assert diagnose([good, np.ones(4000)], 4).ok
    assert diagnose([good], 1).ok
    assert "R-hat" in diagnose([good, good + np.repeat([0, 0, 0, 1], 1000)], 4).message
    assert "effective sample size" in diagnose([good[:200]], 4).message
    assert "diverged" in diagnose([good], 4, divergences=1).message
    for bad in (np.repeat([1.0, 2, 3, 4], 1000), np.where(good > 3, np.nan, good), good[:8]):
        assert not diagnose([bad], 4).ok


def test_one_draw_or_a_stuck_sampler_does_not_pass_for_a_constant(cases):
    assert diagnose([np.ones(400)], 4).ok
    assert "too few draws" in fit(br.read(cases / "esa-a.toml"), 1, chains=1).diagnostics().message
    assert fit(br.read(cases / "cheung.toml"), 1, chains=1).diagnostics().ok
    assert "diverged" in diagnose([np.ones(400)], 4, divergences=400).message


@pytest.mark.parametrize("count", [0, 1])
def test_solve_needs_a_value_only_for_a_component_that_runs_reach(cli, cases, tmp_path, count):
    model = tmp_path / "more.toml"
    model.write_text(
        f"components.new = {{executions = 0, failures = 0}}\ntransitions.web.counts.new = {count}"
    )
    done = cli("solve", cases / "shop.csv", model, "--json")
    if count:
        assert (done.status, "'new'" in done.err) == (2, True)
    else:
        assert done.json["reliability"] == pytest.approx(0.6, rel=1e-12)


def test_solve_says_where_it_had_to_guess_a_row(tmp_path):
    (tmp_path / "blank.toml").write_text(
        'start = "a"\ncomponents = {a.reliability = 1, b.reliability = 0.5, c.reliability = 0.5}\n'
        "transitions = {a.counts = {b = 0, end = 0}, c.counts = {b = 0, end = 0}}"
    )
    found = br.solve(br.read(tmp_path / "blank.toml"))
    assert found.reliability == 0.75
    assert "No transition from 'a' is counted" in found.notes[-1]


def test_a_known_component_needs_no_executions_to_be_in_a_run_with_no_culprit(tmp_path):
    (tmp_path / "known.toml").write_text(
        'structure = "series(a, b)"\n'
        "components = {a.failure_probability = 0.02, b = {executions = 8, failures = 1}}\n"
        "unattributed = [{visits.a = 1, runs = 2}]"
    )
    fitted = fit(br.read(tmp_path / "known.toml"), prior="uniform")
    assert holds_mean(draws(fitted), 1 - 0.98 * 0.8)


def test_failed_diagnostics_exit_with_3_and_still_print_and_save(cli, cases, tmp_path):
    done = cli("fit", cases / "shop.csv", "--draws", 20, "--json", "--out", tmp_path / "fit.nc")
    assert done.status == 3
    assert done.json["diagnostics"]["ok"] is False
    assert "--draws" in done.err
    assert (tmp_path / "fit.nc").exists()


def test_text_leads_with_the_answer_and_the_observed_share(cli, cases):
    lines = cli("fit", cases / "shop.csv", "--seed", 1).out.splitlines()
    assert lines[0].startswith("Reliability")
    assert "credible interval" in lines[0]
    assert "2 of 5 runs failed" in lines[2]


@pytest.mark.parametrize(
    ("failure", "resolution", "written"),
    [(0.00157, 0.0017, "0.9984"), (4e-17, None, "1 - 4e-17"), (1e-9, 1e-3, "0.9999999990"), (0, None, "1")],
)
def test_reliability_never_rounds_to_one(failure, resolution, written):
    assert text.reliability(failure, resolution) == written


def test_a_name_cannot_drive_the_terminal(cli, tmp_path):
    table = tmp_path / "runs.csv"
    table.write_text("run,component,status\n1,a\x1b[2Jb,ok\n2,a\x1b[2Jb,failed\n")
    done = cli("fit", table, "--seed", 1)
    assert "\x1b" not in done.out
    assert "a\\x1b[2Jb" in done.out


@pytest.mark.parametrize(
    ("call", "says"),
    [
        (lambda e: br.Model(e, prior="poled"), "Did you mean 'pooled'"),
        (lambda e: br.Model(e).fit(0), "draws"),
        (lambda e: br.Model(e).fit(10**12), "limit"),
        (lambda e: br.Model(e).fit(sampler="gibbs"), "nuts"),
        (lambda e: br.Model(e).fit(100).summary(ci_prob=95), "between 0 and 1"),
        (lambda e: br.Model(e, time=float("nan")), "finite"),
    ],
)
def test_bad_arguments_are_named(call, says):
    with pytest.raises(br.InputError, match=says):
        call(series([1], [10]))


def test_a_stated_weight_that_underflows_stays_the_smallest(tmp_path):
    model = tmp_path / "faint.toml"
    row = "{probabilities = {a = 1e-30, end = 1}, concentration = 1e-300}"
    model.write_text(f'start = "a"\n[components]\na = {{reliability = 0.9}}\n[transitions]\na = {row}\n')
    assert fit(br.read(model), 100).failure_probability.mean == pytest.approx(0.1)
