import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import bayesrel as br
from bayesrel._analysis.importance import measures
from bayesrel._inference.conjugate import marginals
from benchmarks.graphs import call_graph
from tests.moments.models import draws_of, model, random_chain, taylor


@pytest.fixture(scope="module")
def esa(cases):
    return br.Model(br.read(cases / "esa-a.toml")).fit(5000, random_seed=1)


@pytest.fixture(scope="module")
def found(esa):
    return esa.importance()


def in_order(result, structure, column):
    rows = [row.name for row in structure.rows]
    return np.r_[result.components.loc[list(structure.components), column], result.rows.loc[rows, column]]


@settings(max_examples=6)
@given(st.integers(0, 10_000), st.sampled_from(["uniform", "jeffreys"]))
def test_sensitivities_and_shares_are_those_of_equation_13(seed, prior):
    chain = random_chain(seed, 4, "wide", prior=prior)
    system, result = chain._system, chain.fit(50, random_seed=1).importance(sobol_draws=0)
    structure, parts, rows = system.structure, system.components, system.rows
    slope = taylor(structure, marginals(system).mean)[1]
    table = result.components.sort_index()
    np.testing.assert_allclose(table["sensitivity"], -slope[:4], rtol=1e-9)
    np.testing.assert_allclose(result.transitions["sensitivity"], slope[4:], rtol=1e-9)
    assert (table["sensitivity"] <= table["visits"]).all()
    own = slope[:4] ** 2 * stats.beta.var(parts.alpha + parts.failures, parts.beta + parts.exposure)
    weights = rows.alpha + rows.counts
    moves = [slope[4:][row] @ stats.dirichlet.cov(weights[row]) @ slope[4:][row] for row in rows.uncertain]
    expected = np.r_[own, 0, moves]
    np.testing.assert_allclose(
        in_order(result, structure, "variance_share"), expected / expected.sum(), atol=1e-9
    )


def test_pooled_shares_count_the_covariance(cases):
    fit = br.Model(br.read(cases / "no-failures.toml")).fit(25_000, random_seed=1)
    table = fit.importance(sobol_draws=0).components.sort_index()
    slope, covariance = table["sensitivity"].to_numpy(), np.cov(fit._posterior.values)
    expected = slope * (covariance @ slope)
    np.testing.assert_allclose(table["variance_share"], expected / expected.sum(), atol=0.02)
    alone = slope**2 * np.diag(covariance)
    assert alone.sum() < 0.85 * expected.sum()


def test_a_component_called_start_is_not_the_start_row():
    result = (
        model("""start = { counts = { start = 3, b = 4 } }
    components.start = { executions = 10, failures = 4 }
    components.b = { executions = 10, failures = 0 }
    transitions.start = { counts = { b = 2, end = 4 } }
    transitions.b = { counts = { end = 6 } }""")
        .fit(100)
        .importance(sobol_draws=0)
    )
    assert result.rows.index.is_unique and (result.rows["variance_share"] > 0).sum() == 2
    assert result.rows["variance_share"].sum() + result.components["variance_share"].sum() == pytest.approx(1)


def test_the_entropy_of_a_run_is_that_of_its_paths(found):
    paths = [0.4067, 0.5933 * 0.2296, 0.5933 * 0.7704]
    assert found.entropy["per_run"] == pytest.approx(stats.entropy(paths, base=2))
    assert found.entropy["per_visit"] == pytest.approx(found.entropy["per_run"] / np.dot(paths, [1, 2, 3]))


def test_rank_shares_count_one_edge_of_two(found):
    assert found.components["rank_share"].sum() == pytest.approx(0.939, abs=0.01)
    assert found.components["rank_share"].sum() + found.rows["rank_share"].sum() == pytest.approx(1)


def test_chance_does_not_swamp_the_rank_shares():
    result = br.Model(call_graph(100), "jeffreys").fit(250, random_seed=1).importance(sobol_draws=0)
    assert result.rows["rank_share"].sum() < result.rows["variance_share"].sum() + 0.05
    shares = result.components["variance_share"]
    assert shares[result.components["rank_share"].idxmax()] > shares.max() / 2


def test_the_fewest(found):
    assert list(zip(found.fewest["kind"], found.fewest["name"], strict=True)) == [
        ("component", "parser"),
        ("component", "compute"),
        ("row", "parser"),
    ]
    assert found.fewest["cumulative"].iloc[1] < 0.95 < found.fewest["cumulative"].iloc[2]


def test_failure_shares_and_gains_have_closed_forms(esa, found):
    compute, parser, onward = (draws_of(esa, name) for name in ("compute", "parser", "parser -> compute"))
    line, failure = found.components.loc["parser"], esa._posterior.failure
    assert line["failure_share"] == pytest.approx(parser.mean() / failure.mean())
    ends = line[["failure_share_lower", "failure_share_upper", "gain_lower", "gain_upper"]].astype(float)
    gain = parser * (1 - onward * compute)
    np.testing.assert_allclose(ends, np.quantile([parser / failure, gain], [0.025, 0.975], axis=1).T.ravel())
    assert line["gain"] == pytest.approx(gain.mean())


def test_the_gain_in_a_loop_is_solved_and_not_a_slope(cases):
    result = br.Model(br.read(cases / "tiny-failure.toml")).fit(10).importance()
    assert result.components["gain"].to_dict() == pytest.approx(
        {"poll": 1e-17, "store": 3e-17}, rel=1e-9, abs=0
    )
    loop = model(
        'start = "a"\ncomponents.a.reliability = 0.9\ntransitions.a.probabilities = { a = 0.9, end = 0.1 }'
    )
    assert loop.fit(10).importance().components.loc["a", "gain"] == pytest.approx(0.1 / 0.19)


def test_what_a_budget_leaves_out_is_said(monkeypatch):
    monkeypatch.setattr(measures, "MOST_SOLVED", 1)
    result = random_chain(1, 8, "pairs").fit(100, random_seed=1).importance(sobol_draws=64, sobol_groups=3)
    assert result.components["gain_solved"].sum() == 5
    assert pd.concat([result.components, result.rows])["sobol_total"].isna().sum() == 13
    assert sum("3 of 16" in note or "For 3 components" in note for note in result.notes) == 2
    assert {"sobol-partial", "first-order-gains"} <= {found["code"] for found in result.to_dict()["findings"]}
    assert "Ask for more with `sobol_groups`." in " ".join(repr(result).split())


def test_sobol_indices_of_a_product_have_a_closed_form():
    toml = 'structure = "parallel(a, b)"\n[components]\na = { prior = [5, 1] }\nb = { prior = [9, 3] }'
    table = model(toml).fit(50, random_seed=1).importance().components.sort_index()
    mean, variance = stats.beta.stats([1, 3], [5, 9])
    first = variance * mean[::-1] ** 2
    total = first.sum() + variance.prod()
    for key, expected in (("sobol_first", first), ("sobol_total", first + variance.prod())):
        assert (abs(table[key] - expected / total) < 4 * table[f"{key}_error"]).all()
        assert (table[f"{key}_error"] < 0.02).all()
    assert table["entropy"].isna().all()


@pytest.mark.parametrize("prior", ["uniform", "pooled"])
@pytest.mark.slow
def test_sobol_indices_agree_with_salib(prior):
    sampler, analyser = (pytest.importorskip(f"SALib.{part}.sobol") for part in ("sample", "analyze"))
    chain = random_chain(2, 3, "wide", executions=20, prior=prior)
    system, mixture = chain._system, marginals(chain._system)
    structure, rows = system.structure, system.rows
    groups = [
        "shared",
        *structure.components,
        *(f"row {row.name}" for row in structure.rows[1:] for _ in row.targets),
    ]
    problem = {"num_vars": len(groups), "names": list(map(str, range(len(groups)))), "groups": groups}
    problem["bounds"] = [[0, 1]] * len(groups)
    u = sampler.sample(problem, 2048, calc_second_order=False, seed=1).T
    alpha, beta = mixture.conditional(slice(None))
    node = np.searchsorted(np.cumsum(mixture.weights), u[0])
    edges = np.vstack([np.ones(u.shape[1]), special.gammaincinv((rows.alpha + rows.counts)[1:, None], u[4:])])
    for row in rows.uncertain:
        edges[row] /= edges[row].sum(axis=0)
    y = structure.failure(np.vstack([special.betaincinv(alpha[node].T, beta[node].T, u[1:4]), edges]))
    peer = analyser.analyze(problem, y, calc_second_order=False, num_resamples=20, seed=1)
    result = chain.fit(50, random_seed=1).importance()
    assert (result.shared is None) == (prior == "uniform")
    for ours, theirs in (("sobol_first", "S1"), ("sobol_total", "ST")):
        values = np.r_[
            result.shared[ours] if result.shared else 0, np.delete(in_order(result, structure, ours), 3)
        ]
        np.testing.assert_allclose(values, peer[theirs], atol=0.025)


def test_sobol_errors_match_the_spread_of_repeated_runs(cases):
    fit = br.Model(br.read(cases / "esa-a.toml")).fit(10, random_seed=1)
    runs = pd.DataFrame(
        [fit.importance(sobol_draws=256, random_seed=s).components.loc["compute"] for s in range(60)]
    )
    for key in ("sobol_first", "sobol_total"):
        assert runs[f"{key}_error"].mean() == pytest.approx(runs[key].std(), rel=0.3)


def test_results_repeat_and_cannot_be_changed(esa, found):
    table = found.components
    table["gain"] = 0.0
    assert found.components.equals(esa.importance().components)


@pytest.mark.parametrize(
    "options", [{"sobol_draws": 5}, {"sobol_draws": 10**9}, {"sobol_groups": 0}, {"ci_prob": 95}]
)
def test_bad_options(esa, options):
    with pytest.raises(br.InputError):
        esa.importance(**options)


def test_the_command_takes_a_saved_fit(cases, cli, tmp_path):
    fit = br.Model(br.read(cases / "esa-a.toml")).fit(300, random_seed=1)
    fit.save(tmp_path / "fit.nc")
    printed = cli("importance", tmp_path / "fit.nc", "--json").json
    assert printed["components"] == fit.importance().to_dict()["components"]
    words = cli("importance", tmp_path / "fit.nc", "--top", 1).out
    assert words.startswith("3 of the 4 uncertain") and "and 2 more" in words
