"""Priors given in Python, and the power prior, against conjugate closed forms."""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrel as br
from bayesrel.priors import Beta, Dirichlet, Gamma


def runs(long, short, failed):
    paths = [["a", "b"]] * (long + failed) + [["a"]] * short
    return br.Evidence.from_paths(paths, [True] * failed + [False] * (long + short))


def marginal(model, name):
    parts, place = model._system.components, model._system.structure.components.index(name)
    return (parts.beta + parts.exposure)[place], (parts.alpha + parts.failures)[place]


def draws(model):
    return model.fit(50, chains=1, random_seed=1)._posterior.failure.tolist()


NOW, BEFORE = runs(60, 38, 2), runs(301, 99, 1)


@pytest.mark.parametrize("beta", [Beta(99, 1), stats.beta(99, 1), stats.beta(b=1, a=99)])
@pytest.mark.parametrize("row", [Dirichlet({"end": 2, "b": 8}), stats.dirichlet([8, 2])])
def test_priors_give_the_fit_of_the_equal_file(beta, row):
    stated = {
        "components": {"a": {"prior": [99, 1]}},
        "transitions": {"a": {"probabilities": {"b": 0.8, "end": 0.2}, "concentration": 10}},
    }
    model = br.Model(NOW, {"a": [beta, row], "*": "jeffreys"})
    assert draws(model) == draws(br.Model(br.read(NOW, stated), "jeffreys"))
    assert (marginal(model, "a"), marginal(model, "b")) == ((199, 1), (60.5, 2.5))
    assert (model.prior, model.evidence) == ("jeffreys", NOW)


@pytest.mark.slow
@pytest.mark.stack
@pytest.mark.skipif(sys.version_info < (3, 12), reason="The PreliZ of Python 3.11 does not import.")
def test_the_distributions_of_preliz(extra):
    pz = extra("preliz")
    model = br.Model(NOW, {"a": [pz.Beta(mu=0.99, nu=100), pz.Dirichlet([8, 2])]})
    assert marginal(model, "a") == pytest.approx((199, 1))
    assert "The prior counts from 'a' are: 'b' 8, 'end' 2." in model.notes
    timed = br.read({"structure": "series(a)", "components": {"a": {"failures": 1, "time": 10}}})
    assert marginal(br.Model(timed, {"a": pz.Gamma(2, 100)}, time=1), "a") == (110, 3)
    for bad in (pz.Beta(), pz.Normal(0, 1)):
        with pytest.raises(br.InputError):
            br.Model(NOW, {"a": bad})


@pytest.mark.parametrize("gamma", [Gamma(2, 100), stats.gamma(2, scale=0.01)])
def test_rates_take_gammas_and_are_discounted(gamma, tmp_path):
    timed = br.read({"structure": "series(a)", "components": {"a": {"failures": 3, "time": 10}}})
    assert marginal(br.Model(timed, {"a": gamma}, time=1), "a") == (110, 5)
    assert marginal(br.Model(timed + timed.discounted(0.5), {"a": gamma}, time=1), "a") == (115, 6.5)
    br.write_model(timed.discounted(0.5), tmp_path / "m.toml")
    assert marginal(br.Model(tmp_path / "m.toml", {"a": gamma}, time=1), "a") == (105, 3.5)


@pytest.mark.parametrize(
    ("kind", "lower", "upper", "mass"),
    [
        (Beta, 0.98, 0.999, 0.9),
        (Beta, 1 - 1e-7, 1 - 1e-9, 0.99),
        (Beta, 0.01, 0.99, 0.5),
        (Beta, 0.5, 0.501, 0.9),
        (Gamma, 1e-7, 1e-4, 0.9),
    ],
)
def test_an_interval_has_its_probability(kind, lower, upper, mass):
    found = kind.from_interval(lower, upper, mass).to_scipy()
    assert [found.cdf(lower), found.sf(upper)] == pytest.approx([(1 - mass) / 2] * 2, rel=1e-6)


def test_priors_are_saved_and_survive_refits(tmp_path):
    evidence = NOW + BEFORE.discounted(0.3)
    fit = br.Model(evidence, {"b": Beta(9000, 1000), "a": Dirichlet({"b": 8, "end": 2})}).fit(random_seed=1)
    fit.save(tmp_path / "fit.nc")
    for again in (br.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert (again.evidence, again.findings) == (evidence, fit.findings)
        assert draws(again.model) == draws(fit.model)
    assert marginal(fit.model._changed(prior="uniform"), "b") == pytest.approx((9150.3, 1002.3))
    assert "priors-not-read" in [each.code for each in br.read(tmp_path / "fit.nc").findings]


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"c": Beta(1, 1)}, "Unknown component 'c'"),
        ({"a": stats.norm()}, "This is a norm"),
        ({"a": stats.beta}, "frozen"),
        ({"a": 0.99}, "expected a Beta"),
        ({"a": stats.beta(1, 1, loc=0.5, scale=0.5)}, "shifted"),
        ({"a": stats.beta([1, 2], 1)}, "a finite number"),
        ({"a": stats.dirichlet([1, 1, 1])}, "one count for each of 'b', 'end'"),
        ({"a": Dirichlet({"c": 1})}, "Unknown target 'c'"),
        ({"a": Gamma(1, 1)}, "no time of exposure"),
        ({"a": [Beta(1, 1), Beta(2, 1)]}, "at most one"),
        ({"*": "flat"}, "Unknown prior"),
        (stats.beta(1, 1), "priors by component"),
    ],
)
def test_bad_priors_are_refused(prior, message):
    with pytest.raises(br.InputError, match=message):
        br.Model(NOW, prior)


def test_a_power_prior_weighs_the_earlier_counts():
    model = br.Model(BEFORE.discounted(0.5) + NOW, "uniform")
    assert marginal(model, "b") == (1 + 60 + 150.5, 1 + 2 + 0.5)
    assert draws(br.Model(BEFORE.discounted(1) + NOW)) == draws(br.Model(BEFORE + NOW))
    assert draws(br.Model(BEFORE.discounted(0) + NOW)) == draws(br.Model(NOW))
    assert BEFORE.discounted(0.5).discounted(0.5) == BEFORE.discounted(0.25)
    assert (BEFORE + NOW).discounted(0.5) == NOW.discounted(0.5) + BEFORE.discounted(0.5)
    for bad in (-0.1, 2, np.nan, "0.5"):
        with pytest.raises(br.InputError, match="from 0 to 1"):
            NOW.discounted(bad)


def test_rates_of_sampling_leave_the_earlier_counts_alone():
    earlier, now, rates = BEFORE.discounted(0.5), runs(10, 0, 0), {"ok": 0.1, "failed": 1}
    together, apart = br.read(earlier + now, sampling=rates), earlier + br.read(now, sampling=rates)
    assert draws(br.Model(together)) == draws(br.Model(apart))


@pytest.mark.parametrize("option", [{"order": 2}, {"by_entry": True}, {"calls": True}])
def test_a_dirichlet_is_refused_where_there_is_no_one_row_for_it(option):
    with pytest.raises(br.InputError, match=rf"prior\['a'\].*one row.*{next(iter(option))}="):
        br.Model(NOW, {"a": Dirichlet({"b": 8, "end": 2})}, **option)


@pytest.mark.parametrize("options", [{"order": 2}, {"by_entry": True}])
def test_richer_chains_take_a_power_prior(options):
    model = br.Model(BEFORE.discounted(0.1) + NOW, "uniform", **options)
    assert marginal(model, "b") == pytest.approx((91.1, 3.1))


def test_earlier_runs_are_never_observed_runs(tmp_path):
    evidence = runs(20_000, 0, 0).discounted(0.5) + runs(20, 0, 0)
    fit = br.Model(evidence).fit(random_seed=1)
    assert (evidence.runs, fit.to_dict()["runs"]) == (20, 20)
    assert fit.require(0.99).met
    assert fit.require(0.99, sequential=True).verdict == "not yet"
    br.write_model(evidence, tmp_path / "m.toml")
    assert br.read(tmp_path / "m.toml").runs == 20
    assert draws(br.Model(tmp_path / "m.toml")) == draws(fit.model)


def test_a_release_that_refutes_its_power_prior_does_not_pass():
    fit = br.Model(runs(100_000, 0, 0).discounted(0.5) + runs(80, 0, 20)).fit(random_seed=1)
    assert not fit.require(0.999).met


def test_the_call_model_takes_a_power_prior():
    traced = br.read(Path(__file__).parents[1] / "cases" / "calls" / "shop.csv.gz")
    plain, more = (
        br.Model(each, "uniform", calls=True) for each in (traced, traced + traced.discounted(0.3))
    )
    assert np.subtract(marginal(more, "db"), 1) == pytest.approx(1.3 * np.subtract(marginal(plain, "db"), 1))


def test_errors_that_were_handled_in_earlier_runs_leave_an_outage_unknown():
    rows = [(run, "b", "handled" if run < 20 else "ok") for run in range(200)]
    earlier = br.read(pd.DataFrame(rows, columns=["run", "component", "status"]))
    fit = br.Model(earlier.discounted(0.5) + runs(20, 0, 0)).fit(random_seed=1)
    assert fit.whatif(outages=True).outages["b"].dependency == "unknown"
    assert "handled-errors-not-modelled" in {finding.code for finding in fit.whatif(down="b").findings}


@pytest.mark.parametrize("size", [10**400, 1e-320], ids=["huge", "tiny"])
def test_a_number_that_no_float_holds_in_full_is_refused(size):
    with pytest.raises(br.InputError, match="finite number above 0"):
        br.priors.Gamma.from_interval(size, 1)
