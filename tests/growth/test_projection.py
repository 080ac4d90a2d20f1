from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesrel import InputError, growth, read
from tests.growth.histories import from_curve

CURVE = growth.Curve(range=2, scale=1, step=0.5, back=1)
COMPLEXITY = {"a": 10, "b": 20, "c": 30}
PHI = NormalDist().cdf


def table(text, columns=("run", "component", "status")):
    return pd.DataFrame([row.split() for row in text.split(",")], columns=list(columns))


TESTS = table("1 a ok, 1 b ok, 2 a ok, 2 c fail, 3 a ok, 3 c ok, 4 a ok")


def test_a_worked_example():
    """The components start at -1, 0 and 1, and move to -3, -0.5 and 1.5."""
    found = growth.project(growth.read(TESTS, COMPLEXITY), CURVE, planned=10)
    weighted = 4 * PHI(-3) + PHI(-0.5) + 2 * PHI(1.5)
    assert found.components["failure_probability"].tolist() == pytest.approx([PHI(-3), PHI(-0.5), PHI(1.5)])
    assert found.failure_probability == pytest.approx(weighted / 7)
    assert found.test_failure_probability == pytest.approx(weighted / 4)
    assert found.remaining_failures == pytest.approx(6 * weighted / 4)
    assert found.components["remaining_failures"].sum() == pytest.approx(found.remaining_failures)
    assert found.to_dict()["shooman"] == pytest.approx(
        {"failure_probability": 1 / 7, "test_failure_probability": 1 / 4}
    )


@given(st.floats(1e-30, 1.99))
def test_the_mean_complexity_starts_at_half_the_scale(scale):
    low, middle, high = replace(CURVE, scale=scale).failure_probability([1, 2, 3])
    assert low < middle < high
    assert middle == pytest.approx(scale / 2, rel=1e-11, abs=0)


def test_equal_complexities_start_together():
    assert CURVE.failure_probability([7, 7]).tolist() == [0.5, 0.5]


def test_the_trajectory_is_the_projection_after_each_test():
    curve = growth.Curve(range=1, scale=0.2, step=0.03, back=0.1)
    history = from_curve(curve, 40, 8, seed=1)
    path = growth.project(history, curve).trajectory
    for tests, row in path.iterrows():
        then = growth.project(history.first(tests), curve)
        expected = then.failure_probability, then.test_failure_probability, history.first(tests).failures
        assert row.iloc[:3].tolist() == pytest.approx(expected)


def test_shooman():
    found = growth.shooman([3, 1], [0.1, 0.2], [2, 10])
    assert found.failure_probability == pytest.approx(0.125)
    assert found.failure_rate == pytest.approx(0.125 / (0.75 * 0.95 * 2 + 0.25 * 0.9 * 10))
    assert growth.shooman([1], [0.1]).failure_rate is None


def test_misleading_weights_are_noted():
    history = growth.read(TESTS, COMPLEXITY | {"unused": 20})
    found = growth.project(history, replace(CURVE, scale=1.99))
    assert "no test has run: 1 of 4" in found.notes[0]
    assert "stops at its first" in found.notes[1]
    assert found.test_failure_probability == 1


def test_tests_are_in_the_order_of_their_first_rows_or_their_times():
    rows = "z a ok 9, b a ok 5, z b fail 10, k a ok 7"
    timed = table(rows, ("run", "component", "status", "time"))
    for tests, failures in ((timed.drop(columns="time"), [1, 1, 1]), (timed, [0, 0, 1])):
        assert (
            growth.project(growth.read(tests, COMPLEXITY), CURVE).trajectory["failures"].tolist() == failures
        )


def test_a_component_counts_once_a_test_and_a_test_stops_at_its_failure():
    history = growth.read(table("1 a ok, 1 a fail, 1 b ok, 2 c handled"), COMPLEXITY)
    assert history.components[["executions", "failures"]].to_numpy().tolist() == [[1, 1], [0, 0], [1, 0]]
    assert len(history.notes) == 3


def test_traces_count_as_they_do_everywhere(cases):
    evidence = read(cases / "spans.csv")
    history = growth.read(cases / "spans.csv", dict.fromkeys(evidence.components.index, 1))
    assert history.tests == evidence.runs
    assert history.components["failures"].tolist() == evidence.components["failures"].tolist()


def test_a_row_of_totals_is_no_component():
    history = growth.read(TESTS, COMPLEXITY | {"Total": 60})
    assert list(history.components.index) == ["a", "b", "c"]
    assert "sum of the others" in history.notes[0]


def test_a_simulated_history_reads_back():
    system = growth.simulate_system(random_seed=1).head(30)
    history = growth.simulate(system, tests=60, random_seed=2)
    again = growth.read(history.visits, system)
    assert again.components.equals(history.components.sort_index())
    assert np.allclose(*(growth.project(each, CURVE).trajectory for each in (history, again)))


@pytest.mark.parametrize(
    ("call", "says"),
    [
        (lambda: replace(CURVE, scale=2), "between 0 and 2"),
        (lambda: replace(CURVE, step=float("nan")), "step"),
        (lambda: CURVE.failure_probability([1, 2], [1, 2, 3]), "one for each"),
        (lambda: growth.shooman([1, 1], [0.1]), "each path"),
        (lambda: growth.shooman([1], [2]), "between 0 and 1"),
        (lambda: growth.project(growth.read(TESTS, COMPLEXITY), CURVE, planned=3), "already run"),
        (lambda: growth.read(TESTS, {"a": 1, "b": 2, "cc": 3}), "no complexity for 'c'. Did you mean 'cc'"),
        (lambda: growth.read(TESTS, table("a 1, a 2", ("component", "loc"))), "two rows"),
        (lambda: growth.read(TESTS, table("a 1 2", ("component", "loc", "fan"))), "`metric`"),
        (lambda: growth.read(TESTS, table("a x", ("component", "loc"))), "column 'loc'"),
        (lambda: growth.read(TESTS.assign(outcome="fail"), COMPLEXITY), "name no failed component: 3"),
        (lambda: growth.read(table("a b 3", ("from", "to", "count")), COMPLEXITY), "lost the order"),
        (lambda: growth.read(TESTS.head(0), COMPLEXITY), "no runs"),
        (lambda: growth.Model(growth.read(TESTS.head(2), COMPLEXITY)), "No test has failed"),
    ],
)
def test_bad_input(call, says):
    with pytest.raises(InputError, match=says):
        call()


def test_series_are_matched_by_their_index():
    frequency, failure = pd.Series({"a": 9, "b": 1}), pd.Series({"b": 0.5, "a": 0.0})
    assert growth.shooman(frequency, failure).failure_probability == pytest.approx(0.05)
    curve = growth.Curve(range=1, scale=0.1, step=0.01, back=0)
    by_name = curve.failure_probability(frequency, pd.Series({"b": 500, "a": 0}))
    assert by_name.tolist() == curve.failure_probability([9, 1], [0, 500]).tolist()
    with pytest.raises(InputError, match="same names"):
        growth.shooman(frequency, failure.rename({"a": "c"}))


SYSTEM = pd.DataFrame({"complexity": [1, 2], "errors": [1, 2]})


@pytest.mark.parametrize(
    ("call", "says"),
    [
        (lambda: growth.Model("tests.csv"), "growth.read"),
        (lambda: growth.shooman(["often"], [0.1]), "Expected numbers"),
        (lambda: growth.Curve(range="1", scale=0.1, step=0, back=0), "must be a number"),
        (lambda: growth.simulate(SYSTEM.set_axis(["a", "a"])), "two rows for 'a'"),
        (lambda: growth.simulate(SYSTEM.assign(errors="few")), "Expected numbers"),
        (lambda: growth.evaluate(SYSTEM, None, replications=2.5), "replications"),
        (lambda: growth.z_test(SYSTEM, SYSTEM), "from `evaluate`"),
    ],
)
def test_arguments_of_the_wrong_kind(call, says):
    with pytest.raises(InputError, match=says):
        call()
