import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesrel as br
from bayesrel._inference.conjugate import marginals
from bayesrel._moments import propagate, taylor
from bayesrel._moments.distributions import standard_quantiles
from benchmarks.graphs import call_graph
from tests.moments.models import (
    assert_within_sampling_error,
    expansions,
    figures,
    four_moments,
    model,
    quadrature,
    random_chain,
)
from tests.timed.models import evidence

LEVELS = np.array([0.001, 0.025, 0.5, 0.975, 0.999])


def by_quadrature(chain):
    x, weights = quadrature(chain._system)
    return [four_moments(y, weights) for y in expansions(chain._system.structure, x @ weights, x)]


@settings(max_examples=12)
@given(st.integers(0, 10_000), st.sampled_from([(5, "known"), (3, "pairs")]))
def test_independent_parameters_agree_with_quadrature(seed, shape):
    chain = random_chain(seed, *shape)
    found, (first, second) = br.moments(chain), by_quadrature(chain)
    np.testing.assert_allclose(figures(found.first_order), first, rtol=1e-9)
    np.testing.assert_allclose(figures(found.second_order), second, rtol=1e-6, atol=1e-8)
    assert not any("ignore" in note for note in found.notes)


@pytest.mark.parametrize("seed", [0, 1, 2, 4])
def test_wide_rows_are_exact_but_for_the_last_two_second_order_moments(seed):
    chain = random_chain(seed, 2, "wide", executions=60)
    found, (first, second) = br.moments(chain), by_quadrature(chain)
    np.testing.assert_allclose(figures(found.first_order), first, rtol=1e-9)
    np.testing.assert_allclose(figures(found.second_order)[:2], second[:2], rtol=1e-7)
    assert any("ignore part of the dependence" in note for note in found.notes)


def test_what_wide_rows_ignore_fades_with_their_counts():
    def worst(executions):
        chains = [random_chain(seed, 2, "wide", executions) for seed in range(5)]
        ours = np.array([figures(br.moments(chain).second_order) for chain in chains])
        return np.abs(ours / [by_quadrature(chain)[1] for chain in chains] - 1)[:, 2:].max()

    few, many = worst(60), worst(600)
    assert few < 0.25 and many < few / 5  # The rows weigh about seven times as much.


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_agrees_with_soerp(seed):
    soerp = pytest.importorskip("soerp")
    rng = np.random.default_rng(seed)
    shapes, back = rng.integers([8, 1], [40, 5], (3, 2)), rng.uniform(0.2, 0.7)
    a, b, c = (soerp.uv(rv=stats.beta(*shape)) for shape in shapes)
    peer = a * b * c * (1 - back) / (1 - back * a * b)
    priors = "\n".join(f"{n} = {{ prior = {s.tolist()} }}" for n, s in zip("abc", shapes, strict=True))
    found = br.moments(
        model(f"""start = "a"
        [components]
        {priors}
        [transitions]
        a = {{ probabilities = {{ b = 1 }} }}
        b = {{ probabilities = {{ a = {back}, c = {1 - back} }} }}
        c = {{ probabilities = {{ end = 1 }} }}""")
    )
    np.testing.assert_allclose(figures(found.second_order), peer.moments(), rtol=1e-5)


@pytest.mark.parametrize(("rows", "count"), [("pairs", 4), ("wide", 2)])
@pytest.mark.slow
def test_pooled_components_agree_with_monte_carlo(rows, count):
    chain = random_chain(3, 4, rows, executions=100, prior="pooled")
    x = chain.fit(50_000, random_seed=1)._posterior.x
    first, second = expansions(chain._system.structure, marginals(chain._system).mean, x)
    found = br.moments(chain)
    assert_within_sampling_error(found.first_order, first)
    assert_within_sampling_error(found.second_order, second, count)


def test_the_shortcuts_of_a_large_system_stay_close(monkeypatch):
    chain = br.Model(call_graph(40, seed=1))
    whole = figures(br.moments(chain).second_order)
    first = br.moments(chain).first_order
    monkeypatch.setattr(taylor, "MOST_ENTRIES", 80 * chain._system.structure.size)
    monkeypatch.setattr(taylor, "MOST_CORE", 10)
    found = br.moments(chain)
    assert abs(found.second_order.mean - whole[0]) < 0.2 * abs(first.mean - whole[0])
    np.testing.assert_allclose(figures(found.second_order)[1:], whole[1:], rtol=0.01)
    assert any("are estimated" in note for note in found.notes)
    assert any("only the leading terms" in note for note in found.notes)


def test_a_few_nodes_stand_for_all(monkeypatch):
    chain = random_chain(5, 8, "pairs", prior="pooled")
    whole = br.moments(chain)
    monkeypatch.setattr(propagate, "FEW_VARIABLES", 0)
    found = br.moments(chain)
    np.testing.assert_allclose(figures(found.first_order), figures(whole.first_order), rtol=1e-8)
    np.testing.assert_allclose(figures(found.second_order), figures(whole.second_order), rtol=0.01)
    assert len(found.notes) == len(whole.notes) + 1


@pytest.mark.slow
def test_no_array_of_parameters_by_parameters_at_ten_thousand_components():
    chain = br.Model(call_graph(10_000))
    tracemalloc.start()
    found = br.moments(chain)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 10_000**2  # Less than even components by components.
    assert found.second_order.variance == pytest.approx(found.first_order.variance, rel=0.1)


@pytest.mark.parametrize(
    "member",
    [
        stats.norm(),
        stats.uniform(),
        stats.beta(0.5, 0.7),
        stats.beta(30, 2),
        stats.beta(0.5, 1e6),
        stats.beta(4e4, 5e4),
        stats.gamma(0.05),
        stats.gamma(900),
        stats.betaprime(0.6, 7),
        stats.betaprime(50, 20),
        stats.invgamma(9),
        stats.t(6),
    ],
    ids=lambda member: f"{member.dist.name}{member.args}",
)
def test_percentiles_are_exact_for_members_of_pearsons_system(member):
    mean, variance, skewness, excess = member.stats("mvsk")
    expected = (member.ppf(LEVELS) - mean) / np.sqrt(variance)
    np.testing.assert_allclose(standard_quantiles(skewness, excess + 3, LEVELS), expected, atol=2e-4)


@given(st.floats(-3, 3), st.floats(0.3, 4))
def test_percentiles_have_the_moments_that_they_were_given(skewness, room):
    kurtosis, u = 1 + 1.4 * skewness**2 + room, np.linspace(-12, 12, 4001)
    values = standard_quantiles(skewness, kurtosis, (1 + np.tanh(u)) / 2)
    assert (np.diff(values) >= 0).all()
    found = four_moments(values, 1 / np.cosh(u) ** 2)
    np.testing.assert_allclose(found, [0, 1, skewness, kurtosis], atol=0.02)


@pytest.mark.parametrize("executions", [5, 10**6, 10**15])
def test_one_clean_component_gets_its_own_beta(executions):
    toml = f'structure = "series(a)"\n[components]\na = {{ executions = {executions}, failures = 0 }}'
    found, exact = br.moments(model(toml, "jeffreys")).second_order, stats.beta(0.5, executions + 0.5)
    assert found.failure_upper == pytest.approx(exact.ppf(0.975), rel=1e-5, abs=0)
    assert found.failure_lower == pytest.approx(exact.ppf(0.025), rel=1e-3, abs=0)
    assert found.quantile(0.05) == pytest.approx(1 - exact.ppf(0.95))


def test_no_failures_gives_the_rule_of_three(cases):
    found = br.moments(br.read(cases / "no-failures.toml"), ci_prob=0.9).second_order
    assert found.failure_upper == pytest.approx(3e-8, rel=0.15)
    assert 0 <= found.failure_lower < 1e-9


def test_a_rate_has_the_moments_of_its_gamma():
    toml = 'structure = "series(a)"\n[components]\na = { failures = 3, time = 1000 }'
    found = br.moments(model(toml, time=20)).second_order
    points, weights = stats.gamma.ppf(u := (np.arange(400_000) + 0.5) / 400_000, 4, scale=0.02), u * 0 + 1
    expected = four_moments(np.exp(-0.08) * (1 - (points - 0.08) + (points - 0.08) ** 2 / 2), weights)
    np.testing.assert_allclose(figures(found), expected, rtol=2e-3)


def test_nothing_uncertain(cases):
    found = br.moments(br.read(cases / "tiny-failure.toml"))
    assert found.second_order.failure == pytest.approx(4e-17, rel=1e-12, abs=0)
    assert found.second_order.variance == 0
    assert found.second_order.failure_upper == found.second_order.failure
    assert found.second_order.quantile(0.1) == 1


def test_a_structure_that_refuses_curvature_keeps_its_first_order(cases, monkeypatch):
    chain = br.Model(br.read(cases / "esa-c.toml"))

    def refuse(point):
        raise br.InputError("Too hard.")

    monkeypatch.setattr(chain._system.structure, "curvature", refuse)
    found = chain.fit(random_seed=1).compare_moments()
    assert found.second_order is None and found.to_dict()["second_order"] is None
    assert found.first_order.variance == pytest.approx(0.0105624187481)
    assert "Too hard." in repr(found) and found.trusted is False
    assert found.plot().axes


def test_an_expansion_that_breaks_down_says_so():
    found = br.moments(
        model("""start = "a"
        components.a = { prior = [10, 0.01] }
        transitions.a = { probabilities = { a = 0.999, end = 0.001 } }""")
    )
    assert sum("breaks down" in note for note in found.notes) == 2
    assert 0 <= found.second_order.lower <= found.second_order.upper <= 1
    assert 0 <= found.second_order.mean <= 1


def test_moments_load_no_sampler(cases):
    code = (
        "import sys; from bayesrel._cli.app import run; "
        f"assert run(['moments', {str(cases / 'shop.csv')!r}]) == 0; "
        "assert not {'pymc', 'pytensor', 'arviz', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def test_a_diagram_without_exact_moments_says_why():
    source = evidence({"a": {"failures": 3, "time": 1000}, "b": {"like": "a"}}, structure="parallel(a, b)")
    found = br.moments(source, time=10)
    assert found.exact is None
    (why,) = [finding for finding in found.findings if finding.code == "no-exact-moments"]
    assert "share one unknown rate" in why.message
