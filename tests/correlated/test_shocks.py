from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from bayesrel._structures.correlated.group import Group
from tests.correlated.reference import greedy_shocks, random_correlated


def hazards_of(failure):
    return -np.log1p(-np.array(list(failure.values())))[:, None]


def from_shocks(rng, size):
    """Rates and correlations that are possible, since they come from shocks, but that leave no room."""
    members = rng.random((3 * size, size)) < 0.4
    members[:size] |= np.eye(size, dtype=bool)
    shared = (members.T * rng.exponential(size=3 * size)) @ members
    rates = np.diag(shared)
    pairs = {
        (f"c{i:02}", f"c{j:02}"): shared[i, j] / np.sqrt(rates[i] * rates[j])
        for i, j in combinations(range(size), 2)
    }
    return Group(pairs, True), rates[:, None].copy()


@given(st.integers(0, 10**6), st.integers(2, 7))
def test_the_greedy_split_is_the_published_one(seed, size):
    failure, correlations = random_correlated(seed, size)
    group = Group(correlations, False)
    shocks = group.split(hazards_of({name: failure[name] for name in group.units}))
    found = {
        frozenset(name for i, name in enumerate(group.units) if mask >> i & 1): hazard
        for mask, hazard in zip(shocks.masks[:, 0], shocks.hazards[:, 0], strict=True)
    }
    expected = {
        units: value for units, value in greedy_shocks(failure, correlations).items() if len(units) > 1
    }
    assert found == pytest.approx(expected, rel=1e-9)


def test_the_linear_programme_finds_shocks_where_the_greedy_way_fails():
    rng, rescued = np.random.default_rng(0), 0
    for size in [4, 5, 6, 8, 11] * 6 + [14]:
        group, rates = from_shocks(rng, size)
        rescued += group.split(rates, thorough=False).short.any()
        shocks, count = group.split(rates), len(group.pairs)
        np.testing.assert_allclose(shocks.taken[:count], shocks.limits[:count], rtol=1e-9, atol=1e-14)
        assert np.all(shocks.taken[count:] <= rates * (1 + 1e-9))
    assert rescued >= 10


@given(st.integers(0, 10**6), st.integers(3, 6), st.sampled_from([0.3, 3.0]))
def test_impossible_correlations_are_lowered_as_little_as_highs_finds(seed, size, spread):
    rng = np.random.default_rng(seed)
    group = Group(
        {(f"c{i}", f"c{j}"): rng.uniform(0.05, 0.9) for i, j in combinations(range(size), 2)}, False
    )
    hazards = 1e-9 * 10 ** rng.uniform(-spread, spread, (size, 1))
    shocks, count = group.split(hazards), len(group.pairs)
    limits = np.r_[np.minimum(shocks.limits[:count], hazards[group.pairs].min(axis=1)), hazards]
    matrix = group.incidence(group.cliques) / limits
    matrix /= matrix.max(axis=0)
    best = linprog(-matrix[:count].sum(axis=0), A_ub=matrix, b_ub=np.ones(len(matrix)))
    assert np.all(shocks.taken <= limits * (1 + 1e-8))
    assert (shocks.taken / limits)[:count].sum() == pytest.approx(-best.fun, rel=1e-6)


def test_a_contradiction_is_found_only_where_the_linear_programme_falls_short():
    rng, found = np.random.default_rng(0), 0
    for size in rng.integers(3, 7, 200):
        pairs = list(combinations("abcdef"[:size], 2))
        values = rng.uniform(0.01, rng.uniform(0.3, 0.9), len(pairs))
        group = Group(dict(zip(pairs, values, strict=True)), is_rate=True)
        hazards = rng.uniform(0.9, 1.1, (size, 1))
        if group.contradiction(hazards):
            found += 1
            assert group.split(hazards).short.any()
    assert found > 30


@pytest.mark.parametrize(("across", "culprits"), [(0.5, list("abcde")), (0.45, [])])
def test_a_contradiction_that_no_one_unit_shows_is_found(across, culprits):
    """The six pairs across {a, b} and {c, d, e} can share at most 0.05 + 3 * 0.26 + 2, or 0.472 each."""
    values = dict.fromkeys(combinations("abcdefg", 2), 0.05) | dict.fromkeys(combinations("cde", 2), 0.26)
    group = Group(values | {(a, b): across for a in "ab" for b in "cde"}, is_rate=True)
    assert group.contradiction(np.ones((7, 1))) == culprits
    assert group.split(np.ones((7, 1))).short.any() == bool(culprits)


def test_no_contradiction_is_found_in_what_shocks_gave():
    rng = np.random.default_rng(1)
    for size in rng.integers(3, 25, 60):
        group, rates = from_shocks(rng, size)
        assert group.contradiction(rates) == []
