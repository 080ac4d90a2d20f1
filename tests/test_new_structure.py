"""A class, and one line in the registry, are all that a new structure takes."""

import numpy as np
import pytest

import bayesrel as br
from bayesrel._structures import registry
from bayesrel._structures.base import Structure


class Balanced(Structure):
    """A request goes to a component at random, and if that fails, once more."""

    kind = "balanced"

    def __init__(self, names):
        self.components = tuple(sorted(names))

    def failure(self, x):
        return x.mean(axis=0) ** 2

    def gradient(self, x):
        return self.failure(x), np.ones_like(x) * 2 * x.mean(axis=0) / self.size

    def curvature(self, point):
        return lambda directions: np.ones_like(directions) * 2 * directions.mean(axis=0) / self.size


def build(evidence, options, build_inner):
    return Balanced(evidence.names)  # Asked last, so nothing else joins these components.


MODEL = """
[components]
a = { executions = 98, failures = 9 }
b = { executions = 198, failures = 59 }
"""
# Under the uniform prior the failure probabilities are Beta(10, 90) and Beta(60, 140).
MEANS, VARIANCES = np.array([0.1, 0.3]), np.array([0.1 * 0.9 / 101, 0.3 * 0.7 / 201])
FAILURE = MEANS.mean() ** 2 + VARIANCES.sum() / 4


@pytest.fixture
def model(tmp_path, monkeypatch):
    """A model of the new kind, which only the registry's new line can build."""
    (path := tmp_path / "model.toml").write_text(MODEL)
    with pytest.raises(br.InputError, match="to join them"):
        br.solve(br.read(path))
    monkeypatch.setattr(registry, "KINDS", [*registry.KINDS, build])
    return path


def test_it_is_solved_and_has_moments(cli, model):
    assert cli("solve", model, "--json").json["failure_probability"] == pytest.approx(
        (9 / 196 + 59 / 396) ** 2
    )
    moments = cli("moments", model, "--prior", "uniform", "--json").json
    assert moments["first_order"]["variance"] == pytest.approx(0.2**2 * VARIANCES.sum())
    assert moments["second_order"]["mean"] == pytest.approx(1 - FAILURE)


def test_it_is_fitted_saved_and_analysed(cli, model):
    saved = model.with_name("fit.nc")
    fit = cli("fit", model, "--prior", "uniform", "--seed", 1, "--out", saved, "--json").json
    assert fit["failure_probability"]["mean"] == pytest.approx(FAILURE, rel=0.01)
    table = br.load(saved).importance(random_seed=1).components.loc[["a", "b"]]
    np.testing.assert_allclose(table["sensitivity"], 0.2)
    np.testing.assert_allclose(table["variance_share"], VARIANCES / VARIANCES.sum())
    np.testing.assert_allclose(table["sobol_total"], VARIANCES / VARIANCES.sum(), atol=0.01)
    np.testing.assert_allclose(table["failure_share"], [0.25, 0.75], atol=0.01)
    for command in (["importance"], ["whatif"], ["check"], ["compare", saved]):
        assert cli(*command, saved).status == 0
    assert cli("simulate", saved, "--runs", 5, "--out", model.with_name("runs.csv")).status == 2


def test_its_pymc_model_has_its_node(model):
    graph = br.Model(br.read(model)).pymc
    import pymc as pm

    failure, parts = pm.draw(
        [graph["system_failure"], graph["component_failure"]], random_seed=1, mode="FAST_COMPILE"
    )
    assert failure == pytest.approx(parts.mean() ** 2)
