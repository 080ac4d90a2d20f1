import io
import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import bayesrel as br
from bayesrel._analysis.importance.comparison import FIGURES, describe_draws
from bayesrel._inference.conjugate import Hyper, draw_components, draw_rows
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.settings import Sampling
from bayesrel._model import fit_from
from tests.moments.models import model, random_chain

LOOP = """start = "a"
components.a = { executions = 40, failures = 0 }
transitions.a = { probabilities = { a = 0.99, end = 0.01 } }"""


def test_plenty_of_data_is_trusted():
    found = random_chain(1, 4, "wide", executions=5000, prior="pooled").fit(random_seed=1).compare_moments()
    assert found.trusted and found.trusts("first_order")
    assert found.verdict.startswith("The method of moments can be trusted")
    assert found.table.loc[["mean", "sd"], "second_order_gap_in_errors"].abs().max() < 4


def test_a_long_loop_with_little_data_is_not():
    found = model(LOOP).fit(random_seed=1).compare_moments()
    assert found.trusted is False
    assert found.verdict.startswith("Do not trust") and "*" in repr(found)
    assert found.table.first_order_gap["mean"] == pytest.approx(found.first_order.mean - found.posterior.mean)
    assert found.table.second_order_gap["lower"] == pytest.approx(
        found.second_order.lower - found.posterior.lower
    )


@pytest.mark.parametrize("draws", [1, 2, 20, 100])
def test_few_draws_never_give_trust(cases, draws):
    fit = br.Model(br.read(cases / "esa-b.toml")).fit(draws, chains=1, random_seed=1)
    assert fit.compare_moments().trusted is None


@pytest.mark.parametrize("repeats", [1, 4])
def test_monte_carlo_errors_match_the_spread_of_repeated_runs(repeats):
    rng = np.random.default_rng(0)
    runs = [describe_draws(np.repeat(rng.beta(4, 30, 4000 // repeats), repeats), 0.95) for _ in range(150)]
    for name in FIGURES:
        spread = np.std([getattr(shape, name) for shape, _ in runs])
        assert np.mean([errors[name] for _, errors in runs]) == pytest.approx(spread, rel=0.2), name


@pytest.mark.parametrize(
    "name",
    ["tiny-failure.toml", "no-failures.toml", "all-failed.csv", "slow-escape.csv", "replicas.toml"],
)
def test_degenerate_fits_get_an_answer(cases, name):
    fit = br.Model(br.read(cases / name)).fit(200, random_seed=1)
    found = fit.compare_moments()
    assert 0 <= found.first_order.failure_lower <= found.first_order.failure_upper <= 1
    assert found.posterior.failure == pytest.approx(fit.failure_probability.mean, rel=1e-12, abs=0)
    assert found.to_dict()["verdict"] in " ".join(repr(found).split())
    shares = fit.importance(sobol_draws=64).to_dict()
    total = sum(line["variance_share"] for part in ("components", "rows") for line in shares[part].values())
    assert total == pytest.approx(1 if found.first_order.variance else 0)


def test_the_plot_has_densities_of_unit_area(cases):
    found = br.Model(br.read(cases / "esa-c.toml")).fit(random_seed=1).compare_moments()
    ax = Figure().add_subplot()
    assert found.plot(ax) is ax.figure
    curves = [line.get_data() for line in ax.lines if line.get_label().endswith("order")]
    assert [abs(np.trapezoid(y, x)) for x, y in curves] == pytest.approx([1, 1], abs=0.02)
    ax.figure.savefig(io.BytesIO())


def test_the_command(cases, cli, tmp_path):
    path = cases / "esa-c.toml"
    alone = cli("moments", path, "--json").json
    both = cli("moments", path, "--plot", tmp_path / "plot.svg", "--seed", 1, "--json").json
    assert {key: both[key] for key in alone} == alone
    assert both["comparison"]["first_order"]["trusted"] is False
    assert "<svg" in (tmp_path / "plot.svg").read_text()
    assert "exact" in cli("moments", cases / "replicas.toml").out
    for wrong in (["--seed", 1], ["--compare", "--covariance", path], ["--plot", tmp_path / "plot.txt"]):
        assert cli("moments", path, *wrong).status == 2


@pytest.mark.parametrize("prior", ["uniform", "pooled"])
def test_a_posterior_with_no_closed_form(cases, prior):
    """The moments must follow whatever NUTS drew, so dependent draws made here stand in for its own."""
    chain = br.Model(br.read(cases / "retries.csv"), prior)
    with pytest.raises(br.InputError, match="Use `fit`"):
        br.moments(chain)
    system, rng = chain._system, np.random.default_rng(0)
    parts, count = system.components, len(system.structure.components)
    hyper = Hyper(rng.uniform(1, 2, 4000), rng.uniform(10, 30, 4000)) if prior == "pooled" else None
    x = np.empty((system.structure.size, 4000))
    draw_components(system, hyper, ~parts.nonconjugate, x[:count], rng)
    draw_rows(system.rows, x[count:], rng)
    x[:count][parts.nonconjugate] = rng.beta(4, 40, 4000) * rng.uniform(
        0.5, 1, (parts.nonconjugate.sum(), 4000)
    )
    fit = fit_from(Posterior(system, Sampling(), x, system.structure.failure(x), hyper))
    found, importance = fit.compare_moments(), fit.importance(sobol_draws=4096)
    assert found.trusted is not False and any("no closed form" in note for note in found.notes)
    assert importance.components["sobol_total"].isna().sum() == parts.nonconjugate.sum()
    first, total = (
        importance.components[key].sum() + importance.rows[key].sum() + importance.shared[key]
        for key in ("sobol_first", "sobol_total")
    )
    # An interaction of two groups is in neither first-order index and in both totals.
    assert first < 1 < total
    assert (first + total) / 2 == pytest.approx(1, abs=0.05)


def test_a_fits_dictionary_is_strict_json():
    found = model(LOOP).fit(100, random_seed=1).to_dict()
    assert json.loads(json.dumps(found, allow_nan=False)) == found
