"""What a user adds to `model.pymc` counts, and no analysis drops it without a word."""

import pickle

import numpy as np
import pytest
from scipy import stats

import bayesrel as br
from bayesrel._inference.compat import datasets, inference_data, library

PAIR = """
structure = "series(a, b)"
[components]
a = { executions = 500, failures = 1 }
b = { executions = 400, failures = 0 }
"""
RUNS, FAILED = 300, 12


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    path = tmp_path_factory.mktemp("pair") / "pair.toml"
    path.write_text(PAIR)
    return br.read(path)


def probed(evidence):
    """Probes that also fail for a reason of their own, whose probability is the user's variable."""
    pm, model = library("pymc"), br.Model(evidence, "uniform")
    with model.pymc:
        noise = pm.Beta("noise", 2, 998)
        pm.Binomial("probes", RUNS, 1 - (1 - noise) * model.pymc["system_reliability"], observed=FAILED)
    return model


@pytest.fixture(scope="module")
def weighted():
    """Importance sampling of that posterior, from the conjugate one without the probes."""
    rng = np.random.default_rng(1)
    a, b, noise = (rng.beta(*shape, 2_000_000) for shape in ((2, 500), (1, 401), (2, 998)))
    failure = 1 - (1 - a) * (1 - b)
    weights = stats.binom.pmf(FAILED, RUNS, 1 - (1 - noise) * (1 - failure))
    return {"a": a, "b": b, "noise": noise, "failure": failure, "weights": weights / weights.sum()}


def trace(weighted, **observed):
    """Those draws as another sampler would return them."""
    import xarray as xr

    chosen = np.random.default_rng(2).choice(len(weighted["a"]), (2, 1000), p=weighted["weights"])
    both = np.stack([weighted["a"][chosen], weighted["b"][chosen]], axis=-1)
    drawn = xr.Dataset(
        {
            "unpooled_failure": (("chain", "draw", "unpooled_component"), both),
            "noise": (("chain", "draw"), weighted["noise"][chosen]),
        },
        {"chain": [0, 1], "draw": range(1000), "unpooled_component": ["a", "b"]},
    )
    data = {"observed_unpooled": ("unpooled_component", [1, 0]), "probes": FAILED} | observed
    return inference_data({"posterior": drawn, "observed_data": xr.Dataset(data)})


@pytest.fixture(scope="module")
def fit(pair, weighted):
    return br.Fit.from_idata(probed(pair), trace(weighted))


def codes(result):
    return {finding.code for finding in result.findings}


def test_a_gate_does_not_pass_on_added_data_that_refutes_it(pair, fit):
    assert br.Model(pair, "uniform").fit(random_seed=1).require(0.98).met
    gate = fit.require(0.98)
    assert not gate.met
    assert gate.more_runs is None
    assert "no-run-forecast" in codes(gate)


def test_the_analyses_of_the_draws_keep_it(fit, weighted, tmp_path):
    mean = {name: weighted["weights"] @ values for name, values in weighted.items()}
    assert "additions-included" in codes(fit)
    assert fit.compare_moments().second_order.failure == pytest.approx(mean["failure"], rel=0.03)
    assert fit.compare_moments().second_order.sd == pytest.approx(fit.failure_probability.sd, rel=0.02)
    assert fit.whatif(perfect="a").after.mean == pytest.approx(mean["b"], rel=0.06)
    assert fit.summary().loc["noise", "mean"] == pytest.approx(mean["noise"], rel=0.06)
    assert fit.importance().components["variance_share"].sum() == pytest.approx(1)
    assert "no-classical-bounds" in codes(fit.diagram())
    fit.report(tmp_path / "report.html", requirement=fit.require(0.98))
    assert "probes" in (tmp_path / "report.html").read_text()


def test_an_analysis_that_would_drop_it_says_so(fit):
    model = fit.model
    for ask in (lambda: fit.plan(100), fit.by_window, lambda: br.moments(model), lambda: br.solve(model)):
        with pytest.raises(br.InputError, match=r"would leave out .*probes"):
            ask()
    assert fit.check()["prior"].ok is None
    assert "probes" in fit.check()["prior"].message
    assert "additions-not-sequential" in codes(fit.require(0.9, sequential=True))


def test_a_saved_fit_keeps_the_draws_and_is_never_refitted_without_it(fit, tmp_path, cli):
    fit.save(path := tmp_path / "fit.nc")
    opened = br.load(path)
    assert opened.summary().equals(fit.summary())
    assert opened.notes == fit.notes
    assert opened.idata["observed_data"]["probes"].values == FAILED
    close = opened.require(failure_probability=opened.failure_bound(0.95))
    assert (close.verdict, "no-further-draws" in codes(close)) == ("too close to call", True)
    assert cli("fit", path, "--require", "0.98").status == 1
    for options in (("--draws", "50"), ("--prior", "jeffreys")):
        refused = cli("fit", path, *options)
        assert (refused.status, "probes" in refused.err) == (2, True)
    assert "additions-left-out" in codes(br.read(path))
    with pytest.warns(UserWarning, match="probes"):
        assert "probes" not in opened.model.pymc.named_vars
    with pytest.raises(br.InputError, match="probes"):
        opened.model.fit()


def test_pickles_keep_it(fit):
    assert "probes" in pickle.loads(pickle.dumps(fit.model)).pymc.named_vars
    copy = pickle.loads(pickle.dumps(fit))
    assert "probes" in copy.model.pymc.named_vars
    assert copy.summary().equals(fit.summary())


def test_the_users_variables_are_diagnosed(pair, weighted, fit):
    idata = trace(weighted)
    idata["posterior"]["noise"].values[0] += 0.01
    assert fit.diagnostics().ok
    assert not br.Fit.from_idata(probed(pair), idata).diagnostics().ok


def test_variational_draws_do_not_pass_a_gate(pair, weighted, fit, tmp_path):
    groups = datasets(trace(weighted))
    groups["posterior"].attrs["inference_library"] = "pymc"
    br.Fit.from_idata(probed(pair), inference_data(groups)).save(tmp_path / "fit.nc")
    opened = br.load(tmp_path / "fit.nc")
    assert fit.require(0.9).met
    assert not opened.require(0.9).met
    assert opened.require(0.9, accept="approximate-draws").met


def test_draws_of_another_model_are_refused(pair, weighted, fit):
    with pytest.raises(br.InputError, match=r"another model.*probes"):
        br.Fit.from_idata(br.Model(pair, "uniform"), trace(weighted))
    with pytest.raises(br.InputError, match=r"another model.*probes"):
        br.Fit.from_idata(probed(pair), trace(weighted, probes=0))
    with pytest.raises(br.InputError, match="lack 'noise'"):
        br.Fit.from_idata(probed(pair), br.Model(pair, "uniform").fit(50).idata)
    with pytest.raises(br.InputError, match="another model"):
        br.Fit.from_idata(br.Model(pair, "uniform"), fit.idata)
    with pytest.raises(br.InputError, match="posterior"):
        br.Fit.from_idata(probed(pair), {})
    with pytest.raises(br.InputError, match="dimensions `chain` and `draw`"):
        br.Fit.from_idata(
            probed(pair), inference_data({"posterior": datasets(fit.idata)["posterior"].isel(chain=0)})
        )
    assert br.Fit.from_idata(probed(pair), fit.idata).reliability == fit.reliability


def test_draws_that_may_hold_more_are_not_swapped_for_another_models(cases):
    model = br.Model(br.read(cases / "spans.csv"))
    own = model.fit(200, random_seed=1)
    foreign, name = br.Fit.from_idata(model, own.idata), own.component_table().index[0]
    assert foreign.reliability.mean == pytest.approx(own.reliability.mean)
    assert "call-model-used" in codes(own.whatif(perfect=name))
    assert "call-model-used" not in codes(foreign.whatif(perfect=name))


def test_save_keeps_the_groups_and_variables_that_a_user_added(pair, tmp_path):
    import xarray as xr

    fitted = br.Model(pair).fit(50, random_seed=1)
    idata, theirs = (
        fitted.idata,
        xr.Dataset({"load": ("day", [1.0, 2.0]), "team": "shop"}, {"day": ["a", "b"]}),
    )
    if hasattr(idata, "add_groups"):
        idata.add_groups(constant_data=theirs)
    else:
        idata["constant_data"] = theirs
    idata["posterior"]["nines"] = -np.log10(idata["posterior"]["system_failure"])
    fitted.save(tmp_path / "first.nc")
    br.load(tmp_path / "first.nc").save(tmp_path / "second.nc")
    opened = datasets(br.load(tmp_path / "second.nc").idata)
    assert opened["constant_data"].equals(theirs)
    assert opened["posterior"]["nines"].equals(idata["posterior"]["nines"])


def with_groups(pair, **groups):
    fitted = br.Model(pair).fit(20, chains=1, random_seed=1)
    for name, group in groups.items():
        if hasattr(fitted.idata, "add_groups"):
            fitted.idata.add_groups({name: group})
        else:
            fitted.idata[name] = group
    return fitted


@pytest.mark.filterwarnings("ignore:.*not defined in the InferenceData scheme")
def test_save_keeps_groups_that_netcdf_has_no_terms_for(pair, tmp_path):
    import pandas as pd
    import xarray as xr

    grid = xr.Dataset({"load": (("day", "site"), [[1, 2], [3, 4]], {"unit": None})}, {"day": ["a", "b"]})
    groups = {
        "stacked": grid.stack(both=("day", "site")),
        "teams": pd.DataFrame({"team": pd.Categorical(["x", "y"])}).to_xarray(),
        "teams/inner": grid,
        "labels": xr.Dataset(coords={"day": ["a", "b"]}, attrs={"by": "hand"}),
    }
    fitted = with_groups(pair, **groups)
    fitted.save(tmp_path / "fit.nc")
    opened = datasets(br.load(tmp_path / "fit.nc").idata)
    assert opened["stacked"].set_index(both=["day", "site"]).equals(groups["stacked"])
    assert opened["teams"]["team"].values.tolist() == ["x", "y"]
    assert opened["teams/inner"]["load"].equals(grid["load"])
    if "labels" in datasets(fitted.idata):  # ArviZ 0.x itself drops a group with no variables.
        assert opened["labels"].identical(groups["labels"])
    assert fitted.idata["teams/inner"]["load"].attrs == {"unit": None}


def test_a_group_that_no_file_can_hold_is_named(pair, tmp_path):
    import xarray as xr

    fitted = with_groups(pair, constant_data=xr.Dataset({"mixed": ("day", np.array([1, "a"], object))}))
    with pytest.raises(br.InputError, match=r"fit\.nc.*'constant_data'.*'mixed'"):
        fitted.save(tmp_path / "fit.nc")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.stack
@pytest.mark.parametrize("sampler", ["pymc", "nutpie", "numpyro"])
def test_fit_samples_it_as_importance_sampling_does(pair, weighted, sampler, extra):
    extra(sampler)
    fitted = probed(pair).fit(600, tune=400, chains=2, cores=1, nuts_sampler=sampler, random_seed=1)
    table = fitted.summary(diagnostics=True)
    for row, name in (("system_failure", "failure"), ("noise", "noise"), ("component_failure[b]", "b")):
        mean, sd, size = table.loc[row, ["mean", "sd", "ess_bulk"]]
        assert abs(mean - weighted["weights"] @ weighted[name]) < 4.5 * sd / size**0.5
    assert not fitted.require(0.98).met


@pytest.mark.slow
@pytest.mark.stack
@pytest.mark.parametrize("sampler", ["pymc", "nutpie", "numpyro"])
def test_the_log_density_tells_whose_draws_they_are(cases, sampler, extra):
    extra(sampler)
    pm, evidence = library("pymc"), br.read(cases / "retries.csv")
    model = br.Model(evidence, "uniform")
    idata = pm.sample(100, tune=100, chains=1, model=model.pymc, nuts_sampler=sampler, random_seed=1)
    assert br.Fit.from_idata(model, idata).plan(10).tests
    assert "approximate-draws" not in codes(br.Fit.from_idata(model, idata))
    with pytest.raises(br.InputError, match="log density"):
        br.Fit.from_idata(br.Model(evidence, "jeffreys"), idata)
    with model.pymc:
        pm.Potential("later", -50 * model.pymc["system_failure"])
    with pytest.raises(br.InputError, match="log density"):
        br.Fit.from_idata(model, idata)


@pytest.mark.slow
@pytest.mark.stack
def test_variables_with_no_likelihood_are_drawn_forward(pair):
    pm, model = library("pymc"), br.Model(pair, "uniform")
    with model.pymc:
        pm.Binomial("next_week", 50_000, model.pymc["system_failure"])
    fitted = pickle.loads(pickle.dumps(model)).fit(random_seed=1)
    assert fitted.reliability == br.Model(pair, "uniform").fit(random_seed=1).reliability
    expected = 50_000 * fitted.failure_probability.mean
    assert fitted.summary().loc["next_week", "mean"] == pytest.approx(expected, rel=0.01)
