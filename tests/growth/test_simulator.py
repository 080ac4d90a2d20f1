import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesrel import InputError, growth


@pytest.mark.parametrize(
    "changes",
    [{}, {"variance_complexity": 7336}, {"correlation": 0.81}, {"correlation": 0}, {"mean_errors": 1.5}],
)
def test_a_system_is_within_a_tenth_of_its_description(changes):
    wanted = growth.Description(**changes)
    system = growth.simulate_system(wanted, random_seed=1)
    assert len(system) == 250
    assert system.mean().tolist() == pytest.approx([wanted.mean_complexity, wanted.mean_errors], rel=0.1)
    assert system.var(ddof=0).tolist() == pytest.approx(
        [wanted.variance_complexity, wanted.variance_errors], rel=0.1
    )
    assert system.corr().iloc[0, 1] == pytest.approx(wanted.correlation, rel=0.1, abs=0.02)
    assert system.equals(growth.simulate_system(wanted, random_seed=1))


def test_complexities_are_gamma():
    system = growth.simulate_system(growth.Description(components=3000), random_seed=1)
    law = stats.gamma(91.94**2 / 2498.31, scale=2498.31 / 91.94)
    assert stats.kstest(system["complexity"] + 0.5, law.cdf).pvalue > 0.01


def test_every_error_is_found_one_a_test_and_use_is_uniform():
    system = growth.simulate_system(random_seed=1)
    history = growth.simulate(system, random_seed=1)
    failed = history.visits.query("status == 'fail'")
    assert history.components["failures"].tolist() == system["errors"].tolist()
    assert failed["run"].is_unique
    assert stats.kstest(failed["run"] / 500, "uniform").pvalue > 0.01
    assert stats.kstest(history.components["executions"] / 500, "uniform").pvalue > 0.01


def test_the_score_of_a_worked_example():
    """A constant 0.45 against 2/4, 2/3, 1/2 and 1/1: off by 10%, 32.5%, 10% and 55%."""
    tests = pd.DataFrame({"run": range(5), "component": "a", "status": ["ok", "ok", "fail", "ok", "fail"]})
    found = growth.score(growth.read(tests, {"a": 1}), growth.Curve(range=0, scale=0.9001, step=0, back=0))
    assert found.tolist() == pytest.approx([107.5 / 4, 2, 2, 4], abs=0.01)


def test_z_agrees_with_the_papers_table():
    """Systems 1 and 2 of its Table 1.2, and the first line of Table 1.3."""
    unit = stats.zscore(np.arange(49), ddof=1)[:, None]

    def runs(means, variances):
        return pd.DataFrame(
            means + unit * np.sqrt(variances), columns=["relative_difference", "within_10", "within_25"]
        )

    first = runs([25.13, 31.14, 126.12], [24.96, 324.20, 1957.16])
    second = runs([22.22, 42.63, 157.28], [40.56, 782.76, 3002.61])
    assert growth.z_test(first, second).tolist() == pytest.approx([-2.519, 2.417, 3.097], abs=0.004)


@pytest.mark.parametrize(
    ("call", "says"),
    [
        (lambda: growth.Description(components=10**9), "components"),
        (lambda: growth.Description(variance_errors=0), "variances"),
        (lambda: growth.simulate_system(growth.Description(correlation=-0.9)), "between about"),
        (lambda: growth.simulate(growth.simulate_system(random_seed=1), tests=100), "need more tests"),
        (lambda: growth.simulate(growth.simulate_system(random_seed=1), tests=10**9), "at most"),
    ],
)
def test_bad_input(call, says):
    with pytest.raises(InputError, match=says):
        call()


@pytest.mark.slow
def test_the_case_study(tmp_path):
    from case_studies.growth import blocks, main
    from case_studies.pages import rewritten

    found = main(replications=4, redraws=2, figure=tmp_path / "figure.png")
    assert len(found["sets"]) == 20
    assert "| Mean of errors | +32.0 |" in rewritten("papers.md", blocks(found))
    assert found["directions"].loc["mean_errors", "same_sign"] == 2
    assert found["rescaled"]["scale"].iloc[-1] > found["rescaled"]["scale"].iloc[0]
    assert (tmp_path / "figure.png").stat().st_size > 10_000
