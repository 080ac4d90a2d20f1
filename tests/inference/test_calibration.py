"""Simulation-based calibration (Talts and others, 2018): the truth's rank among the draws is uniform."""

import numpy as np
import pytest
from scipy import stats

import bayesrel as br
from bayesrel._evidence import END, Counts, EvidenceData, Tally
from bayesrel._inference import leverage
from tests.inference.builders import draws

pytestmark = pytest.mark.slow


def simulate(size, prior, rng):
    """Draw a ring of components from the prior, and counts from it. Each goes to the next or ends."""
    truth = {}
    if prior == "pooled":
        truth = {"pool_shape": 1 / size + rng.lognormal(0, 1.5), "pool_mean": rng.uniform()}
        a, b = truth["pool_shape"], truth["pool_shape"] * (1 / truth["pool_mean"] - 1)
    else:
        a = b = 1.0
    q = np.where(rng.random(size) < 1 / (size + 1), rng.random(size), rng.beta(a, b, size))
    onward = rng.beta(*[0.5 if prior == "pooled" else 1.0] * 2, size)
    names = [f"c{i:03}" for i in range(size)]
    executions = np.resize([4, 25, 12], size)
    failures, moves = rng.binomial(executions, q), rng.binomial(10, onward)
    edges = {(name, END): int(10 - n) for name, n in zip(names, moves, strict=True)}
    edges |= {(name, names[(i + 1) % size]): int(moves[i]) for i, name in enumerate(names)}
    counts = Counts(
        executions=Tally(zip(names, executions.tolist(), strict=True)),
        failures=Tally(zip(names, failures.tolist(), strict=True)),
        starts=Tally({names[0]: 1}),
        transitions=Tally(edges),
    )
    moving = np.roll(np.diag((1 - q) * onward), 1, axis=1)
    truth |= {"system_failure": np.linalg.solve(np.eye(size) - moving, q)[0], "component_failure": q}
    return br.Evidence(EvidenceData(counts)), truth, onward


def rank(values, truth, rng):
    """The share of draws below the truth, with ties, such as at exactly 1, broken at random."""
    tied = np.isclose(values, truth, rtol=1e-14, atol=1e-199)
    below = ((values < truth) & ~tied).sum(axis=0)
    return (below + rng.uniform(size=np.shape(truth)) * (tied.sum(axis=0) + 1)) / (len(values) + 1)


@pytest.mark.parametrize(
    ("sampler", "repeats"), [("auto", 1000), pytest.param("nuts", 30, marks=pytest.mark.study)]
)
def test_pooled_ranks_are_uniform(sampler, repeats, monkeypatch):
    monkeypatch.setattr(leverage, "from_whole_runs", lambda *_: True)  # The truths are all from the pool.
    rng, ranks = np.random.default_rng(0), []
    for seed in range(repeats):
        evidence, truth, _ = simulate(3, "pooled", rng)
        fit = br.Model(evidence).fit(200, tune=150, chains=1, sampler=sampler, random_seed=seed)
        ranks.append(np.hstack([rank(draws(fit, name), value, rng) for name, value in truth.items()]))
    assert stats.kstest(ranks, "uniform", axis=0).pvalue.min() > 0.001


@pytest.mark.parametrize("sampler", ["auto", "nuts"])
def test_ranks_of_400_independent_components_and_rows_are_uniform(sampler):
    rng = np.random.default_rng(0)
    evidence, truth, onward = simulate(400, "uniform", rng)
    fit = br.Model(evidence, "uniform").fit(300, tune=200, chains=1, sampler=sampler, random_seed=1)
    ending = fit.idata["posterior"]["transition"].sel(edge=[f"c{i:03} -> end" for i in range(400)]).values[0]
    for ranks in (
        rank(draws(fit, "component_failure"), truth["component_failure"], rng),
        rank(ending, 1 - onward, rng),
    ):
        assert stats.kstest(ranks, "uniform").pvalue > 0.001
