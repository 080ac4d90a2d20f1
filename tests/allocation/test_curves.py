"""Continuous allocation, against Lagrange's closed forms and a grid."""

import numpy as np
import pytest

import bayesrel as br


def system(structure, **failures):
    parts = {name: {"failure_probability": q} for name, q in failures.items()}
    return br.read({"structure": structure, "components": parts})


def curves(form, **scales):
    return [{"component": name, "cost": {"form": form, "scale": scale}} for name, scale in scales.items()]


SERIES = system("series(a, b, c)", a=0.05, b=0.02, c=0.1)
SCALES = np.array([1.0, 2.0, 5.0])
LOGARITHMIC = curves("logarithmic", a=1, b=2, c=5)


def lagrange(level):
    """In series with the cost -s log q, the odds of failure are in proportion to s."""
    q = np.minimum(level * SCALES / (1 + level * SCALES), [0.05, 0.02, 0.1])
    return q, float(SCALES @ np.log([0.05, 0.02, 0.1] / q))


@pytest.mark.parametrize("level", [1e-7, 1e-3, 0.015])
def test_a_series_matches_the_closed_form_both_ways(level):
    q, cost = lagrange(level)
    most = br.allocate({"budget": {"cost": cost}, "curves": LOGARITHMIC}, SERIES)
    cheapest = br.allocate({"target": (1 - q).prod(), "curves": LOGARITHMIC}, SERIES)
    for found in (most, cheapest):
        assert found.design["failure_probability"].to_numpy() == pytest.approx(q, rel=1e-4)
        assert found.used["cost"] == pytest.approx(cost, rel=1e-7)
    assert "It uses cost" in repr(most)


def test_a_redundant_system_under_two_budgets_is_no_worse_than_a_grid():
    offers = [
        {"component": "a", "cost": {"form": "power", "scale": 40, "power": 0.6}, "weeks": lambda r: 9 * r},
        {"component": "b", "cost": {"form": "inverse", "scale": 1}, "weeks": lambda r: 3 * r},
        {"component": "c", "cost": {"form": "logarithmic", "scale": 2}, "weeks": lambda r: 20 * r},
    ]
    offers[0]["max_reliability"] = 0.9
    evidence = system("series(parallel(a, b), c)", a=0.4, b=0.3, c=0.1)
    found = br.allocate({"budget": {"cost": 9, "weeks": 3}, "curves": offers}, evidence)

    def figures(a, b, c):
        cost = 40 * ((1 - a) ** 0.6 - 0.6**0.6) + 1 / b - 1 / 0.3 + 2 * np.log(0.1 / c)
        return 1 - (1 - a * b) * (1 - c), cost, 9 * (0.4 - a) + 3 * (0.3 - b) + 20 * (0.1 - c)

    axes = np.linspace(0.1, 0.4, 90), np.linspace(0.05, 0.3, 90), np.geomspace(1e-3, 0.1, 90)
    failure, cost, weeks = figures(*np.meshgrid(*axes))
    best = failure[(cost <= 9) & (weeks <= 3)].min()
    assert 0.97 * best < found.failure_probability <= best
    own = figures(*found.design["failure_probability"])
    assert own == pytest.approx((found.failure_probability, found.used["cost"], found.used["weeks"]))
    assert found.used["cost"] <= 9
    assert found.used["weeks"] <= 3


def test_a_target_is_reached_within_a_budget_that_binds():
    weeks = [{"form": "logarithmic", "scale": scale} for scale in (1, 0, 0)]
    offers = [{**each, "weeks": curve} for each, curve in zip(LOGARITHMIC, weeks, strict=True)]
    found = br.allocate({"target": 0.97, "budget": {"weeks": 1}, "curves": offers}, SERIES)
    assert found.reliability == pytest.approx(0.97)
    assert found.design["failure_probability"][0] == pytest.approx(0.05 / np.e, rel=1e-3)


def test_a_bound_reaches_its_target_on_the_draws():
    tested = {name: {"executions": 100, "failures": n} for name, n in zip("abc", (5, 2, 9), strict=True)}
    fit = br.Model({"structure": "series(a, b, c)", "components": tested}).fit(random_seed=1)
    problem = {"target": 0.99, "curves": LOGARITHMIC}
    mean, bound = (br.allocate(problem, fit, objective=aim) for aim in ("mean", "lower-bound"))
    assert (mean.reliability, bound.lower_bound) == pytest.approx((0.99, 0.99), abs=1e-7)
    assert bound.lower_bound >= 0.99
    assert bound.used["cost"] > mean.used["cost"]


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ({"target": 0.999, "curves": LOGARITHMIC[:1]}, "No design was found"),
        ({"target": 0.999, "budget": {"cost": 1}, "curves": LOGARITHMIC}, "No design was found"),
        ({"target": 0.9, "curves": curves("cubic", a=1)}, "unknown form"),
        ({"target": 0.9, "curves": curves("inverse", d=1)}, "Unknown component"),
        ({"target": 0.9, "curves": LOGARITHMIC * 2}, "more than once"),
        ({"target": 0.9, "curves": [{"component": "a", "cost": 3}]}, "expected a curve"),
        ({"budget": {"cost": 1}, "curves": [{"component": "a", "cost": lambda r: -r}]}, "rise with"),
    ],
)
def test_bad_problems_are_refused(problem, message):
    with pytest.raises(br.InputError, match=message):
        br.allocate(problem, SERIES)
