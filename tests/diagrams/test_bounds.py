import itertools

import numpy as np
import pytest
from scipy import stats

from bayesrel._analysis.diagram import classical as method
from bayesrel._analysis.diagram.classical import lindstrom_madden


def parallel(q):
    return q.prod(axis=0)


def series(q):
    return 1 - (1 - q).prod(axis=0)


def mixed(q):
    return 1 - (1 - q[0]) * (1 - q[1] * q[2])


def bound(function, counts, poisson=False):
    return method.buehler(function, [method.Test(k, n, poisson) for k, n in counts], 0.9)


@pytest.mark.parametrize(("poisson", "published"), [(False, 0.004006), (True, 0.004121)])
def test_buehlers_own_example(poisson, published):
    assert bound(parallel, [(3, 100), (5, 100)], poisson) == pytest.approx(published, abs=5e-7)


@pytest.mark.parametrize(("k", "n"), [(0, 10), (3, 10), (2, 10**12)])
def test_one_component_gives_clopper_and_pearson(k, n):
    assert bound(parallel, [(k, n)]) == pytest.approx(stats.beta.ppf(0.9, k + 1, n - k), rel=1e-7, abs=0)


@pytest.mark.parametrize("function", [series, parallel, mixed])
def test_the_search_finds_the_supremum_that_a_fine_scan_does(function):
    counts = [(1, 12), (2, 8), (0, 6)]
    limits = [
        np.append(stats.beta.ppf(0.9 ** (1 / 3), np.arange(n) + 1, n - np.arange(n)), 1) for _, n in counts
    ]
    ranks = function(np.array(np.meshgrid(*limits, indexing="ij")))
    good = ranks <= ranks[1, 2, 0] * (1 + 1e-12)
    grid = np.linspace(0, 1, 151)
    first, second, third = (stats.binom.pmf(np.arange(n + 1), n, grid[:, None]) for _, n in counts)
    chance = np.einsum("ijk,ai,bj,ck->abc", good, first, second, third, optimize=True)
    scanned = function(np.array(np.meshgrid(grid, grid, grid, indexing="ij")))[chance >= 0.1].max()
    assert scanned <= bound(function, counts) <= scanned * 1.01


@pytest.mark.slow
@pytest.mark.parametrize("function", [series, parallel])
def test_the_bound_covers_the_truth_nine_times_in_ten_and_no_more_than_it_must(function):
    sizes = (4, 6)
    outcomes = list(itertools.product(*(range(n + 1) for n in sizes)))
    bounds = np.array([bound(function, zip(outcome, sizes, strict=True)) for outcome in outcomes])
    q = np.array(np.meshgrid(*[np.linspace(0, 1, 201)] * 2)).reshape(2, -1)
    chances = np.array([stats.binom.pmf(i, 4, q[0]) * stats.binom.pmf(j, 6, q[1]) for i, j in outcomes])
    coverage = (chances * (function(q) <= bounds[:, None] + 1e-9)).sum(axis=0)
    assert 0.9 <= coverage.min() < 0.902


def test_large_systems_get_no_buehler_bound():
    assert bound(series, [(0, 10)] * 6) is None
    assert bound(parallel, [(5000, 10**6)] * 2) is None


def test_lindstrom_madden():
    failures, trials = np.array([0.0, 3, 1]), np.array([35.0, 100, 60])
    assert 1 - lindstrom_madden(failures, trials, 0.9) == pytest.approx(0.869394, abs=5e-7)
    assert lindstrom_madden(np.zeros(2), np.array([1e15, 1e16]), 0.95) == pytest.approx(
        -np.log(0.05) / 1e15, abs=0, rel=1e-9
    )
    assert lindstrom_madden(np.array([4.0, 0]), np.array([4.0, 9]), 0.9) == 1
