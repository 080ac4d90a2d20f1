"""Our variates against scipy's distribution functions."""

import math

import numpy as np
import pytest
from scipy import special, stats

from bayesrel._inference import variates

TAILS = np.array([1e-5, 1e-4, 1e-3, 0.01])
EDGES = np.concatenate([[0], TAILS, np.linspace(0.02, 0.98, 49), 1 - TAILS[::-1], [1]])


def uniform_p_value(levels):
    """Of a chi-square whose cells reach far into both tails."""
    counts = np.histogram(levels, EDGES)[0]
    return stats.chisquare(counts, np.diff(EDGES) * np.size(levels)).pvalue


def gammas(shapes, draws, seed=1):
    out = np.empty((len(shapes), draws))
    variates.gammas(np.random.default_rng(seed), np.array(shapes, dtype=float), out)
    return out


def test_the_layers_of_the_ziggurat_have_equal_areas():
    widths = variates._WIDTHS
    heights = np.exp(-(widths**2) / 2)
    base = widths[1] * heights[1] + math.sqrt(2 * math.pi) * stats.norm.sf(widths[1])
    assert widths[1:-1] * np.diff(heights[1:]) == pytest.approx(base, rel=1e-10)
    assert widths[0] * heights[1] == pytest.approx(base, rel=1e-12)


@pytest.mark.parametrize("shape", [0.02, 0.5, 1, 1.7, 30, 1e4, 1e12])
def test_gammas_have_their_distribution(shape):
    drawn = gammas([[shape]], 2_000_000)[0]
    quantiles = stats.gamma(shape).ppf(EDGES) if shape < 1e9 else stats.norm(shape, shape**0.5).ppf(EDGES)
    assert stats.chisquare(np.histogram(drawn, quantiles)[0], np.diff(EDGES) * len(drawn)).pvalue > 1e-3


def test_the_far_tail_is_that_of_the_normal():
    """Only the full method reaches past the ziggurat's base. At this shape a Gamma is a normal."""
    scores = [(gammas([[1e14]], 2_000_000, seed)[0] - 1e14) / 1e7 for seed in range(10)]
    far = np.concatenate([some[abs(some) > 4.04] for some in scores])
    assert stats.binomtest(len(far), 20_000_000, 2 * stats.norm.sf(4.04)).pvalue > 1e-3
    assert stats.binomtest(int((far > 0).sum()), len(far)).pvalue > 1e-3
    assert stats.kstest(abs(far), stats.truncnorm(4.04, np.inf).cdf).pvalue > 1e-3


def test_each_draw_can_have_its_own_shape():
    shapes = np.random.default_rng(2).lognormal(0, 1, (2, 300_000)) + np.array([[0.03], [1]])
    for levels in special.gammainc(shapes, gammas(shapes, shapes.shape[1])):
        assert uniform_p_value(levels) > 1e-3


@pytest.mark.parametrize("shape", [1, 2.5, 400])
def test_the_shortcut_gives_what_the_full_method_does(shape):
    d = shape - 1 / 3
    c, settled = 1 / math.sqrt(9 * d), 0
    for bits in np.random.default_rng(3).bit_generator.random_raw(20_000):
        if (quick := variates._first_attempt(bits, d, c)) != variates._UNSETTLED:
            assert quick == variates._gamma(bits, d, c)
            settled += 1
    assert 17_000 < settled < 20_000


def test_lines_and_neighbouring_draws_are_independent():
    cells = (10 * special.gammainc(2.0, gammas([[2.0]] * 2, 300_000))).astype(int)
    for first, second in [cells, *((cells[0, lag:], cells[0, :-lag]) for lag in (1, 2, 8))]:
        assert stats.chisquare(np.bincount(10 * first + second, minlength=100)).pvalue > 1e-3


@pytest.mark.parametrize(("a", "b"), [(0.05, 1e6), (0.5, 0.5), (3, 1), (2, 1e12), (400, 30)])
def test_betas_have_their_distribution(a, b):
    out = np.empty((1, 500_000))
    variates.betas(np.random.default_rng(4), np.full((1, 1), float(a)), np.full((1, 1), float(b)), out)
    assert uniform_p_value(special.betainc(a, b, out)) > 1e-3


def test_a_dirichlet_breaks_into_independent_betas():
    out = np.empty((3, 500_000))
    variates.dirichlet(np.random.default_rng(5), np.array([0.3, 7.0, 2.0]), out)
    first, second = special.betainc(0.3, 9, out[0]), special.betainc(7, 2, out[1] / (out[1] + out[2]))
    assert out.sum(axis=0) == pytest.approx(1, abs=1e-15)
    assert min(uniform_p_value(first), uniform_p_value(second), stats.pearsonr(first, second).pvalue) > 1e-3


def test_tiny_weights_still_give_probabilities():
    """Nearly all the mass is then at the corners, in proportion to the weights."""
    rng, rows, line = np.random.default_rng(6), np.empty((2, 20_000)), np.empty((1, 20_000))
    variates.dirichlet(rng, np.array([1e-4, 3e-4]), rows)
    variates.betas(rng, np.full((1, 1), 1e-4), np.full((1, 1), 3e-4), line)
    assert [rows[0].mean(), line.mean()] == pytest.approx([0.25, 0.25], abs=0.012)
