import numpy as np
import pandas as pd
import pytest
from scipy import special

from bayesrel import growth
from bayesrel.growth._fit import curve_findings, predicted_failures
from tests.growth.coverage import forecasts
from tests.growth.histories import (
    from_curve,
    importance_draws,
    plain_log_likelihood,
    quick_fit,
    quick_log_likelihood,
)

TRUTH = growth.Curve(range=1, scale=0.1, step=0.004, back=0.03)


@pytest.fixture(scope="module")
def history():
    return from_curve(TRUTH, 400, 8, seed=1)


@pytest.mark.parametrize("step", [-1e-4, 0, 1e-3, 0.02, 0.3])
def test_the_short_likelihood_is_the_sum_over_every_execution(step):
    history = from_curve(growth.Curve(range=1, scale=0.02, step=0.003, back=0.1), 1500, 4, seed=2)
    constants = (0.7, -1.5, step, 0.1, -0.2)
    exact = plain_log_likelihood(history, constants)
    assert quick_log_likelihood(history)(constants) == pytest.approx(exact, abs=1e-3)


def test_the_pymc_model_has_that_likelihood(history):
    model, table = growth.Model(history, back=0.1).pymc, history.components
    point = {"range": 0.7, "level": -1.5, "total_step": 1.0, "use": -0.2}
    terms = model.compile_fn(model.potentiallogp, inputs=model.value_vars, mode="FAST_COMPILE")
    step = 1 / (table["executions"] - table["failures"]).max()
    assert terms(point) == pytest.approx(plain_log_likelihood(history, (0.7, -1.5, step, 0.1, -0.2)))


def test_the_forecast_of_a_flat_curve_is_binomial(history):
    constants = np.tile([[0], [special.ndtri(0.05)], [0], [0], [0]], 4000)
    found = predicted_failures(history, constants, 1000, np.random.default_rng(1))
    chance = 0.05 * history.components["executions"].sum() / 400
    assert found.mean() == pytest.approx(1000 * chance, rel=0.005)
    assert found.var() == pytest.approx(1000 * chance * (1 - chance), rel=0.08)


def test_a_fit_sums_up_the_projections_of_its_draws(history):
    fit = quick_fit(history, planned=600)
    posterior, constants = fit.idata["posterior"], ["range", "scale", "step", "back", "use"]
    results = ["failure_probability", "test_failure_probability", "remaining_failures"]
    assert sorted(posterior.data_vars) == sorted(results + constants)
    assert fit.summary().index.tolist() == [*results, "predicted_failures", *constants]
    draws = pd.DataFrame({name: posterior[name].to_numpy().ravel() for name in constants})
    each = [growth.project(history, growth.Curve(**draw), planned=600) for draw in draws.to_dict("records")]
    for name in results:
        values = [getattr(projection, name) for projection in each]
        expected = [np.mean(values), *np.quantile(values, [0.1, 0.9])]
        assert fit.summary(ci_prob=0.8).loc[name, ["mean", "lower", "upper"]].tolist() == pytest.approx(
            expected
        )


def test_a_late_outbreak_is_called_a_misfit():
    status = ["fail" if test % 40 == 0 or (300 <= test < 340) else "ok" for test in range(400)]
    history = growth.read(pd.DataFrame({"run": range(400), "component": "a", "status": status}), {"a": 1})
    flat = np.tile([[0], [special.ndtri(history.failures / 400)], [0], [0], [0]], 10)
    assert "does not fit the last 100" in next(curve_findings(history, flat, 1.0)).message
    assert (
        list(curve_findings(history.first(300), flat - [[0], [0.8], [0], [0], [0]], 1e-9))[1].code
        == "extrapolated"
    )


@pytest.fixture
def files(history, tmp_path):
    history.visits.to_csv(tmp_path / "tests.csv", index=False)
    history.components.to_csv(tmp_path / "metrics.csv")
    return tmp_path / "tests.csv", "--metrics", tmp_path / "metrics.csv"


def test_the_command_with_a_stated_curve(cli, files, history):
    stated = ("--range", 1, "--scale", 0.1, "--step", 0.004, "--back", 0.03, "--planned", 600)
    expected = growth.project(history, TRUTH, planned=600).remaining_failures
    assert cli("growth", *files, *stated, "--json").json["remaining_failures"] == pytest.approx(expected)
    assert cli("growth", *files, *stated).out.startswith("The next test fails with probability")
    assert cli("growth", *files, "--scale", 3).status == 2
    assert "Unknown role" in cli("growth", *files, "--column", "rnu=run").err


@pytest.mark.slow
def test_failed_diagnostics_exit_with_3_and_still_print(cli, files):
    held = ("--range", 1, "--step", 0.004, "--back", 0.03, "--use", 0)
    outcome = cli(
        "growth", *files, *held, "--planned", 600, "--draws", 20, "--tune", 50, "--chains", 1, "--seed", 1
    )
    assert outcome.status == 3
    assert "In the 200 tests to come, expect" in outcome.out
    assert "Diagnostics FAILED" in outcome.err


@pytest.mark.slow
def test_nuts_agrees_with_importance_sampling_and_finds_the_truth(history):
    model = growth.Model(history, planned=600)
    fit = model.fit(800, tune=500, chains=2, random_seed=1)
    summary, other = fit.summary(), importance_draws(history, 6000, np.random.default_rng(1))
    other[1] = 2 * special.ndtr(other[1])
    assert fit.diagnostics().ok
    for name, draws in zip(["range", "scale", "step", "back", "use"], other, strict=True):
        assert summary.loc[name, "mean"] == pytest.approx(draws.mean(), abs=0.2 * draws.std())
        assert summary.loc[name, "sd"] == pytest.approx(draws.std(), rel=0.15)
        assert abs(summary.loc[name, "mean"] - getattr(TRUTH, name)) < 3 * draws.std()
    truth = growth.project(history, TRUTH, planned=600).remaining_failures
    assert summary.loc["remaining_failures", "lower"] < truth < summary.loc["remaining_failures", "upper"]
    assert fit.idata["posterior"]["step"].shape == (2, 800)
    assert "failure_probability" in model.pymc.named_vars
    assert fit.components["remaining_failures"].sum() == pytest.approx(
        summary.loc["remaining_failures", "mean"]
    )


@pytest.mark.slow
@pytest.mark.study
def test_the_interval_holds_the_failures_that_follow():
    held = forecasts(from_curve(TRUTH, 400, 10, seed) for seed in range(60))["held"].sum()
    assert held >= 53  # Fewer has a chance of 1% at a coverage of 95%.


def test_light_use_is_not_taken_for_a_lack_of_testing():
    """The paper's simulator has no growth, but in it little-used code fails more at each execution."""
    history = growth.simulate(growth.simulate_system(random_seed=1), random_seed=0).first(250)
    _, _, step, _, use = importance_draws(history, 400, np.random.default_rng(1))
    assert np.quantile(step, 0.025) < 0 < np.quantile(step, 0.975)
    assert np.quantile(use, 0.975) < 0
