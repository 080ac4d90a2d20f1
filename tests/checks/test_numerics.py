"""The checks' statistics against exact answers."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from bayesrel._analysis.checks.contingency import association, combined, tail_score
from bayesrel._analysis.checks.result import instant, rate
from bayesrel._inference.bursts import Series, change_point, drift_p_value, shuffled_runs
from tests.checks.systems import shop, stated


@given(st.integers(1, 60), st.integers(0, 400), st.integers(0, 400), st.integers(1, 100_000))
def test_a_cells_tail_is_fishers(a, b, c, d):
    margins = a + b, a + c, a + b + c + d
    found = special.ndtr(-tail_score(*np.array([[a, *margins]], dtype=float).T))[0]
    exact = stats.hypergeom.sf(a - 1, margins[2], margins[0], margins[1])
    if exact < 0.2:
        assert np.log(found) == pytest.approx(np.log(exact), rel=0.1)
    else:
        assert found > 0.15


def test_a_cells_tail_is_normal_at_a_trillion_counts():
    total = 4e12
    count = total / 4 + 3 * np.sqrt(total) / 4
    assert tail_score(*np.array([[count, total / 2, total / 2, total]]).T)[0] == pytest.approx(3, abs=1e-4)


def test_one_table_of_two_by_two_gets_fishers_doubled_tail():
    found = association({("t", "a", "x"): 30, ("t", "a", "y"): 10, ("t", "b", "x"): 18, ("t", "b", "y"): 22})
    exact = stats.fisher_exact([[30, 10], [18, 22]], alternative="greater").pvalue
    assert found.p_value == pytest.approx(2 * exact, rel=0.02)
    assert found.moved == pytest.approx(12)


def test_a_table_with_one_line_or_one_column_has_nothing_to_test():
    assert (
        association({("t", "a", "x"): 5, ("t", "a", "y"): 5, ("u", "a", "x"): 1, ("u", "b", "x"): 9}) is None
    )


def test_joined_p_values_keep_their_size_and_notice_many_small_ones():
    uniforms = np.random.default_rng(0).random((3000, 40))
    assert np.mean([combined(line) < 0.05 for line in uniforms]) < 0.06
    assert combined(np.r_[np.full(16, 0.02), np.ones(24)]) < 1e-6


def test_lengths_of_a_loop_are_geometric():
    chain, point = stated({"a": 1.0}, {"a": {"a": 0.8, "end": 0.2}}, 0.1)
    passed, failed = chain.length_distribution(point[:, None])[:, 0]
    going = (0.9 * 0.8) ** np.arange(len(passed))
    assert passed[:-1] == pytest.approx(going[:-1] * 0.9 * 0.2)
    assert failed[:-1] == pytest.approx(going[:-1] * 0.1)
    assert passed[-1] + failed[-1] == pytest.approx(going[-1])


def test_lengths_sum_to_the_solved_failure_probability():
    chain, point = shop(0.05)
    mass = chain.length_distribution(point[:, None])[:, 0]
    assert mass[1, :-1].sum() == pytest.approx(chain.failure(point[:, None])[0], abs=1e-4)
    assert mass[:, :-1].sum() == pytest.approx(1, abs=1e-4)


def test_the_drift_test_agrees_with_listing_every_placing_of_the_failures():
    def statistic(failed):
        return (np.cumsum(np.asarray(failed) - 0.75)[:-1] ** 2).sum()

    placings = [
        np.bincount(np.array(runs) // 5, minlength=4) for runs in itertools.combinations(range(20), 3)
    ]
    exact = np.mean([statistic(failed) >= statistic([0, 0, 1, 2]) - 1e-9 for failed in placings])
    series = Series([0, 1, 2, 3], 1, np.full(4, 5), np.array([0, 0, 1, 2]))
    assert drift_p_value(series, shuffled_runs) / 2 == pytest.approx(exact, abs=0.035)


def test_the_change_point_is_the_first_window_after_a_step():
    assert change_point(Series(list(range(10)), 1, np.full(10, 100), np.repeat([2, 20], [7, 3]))) == 7


def test_wording():
    assert [rate(value) for value in (0, 2e-6, 0.1234, 0.9999, 1)] == [
        "0%",
        "1 in 500,000",
        "12.3%",
        ">99.9%",
        "100%",
    ]
    assert instant(1_700_000_000_123_456_789, 10**9) == "2023-11-14T22:13:20Z"
    assert instant(1_700_000_000_123_456_789) == "2023-11-14T22:13:20.123456789Z"
