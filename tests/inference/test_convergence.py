"""The diagnostics, which are computed without ArviZ, against ArviZ's own."""

import numpy as np
import pytest
from scipy.signal import lfilter

from bayesrel._inference.compat import library
from bayesrel._inference.convergence import convergence

SHAPES = {
    "as they are": lambda x: x,
    "tiny and skewed": lambda x: 1e-200 * np.exp(3 * x),
    "tied": np.round,
    "mostly zero": lambda x: np.maximum(x - np.quantile(x, 0.9), 0),
    "chains apart": lambda x: x + np.arange(len(x))[:, None],
    "one is not a number": lambda x: np.where(x == x.max(), np.nan, x),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size", [(2, 4), (2, 9), (3, 14), (4, 250), (2, 1003)])
def test_the_diagnostics_are_those_of_arviz(shape, size):
    arviz, rng = library("arviz"), np.random.default_rng(size)
    for memory in (-0.9, 0, 0.5, 0.999):
        draws = SHAPES[shape](lfilter([1], [1, -memory], rng.normal(size=size)))
        theirs = (
            arviz.rhat(draws),
            arviz.ess(draws, method="bulk"),
            arviz.ess(draws, method="tail", prob=(0.05, 0.95)),
        )
        assert convergence(draws) == pytest.approx([float(x) for x in theirs], rel=1e-9, nan_ok=True)
