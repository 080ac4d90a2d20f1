from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

import bayesrel as br
from tests.timed.models import assert_derivatives, at_point, evidence, rate


@pytest.mark.parametrize(("k", "n"), [(1, 1), (1, 3), (2, 3), (3, 3), (30, 60)])
def test_mean_time_to_failure_of_k_of_n(k, n):
    specs = {"u0": rate(0.002)} | {f"u{i}": {"like": "u0"} for i in range(1, n)}
    found = br.solve(evidence(specs, structure=f"k_of_n({k}, {', '.join(specs)})"), time=10)
    assert found.measures["mttf"] == pytest.approx(sum(1 / (0.002 * j) for j in range(k, n + 1)), rel=1e-11)


@pytest.mark.parametrize(
    ("gate", "mttf"), [("series", 1 / (1e-9 + 1)), ("parallel", 1e9 + 1 - 1 / (1 + 1e-9))]
)
def test_rates_nine_orders_apart(gate, mttf):
    found = br.solve(evidence({"a": rate(1.0), "b": rate(1e-9)}, structure=f"{gate}(a, b)"), time=1)
    assert found.measures["mttf"] == pytest.approx(mttf, rel=1e-11)


def test_a_tiny_failure_probability_keeps_its_digits():
    found = br.solve(evidence({"a": rate(1e-15), "b": rate(2e-15)}, structure="parallel(a, b)"), time=10)
    assert found.failure_probability == pytest.approx(2e-28, rel=1e-12, abs=0)


def test_a_unit_with_no_rate_holds_for_the_whole_mission():
    specs = {"a": rate(0.1), "b": 0.25}
    series = br.solve(evidence(specs, structure="series(a, b)"), time=2)
    assert series.reliability == pytest.approx(0.75 * np.exp(-0.2), rel=1e-14)
    assert series.measures["mttf"] == pytest.approx(7.5, rel=1e-11)
    assert br.solve(evidence(specs, structure="parallel(a, b)"), time=2).measures["mttf"] == np.inf


def test_derivatives():
    specs = {"a": rate(0.1), "b": 0.25, "c": rate(0.3), "d": {"like": "c"}}
    assert_derivatives(*at_point(evidence(specs, structure="k_of_n(2, a, b, series(c, d))"), time=2))


def test_a_diagram_with_rates_asks_for_a_time():
    with pytest.raises(br.InputError, match="`time`"):
        br.solve(evidence({"a": rate(0.1), "b": 0.1}, structure="series(a, b)"))


@pytest.mark.parametrize("seed", range(5))
def test_the_long_run_failure_rate_is_that_of_the_slowest_path(seed):
    rates = dict(zip("abcdefgh", np.random.default_rng(seed).uniform(0.1, 1, 8).tolist(), strict=True))
    bridge = "parallel(series(a, d), series(b, e), series(a, c, e), series(b, c, d))"
    specs = {name: rate(value) for name, value in rates.items()} | {"valve": 0.1, "broken": 1.0}
    source = evidence(specs, structure=f"parallel(broken, series(valve, {bridge}, k_of_n(2, f, g, h)))")
    paths = [(*way, *two) for way in ("ad", "be", "ace", "bcd") for two in combinations("fgh", 2)]
    expected = min(sum(map(rates.get, path)) for path in paths)
    assert br.solve(source, time=1).measures["failure_rate"] == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("time", [1e-6, 300, 1e6])
def test_exact_moments_at_a_time(time):
    gamma = {"failures": 3, "time": 900, "prior": [1, 100]}
    specs = {"a": gamma, "b": rate(0.002), "c": {"executions": 8, "failures": 1, "prior": [1, 1]}}
    source = evidence(specs, structure="series(a, parallel(b, c))")
    down, late = 1 - Fraction(np.exp(-0.002 * time)), Fraction(time) / 1000
    mean = (1 + late) ** -4 * (1 - down / 5)
    square = (1 + 2 * late) ** -4 * (1 - 2 * down / 5 + down**2 * Fraction(2 * 3, 10 * 11))
    for exact in (br.moments(source, time=time).exact, br.Model(source, time=time).fit(10).diagram().exact):
        assert exact.failure == pytest.approx(float(1 - mean), rel=1e-7, abs=0)
        assert exact.variance == pytest.approx(float(square - mean**2), rel=1e-7, abs=0)
    assert (
        br.moments(evidence({"a": gamma, "b": {"like": "a"}}, structure="series(a, b)"), time=1).exact is None
    )
