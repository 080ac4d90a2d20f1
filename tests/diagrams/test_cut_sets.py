import itertools
import math

import numpy as np
import pytest

from bayesrel._evidence import Gate
from bayesrel._structures.diagram.cut_sets import CutSets, fussell_vesely
from tests.diagrams.oracles import chance, cuts, diagram_of, minimal_cuts, random_gate, unshared


@pytest.mark.parametrize("seed", range(40))
def test_cut_sets_and_fussell_vesely_match_enumeration(seed):
    rng = np.random.default_rng(seed)
    gate = random_gate(rng, list("abcdefgh"), 3 if seed % 4 else 2)
    gate = gate if seed % 4 else unshared(gate, itertools.count())
    diagram, expected = diagram_of(gate), minimal_cuts(gate)
    names = diagram.units.names
    q = rng.uniform(0.1, 0.9, len(names)) * rng.choice([1, 1, 1e-12], len(names))
    sets = CutSets(diagram)
    found = list(sets.likeliest(q))
    assert sets.count == len(found) == len(expected)
    assert {frozenset(names[i] for i in cut) for cut in found} == set(expected)
    products = [math.prod(q[list(cut)]) for cut in found]
    assert products == pytest.approx(sorted(products, reverse=True), rel=1e-9, abs=0)

    values, failing = dict(zip(names, q, strict=True)), cuts(gate)
    through = [[s for s in failing if any(name in cut and cut <= s for cut in expected)] for name in names]
    total = chance(failing, values)
    shares = [float(chance(states, values) / total) for states in through]
    assert fussell_vesely(diagram, sets, q) == pytest.approx(shares, rel=1e-12, abs=0)


def test_astronomically_many_are_counted_and_searched():
    sets = CutSets(diagram_of(Gate(51, tuple(f"u{i}" for i in range(100)))))
    assert sets.count == math.comb(100, 50)
    assert next(sets.likeliest(np.linspace(0.1, 0.2, 100))) == tuple(range(50, 100))
    assert len(set(itertools.islice(sets.likeliest(np.full(100, 0.1)), 30))) == 30


def test_cut_sets_that_cannot_happen_come_last():
    sets = CutSets(diagram_of("series(a, parallel(b, c))"))
    assert list(sets.likeliest(np.array([0, 1e-200, 1e-200]))) == [(1, 2), (0,)]
