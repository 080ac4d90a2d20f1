"""The default prior where tests are uneven, units are redundant, or the traffic is new."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrel as br
from bayesrel._inference import storage
from tests.decisions.systems import branching, fitted, model, uneven
from tests.inference.builders import draws, holds_mean


def diagram(structure, **counts):
    units = "".join(f"{name} = {{ executions = {n}, failures = {f} }}\n" for name, (n, f) in counts.items())
    return model(f'structure = "{structure}"\n[components]\n{units}')


def entries(start):
    return model(
        f"start = {start}\n[components]\n"
        "a = { executions = 5000, failures = 5 }\nb = { executions = 5000, failures = 5 }\n"
        "rare = { executions = 40, failures = 0 }\n[transitions]\n"
        "a = { counts = { end = 4995 } }\nb = { counts = { end = 4995 } }\nrare = { counts = { end = 40 } }\n"
    )


@pytest.mark.parametrize("least", [10, 100, 500, 800, 900, 950, 1000])
def test_the_bound_follows_the_least_tested_part_with_no_cliff(least):
    fit = fitted(
        diagram("series(a, b, c, new)", **dict.fromkeys("abc", (1000, 0)), new=(least, 0)), draws=8000
    )
    assert fit.failure_bound() == pytest.approx(1 - 0.05 ** (1 / least), rel=0.13)


def test_whole_runs_pool_every_component():
    assert br.Model(branching(300, (3, 40, 0), to_b=0.99))._system.components.pooled.all()


def test_the_phantom_failure_goes_to_the_partner_of_a_bad_unit():
    counts = {"a": (1000, 50), "b": (1000, 0), "c": (1000, 0), "d": (1000, 0)}
    fit = fitted(diagram("series(parallel(a, b), parallel(c, d))", **counts), draws=8000)
    worst = stats.beta(51, 951).rvs(10**5, random_state=0) * stats.beta(1, 1001).rvs(10**5, random_state=1)
    assert fit.failure_bound() == pytest.approx(np.quantile(worst, 0.95), rel=0.06)


def test_identical_units_get_identical_priors():
    counts = dict.fromkeys("abcdef", (100, 0))
    evidence = diagram("series(parallel(a, b), parallel(c, d), parallel(e, f))", **counts)
    assert br.Model(evidence)._system.components.alpha == pytest.approx([3**-0.5] * 6, rel=0.01)


def test_a_part_with_little_of_the_phantom_has_the_interval_of_its_own_counts():
    fit = fitted(diagram("series(a, b, c)", a=(100, 0), b=(150, 0), c=(10**4, 0)))
    wanted = stats.beta(0.5, 150.5).ppf(0.975)
    assert fit.summary().loc["component_failure[b]", "upper"] == pytest.approx(wanted)
    assert fit.to_dict()["components"]["b"]["failure_probability"]["upper"] == pytest.approx(wanted)
    (finding,) = (finding for finding in fit.findings if finding.code == "own-count-intervals")
    assert "'b'" in finding.message and "'a'" not in finding.message
    assert fit.failure_probability.upper == pytest.approx(np.quantile(draws(fit), 0.975))


def test_new_traffic_has_one_answer_from_a_fit_and_from_whatif():
    today = fitted(entries("{ counts = { a = 5000, b = 5000, rare = 40 } }"), draws=8000)
    changed = today.whatif(traffic={"a": 1, "b": 1, "rare": 2})
    stated = fitted(entries("{ a = 0.25, b = 0.25, rare = 0.5 }"), draws=8000).failure_probability
    (outcome,) = changed.outcomes
    assert outcome.failure_probability.upper == pytest.approx(stated.upper, rel=0.05)
    assert stated.upper == pytest.approx(stats.beta(1, 41).ppf(0.975) / 2, rel=0.05)


def test_moments_follow_the_prior():
    evidence = diagram("series(a, parallel(b, c))", a=(300, 1), b=(20, 2), c=(50, 0))
    assert holds_mean(draws(fitted(evidence, draws=8000)), 1 - br.moments(evidence).exact.mean)


def test_a_rate_that_was_hardly_tested_has_the_whole_phantom():
    rates = "".join(
        f"{name} = {{ failures = 0, time = {time} }}\n"
        for name, time in zip("abc", (1e6, 1e6, 1e3), strict=True)
    )
    fit = fitted(f'structure = "series(a, b, c)"\n[components]\n{rates}', time=1.0, draws=8000)
    assert fit.failure_bound() == pytest.approx(3e-3, rel=0.06)


def test_code_metrics_that_vouch_for_a_little_tested_part_raise_a_caution():
    evidence = diagram("series(a, b, c)", a=(10**4, 0), b=(10**4, 0), c=(10, 0))
    system = br.Model(evidence, metrics={"lines": {"a": 10, "b": 200, "c": 30}})._system
    assert [finding.code for finding in system.findings if finding.severity == "caution"] == [
        "borrowed-strength"
    ]


def test_a_gate_draws_afresh_for_a_fit_saved_when_every_component_was_pooled(tmp_path):
    today = fitted(uneven(500))._posterior
    parts = today.system.components
    earlier = today.refit(replace(today.system, components=replace(parts, pooled=parts.default)))
    storage.save(replace(earlier, outdated=True), tmp_path / "old.nc")
    opened = br.load(tmp_path / "old.nc")
    assert "earlier-prior" in [finding.code for finding in opened.findings]
    assert opened.failure_bound() < 0.001
    assert opened.require(0.999).probability == pytest.approx(1 - 0.999**501, abs=0.03)


@pytest.mark.slow
@pytest.mark.stack
def test_nuts_finds_an_outlier_and_a_phantom_as_the_direct_draws_do():
    counts = {**dict.fromkeys("abcd", (2000, 2)), "e": (2000, 600), "new": (50, 0)}
    built = br.Model(diagram("series(a, b, c, d, e, new)", **counts))
    nuts = built.fit(6000, chains=2, sampler="nuts", random_seed=1, progressbar=False)
    assert nuts.diagnostics().ok
    assert holds_mean(draws(nuts, "component_failure"), nuts._posterior.marginals.mean, effective=800)


@pytest.mark.parametrize(
    "change", [{"perfect": "a"}, {"improve": {"a": 1000}}, {"replica": {"a": 2}}, {"retry": {"a": 2}}]
)
def test_mending_the_least_tested_part_leaves_the_doubt_about_the_next(change):
    fit = fitted(diagram("series(a, b, c)", a=(100, 0), b=(200, 0), c=(10**5, 0)), draws=8000)
    (outcome,) = fit.whatif(**change).outcomes
    assert outcome.failure_probability.upper == pytest.approx(1 - 0.025 ** (1 / 200), rel=0.07)


def test_the_ranking_leaves_that_doubt_too():
    fit = fitted(diagram("series(a, b, c)", a=(100, 0), b=(200, 0), c=(10**5, 0)), draws=8000)
    best, (alone,) = fit.whatif().outcomes[0], fit.whatif(improve={"a": 10}).outcomes
    assert best.failure_probability == alone.failure_probability
    assert best.failure_probability.upper > 0.95 * (1 - 0.025 ** (1 / 200))


def test_the_one_pooled_part_that_is_left_gets_the_whole_phantom():
    fit = fitted(diagram("series(a, b, c, d, e, f)", **dict.fromkeys("abcdef", (200, 0))), draws=8000)
    (outcome,) = fit.whatif(perfect=list("abcde")).outcomes
    assert outcome.failure_probability.upper == pytest.approx(1 - 0.025 ** (1 / 200), rel=0.07)


def test_an_empty_pool_keeps_its_variables(tmp_path):
    fit = fitted(diagram("parallel(a, b)", a=(100, 3), b=(100, 0)), draws=2000)
    fit.save(tmp_path / "fit.nc")
    drawn = br.load(tmp_path / "fit.nc").idata["posterior"]
    assert stats.kstest(drawn["pool_mean"].values.ravel(), "uniform").pvalue > 1e-4
    assert stats.kstest(np.log(drawn["pool_shape"].values.ravel() - 1) / 1.5, "norm").pvalue > 1e-4
    assert {"pool_mean", "pool_shape"} <= fit.model.pymc.named_vars.keys()
    assert {each.name for each in fit.model.pymc.free_RVs} <= set(drawn.data_vars)


@pytest.mark.parametrize(("units", "failures"), [(2, 0), (8, 0), (5, 4)])
def test_tests_of_a_parallel_whole_give_the_exact_binomial_bound(units, failures):
    names = "abcdefgh"[:units]
    evidence = diagram(f"parallel({', '.join(names)})", **dict.fromkeys(names, (0, 0)))
    evidence += model(f"[[tests]]\nruns = 300\nfailures = {failures}")
    exact = stats.beta(failures + 1, 300 - failures).ppf(0.95)
    assert 0.93 * exact < fitted(evidence, draws=1000).failure_bound() < 1.2 * exact


def test_clean_runs_with_no_statuses_say_nothing_of_single_units():
    rows = [(run, unit, "pass") for run in range(100) for unit in "ab"]
    outcomes = br.read(pd.DataFrame(rows, columns=["run", "component", "outcome"]), assume_ok=True)
    fit = fitted(outcomes + model('structure = "parallel(a, b)"'), draws=1000)
    assert fit.failure_bound() == pytest.approx(0.03, rel=0.15)
    earlier = fitted(outcomes.discounted(0.5) + model('structure = "parallel(a, b)"'), draws=1000)
    assert earlier.failure_bound() == pytest.approx(0.06, rel=0.15)


def test_the_hopeful_end_is_by_the_counts_where_the_phantom_would_set_it():
    fit = fitted(diagram("series(old, new)", old=(10**5, 10), new=(50, 0)), draws=2000)
    lower = fit.failure_probability.lower
    assert lower == pytest.approx(stats.beta(10, 10**5 - 9).ppf(0.025), rel=0.1)
    assert fit.summary().loc["system_failure", "lower"] == lower
    assert fit.to_dict()["failure_probability"]["lower"] == lower
    assert br.compare(fit, fit).to_dict()["a"]["failure_probability"]["lower"] == lower
    assert "hopeful-end-from-prior" in {finding.code for finding in fit.findings}


def test_a_phantom_that_only_shifts_the_hopeful_end_does_not_set_it_either():
    fit = fitted(diagram("series(old, new)", old=(8000, 20), new=(100, 0)), draws=2000)
    assert fit.failure_probability.lower == pytest.approx(stats.beta(20, 7981).ppf(0.025), rel=0.05)
