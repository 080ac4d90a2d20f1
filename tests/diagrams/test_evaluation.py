from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayesrel._evidence import Gate
from bayesrel._readers.modelfile.toml import read_model
from bayesrel._structures.base import Options
from bayesrel._structures.registry import build_structure
from bayesrel._support.errors import InputError
from tests.diagrams.oracles import chance, cuts, diagram_of, gates, random_gate


def built(text, **options):
    return build_structure(read_model(text, "m.toml"), Options(**options))


def at(structure, value):
    return structure.failure(np.full((structure.size, 1), value))[0]


@given(gates(), st.lists(st.sampled_from([0, 1, 0.5, 0.03, 1e-9, 3e-19, 1 - 1e-12]), min_size=7, max_size=7))
def test_failure_has_full_relative_precision(gate, values):
    diagram = diagram_of(gate)
    q = dict(zip(diagram.components, values, strict=False))
    found = diagram.failure(np.array([list(q.values())], dtype=float).T)[0]
    assert found == pytest.approx(float(chance(cuts(gate), q)), rel=1e-14, abs=0)


@pytest.mark.parametrize("seed", range(20))
def test_value_gradient_and_hessian_match_enumeration_with_like_units(seed):
    rng = np.random.default_rng(seed)
    gate, likes = random_gate(rng, list("abcdef")), {"e": "a", "f": "a"} if seed % 2 else {}
    diagram, states = diagram_of(gate, likes), cuts(gate)
    point, step = rng.uniform(0.01, 0.9, diagram.size), Fraction(1, 10**12)

    def exact(*moved):
        q = {name: Fraction(value) for name, value in zip(diagram.components, point, strict=True)}
        for i in moved:
            q[diagram.components[i]] += step
        return chance(states, {name: q[likes.get(name, name)] for name in set(gate.names())})

    every = range(diagram.size)
    base, once = exact(), [exact(i) for i in every]
    hessian = [[float((exact(i, j) - once[i] - once[j] + base) / step**2) for j in every] for i in every]
    failure, slope = diagram.gradient(point[:, None])
    assert failure[0] == pytest.approx(float(base), rel=1e-13)
    assert slope[:, 0] == pytest.approx([float((value - base) / step) for value in once], abs=1e-10)
    assert diagram.curvature(point)(np.eye(diagram.size)) == pytest.approx(np.array(hessian), abs=1e-10)


def test_a_batch_is_its_draws_one_by_one():
    diagram = diagram_of("parallel(series(p, a), k_of_n(2, p, b, c))")
    x = np.random.default_rng(0).random((131, 4)).T
    failure, slope = diagram.gradient(x)
    singly = [diagram.gradient(x[:, [i]]) for i in range(131)]
    assert failure == pytest.approx(np.concatenate([one[0] for one in singly]))
    assert slope == pytest.approx(np.hstack([one[1] for one in singly]))
    assert diagram.failure(x) == pytest.approx(failure)


def test_a_wide_vote_is_the_binomial_tail():
    diagram = diagram_of(Gate(150, tuple(f"u{i}" for i in range(200))))
    assert at(diagram, 1e-3) == pytest.approx(stats.binom.sf(50, 200, 1e-3), rel=1e-11, abs=0)


def test_a_long_line_of_shared_units_needs_no_recursion():
    diagram = diagram_of(Gate(1500, tuple(Gate(1, (f"u{i}", f"u{i + 1}")) for i in range(1500))))
    no_two_running = np.linalg.matrix_power([[0.99, 0.01], [0.99, 0]], 1501)[0].sum()
    assert at(diagram, 0.01) == pytest.approx(1 - no_two_running, rel=1e-10)


def test_a_bad_written_order_is_replaced():
    a, b = (tuple(f"{side}{i}" for i in range(40)) for side in "ab")
    pairs = Gate(1, tuple(Gate(2, pair) for pair in zip(a, b, strict=True)))
    assert at(diagram_of(Gate(3, (Gate(1, a), Gate(1, b), pairs))), 0.5) == pytest.approx(0.75**40, rel=1e-12)


@pytest.mark.slow
def test_a_tangle_is_refused():
    rng = np.random.default_rng(0)
    paths = tuple(Gate(6, tuple(f"u{i}" for i in rng.choice(200, 6, replace=False))) for _ in range(400))
    with pytest.raises(InputError, match="too large to solve exactly"):
        diagram_of(Gate(1, paths))


def test_composites_share_their_units_and_a_like_composite_is_a_copy():
    text = """structure = "parallel(left, right)"
    [components]
    left = { structure = "series(power, a)" }
    """
    assert at(built(text + 'right = { structure = "series(power, b)" }'), 0.1) == pytest.approx(
        1 - 0.9 * 0.99
    )
    copied = built(text + 'right = { like = "left" }')
    assert at(copied, 0.1) == pytest.approx(0.19**2)
    assert copied.components == ("a", "power")
    assert copied.units.names == ("power", "a", "right/power", "right/a")


def test_composites_nested_without_end_are_refused():
    lines = [f'c{i} = {{ structure = "series(c{i + 1}, x)" }}' for i in range(200)]
    with pytest.raises(InputError, match="nested 150 deep"):
        built('structure = "c0"\n[components]\n' + "\n".join(lines))


def test_what_the_diagram_leaves_out_is_noted():
    diagram = built('structure = "a"\n[components]\na = {}\nspare = {}')
    assert diagram.components == ("a",)
    assert "'spare'" in diagram.findings[0].message


def test_options_of_chains_are_refused():
    with pytest.raises(InputError, match="no transitions"):
        built('structure = "a"', order=2)
