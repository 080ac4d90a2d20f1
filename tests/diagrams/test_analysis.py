import numpy as np
import pytest

import bayesrel as br
from bayesrel._readers.modelfile.toml import read_model


def fit_of(structure, components, prior="uniform", draws=200, **options):
    lines = [f"{name} = {{ {entry} }}" for name, entry in components.items()]
    text = "\n".join([f'structure = "{structure}"', "[components]", *lines])
    return br.Model(br.Evidence(read_model(text, "m.toml")), prior, **options).fit(draws, random_seed=0)


def counted(trials, failures):
    return f"executions = {trials}, failures = {failures}"


def test_the_bridge(cli, cases):
    found = cli("diagram", cases / "bridge.toml", "--json").json
    assert [cut["units"] for cut in found["cut_sets"]] == [
        ["a", "b"],
        ["d", "e"],
        ["a", "c", "e"],
        ["b", "c", "d"],
    ]
    assert found["exact"]["mean"] == pytest.approx(0.994780625)
    assert found["exact"]["variance"] == 0
    assert found["importance"]["c"]["birnbaum"] == pytest.approx(2 * 0.95**2 * 0.05**2)
    assert found["importance"]["c"]["fussell_vesely"] == pytest.approx((2 * 0.05**3 - 0.05**5) / 0.005219375)
    assert list(found["bounds"]) == ["credible"]


def test_the_text_leads_with_the_answer(cli, cases):
    outcome = cli("diagram", cases / "series-betas.toml", "--prior", "uniform", "--cut-sets", 2)
    assert outcome.status == 0
    assert outcome.out.startswith("Reliability 0.847 ")
    for words in ("the likeliest 2 of 3", "(interactions)", "Lindstrom-Madden", "r (1 - r) / n is 0 for 'a'"):
        assert words in outcome.out


def test_the_published_bounds_through_a_fit():
    pair = fit_of("parallel(a, b)", {"a": counted(100, 3), "b": counted(100, 5)}).diagram(confidence=0.9)
    assert list(pair.bounds.failure_probability[1:]) == pytest.approx([0.004006, 0.004121], abs=5e-7)
    tests = {"a": counted(35, 0), "b": counted(100, 3), "c": counted(60, 1), "d": "reliability = 0.5"}
    line = fit_of("series(a, b, c, d)", tests)
    bounds = line.diagram(confidence=0.9).bounds.reliability
    assert bounds["lindstrom_madden"] == pytest.approx(0.5 * 0.869394, abs=5e-7)
    assert bounds["credible"] == pytest.approx(line.reliability_bound(0.9))


def test_lindstrom_madden_is_not_given_for_a_repeated_component():
    analysis = fit_of("series(a, b)", {"a": counted(30, 0), "b": 'like = "a"'}).diagram(confidence=0.9)
    assert "lindstrom_madden" not in analysis.bounds.index
    assert analysis.bounds.reliability["buehler_binomial"] == pytest.approx(0.1 ** (2 / 30))


@pytest.mark.parametrize("prior", ["pooled", "jeffreys"])
def test_exact_moments_are_those_of_the_draws(prior):
    parts = {"p": counted(200, 2), "a": counted(20, 4), "b": 'like = "a"', "c": "mean = 0.8, variance = 0.01"}
    fit = fit_of("parallel(series(p, a), series(p, b, c))", parts, prior, 10_000)
    analysis, drawn = fit.diagram(), fit.failure_probability
    assert analysis.exact.failure == pytest.approx(drawn.mean, abs=4 * drawn.sd / 200)
    assert np.sqrt(analysis.exact.variance) == pytest.approx(drawn.sd, rel=0.03)
    assert analysis.variance.index[0] == "a"
    assert analysis.estimator is None
    assert any("no counts for 'c'" in note for note in analysis.notes)


def test_a_system_that_cannot_fail_has_no_shares():
    analysis = fit_of("parallel(a, b)", {"a": "reliability = 1", "b": "reliability = 0.5"}).diagram()
    assert not analysis.importance[["criticality", "fussell_vesely"]].to_numpy().any()
    assert analysis.importance.birnbaum["a"] == 0.5


def test_rates_give_importance_at_the_mission_time():
    fit = fit_of("parallel(a, b)", {"a": "failure_rate = 0.01", "b": "failure_rate = 0.02"}, time=10)
    assert fit.diagram().importance.birnbaum["a"] == pytest.approx(1 - np.exp(-0.2))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["esa-a.toml"], "no diagram"),
        (["correlated-series.toml"], "independently"),
        (["bridge.toml", "--of", "a"], "with a structure"),
        (["bridge.toml", "--cut-sets", "-1"], "from 0 to"),
    ],
)
def test_refusals(cli, cases, arguments, words):
    outcome = cli("diagram", cases / arguments[0], *arguments[1:])
    assert outcome.status == 2
    assert words in outcome.err
