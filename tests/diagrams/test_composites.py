import numpy as np
import pytest

import bayesrel as br
from bayesrel._readers.modelfile.toml import read_model

CHAIN = """
start = "web"
[transitions]
web = { counts = { db = 60, end = 40 } }
db = { counts = { web = 30, disk = 10, end = 20 } }
disk = { counts = { end = 10 } }
[components]
web = { executions = 100, failures = 1 }
disk = { executions = 50, failures = 2 }
"""
PARTS = """
db = { structure = "series(disk, quorum)" }
quorum = { structure = "k_of_n(2, node, node2, node3)" }
node = { executions = 20, failures = 2 }
node2 = { like = "node" }
node3 = { like = "node" }
"""


def model(text):
    return br.Model(br.Evidence(read_model(text, "m.toml")), "uniform")


@pytest.fixture(scope="module")
def system():
    return model(CHAIN + PARTS)._system


def test_it_is_the_chain_with_the_diagrams_value(system):
    plain = model(CHAIN + f"db = {{ reliability = {0.96 * (3 * 0.9**2 - 2 * 0.9**3)} }}")
    assert system.structure.components == ("disk", "node", "web")
    assert br.solve(model(CHAIN + PARTS)).reliability == pytest.approx(br.solve(plain).reliability, rel=1e-13)
    assert len(system.findings) == 1
    assert "'disk'" in system.findings[0].message


def test_derivatives_match_differences(system):
    structure, point = system.structure, system.observed_point()
    directions = np.random.default_rng(0).normal(size=(structure.size, 3))
    for start, stop in zip(
        structure.parameters.row_bounds[:-1], structure.parameters.row_bounds[1:], strict=True
    ):
        directions[start:stop] -= directions[start:stop].mean(axis=0)
    (up, slope_up), (down, slope_down) = (
        structure.gradient(point[:, None] + h * directions) for h in (1e-6, -1e-6)
    )
    slope = structure.gradient(point[:, None])[1][:, 0]
    assert slope @ directions == pytest.approx((up - down) / 2e-6, rel=1e-6)
    bend = directions.T @ structure.curvature(point)(directions)
    assert bend == pytest.approx(directions.T @ (slope_up - slope_down) / 2e-6, rel=1e-6)
    assert structure.sensitivity(point)[:3] == pytest.approx(slope[:3])


def test_blame_and_visits_pass_to_the_parts(system):
    structure, point = system.structure, system.observed_point()
    blame = structure.blame(point[:, None])
    assert blame.sum() == pytest.approx(structure.failure(point[:, None])[0])
    assert (blame > 0).all()
    web = 1 / (1 - 0.6 * 0.5)
    assert structure.visits(point) == pytest.approx([0.6 * web * (1 + 1 / 6), 0.6 * web, web])


def test_a_composites_own_counts_are_noted_as_unused():
    notes = model(CHAIN + PARTS + "[traced]\ndb = { executions = 60 }").notes
    assert any("'db' were not used" in note for note in notes)


def test_a_run_with_no_culprit_may_not_have_visited_one():
    with pytest.raises(br.InputError, match="no culprit visited 'db'"):
        model(CHAIN + PARTS + "[[unattributed]]\nvisits = { web = 1, db = 1 }\nruns = 1")


def test_the_diagram_of_a_component_can_be_analysed():
    fit = model(CHAIN + PARTS).fit(200, random_seed=0)
    with pytest.raises(br.InputError, match="'db', 'quorum'"):
        fit.diagram()
    assert fit.diagram(of="db").single_points == ("disk",)
    q, square, cube = 3 / 22, 3 * 4 / (22 * 23), 3 * 4 * 5 / (22 * 23 * 24)
    quorum = fit.diagram(of="quorum")
    assert quorum.exact.failure == pytest.approx(3 * square - 2 * cube)
    assert list(quorum.cut_sets.probability) == pytest.approx([q**2] * 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [CHAIN + PARTS, 'structure = "db"\n[components]\ndisk = { prior = [50, 2] }' + PARTS],
    ids=["chain", "diagram"],
)
def test_the_pymc_node_and_a_saved_fit_agree_with_the_draws(text, tmp_path):
    built = model(text)
    fit = built.fit(100, random_seed=0)
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").diagram(of="db").to_dict() == fit.diagram(of="db").to_dict()
    import pymc as pm

    q, failure = pm.draw([built.pymc["component_failure"], built.pymc["system_failure"]], random_seed=0)
    assert 0 < failure < 1
    if "transitions" not in text:
        assert failure == pytest.approx(1 - (1 - q[0]) * (1 - 3 * q[1] ** 2 + 2 * q[1] ** 3))
