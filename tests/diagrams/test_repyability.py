import itertools

import numpy as np
import pytest

from bayesrel._evidence import Gate
from bayesrel._structures.diagram.cut_sets import CutSets
from benchmarks.rbd import as_rbd
from tests.diagrams.oracles import diagram_of, random_gate, unshared

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def repyability():
    return pytest.importorskip("repyability")


def assert_agree(diagram, rbd, junctions, rng):
    x = rng.uniform(0, 0.6, (diagram.size, 50))
    given = dict(zip(diagram.components, 1 - x, strict=True)) | dict.fromkeys(junctions, np.ones(50))
    assert diagram.failure(x) == pytest.approx(1 - rbd.system_probability(given), abs=1e-13)


@pytest.mark.parametrize("seed", range(20))
def test_nested_blocks(repyability, seed):
    rng = np.random.default_rng(seed)
    gate = unshared(random_gate(rng, ["a"]), itertools.count())
    assert_agree(diagram_of(gate), *as_rbd(gate), rng)


@pytest.mark.parametrize("seed", range(20))
def test_networks_given_by_their_paths(repyability, seed):
    rng, units = np.random.default_rng(seed), list("abcdefghi")
    edges = [pair for pair in itertools.combinations(units, 2) if rng.random() < 0.35]
    edges += [("IN", unit) for unit in units if unit not in {target for _, target in edges}]
    edges += [(unit, "OUT") for unit in units if unit not in {source for source, _ in edges}]

    def paths(node):
        onward = [path for source, target in edges if source == node for path in paths(target)]
        return [(node, *path) for path in onward or [()]]

    diagram = diagram_of(Gate(1, tuple(Gate(len(path) - 2, path[1:-1]) for path in paths("IN"))))
    rbd = repyability.RBD(edges)
    assert_agree(diagram, rbd, [], rng)
    ours = {
        frozenset(diagram.units.names[i] for i in cut) for cut in CutSets(diagram).likeliest(np.full(9, 0.1))
    }
    assert ours == set(map(frozenset, rbd.get_min_cut_sets()))
