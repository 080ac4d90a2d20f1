"""Histories drawn from a curve, and a posterior for them that needs no sampler."""

import numpy as np
from scipy import optimize, special, stats

from bayesrel._inference.settings import Sampling
from bayesrel.growth._curve import position
from bayesrel.growth._fit import Fit
from bayesrel.growth._history import History
from bayesrel.growth._likelihood import points


def from_curve(curve, tests, size, seed):
    """Run tests one by one. Each visits components in a random order, and stops at its first failure."""
    rng = np.random.default_rng(seed)
    complexity, frequency = rng.gamma(3, 30, size).round(), rng.uniform(0.1, 0.9, size)
    frequency[0] = 1.0  # So that no test is empty.
    counts, rows = np.zeros((2, size)), []
    for test in range(tests):
        failure = curve.failure_probability(complexity, *counts)
        for component in rng.permutation(np.flatnonzero(rng.random(size) < frequency)):
            failed = int(rng.random() < failure[component])
            counts[failed, component] += 1
            rows.append((test, component, failed))
            if failed:
                break
    test, component, failed = np.array(rows).T
    return History(tests, tuple(f"c{i}" for i in range(size)), complexity, test, component, failed == 1)


def plain_log_likelihood(history, constants):
    """Sum over every execution, with its own bookkeeping."""
    spread, level, step, back, use = constants
    table = history.components
    complexity, logs = table["complexity"].to_numpy(), np.log(table["executions"].to_numpy())
    z = level + spread * (complexity - complexity.mean()) / np.ptp(complexity) + use * (logs - logs.mean())
    signed = []
    for component, failed in zip(history._component, history._failed, strict=True):
        signed.append(z[component] if failed else -z[component])
        z[component] += back if failed else -step
    return special.log_ndtr(signed).sum()


def quick_log_likelihood(history):
    passed, failed = points(history)

    def value(constants):
        return sum(
            special.log_ndtr(sign * position(constants, *p.place)) @ p.weight
            for sign, p in ((-1, passed), (1, failed))
        )

    return value


def importance_draws(history, size, rng):
    """Resample a wide approximation at the mode, with the priors that the documentation states."""
    table, likelihood = history.components, quick_log_likelihood(history)
    units = np.array([1, 1, (table["executions"] - table["failures"]).max(), table["failures"].max(), 1])

    def log_posterior(x):
        priors = -(x[0] ** 2 + (x[1] + 2) ** 2) / 8 - 2 * x[4] ** 2 - 2.5 * np.log1p(x[2:4] ** 2 / 16).sum()
        return likelihood(x / units) + priors

    mode = optimize.minimize(lambda x: -log_posterior(x), [0, -2, 0, 0, 0])
    steps, f = 1e-3 * np.eye(5), lambda shift: log_posterior(mode.x + shift)
    hessian = np.array([[f(a + b) - f(a - b) - f(b - a) + f(-a - b) for a in steps] for b in steps]) / 4e-6
    proposal = stats.multivariate_t(mode.x, -np.linalg.inv(hessian + hessian.T) * 2, df=8, seed=rng)
    tried = proposal.rvs(size)
    weights = special.softmax([log_posterior(x) for x in tried] - proposal.logpdf(tried))
    return (tried[rng.choice(size, size, p=weights)] / units).T


def quick_fit(history, planned=None):
    """Give what `Model.fit` does, from importance draws in place of NUTS."""
    constants = importance_draws(history, 400, np.random.default_rng(1))
    sampling = Sampling(200, 2, 0, "nuts", 1)
    return Fit(history, planned, constants, (), sampling, {"diverging": np.zeros((2, 200), dtype=bool)})
