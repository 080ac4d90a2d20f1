"""Higher moments of components and variances of rows, as papers state them."""

import numpy as np
import pytest
from scipy import stats

import bayesrel as br

VALUES, WEIGHTS = np.array([0.6, 0.9, 0.99]), np.array([0.05, 0.55, 0.4])
MEAN = WEIGHTS @ VALUES
CENTRAL = dict(
    zip(
        ("variance", "third_moment", "fourth_moment"),
        ((VALUES - MEAN) ** [[2], [3], [4]]) @ WEIGHTS,
        strict=True,
    )
)


def twice(entry):
    """The reliability is r^2, so the second-order expansion is exact."""
    return br.read({"structure": "series(a, b)", "components": {"a": entry, "b": {"like": "a"}}})


def test_a_distribution_that_is_no_beta_gives_its_own_variance(tmp_path):
    evidence = twice({"mean": MEAN, **CENTRAL})
    br.write_model(evidence, tmp_path / "m.toml")
    br.Model(evidence).fit(10, random_seed=1).save(tmp_path / "fit.nc")
    exact = WEIGHTS @ VALUES**4 - (WEIGHTS @ VALUES**2) ** 2
    for source in (evidence, tmp_path / "m.toml", br.load(tmp_path / "fit.nc")):
        found = br.moments(source)
        assert found.second_order.variance == pytest.approx(exact, rel=1e-9)
        assert found.first_order.skewness == pytest.approx(
            CENTRAL["third_moment"] / CENTRAL["variance"] ** 1.5
        )
        assert found.exact is None
    beta = br.moments(twice({"mean": MEAN, "variance": CENTRAL["variance"]}))
    assert abs(beta.second_order.variance / exact - 1) > 0.02


def test_the_moments_of_a_beta_give_what_the_beta_gives():
    mean, variance, skewness, excess = stats.beta(30, 2).stats("mvsk")
    stated = br.moments(
        twice({"mean": mean, "variance": variance, "skewness": skewness, "kurtosis": excess + 3})
    )
    beta = br.moments(twice({"prior": [30, 2]}))
    for name in ("variance", "skewness", "kurtosis"):
        assert getattr(stated.second_order, name) == pytest.approx(getattr(beta.second_order, name))


@pytest.mark.parametrize(
    ("higher", "message"),
    [
        ({"skewness": -1}, "give `skewness` and `kurtosis`"),
        ({"skewness": -1, "kurtosis": 1.5}, "must lie from 2 to"),
        ({"skewness": -1, "kurtosis": 500}, "must lie from 2 to"),
        ({"skewness": 5, "kurtosis": 30}, "so skewed"),
    ],
)
def test_impossible_moments_are_refused(higher, message):
    with pytest.raises(br.InputError, match=message):
        twice({"mean": 0.9, "variance": 0.001, **higher})


def branch(shares, **spread):
    rows = {"a": {"probabilities": shares, **spread}, "b": {"probabilities": {"end": 1}}}
    parts = {"a": {"reliability": 1}, "b": {"reliability": 0}}
    return br.read({"start": "a", "components": parts, "transitions": rows})


@pytest.mark.parametrize("spread", [{"variance": 0.0224}, {"variances": {"b": 0.0224, "end": 0.0224}}])
def test_a_row_has_the_variance_that_is_stated(spread):
    found = br.moments(branch({"b": 0.5933, "end": 0.4067}, **spread))
    assert found.first_order.variance == pytest.approx(0.0224)


def test_a_wide_row_takes_the_rounded_variances_of_a_dirichlet_and_no_others():
    shares = {"a": 0.2, "b": 0.3, "end": 0.5}
    rounded = branch(shares, variances={"a": 0.0133, "b": 0.0175, "end": 0.0208})
    assert rounded.transitions["concentration"][0] == pytest.approx(11, rel=0.002)
    assert "concentration" not in branch(shares, variances={"a": 0}).transitions
    for bad in ({"a": 0.0133, "b": 0.0135}, {"a": 0.2}, {"c": 0.01}, 0.01):
        with pytest.raises(br.InputError, match=r"transitions\.a\.variances"):
            branch(shares, variances=bad)
