"""The PyMC model as users meet it, and NUTS against the direct sampler."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bayesrel as br
from bayesrel._inference.compat import library
from tests.inference.builders import draws, fit, holds_mean, series

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
pm = library("pymc")
pytensor = library("pytensor")


@pytest.fixture
def shop(cases):
    return br.read(cases / "shop.csv")


def test_the_density_is_that_of_the_design(shop):
    """Against scipy, with the transforms taken off."""
    model = pm.model.transform.conditioning.remove_value_transforms(br.Model(shop).pymc)
    mu, excess, q = 0.2, 0.7, np.array([0.1, 0.3, 0.05])  # auth, db, web
    rows, counts = np.array([[0.4, 0.6], [0.7, 0.3]]), model["observed_rows_of_2"].tag.observations.data
    assert sorted(map(sorted, counts.tolist())) == [[1, 4], [2, 2]]
    a = 1 / 3 + excess
    expected = (
        stats.lognorm(1.5).logpdf(excess)
        + np.log(0.25 + 0.75 * stats.beta(a, a * (1 - mu) / mu).pdf(q)).sum()
    )
    expected += stats.binom([4, 5, 5], q).logpmf([1, 1, 0]).sum()
    for row, count in zip(rows, counts, strict=True):
        expected += stats.dirichlet([0.5, 0.5]).logpdf(row) + stats.multinomial(count.sum(), row).logpmf(
            count
        )
    point = {"pool_mean": mu, "pool_excess": excess, "pooled_failure": q, "rows_of_2": rows}
    assert model.compile_logp(mode="FAST_COMPILE")(point) == pytest.approx(expected, rel=1e-12)


def test_a_probability_of_zero_is_no_fault_where_nothing_was_counted(tmp_path):
    """Draws of an unseen edge can underflow."""
    path = tmp_path / "unseen.toml"
    path.write_text(
        'start = "a"\n[components]\na = {reliability = 0.9}\nb = {reliability = 0.9}\n'
        "[transitions]\na = {counts = {a = 3, b = 0, end = 6}}\nb = {counts = {end = 1}}\n"
    )
    model = br.Model(br.read(path), prior="uniform").pymc
    model = pm.model.transform.conditioning.remove_value_transforms(model)
    counts = model.rvs_to_values[model["observed_rows_of_3"]].data
    logp = model.compile_logp(mode="FAST_COMPILE")
    expected = np.log(2) + stats.multinomial(9, counts[0] / 9).logpmf(counts[0])
    assert logp({"rows_of_3": counts / 9}) == pytest.approx(expected, rel=1e-12)
    assert logp({"rows_of_3": np.roll(counts, 1) / 9}) == -np.inf


@pytest.mark.parametrize("kind", ["beta", "gamma", "dirichlet"])
def test_a_transform_inverts_and_has_the_jacobian_it_states(kind):
    from bayesrel._inference import distributions as transforms

    small, large = np.array([0.2, 3.0, 40.0]), np.array([5.0, 0.4, 1e3])
    transform, z, inputs = {
        "beta": (
            transforms.BetaTransform(small, large, small, small > 10),
            np.array([-0.5, 0.3, 1.2]),
            (0.1, 0.2),
        ),
        "gamma": (transforms.GammaTransform(small, large), np.array([-0.5, 0.3, 1.2]), ()),
        "dirichlet": (
            transforms.DirichletTransform(np.array([[0.3, 20, 2, 0.5]])),
            np.array([[0.4, -1, 0.2]]),
            (),
        ),
    }[kind]
    value = pytensor.tensor.tensor(dtype="float64", shape=z.shape)
    natural = transform.backward(value, *inputs)
    outputs = [natural, transform.forward(natural, *inputs), transform.log_jac_det(value, *inputs).sum()]
    evaluate = pytensor.function([value], outputs, mode="FAST_COMPILE")
    _, again, log_det = evaluate(z)
    steps = 1e-6 * np.eye(3).reshape(3, *z.shape)
    jacobian = [(evaluate(z + step)[0] - evaluate(z - step)[0]).ravel()[:3] / 2e-6 for step in steps]
    assert again == pytest.approx(z, abs=1e-9)
    assert log_det == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-6)


def test_the_op_has_the_gradient_of_finite_differences(cases):
    from bayesrel._structures.tensor import SystemFailure

    system = br.Model(br.read(cases / "cheung.toml"))._system
    op, point = SystemFailure(system.structure), system.observed_point()
    pytensor.gradient.verify_grad(
        op, [point], rng=np.random.default_rng(0), eps=1e-7, abs_tol=1e-6, rel_tol=1e-5
    )
    batch = op(np.tile(point, (2, 3, 1))).eval(mode="FAST_COMPILE")
    assert batch == pytest.approx(np.full((2, 3), 1 - 0.829940811704), abs=1e-11)


def test_counts_past_32_bits_reach_the_likelihood(tmp_path):
    model = tmp_path / "busy.toml"
    model.write_text(
        'start = "a"\n[components]\na = {executions = 1e12, failures = 1e11}\n'
        "[transitions]\na = {counts = {a = 3e11, end = 6e11}}\n"
    )
    built = br.Model(br.read(model)).pymc
    observed = [built.rvs_to_values[variable].data.tolist() for variable in built.observed_RVs]
    assert observed == [[10**11], [[3 * 10**11, 6 * 10**11]]]


def test_nuts_starts_in_the_greater_of_two_modes():
    """In the lesser, the pool holds all components to be alike, and its shape is in the hundreds."""
    model = br.Model(series([200] + [1000] * 300, [400] + [10**7] * 300))
    start = model.pymc["pool_excess"].owner.op.start
    assert start == pytest.approx(np.median(draws(model.fit(200, random_seed=1), "pool_shape")), rel=0.3)


def test_it_can_be_drawn(shop):
    source = pm.model_to_graphviz(br.Model(shop).pymc).source
    for word in ("Beta", "Dirichlet", "Binomial", "Multinomial", "transition -> system_failure"):
        assert word in source


@pytest.mark.slow
@pytest.mark.stack
def test_nuts_on_the_part_that_needs_it_agrees_with_gibbs(monkeypatch):
    """c2 is integrated out, alone and with no failure."""
    evidence = series([1, 0, 0], [25, 16, 17], {(("c0", 1), ("c1", 2)): 3, (("c0", 1),): 1})
    gibbs = draws(fit(evidence, 3000), "component_failure")
    monkeypatch.setattr("bayesrel._inference.gibbs.applies", lambda system: False)
    nuts = fit(evidence, 1000, chains=2)
    assert "n_steps" in nuts.idata["sample_stats"]
    assert holds_mean(draws(nuts, "component_failure"), gibbs.mean(axis=0), 700)


@pytest.mark.slow
@pytest.mark.stack
def test_nuts_on_rates_in_a_diagram_has_the_closed_form(tmp_path):
    """The mean of exp(-rate t) under Gamma(shape, time) is (1 + t / time) ** -shape."""
    model = tmp_path / "rates.toml"
    parts = "a = {failures = 0, time = 900.0}\nb = {failures = 4, time = 2000.0}"
    model.write_text(f'structure = "series(a, b)"\n[components]\n{parts}\n')
    nuts = fit(br.read(model), 1000, "nuts", 2, time=100)
    assert nuts.diagnostics().ok
    # The less tested has the phantom failure, and the other half of a tenth of its effect.
    shape = 4 + 0.05 * 2000 / 900
    assert holds_mean(draws(nuts), 1 - (1 + 100 / 900) ** -1 * (1 + 100 / 2000) ** -shape)


def test_setting_a_named_node_reaches_the_system(tmp_path):
    path = tmp_path / "mixed.toml"
    parts = "a = {failures = 4, time = 2000.0}\nb = {executions = 50, failures = 3}"
    path.write_text(f'structure = "series(a, b)"\n[components]\n{parts}\n')
    stated = {"component_rate": np.array([1e-3]), "component_failure": np.array([0.9, 0.25])}
    failure = pm.do(br.Model(br.read(path), time=100).pymc, stated)["system_failure"]
    assert failure.eval(mode="FAST_COMPILE") == pytest.approx(1 - np.exp(-0.1) * 0.75, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("shop.csv.gz", {}),
        ("shop.csv.gz", {"prior": "uniform", "order": 2}),
        ("time-controller.toml", {"time": 100}),
        ("storefront.toml", {}),
        pytest.param("shop.csv.gz", {"metrics": EXAMPLES / "shop-metrics.csv"}, marks=pytest.mark.slow),
    ],
)
def test_a_fit_holds_the_free_variables_that_give_its_results(name, options):
    """Without them PyMC would predict from the prior."""
    model = br.Model(br.read(EXAMPLES / name), **options)
    drawn = model.fit(20, tune=100, chains=2, random_seed=1).idata["posterior"]
    free, results = model.pymc.free_RVs, model.pymc.deterministics
    evaluate = pytensor.function(free, results, mode="FAST_COMPILE", on_unused_input="ignore")
    found = evaluate(*(drawn[variable.name].isel(chain=1, draw=7).values for variable in free))
    for result, value in zip(results, found, strict=True):
        assert value == pytest.approx(drawn[result.name].values[1, 7], rel=1e-9, abs=1e-15), result.name


@pytest.mark.slow
@pytest.mark.stack
def test_pymc_predicts_from_a_fit_and_scores_it(shop):
    model = br.Model(shop, prior="uniform")
    idata = model.fit(1000, random_seed=1).idata
    scored = pm.compute_log_likelihood(idata, model=model.pymc, extend_inferencedata=False, progressbar=False)
    predicted = pm.sample_posterior_predictive(idata, model.pymc, random_seed=1, progressbar=False)
    trials, failures = np.array([4, 5, 5]), np.array([1, 1, 0])
    counts = predicted["posterior_predictive"]["observed_unpooled"].values.reshape(-1, 3)
    assert holds_mean(counts, trials * (failures + 1) / (trials + 2))
    q = idata["posterior"]["component_failure"].values
    assert scored["observed_unpooled"].values == pytest.approx(stats.binom.logpmf(failures, trials, q))


def test_many_components_are_few_nodes():
    assert len(br.Model(series([1] * 1000, [100] * 1000)).pymc.named_vars) < 15


@pytest.mark.slow
@pytest.mark.stack
def test_a_user_can_sample_it_predict_from_it_and_add_a_likelihood(shop):
    """Ten more runs, three failed, seen only from outside: the same as weighting the fit's draws."""
    model = br.Model(shop)
    with model.pymc:
        pm.Binomial("canary", 10, model.pymc["system_reliability"], observed=7)
        prior = pm.sample_prior_predictive(200, random_seed=1)
        idata = pm.sample(
            600, tune=300, chains=1, random_seed=1, progressbar=False, compute_convergence_checks=False
        )
        predicted = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
    before = draws(br.Model(shop).fit(10_000, random_seed=1))
    expected = np.average(before, weights=stats.binom.pmf(3, 10, before))
    assert holds_mean(idata["posterior"]["system_failure"].values.ravel(), expected, effective=200)
    assert expected < before.mean() - 0.04
    assert holds_mean(predicted["posterior_predictive"]["canary"].values.ravel(), 10 * (1 - expected), 200)
    failure = prior["prior"]["system_failure"].values
    assert ((failure >= 0) & (failure <= 1)).all()


@pytest.mark.slow
@pytest.mark.stack
@pytest.mark.parametrize(
    ("source", "prior"),
    [
        ("no-failures.toml", "pooled"),
        ("all-failed.csv", "pooled"),
        ("shop.csv", "jeffreys"),
        (series([10**11, 2, 0], [10**12] * 3), "pooled"),
    ],
    ids=["no failures", "all failed", "jeffreys", "1e12"],
)
def test_nuts_agrees_with_auto(cases, source, prior):
    evidence = br.read(cases / source) if isinstance(source, str) else source
    nuts, auto = fit(evidence, 1000, "nuts", 2, prior=prior), fit(evidence, 10_000, prior=prior)
    assert nuts.diagnostics().ok, nuts.diagnostics().message
    for name in ("system_failure", "component_failure", "transition"):
        ours, theirs = draws(nuts, name), draws(auto, name)
        for level in (0.25, 0.5, 0.9):
            below = (ours <= np.quantile(theirs, level, axis=0)).mean(axis=0)
            expected = (theirs <= np.quantile(theirs, level, axis=0)).mean(axis=0)
            error = np.sqrt(level * (1 - level) / nuts.diagnostics().ess_bulk)
            assert np.abs(below - expected).max() < 4.5 * error, (name, level)
