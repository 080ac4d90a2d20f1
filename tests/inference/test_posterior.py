"""What a posterior says of itself, and how it draws again."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayesrel as br
from bayesrel._inference.summary import Summary
from tests.inference.builders import draws, fit, series


def test_a_saved_fit_draws_again_from_the_same_posterior(tmp_path):
    fit(series([3], [50]), 100, prior="uniform").save(tmp_path / "fit.nc")
    posterior = br.load(tmp_path / "fit.nc")._posterior
    again = posterior.resample(1000, seed=2)
    assert again.can_resample
    assert len(again.failure) == 4000
    assert stats.kstest(again.failure, stats.beta(4, 48).cdf).pvalue > 1e-3
    other = br.Model(series([3], [50]), prior="jeffreys")._system
    assert stats.kstest(again.refit(other).failure, stats.beta(3.5, 47.5).cdf).pvalue > 1e-3


def test_draws_from_elsewhere_are_not_replaced_by_ours():
    posterior = replace(fit(series([3], [50]), 100)._posterior, drawn_by=None)
    assert not posterior.can_resample
    with pytest.raises(br.InputError, match="can't draw more"):
        posterior.resample(100, seed=2)


def test_a_fit_that_has_been_used_can_be_pickled():
    fitted = fit(series([3, 0], [50, 47]), 100)
    before = fitted.to_dict()
    assert pickle.loads(pickle.dumps(fitted)).to_dict() == before


@pytest.mark.parametrize(
    ("summary", "text"),
    [
        (
            Summary(0.012345, 0.002, 0.00876, 0.01654),
            "Mean 0.0123 (sd 0.002), credible interval 0.00876 to 0.0165",
        ),
        (
            Summary(0.999998, 1e-6, 0.999996, 0.9999995),
            "Mean 0.999998 (sd 1e-06), credible interval 0.999996 to 0.9999995",
        ),
        (
            Summary(0.9999999, 0, 0.9999999, 0.9999999),
            "Mean 0.9999999 (sd 0), credible interval 0.9999999 to 0.9999999",
        ),
        (Summary(np.inf, 0, np.inf, np.inf), "Mean inf (sd 0), credible interval inf to inf"),
    ],
)
def test_a_summary_shows_a_sentence_that_keeps_its_nines(summary, text):
    assert repr(summary) == text


def test_diagnostics_name_arguments_as_python_does():
    assert repr(fit(series([3], [50]), 4).diagnostics()).endswith("Use at least 500 a chain (`draws`).")


def test_the_highest_density_interval_of_a_falling_density_starts_at_its_edge():
    fitted = fit(series([0], [50]), prior="uniform")
    row = fitted.summary(kind="hdi").loc["system_failure"]
    assert row["lower"] == pytest.approx(draws(fitted).min(), abs=1e-4)
    assert row["upper"] == pytest.approx(stats.beta(1, 51).ppf(0.95), rel=0.06)
