"""The densities that the priors state, against scipy and PyMC."""

import numpy as np
import pytest
from scipy import special, stats

from bayesrel._inference.compat import library
from bayesrel._inference.priors import DEFAULT, Hyperprior, log_hyperprior, pool_beta


@pytest.mark.parametrize("hyperprior", [DEFAULT.hyperprior(4), Hyperprior(0.1, 0.7, 2.0, 30.0)])
def test_the_direct_samplers_and_pymc_have_one_hyperprior(hyperprior):
    pm = library("pymc")
    u, v = np.random.default_rng(0).normal(0, 2, (2, 20))
    a, b = pool_beta(hyperprior, u, v)
    mean, excess = a / (a + b), a - hyperprior.floor
    mean_prior, excess_prior = hyperprior.distributions(pm)
    theirs = (pm.logp(mean_prior, mean) + pm.logp(excess_prior, excess)).eval(mode="FAST_COMPILE")
    jacobian = np.log(excess * mean * (1 - mean))
    assert np.ptp(log_hyperprior(hyperprior, u, v) - theirs - jacobian) < 1e-6


def test_the_predictive_is_the_beta_binomial():
    alpha, beta = np.random.default_rng(1).lognormal(0, 1, (2, 2, 5))
    trials, member, failed = np.array([10.0, 40.0]), np.array([0, 0, 1]), np.array([0, 3, 40])
    n, f = trials[member, None], failed[:, None]
    expected = stats.betabinom.logpmf(f, n, alpha[member], beta[member]) - np.log(special.comb(n, f))
    assert DEFAULT.log_predictive(alpha, beta, trials, member, failed) == pytest.approx(expected)
