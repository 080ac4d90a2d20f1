"""Conjugate draws at shapes so small that a Gamma underflows, against the closed form."""

import numpy as np
import pytest
from scipy import stats

import bayesrel as br
from bayesrel._inference.conjugate import draw_rows
from bayesrel._inference.priors import Rows
from tests.inference.builders import draws, fit, holds_mean


def failure_draws(tmp_path, failures, successes):
    path = tmp_path / "model.toml"
    path.write_text(f'structure = "series(a)"\n[components]\na = {{prior = [{successes}, {failures}]}}\n')
    return draws(fit(br.read(path), 5000), "component_failure")[:, 0]


@pytest.mark.parametrize(
    ("a", "b"), [(1e-4, 3e-4), (1e-30, 3e-30), (1e-200, 3e-200), (0.002, 0.5), (0.002, 2)]
)
def test_a_beta_of_tiny_shapes_has_its_mean(tmp_path, a, b):
    drawn = failure_draws(tmp_path, a, b)
    assert ((drawn > 0) & (drawn <= 1)).all()
    assert holds_mean(drawn, a / (a + b))


@pytest.mark.parametrize(("a", "b"), [(0.05, 1e6), (0.5, 0.5), (2, 1e12)])
def test_a_beta_keeps_its_digits_near_zero(tmp_path, a, b):
    assert stats.kstest(failure_draws(tmp_path, a, b), stats.beta(a, b).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    "weights", [[1e-4, 3e-4], [1e-200, 2e-200, 1e-200], [0.05, 0.02, 5e-324, 5e-324], [1e-3, 0.1, 1e-3]]
)
def test_a_row_of_tiny_weights_sums_to_one_and_loses_no_edge(weights):
    alpha, none = np.array(weights), np.zeros(len(weights))
    out = np.empty((len(alpha), 20_000))
    draw_rows(Rows(np.array([0, len(alpha)]), none > 0, none, alpha, none), out, np.random.default_rng(1))
    assert (out > 0).all()
    assert out.sum(axis=0) == pytest.approx(1, abs=1e-14)
    assert out.mean(axis=1) == pytest.approx(alpha / alpha.sum(), abs=0.015)
