import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayesrel as br
from bayesrel._inference.conjugate import marginals
from bayesrel._inference.pool import fit_grid
from bayesrel._inference.priors import log_rising, outlier_chances, pool_likelihood
from tests.inference.builders import draws, fan, fit, holds_mean, series


def exact_log_gamma(x):
    """Stirling's series in 50 digits, after moving the argument up to where it has converged."""
    x, shift = Decimal(x), Decimal(0)
    while x < 200:
        shift, x = shift + x.ln(), x + 1
    series_ = 1 / (12 * x) - 1 / (360 * x**3) + 1 / (1260 * x**5)
    return (x - Decimal("0.5")) * x.ln() - x + Decimal(2 * math.pi).ln() / 2 + series_ - shift


@given(st.floats(-3, 15), st.floats(-3, 3))
def test_log_rising_keeps_its_digits(log_x, log_n):
    x, n = 10**log_x, 10**log_n
    with localcontext(prec=50):
        exact = float(exact_log_gamma(Decimal(x) + Decimal(n)) - exact_log_gamma(x))
    assert log_rising(x, n) == pytest.approx(exact, rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("failures", [0, 3, 10**5, 10**7, 10**11, 10**12])
@pytest.mark.usefixtures("form")
def test_beta_binomial_is_right_at_1e12_trials(failures):
    successes = 10**12 - failures
    a = np.array([0.3, 2.5])
    b = a * (successes + 1) / (failures + 1) * np.array([3.0, 0.7])

    def exact(a, b):
        a, b, lg = Decimal(a), Decimal(b), exact_log_gamma
        return lg(a + failures) + lg(b + successes) - lg(a + b + 10**12) - lg(a) - lg(b) + lg(a + b)

    with localcontext(prec=50):
        expected = float(exact(a[1], b[1]) - exact(a[0], b[0]))
    found = pool_likelihood(0.0, a, b, np.array([float(failures)]), np.array([float(successes)]), np.ones(1))
    assert found[1] - found[0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.usefixtures("form")
@given(
    st.lists(st.tuples(st.integers(0, 10**4), st.integers(0, 10**4)), min_size=1, max_size=4),
    st.floats(-9, 60),
)
@pytest.mark.slow
def test_beta_binomial_is_one_function_from_tiny_to_huge_b(counts, log_b):
    failures, successes = np.array(counts, dtype=float).T.copy()
    a, b = np.array([0.7, 30.0]), np.array([2.0, math.exp(log_b)])

    def exact(a, b):
        a, b, lg = Decimal(a), Decimal(b), exact_log_gamma
        return sum(lg(a + f) + lg(b + s) - lg(a + b + f + s) - lg(a) - lg(b) + lg(a + b) for f, s in counts)

    with localcontext(prec=60):
        expected = float(exact(a[1], b[1]) - exact(a[0], b[0]))
    found = pool_likelihood(0.0, a, b, failures, successes, np.ones(len(counts)))
    assert found[1] - found[0] == pytest.approx(expected, rel=1e-11, abs=1e-8)


@pytest.mark.parametrize("lines", [1, 6])
def test_both_forms_give_the_same_chances_of_outliers(in_both_forms, lines):
    rng = np.random.default_rng(0)
    a, b = np.exp(rng.uniform(-5, 8, 300)), np.exp(rng.uniform(-5, 25, (lines, 300)))
    counts = np.array([[0, 0], [0, 500], [1, 1e6], [40, 0], [300, 200], [1e7, 1e9]]).T
    plain, compiled = in_both_forms(outlier_chances, 0.1, a, b, *counts)
    assert plain == pytest.approx(compiled, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "name", ["shop.csv", "retries.csv", "no-failures.toml", "all-failed.csv", "bridge.toml"]
)
def test_a_seed_gives_the_same_draws_in_both_forms(in_both_forms, cases, name):
    evidence = br.read(cases / name)
    plain, compiled = in_both_forms(lambda: br.Model(evidence).fit(200, random_seed=1)._posterior.failure)
    assert np.array_equal(plain, compiled)


@given(st.lists(st.tuples(st.floats(0, 12), st.floats(-8, 0), st.booleans()), min_size=1, max_size=6))
def test_a_component_that_failed_often_is_near_its_observed_share(parts):
    executions = np.array([round(10**log_n) for log_n, _, _ in parts])
    failures = np.round(executions * [10**log_q * fails for _, log_q, fails in parts])
    means = marginals(br.Model(series(failures, executions))._system).mean[: len(parts)]
    often = failures >= 100
    assert means[often] == pytest.approx((failures / executions)[often], rel=0.1)
    assert (means * executions < failures * 1.2 + 30).all()


def test_grid_follows_a_narrow_curved_ridge():
    grid = fit_grid(
        lambda u, v: -0.5 * ((u - 3) / 0.1) ** 2 - 0.5 * ((v - u**2) / 0.2) ** 2, (-18, 18), (-400, 400)
    )
    u, v, weights = grid.nodes()
    assert (weights @ u, weights @ v) == pytest.approx((3, 9.01), rel=1e-7)
    u, v = grid.sample(4, 3000, np.random.default_rng(0))
    assert stats.kstest((v - u**2).ravel()[::3] / 0.2, "norm").pvalue > 0.001


def test_pooled_posterior_matches_importance_sampling_from_the_prior():
    failures, executions = np.array([0, 1, 4, 0]), np.array([30, 25, 20, 3])
    rng = np.random.default_rng(0)
    a = (1 / 4 + rng.lognormal(0, 1.5, 400_000))[:, None]
    mu = rng.uniform(size=a.shape)
    b = a * (1 - mu) / mu
    outlying = rng.random((len(a), 4)) < 1 / 5
    a, b = np.where(outlying, 1.0, a), np.where(outlying, 1.0, b)
    weights = special.softmax(stats.betabinom.logpmf(failures, executions, a, b).sum(axis=1))
    means = (a + failures) / (a + b + executions)
    squares = means * (a + failures + 1) / (a + b + executions + 1)
    evidence = fan(failures, executions)
    whole = marginals(br.Model(evidence)._system)
    quadrature, (alpha, beta) = whole.mean[:4], whole.conditional(slice(None))
    assert quadrature == pytest.approx(weights @ means, rel=0.01)
    second = alpha * (alpha + 1) / (alpha + beta) / (alpha + beta + 1)
    assert whole.weights @ second == pytest.approx(weights @ squares, rel=0.02)
    assert holds_mean(draws(fit(evidence, 5000), "component_failure"), quadrature)


@pytest.mark.parametrize(("count", "runs"), [(1, 1000), (5, 10**6), (200, 10**4), (3, 10**12)])
def test_clean_runs_give_the_rule_of_three(count, runs):
    fitted = fit(series([0] * count, [runs] * count), 3000)
    assert fitted.failure_bound(0.95) * runs == pytest.approx(3, rel=0.1)
    assert fitted.diagnostics().ok


@pytest.mark.parametrize("prior", ["pooled", "uniform", "jeffreys"])
def test_1e12_executions_give_the_normal_limit(prior):
    fitted = fit(series([10**11, 10**6, 0], [10**12] * 3), prior=prior)
    assert holds_mean(draws(fitted), 1 - 0.9 * (1 - 1e-6))
    assert fitted.failure_probability.sd == pytest.approx(math.sqrt(0.09 / 1e12), rel=0.05)
    assert fitted.diagnostics().ok


@pytest.mark.parametrize("runs", [1, 50, 10**12])
def test_all_runs_failed(runs):
    fitted = fit(series([runs], [runs]))
    assert fitted.diagnostics().ok
    assert 1 - 1 / runs - 0.4 / runs <= fitted.failure_probability.mean <= 1


def test_grid_finds_a_narrow_mode_beside_a_broad_one():
    def log_density(u, v):
        narrow = stats.norm.logpdf(u, -1.4, 0.05) + stats.norm.logpdf(v, 3, 0.5) + math.log(0.7)
        return np.logaddexp(
            narrow, stats.norm.logpdf(u, 10, 1) + stats.norm.logpdf(v, 3, 0.01) + math.log(0.3)
        )

    grid = fit_grid(log_density, (-18, 18), (-40, 60))
    u, _, weights = grid.nodes()
    assert weights @ (u < 2) == pytest.approx(0.7, rel=1e-4)
    assert holds_mean(grid.sample(4, 2000, np.random.default_rng(0))[0].ravel() < 2, 0.7)


@pytest.mark.parametrize(
    ("failures", "executions", "repeats"),
    [
        ([194, 1000], [388, 10**7], [1, 300]),
        ([3, 1000], [2000, 10**7], [1, 300]),
        ([1000, 10**5], [10**6, 10**6], [1, 1]),
        ([10**4, 50], [10**6, 10**6], [20, 20]),
    ],
)
def test_the_quadrature_finds_narrow_modes_above_the_outliers_plateau(failures, executions, repeats):
    """The reference is a plain, fine grid."""
    size, centre = sum(repeats), special.logit(failures[1] / executions[1])
    u, v = np.meshgrid(np.arange(-9, 17, 0.1), centre + 0.002 * np.sinh(np.linspace(-10, 10, 1200)))
    a = 1 / size + np.exp(u)
    b = a * np.exp(-v)
    density = stats.norm.logpdf(u, 0, 1.5) + stats.logistic.logpdf(v) + np.log(np.gradient(v, axis=0))
    chances = []
    for f, n, count in zip(failures, executions, repeats, strict=True):
        either = np.logaddexp(np.log(size) + stats.betabinom.logpmf(f, n, a, b), -np.log(n + 1))
        density += count * either
        chances.append(np.exp(-np.log(n + 1) - either))
    f, n, chance, weights = failures[0], executions[0], chances[0], special.softmax(density)
    expected = (weights * (chance * (f + 1) / (n + 2) + (1 - chance) * (a + f) / (a + b + n))).sum()
    fitted = fit(fan(np.repeat(failures, repeats), np.repeat(executions, repeats)), 500)
    assert fitted._posterior.marginals.mean[0] == pytest.approx(expected, rel=0.01)
    assert holds_mean(draws(fitted, "component_failure")[:, 0], expected)
    assert holds_mean(np.log(draws(fitted, "pool_shape")), (weights * np.log(a)).sum())
    assert fitted.diagnostics().ok


def test_the_pool_does_not_outvote_a_component_that_was_seldom_run():
    evidence = fan([6] + [4] * 30, [60] + [20_000] * 30)
    ends = np.quantile(draws(fit(evidence), "component_failure")[:, 0], [0.025, 0.975])
    assert ends == pytest.approx(stats.beta(7, 55).ppf([0.025, 0.975]), rel=0.08)
