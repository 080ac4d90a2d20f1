from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import bayesrel as br
from bayesrel._structures.correlated import mixture
from bayesrel._structures.correlated import structure as correlated
from tests.correlated import reference
from tests.correlated.reference import enumerated, greedy_shocks, random_correlated
from tests.timed.models import assert_derivatives, at_point, evidence, random_rows, rate

LOOP = {"a": {"b": 1.0}, "b": {"a": 0.5, "c": 0.5}, "c": {"end": 1.0}}


def voting(k, failure, correlations, **more):
    return evidence(
        failure, structure=f"k_of_n({k}, {', '.join(failure)})", correlations=correlations, **more
    )


def replicas(count, failure, correlation, k=1):
    specs = {f"c{i}": failure for i in range(count)}
    return voting(k, specs, dict.fromkeys(combinations(specs, 2), correlation))


def too_large(*arguments):
    raise br.InputError("The diagram is too large.")


@pytest.fixture
def by_mixture(monkeypatch):
    monkeypatch.setattr(correlated, "Rewritten", too_large)


def failure_at_point(source, **options):
    structure, point = at_point(source, **options)
    return structure.failure(point[:, None])[0]


@given(st.integers(0, 10**6), st.integers(2, 5), st.integers(1, 5), st.sampled_from([0.1, 1e-15]))
@settings(max_examples=25)
def test_diagrams_agree_with_enumeration(seed, size, k, scale):
    failure, correlations = random_correlated(seed, size, scale)
    expected = enumerated(greedy_shocks(failure, correlations), reference.k_of_n(min(k, size)))
    source = voting(min(k, size), failure, correlations)
    assert failure_at_point(source) == pytest.approx(expected, rel=1e-11, abs=0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(correlated, "Rewritten", too_large)
        assert failure_at_point(source) == pytest.approx(expected, rel=1e-11, abs=0)


@given(st.integers(0, 10**6), st.integers(2, 4), st.sampled_from(["visit", "run"]))
@settings(max_examples=25)
def test_chains_agree_with_enumeration(seed, size, outcomes):
    failure, correlations = random_correlated(seed, size)
    rows = random_rows(np.random.default_rng(seed), list(failure))
    held = failure if outcomes == "run" else ()
    expected = enumerated(greedy_shocks(failure, correlations), reference.chain(rows), held)
    source = evidence(failure, rows=rows, correlations=correlations)
    assert failure_at_point(source, outcomes=outcomes) == pytest.approx(expected, rel=1e-11)


def test_two_units_fail_together_as_their_correlation_says():
    both = 0.1 * 0.2 + 0.3 * np.sqrt(0.1 * 0.9 * 0.2 * 0.8)
    assert br.solve(voting(1, {"a": 0.1, "b": 0.2}, {("a", "b"): 0.3})).failure_probability == pytest.approx(
        both
    )


@pytest.mark.parametrize("value", [0.0, 1e-13])
def test_no_correlation_gives_the_plain_chain(value):
    failure = {"a": 0.1, "b": 0.2, "c": 0.05}
    found = br.solve(evidence(failure, rows=LOOP, correlations={("a", "b"): value}))
    assert found.failure_probability == pytest.approx(reference.chain(LOOP)(failure), rel=1e-11)


def test_outcomes_that_hold_for_a_run_ignore_repeated_visits():
    found = br.solve(evidence({"a": 0.1, "b": 0.2, "c": 0.05}, rows=LOOP), outcomes="run")
    assert found.reliability == pytest.approx(0.9 * 0.8 * 0.95, rel=1e-13)


def test_like_units_are_separate_units_that_can_be_correlated():
    pairs = {("a", "b"): 0.2, ("b", "c"): 0.1}
    alike = voting(2, {"a": 0.1, "b": {"like": "a"}, "c": {"like": "a"}}, pairs)
    assert at_point(alike)[0].components == ("a",)
    assert failure_at_point(alike) == pytest.approx(
        failure_at_point(voting(2, dict.fromkeys("abc", 0.1), pairs))
    )
    assert_derivatives(*at_point(alike))


def test_common_causes_add_to_what_they_take_down_and_nest():
    specs = {"a": 0.1, "b": 0.2, "c": 0.3, "zone": 0.01, "region": 0.002}
    source = evidence(specs, structure="parallel(a, b, c)", causes={"zone": "ab", "region": ["zone", "c"]})
    expected = 0.002 + 0.998 * 0.3 * (0.01 + 0.99 * 0.02)
    assert br.solve(source).failure_probability == pytest.approx(expected, rel=1e-13)
    assert_derivatives(*at_point(source))


def test_a_common_cause_strikes_a_chain_once_a_run():
    failure = {"a": 0.1, "b": 0.2, "c": 0.05}
    found = br.solve(evidence(failure | {"zone": 0.01}, rows=LOOP, causes={"zone": "ab"}))
    assert found.failure_probability == pytest.approx(0.01 + 0.99 * reference.chain(LOOP)(failure), rel=1e-13)
    assert not any("zone" in note and "reach" in note for note in found.notes)


def test_the_parts_of_a_component_can_be_correlated():
    specs = {"a": 0.0, "db": {"structure": "parallel(x, y)"}, "x": 0.1, "y": 0.2}
    source = evidence(specs, rows={"a": {"db": 1.0}, "db": {"end": 1.0}}, correlations={("x", "y"): 0.3})
    assert br.solve(source).failure_probability == pytest.approx(0.02 + 0.3 * 0.12, rel=1e-13)


@pytest.mark.parametrize("outcomes", ["visit", "run"])
def test_derivatives_of_a_chain(outcomes):
    failure, correlations = random_correlated(3, 4)
    rows = random_rows(np.random.default_rng(3), list(failure))
    source = evidence(failure | {"zone": 0.02}, rows=rows, correlations=correlations, causes={"zone": ["c2"]})
    assert_derivatives(*at_point(source, outcomes=outcomes))


@pytest.mark.parametrize("scale", [0.1, 1e-12])
@pytest.mark.parametrize("mixed", [False, True])
def test_derivatives_of_a_diagram(scale, mixed, request):
    if mixed:
        request.getfixturevalue("by_mixture")
    assert_derivatives(*at_point(voting(2, *random_correlated(5, 5, scale))))


def test_derivatives_where_correlations_are_lowered():
    failure = {"a": 0.001, "b": 0.2, "c": 0.1, "d": 0.15}
    correlations = dict(zip(combinations(failure, 2), [0.4, 0.5, 0.3, 0.7, 0.6, 0.05], strict=True))
    assert_derivatives(*at_point(voting(3, failure, correlations)))


@pytest.mark.parametrize("count", [3, 12])
def test_equal_replicas_are_equally_important(count):
    structure, point = at_point(replicas(count, 0.01, 0.1, k=count - 1))
    slope = structure.gradient(point[:, None])[1][:, 0]
    ends = structure.failure(point[:, None] * [1 - 1e-6, 1 + 1e-6])
    np.testing.assert_allclose(slope, np.diff(ends)[0] / (2e-6 * point.sum()), rtol=1e-6)


def test_a_batch_gives_what_its_draws_give_alone():
    structure, point = at_point(voting(3, *random_correlated(1, 5)))
    x = point[:, None] * np.random.default_rng(0).lognormal(0, 1.5, (5, 12)) / 20
    failure, slope = structure.gradient(x)
    alone = [structure.gradient(x[:, [draw]]) for draw in range(12)]
    np.testing.assert_allclose(failure, np.hstack([part[0] for part in alone]), rtol=1e-11)
    np.testing.assert_allclose(slope, np.hstack([part[1] for part in alone]), rtol=1e-8)


def test_three_replicas_allow_a_wide_range():
    source = replicas(3, 0.001, 0.1)
    structure, point = at_point(source)
    whole, shared = -np.log1p(-0.001), np.log1p(0.1 * 0.001 / 0.999)
    names = ["c0", "c1", "c2"]
    by_pairs = {frozenset(pair): shared for pair in combinations(names, 2)}
    by_pairs |= {frozenset([name]): whole - 2 * shared for name in names}
    low, high = structure.failure_range(point)
    assert low == pytest.approx(enumerated(by_pairs, reference.k_of_n(1)), rel=1e-6)
    assert high == pytest.approx(br.solve(source).failure_probability, rel=1e-9)
    assert "from 2.71e-07 to 0.0001" in br.solve(source).notes[-1]


def test_twenty_units_in_a_line_of_correlations_are_exact(by_mixture):
    failure = {f"c{i:02}": 0.05 + 0.002 * i for i in range(20)}
    correlations = dict.fromkeys(pairwise(failure), 0.2)
    found = failure_at_point(voting(20, failure, correlations))
    assert found == pytest.approx(-np.expm1(-sum(greedy_shocks(failure, correlations).values())), rel=1e-12)


def test_truncation_states_a_bound_that_holds_or_refuses(by_mixture, monkeypatch):
    failure, correlations = random_correlated(2, 9, 0.01)
    rows = {a: {b: 0.5, "end": 0.5} for a, b in pairwise(failure)} | {"c8": {"end": 1.0}}
    for source in (voting(7, failure, correlations), evidence(failure, rows=rows, correlations=correlations)):
        monkeypatch.setattr(mixture, "MOST_SETS", 2**20)
        exact = failure_at_point(source)
        monkeypatch.setattr(mixture, "MOST_SETS", 60)
        found = br.solve(source)
        note = next(note for note in found.notes if "left out" in note)
        bound = float(note.split("at most ")[1].rstrip("."))
        assert 0 < exact - found.failure_probability <= bound
    monkeypatch.setattr(mixture, "MOST_SETS", 2)
    with pytest.raises(br.InputError, match=r"failure probability is from 0\.0\d+ to 0\.0\d+"):
        br.solve(source)


def test_shocks_in_time_on_a_diagram_are_marshall_and_olkins():
    source = voting(1, {"a": rate(0.01), "b": rate(0.04)}, {("a", "b"): 0.25})
    found, either = br.solve(source, time=30), 0.05 - 0.25 * 0.02
    assert found.reliability == pytest.approx(np.exp(-0.3) + np.exp(-1.2) - np.exp(-30 * either), rel=1e-13)
    assert found.measures["mttf"] == pytest.approx(100 + 25 - 1 / either, rel=1e-10)
    assert_derivatives(*at_point(source, time=30))


@pytest.mark.parametrize("zone", [rate(0.01), -float(np.expm1(-0.3))])
@pytest.mark.parametrize("unit", [rate(0.02), -float(np.expm1(-0.6))])
def test_causes_and_units_with_rates_or_without_mix_in_a_diagram(zone, unit):
    source = evidence({"a": unit, "b": unit, "zone": zone}, structure="parallel(a, b)", causes={"zone": "ab"})
    time = 30 if isinstance(zone, dict) or isinstance(unit, dict) else None
    assert br.solve(source, time=time).reliability == pytest.approx(np.exp(-0.3) * (1 - np.expm1(-0.6) ** 2))


def test_shocks_in_time_on_a_chain_leave_idle_components_down():
    specs = {"a": rate(0.01, 2.0), "b": rate(0.04, 1.0), "c": rate(0.02, 4.0)}
    rows = {"c": {"a": 1.0}, "a": {"b": 1.0}, "b": {"end": 1.0}}
    source = evidence(specs, rows=rows, correlations={("a", "b"): 0.25})
    # The states are c, a, b, and c with the other two down. The shock's rate is 0.005.
    moves = np.array([[-0.275, 0.25, 0, 0.005], [0, -0.51, 0.5, 0], [1, 0, -1.04, 0], [0, 0, 0, -0.27]])
    found = br.solve(source, time=30)
    assert found.reliability == pytest.approx(expm(30 * moves)[0].sum(), rel=1e-12)
    assert found.measures["mttf"] == pytest.approx(-np.linalg.inv(moves)[0].sum(), rel=1e-12)
    assert found.measures["failure_rate"] == pytest.approx(-np.linalg.eigvals(moves).real.max(), rel=1e-11)
    assert br.solve(source).reliability == pytest.approx(0.25 / 0.275 * 0.5 / 0.51 / 1.04, rel=1e-13)
    assert_derivatives(*at_point(source, time=30))
    assert_derivatives(*at_point(source, time=30, outcomes="run"))


@pytest.mark.parametrize("time", [None, 30])
def test_the_derivative_by_each_correlation(time):
    failure, correlations = random_correlated(7, 4)
    specs = {name: rate(value / 10, 1.0) for name, value in failure.items()} if time else failure
    rows = random_rows(np.random.default_rng(7), list(failure))
    structure, point = at_point(evidence(specs, rows=rows, correlations=correlations), time=time)
    for pair, (slope, *_) in structure.correlation_effects(point[:, None]).items():
        ends = [
            failure_at_point(
                evidence(specs, rows=rows, correlations=correlations | {pair: correlations[pair] + step}),
                time=time,
            )
            for step in (-1e-5, 1e-5)
        ]
        assert slope == pytest.approx(np.diff(ends)[0] / 2e-5, rel=1e-5)


def test_a_component_that_never_or_always_fails():
    never = br.solve(voting(2, {"a": 0.0, "b": 0.1}, {("a", "b"): 0.5}))
    assert never.failure_probability == pytest.approx(0.1)
    assert "no effect" in never.notes[-1]
    source = evidence({"a": 0.1, "b": 0.2, "zone": 1.0}, structure="parallel(a, b)", causes={"zone": "a"})
    assert br.solve(source).failure_probability == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("source", "says"),
    [
        (voting(1, {"a": 0.01, "b": 0.4}, {("a", "b"): 0.9}), "from 0 to 0.123"),
        (voting(1, {"a": 0.01, "b": 0.4}, {("a", "b"): -0.01}), "from 0 to 0.123"),
        (voting(1, dict.fromkeys("abc", 1e-6), {("a", "b"): 0.8, ("a", "c"): 0.8}), "up to 0.499"),
        (voting(1, {"a": {"structure": "series(b)"}, "b": 0.1, "c": 0.1}, {("a", "c"): 0.1}), "its parts"),
    ],
)
def test_refusals(source, says):
    with pytest.raises(br.InputError, match=says):
        br.solve(source)


@pytest.mark.parametrize(
    ("parts", "says"),
    [({"correlations": {("a", "c"): 0.1}}, "same way"), ({"causes": {"c": "a"}}, "Poisson")],
)
def test_refusals_in_time(parts, says):
    source = evidence({"a": rate(0.1, 1.0), "b": rate(0.1, 1.0), "c": 0.1}, rows=LOOP, **parts)
    with pytest.raises(br.InputError, match=says):
        br.solve(source, time=1)


def test_a_contradiction_in_a_large_group_is_refused_by_name_with_no_search(monkeypatch):
    monkeypatch.setattr("bayesrel._structures.correlated.group.pack", None)
    specs = {f"c{i:02}": 0.01 for i in range(20)}
    correlations = dict.fromkeys(combinations(specs, 2), 0.05) | {("c03", "c07"): 0.6, ("c07", "c11"): 0.6}
    with pytest.raises(br.InputError, match="among 'c03', 'c07', 'c11' is possible alone"):
        br.solve(voting(10, specs, correlations))


def test_a_run_that_a_shock_dooms_still_has_a_failure_probability():
    """Each of the two stays ends before the shock with probability 1/2."""
    specs = {"a": rate(0.0, 1.0), "b": rate(0.0, 1.0), "zone": rate(1.0)}
    source = evidence(specs, rows={"a": {"b": 1.0}, "b": {"end": 1.0}}, causes={"zone": "b"})
    assert br.solve(source, time=5).measures["run_failure_probability"] == pytest.approx(0.75)
