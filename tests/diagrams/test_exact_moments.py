import itertools
import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import bayesrel as br
from bayesrel._evidence import BetaPrior, Counts, Declared, EvidenceData, Gate, Known, Like, Tally
from bayesrel._inference.conjugate import marginals
from bayesrel._moments.exact import estimator_moments, exact_moments
from bayesrel._readers.modelfile.expression import parse_structure
from bayesrel._structures.diagram import variance as spread
from tests.diagrams.oracles import cuts, random_gate

SHAPES = [(2, 18), (0.5, 3), (0.01, 40), (3, 1e13), (1e9, 1e15), (1e12, 2), (7, 0.25)]


def system_of(gate, specs, counts=None, prior="uniform"):
    gate = parse_structure(gate) if isinstance(gate, str) else gate
    executions, failures = (Tally({name: pair[i] for name, pair in (counts or {}).items()}) for i in (0, 1))
    evidence = EvidenceData(Counts(executions=executions, failures=failures), Declared(specs, diagram=gate))
    return br.Model(br.Evidence(evidence), prior)._system


def moments_of(system):
    return exact_moments(system.structure, marginals(system))


def power_mean(spec, n):
    if isinstance(spec, Known):
        return Fraction(spec.failure) ** n
    a, b = Fraction(spec.failures), Fraction(spec.successes)
    return math.prod((a + i) / (a + b + i) for i in range(n))


def by_polynomial(gate, specs):
    """Expand the failure probability in powers, and take exact means of the polynomial and its square."""
    units = sorted(set(gate.names()))
    source = {u: specs[u].other if isinstance(specs[u], Like) else u for u in units}
    names, terms = sorted(set(source.values())), Counter()
    for failed in cuts(gate):
        rest = [u for u in units if u not in failed]
        for picks in itertools.product((0, 1), repeat=len(rest)):
            used = Counter(source[u] for u in (*failed, *itertools.compress(rest, picks)))
            terms[tuple(used[name] for name in names)] += (-1) ** sum(picks)
    terms = {powers: c for powers, c in terms.items() if c}
    table = {name: [power_mean(specs[name], n) for n in range(2 * len(units) + 1)] for name in names}

    def square(common):
        """The mean of the product of two copies, which have only these components in common."""
        return sum(
            c
            * d
            * math.prod(
                table[name][i + j] if name in common else table[name][i] * table[name][j]
                for name, i, j in zip(names, first, second, strict=True)
            )
            for first, c in terms.items()
            for second, d in terms.items()
        )

    mean = sum(
        c * math.prod(table[name][i] for name, i in zip(names, p, strict=True)) for p, c in terms.items()
    )
    parts = {name: float(square({name}) - mean**2) for name in names}
    return float(mean), float(square(names) - mean**2), parts


@pytest.mark.parametrize("outside", [False, True])
@pytest.mark.parametrize("seed", range(16))
def test_moments_match_exact_arithmetic(seed, outside, monkeypatch):
    if outside:
        plans = spread._plans
        monkeypatch.setattr(spread, "_plans", lambda *arguments: list(plans(*arguments))[-1 - seed % 2 :])
    rng = np.random.default_rng(seed)
    gate = random_gate(rng, list("abcdef"))
    specs = {name: BetaPrior(*SHAPES[rng.integers(len(SHAPES))][::-1]) for name in "abc"}
    specs |= {"d": Like("a"), "e": Like("b"), "f": [Like("a"), Known(0.25)][seed % 3 == 0]}
    found = moments_of(system_of(gate, specs))
    mean, variance, parts = by_polynomial(gate, specs)
    assert found.failure == pytest.approx(mean, rel=1e-11, abs=0)
    assert found.variance == pytest.approx(variance, rel=1e-8, abs=0)
    assert dict(found.parts) == pytest.approx(parts, rel=1e-8, abs=1e-12 * variance)
    assert found.interactions == pytest.approx(variance - sum(parts.values()), abs=1e-8 * variance)


@pytest.mark.parametrize("copies", [3, 25])
def test_replicas_in_parallel_keep_their_digits(copies):
    prior = BetaPrior(1e6, 0.5)
    specs = {"u0": prior, **{f"u{i}": Like("u0") for i in range(1, copies)}}
    found, mean = moments_of(system_of(Gate(1, tuple(specs)), specs)), power_mean(prior, copies)
    assert found.failure == pytest.approx(float(mean), rel=1e-10, abs=0)
    assert found.variance == pytest.approx(float(power_mean(prior, 2 * copies) - mean**2), rel=1e-10, abs=0)


def test_two_kinds_of_unit_in_every_one_of_many_stages():
    specs = {f"{kind}{i}": Like(kind) for kind in "ab" for i in range(30)}
    specs |= {"a": BetaPrior(30, 2), "b": BetaPrior(20, 3)}
    found = moments_of(system_of(Gate(30, tuple(Gate(1, (f"a{i}", f"b{i}")) for i in range(30))), specs))
    first, second = (
        sum(
            math.comb(n, k) * (-1) ** k * power_mean(specs["a"], k) * power_mean(specs["b"], k)
            for k in range(n + 1)
        )
        for n in (30, 60)
    )
    assert (found.mean, found.variance) == pytest.approx((float(first), float(second - first**2)), rel=1e-10)


def test_the_pooled_prior_is_integrated_over():
    counts = {"a": (40, 0), "b": (40, 1), "c": (40, 4)}
    system = system_of("series(a, b, c)", {}, counts, "pooled")
    found, rng = moments_of(system), np.random.default_rng(0)
    # Importance sampling from the prior itself, which shares nothing with the quadrature.
    mu, a = rng.random(400_000), 1 / 3 + rng.lognormal(0, 1.5, 400_000)
    weights, passing = 1.0, 1.0
    for n, k in counts.values():
        alpha, beta = np.where(rng.random(len(a)) < 1 / 4, 1.0, [a, a * (1 - mu) / mu])
        weights *= stats.betabinom.pmf(k, n, alpha, beta)
        passing *= 1 - rng.beta(alpha + k, beta + n - k)
    failure = 1 - passing
    assert found.failure == pytest.approx(np.average(failure, weights=weights), rel=0.02)
    assert found.variance == pytest.approx(np.cov(failure, aweights=weights), rel=0.06)
    assert found.shared > 0.05 * found.variance
    assert sum(found.parts.values()) + found.shared + found.interactions == pytest.approx(found.variance)


def test_the_estimator_is_the_papers_reduction():
    system = system_of("series(a, parallel(b, c))", {}, {"a": (50, 1), "b": (20, 2), "c": (10, 3)})
    found = estimator_moments(system.structure, system.components)
    pair = (0.09 / 20 + 0.1**2) * (0.21 / 10 + 0.3**2) - 0.03**2
    assert found.mean == pytest.approx(0.98 * 0.97)
    assert found.variance == pytest.approx((0.0196 / 50 + 0.98**2) * (pair + 0.97**2) - (0.98 * 0.97) ** 2)


@pytest.mark.parametrize(("trials", "failures"), [(18, 1), (2, 1), (30, 29), (9, 0)])
def test_the_estimator_of_a_repeated_component_has_its_binomial_variance(trials, failures):
    system = system_of("k_of_n(2, a, b, c)", {"b": Like("a"), "c": Like("a")}, {"a": (trials, failures)})
    q = np.arange(trials + 1) / trials
    weights, estimates = stats.binom.pmf(range(trials + 1), trials, failures / trials), 3 * q**2 - 2 * q**3
    found = estimator_moments(system.structure, system.components)
    assert found.failure == pytest.approx(estimates[failures])
    assert found.variance == pytest.approx(weights @ (estimates - weights @ estimates) ** 2)


def test_there_is_no_exact_form_for_a_chain_or_past_the_budget(cases, monkeypatch):
    assert moments_of(br.Model(br.read(cases / "esa-a.toml"))._system) is None
    monkeypatch.setattr(spread, "_MOST_WORK", 10)
    assert moments_of(br.Model(br.read(cases / "series-betas.toml"))._system) is None
