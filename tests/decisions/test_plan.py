import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import bayesrel as br
from bayesrel._analysis.plan.designs import Prices, least_bound, least_variance, minimise
from bayesrel._analysis.plan.preposterior import Preposterior, approximate
from bayesrel._evidence import Tally
from tests.decisions.systems import branching, counted, fitted, pair, single, stated, uneven

PAIR = """
structure = "series(a, b)"
[components]
a = { executions = 9998, failures = 99 }
b = { executions = 998, failures = 3 }
"""


@pytest.fixture(scope="module")
def fit():
    return fitted(branching(1000, (1, 3, 0)))


def test_independent_components_get_neymans_allocation():
    today = approximate(fitted(PAIR, "uniform")._posterior)
    costs, worth, q = np.array([1.0, 4.0]), np.array([10_000, 1000]), np.array([0.01, 0.004])
    design = minimise(least_variance(today), Prices(100_000, np.append(costs, np.inf)))
    # The variance left is sum(g^2 V m / (m + n)), which is least where m + n goes as g sqrt(V m / cost).
    shares = (1 - q[::-1]) * np.sqrt(q * (1 - q) * worth / (worth + 1) / costs)
    expected = shares * (100_000 + costs @ worth) / (costs @ shares) - worth
    np.testing.assert_allclose(design[:2], expected, rtol=0.005)


def test_the_objectives_have_their_gradients(fit):
    today, design = approximate(fit._posterior), np.array([500.0, 900, 300, 200])
    for objective in (least_variance(today), least_bound(today, today.mean / 2, 1.6)):
        numerical = optimize.approx_fprime(design, lambda at, f=objective: f(at)[0], 1e-3)
        np.testing.assert_allclose(objective(design)[1], numerical, rtol=1e-3)


def test_a_rehearsal_updates_the_pool_as_a_new_fit_does():
    before, tests = branching(300), np.array([5000.0, 0, 0, 0])
    posterior = fitted(before)._posterior
    truth = posterior.x[:, :1].copy()
    truth[:3] = 0.0
    simulated = Preposterior(approximate(posterior), truth, 0).outcomes(tests, [0.95])[0, 0]
    refitted = fitted(before + counted(executions=Tally({"a": 5000})), draws=10_000).failure_bound()
    assert simulated == pytest.approx(refitted, rel=0.12)


def test_the_chance_to_pass_is_the_beta_binomials():
    forecast = fitted(single(998), "uniform").plan(5000, require=0.999).forecasts["plan"]
    failed = np.arange(20)
    passing = stats.beta.cdf(0.001, 1 + failed, 5999 - failed) >= 0.95
    exact = stats.betabinom.pmf(failed, 5000, 1, 999) @ passing
    assert forecast.chance == pytest.approx(exact, abs=3 * forecast.chance_error)


def test_the_forecast_under_redundancy_is_not_first_order():
    text = (
        'structure = "parallel(a, b)"\n[components]\na = { executions = 8, failures = 0 }\nb = { like = "a" }'
    )
    forecast = fitted(text, "uniform").plan(10).forecasts["plan"]
    failed = np.arange(11)
    lower, upper = stats.beta.ppf([[0.025], [0.975]], 1 + failed, 19 - failed) ** 2
    exact = stats.betabinom.pmf(failed, 10, 1, 9) @ (upper - lower)
    assert forecast.width == pytest.approx(exact, abs=3 * forecast.width_error)


def test_a_rate_is_tested_in_time():
    rate = fitted('structure = "a"\n[components]\na = { failures = 99, time = 1e6 }', "uniform", time=1)
    plan = rate.plan(3e6)
    assert plan.forecasts["plan"].width == pytest.approx(plan.width / 2, rel=0.06)


def test_the_plan_keeps_to_the_budget_and_beats_the_plain_ways(fit):
    plan = fit.plan(20_000, costs={"a": 5, "b": 1, "c": math.inf})
    assert "c" not in plan.tests
    assert 19_995 <= plan.spent == plan.table.spent.sum() <= 20_000
    assert plan.forecasts["plan"].width < min(plan.forecasts[way].width for way in ("even", "usage"))
    assert plan == fit.plan(20_000, costs={"a": 5, "b": 1, "c": math.inf})


def test_a_plan_for_the_gate_tests_what_the_gate_will_not_take_on_trust():
    plan = fitted(uneven(500)).plan(10_000, costs={"new": 3}, require=0.999)
    assert plan.tests["new"] > 2200
    clean = 501 / (501 + plan.tests["new"])  # The chance that Beta(1, 501) gives no failure.
    assert plan.forecasts["plan"].chance == pytest.approx(clean, abs=0.03)
    assert plan.forecasts["even"].chance < 0.01


def test_whole_runs_are_bought_when_they_are_cheap(fit):
    assert fit.plan(5000, run_cost=0.5).runs > 9000
    assert fit.plan(5000, run_cost=50).runs == 0


def test_only_whole_runs_can_narrow_the_transitions():
    text = (
        'start = "a"\n[components]\na = { executions = 100000, failures = 0 }\nb = { reliability = 0.5 }\n'
        "[transitions]\na = { counts = { b = 49, end = 49 } }\nb = { counts = { end = 49 } }"
    )
    fit = fitted(text, "uniform")
    assert "`run_cost`" in fit.plan(300).notes[0]
    plan = fit.plan(3000, run_cost=10)
    assert plan.runs == 300
    assert plan.forecasts["plan"].width == pytest.approx(plan.width / 2, rel=0.06)


@given(
    st.lists(st.tuples(st.floats(0.1, 50), st.floats(0.01, 1)), min_size=1, max_size=6), st.floats(50, 1e6)
)
def test_rounding_spends_what_it_can_and_no_more(kinds, budget):
    costs, weights = np.array(kinds).T
    design = Prices(budget, costs).in_proportion(weights)
    assert (design == np.floor(design)).all()
    assert budget - costs[design > 0].min() <= design @ costs <= budget * (1 + 1e-12)


@pytest.mark.parametrize(
    ("budget", "options", "words"),
    [
        (0, {}, "above 0"),
        (math.inf, {}, "above 0"),
        (0.5, {}, "buys no test"),
        (1e20, {}, "the most"),
        (10, {"costs": {"aa": 1}}, "Did you mean"),
        (10, {"costs": {"a": math.nan}}, "above 0"),
        (10, {"default_cost": math.inf}, "`run_cost`"),
    ],
)
def test_refusals(fit, budget, options, words):
    with pytest.raises(br.InputError, match=words):
        fit.plan(budget, **options)


def test_a_known_system_has_nothing_to_test():
    with pytest.raises(br.InputError, match="no test would tell"):
        stated("a", a=0.1).plan(10)


def test_the_command_reads_costs_from_a_table(cli, tmp_path):
    (model := tmp_path / "pair.toml").write_text(PAIR)
    (costs := tmp_path / "costs.csv").write_text("Component;Cost\na;inf\nb;2,5\n")
    assert cli("plan", model, "--budget", 100, "--costs", costs, "--json").json["tests"] == {"b": 40}
    assert "chance to pass" in cli("plan", model, "--budget", 100, "--cost", "b=2", "--require", 0.98).out
    costs.write_text("component,cost\na,1\na,2\n")
    assert "line 3: 'a' has a second cost" in cli("plan", model, "--budget", 100, "--costs", costs).err


def test_a_redundant_system_is_forecast_to_pass_where_it_would():
    assert fitted(pair(1000 + 1300)).require(0.999999).met
    fit = fitted(pair(1000))
    clean = np.mean((1 - fit._posterior.values).prod(axis=0) ** 1300)
    forecast = fit.plan(2600, require=0.999999).forecasts["plan"]
    assert forecast.chance > clean - 2 * forecast.chance_error > 0


@pytest.mark.slow
def test_a_plan_for_redundant_units_allows_for_their_own_records():
    # 1,250 clean tests of each would satisfy the posterior, but the gate needs about 1,370.
    assert not fitted(pair(100 + 1200)).require(0.999999)
    assert fitted(pair(100)).plan(2 * 1200, require=0.999999).forecasts["even"].chance == 0
