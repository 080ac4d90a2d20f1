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


def attempts(shape, layer=None):
    """Give random bits, in one layer if named; the normal that each proposes; its result; whether it held."""
    bits = np.random.default_rng(7).bit_generator.random_raw(100_000)
    if layer is not None:
        bits = bits >> np.uint64(10) << np.uint64(10) | np.uint64(layer)
    d = shape - 1 / 3
    x = np.array([variates._point(some)[1] for some in bits])
    drawn = np.array([variates._gamma(some, d, (9 * d) ** -0.5) for some in bits])
    return bits, x, drawn, np.isclose(drawn, d * (1 + x / (9 * d) ** 0.5) ** 3, rtol=1e-12, atol=1e-12)


def test_the_tail_has_the_shape_of_the_normal():
    """Too few draws get there to show it, so these all start in the base."""
    _, x, drawn, _ = attempts(1e12, layer=0)
    far = abs(drawn[abs(x) > variates._TAIL] - 1e12) / 1e6
    assert stats.kstest(far, stats.truncnorm(variates._TAIL, np.inf).cdf).pvalue > 1e-3


@pytest.mark.parametrize("layer", [1, 1023])
def test_the_end_of_a_layer_is_cut_by_the_curve(layer):
    _, x, _, held = attempts(1e8, layer)
    low, high = np.exp(-(variates._WIDTHS[layer : layer + 2] ** 2) / 2)
    chance = np.minimum((np.exp(-(x**2) / 2) - low) / (high - low), 1)
    for part in (chance < 0.5, chance >= 0.5):
        assert abs((held - chance)[part].sum()) < 4 * (chance * (1 - chance))[part].sum() ** 0.5


def test_a_proposal_holds_by_marsaglia_and_tsangs_own_rule():
    bits, x, _, held = attempts(1, layer=5)
    d = 2 / 3
    v = (1 + x / math.sqrt(9 * d)) ** 3
    uniform = np.array([variates._uniform(state) for state in bits + variates._STEP])
    rule = np.log(uniform) < x**2 / 2 + d * (1 - v + np.log(np.maximum(v, 1e-300)))
    inside = abs(x) < variates._WIDTHS[6]
    assert np.array_equal(held[inside], rule[inside])


def test_a_shape_that_is_no_use_gives_nan_and_no_endless_loop():
    """Files can state numbers up to 1e300."""
    assert np.isnan(gammas([[np.nan], [np.inf], [-3]], 5000)).all()
    assert gammas([[1e300]], 5000) == pytest.approx(1e300, rel=1e-15)


def test_the_layout_of_the_output_changes_nothing():
    out = np.zeros((200, 2))
    variates.gammas(np.random.default_rng(1), np.array([[0.5], [3.0]]), out[::2].T)
    assert np.array_equal(out[::2].T, gammas([[0.5], [3.0]], 100))
    assert not out[1::2].any()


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
