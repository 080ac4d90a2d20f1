import itertools
import math

import numpy as np
import pytest
from scipy import stats

import bayesrel as br
from bayesrel._analysis.allocation import improvements
from tests.allocation.problems import exact


def bridge(q):
    a, b, c, d, e = (1 - x for x in q)
    return (
        1 - c * (1 - (1 - a) * (1 - b)) * (1 - (1 - d) * (1 - e)) - (1 - c) * (1 - (1 - a * d) * (1 - b * e))
    )


def loop(q):
    a, b, c, d, e = (1 - x for x in q)
    return 1 - a * b * (0.3 * d + 0.2 * e) / (1 - 0.5 * b * c)


SYSTEMS = {
    "series": ('structure = "series(a, b, c, d, e)"', lambda q: 1 - math.prod(1 - x for x in q)),
    "parallel": ('structure = "parallel(a, b, c, d, e)"', math.prod),
    "bridge": ('paths = [["a", "d"], ["b", "e"], ["a", "c", "e"], ["b", "c", "d"]]', bridge),
    "chain": (
        'start = "a"\n[transitions]\na.probabilities = { b = 1 }\n'
        "b.probabilities = { c = 0.5, d = 0.3, e = 0.2 }\n"
        "c.probabilities = { b = 1 }\nd.probabilities = { end = 1 }\ne.probabilities = { end = 1 }",
        loop,
    ),
}


def system(tmp_path, head, components):
    path = tmp_path / "system.toml"
    path.write_text(f"{head}\n[components]\n" + "\n".join(f"{n} = {{ {c} }}" for n, c in components.items()))
    return br.read(path)


def known(tmp_path, head, failures):
    return system(tmp_path, head, {name: f"failure_probability = {q}" for name, q in failures.items()})


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", SYSTEMS)
def test_both_aims_agree_with_brute_force(tmp_path, kind, seed):
    rng, (head, failure) = np.random.default_rng(seed), SYSTEMS[kind]
    now = {name: rng.integers(5, 30) / 100 for name in "abcde"}
    offers = [
        {
            "component": name,
            "factor": rng.integers(5, 90) / 100,
            "cost": rng.integers(1, 30) / 10,
            "days": rng.integers(5),
        }
        for name in "aabbccddee"
    ]
    nothing = {"factor": 1, "cost": 0, "days": 0}
    every = [
        (
            sum(exact(offer["cost"]) for offer in design),
            failure([q * offer["factor"] for q, offer in zip(now.values(), design, strict=True)]),
        )
        for design in itertools.product(*([nothing, *offers[i : i + 2]] for i in range(0, 10, 2)))
        if sum(offer["days"] for offer in design) <= 8
    ]
    fit = br.Model(known(tmp_path, head, now)).fit(10)
    target = 1 - 1.0001 * np.quantile([q for _, q in every], 0.15)
    cheapest = br.allocate({"improvements": offers, "budget": {"days": 8}, "target": target}, fit)
    assert (cheapest.used["cost"], cheapest.failure_probability) == pytest.approx(
        min(pair for pair in every if pair[1] <= 1 - target), rel=1e-9
    )
    best = br.allocate({"improvements": offers, "budget": {"days": 8, "cost": 3.3}}, fit)
    assert best.failure_probability == pytest.approx(
        min(q for cost, q in every if cost <= exact(3.3)), rel=1e-9
    )
    assert (cheapest.optimal, best.optimal, best.method) == (True, True, "exact")


def test_rates_are_improved_too(tmp_path):
    rates = {"a": "failure_rate = 0.01", "b": "failure_rate = 0.02"}
    model = br.Model(system(tmp_path, 'structure = "series(a, b)"', rates), time=10)
    offers = [
        {"component": "a", "factor": 0.5, "cost": 1},
        {"component": "b", "failure_rate": 0.001, "cost": 1},
    ]
    found = br.allocate({"improvements": offers, "budget": {"cost": 1}}, model)
    assert found.reliability == pytest.approx(math.exp(-0.11))


def test_a_long_series_is_solved_with_proof(tmp_path):
    names = [f"c{i}" for i in range(60)]
    evidence = known(tmp_path, f'structure = "series({", ".join(names)})"', dict.fromkeys(names, 1e-9))
    offers = [{"component": name, "factor": 0, "cost": 1 + i} for i, name in enumerate(names)]
    found = br.allocate({"improvements": offers, "target": 1 - 30.5e-9}, evidence)
    assert (found.used["cost"], found.optimal) == (sum(range(31)), True)


def test_a_search_that_is_cut_short_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(improvements, "_MOST_WORK", 1)
    evidence = known(tmp_path, SYSTEMS["bridge"][0], dict.fromkeys("abcde", 0.1))
    offers = [{"component": name, "factor": 0.1, "cost": 1} for name in "abcde"]
    found = br.allocate({"improvements": offers, "target": 0.995}, evidence)
    assert found.reliability >= 0.995
    assert not found.optimal
    assert "not a proven best" in found.notes[-1]


def test_a_bound_needs_more_than_the_mean(tmp_path):
    evidence = system(
        tmp_path, 'structure = "series(a)"', {"a": "executions = 98, failures = 0, prior = [1, 1]"}
    )
    offers = [{"component": "a", "factor": f, "cost": c} for f, c in [(0.5, 1), (0.25, 2), (0.1, 3)]]
    problem = {"improvements": offers, "target": 0.99}
    mean = br.allocate(problem | {"target": 0.994}, evidence, random_seed=1)
    bound = br.allocate(problem, evidence, objective="lower-bound", random_seed=1)
    assert (mean.used["cost"], bound.used["cost"]) == (1, 2)
    assert bound.failure_bound == pytest.approx(stats.beta(1, 99).ppf(0.95) / 4, rel=0.08)


def test_a_target_that_is_met_costs_nothing_and_one_out_of_reach_is_refused(tmp_path):
    evidence = known(tmp_path, 'structure = "series(a, b)"', {"a": 0.1, "b": 0.1})
    offers = [{"component": "a", "reliability": 0.99, "cost": 1}]
    assert br.allocate({"improvements": offers, "target": 0.81}, evidence).design.empty
    with pytest.raises(br.InputError, match=r"No design reaches.* gives 0\.109"):
        br.allocate({"improvements": offers, "target": 0.95}, evidence)


@pytest.mark.parametrize(
    ("offer", "says"),
    [
        ({"component": "dbb", "factor": 0.5}, "Did you mean 'db'"),
        ({"component": "db", "failure_rate": 1}, "needs"),
    ],
)
def test_an_improvement_must_suit_its_component(tmp_path, offer, says):
    evidence = known(tmp_path, 'structure = "series(db)"', {"db": 0.1})
    with pytest.raises(br.InputError, match=says):
        br.allocate({"improvements": [offer | {"cost": 1}], "target": 0.95}, evidence)


def test_a_saved_fit_is_used_as_it_is(cases, tmp_path):
    fit = br.Model(br.read(cases / "one-component.toml"), "jeffreys").fit(random_seed=1)
    fit.save(tmp_path / "fit.nc")
    offer = {"component": fit.component_table().index[0], "factor": 0.5, "cost": 1}
    found = br.allocate({"budget": {"cost": 1}, "improvements": [offer]}, tmp_path / "fit.nc")
    assert found.failure_before == pytest.approx(fit.failure_probability.mean, rel=1e-12)
