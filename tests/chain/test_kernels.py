"""The solve at its extremes, on any array, and on any number of threads."""

import multiprocessing
import os
import pickle
import threading
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesrel as br
from bayesrel._evidence import END, Counts, EvidenceData, Tally
from bayesrel._inference.settings import Settings
from bayesrel._inference.system import describe
from bayesrel._public_evidence import data_of
from bayesrel._structures.chain import elimination, plan, threads
from bayesrel._structures.chain.elimination import Elimination
from bayesrel._structures.chain.structure import Chain
from benchmarks import graphs, solve_peers
from tests.chain import exact

CORES = pytest.mark.parametrize("core", [None, 8], ids=["sparse", "dense"])


def batch(chain, draws, seed=0):
    x, count = np.random.default_rng(seed).random((chain.size, draws)) + 0.01, len(chain.components)
    x[:count] *= 1e-3
    x[count:] /= np.add.reduceat(x[count:], chain.parameters.row_bounds[:-1] - count)[chain.layout.sources]
    return x


def everything(chain, x):
    return np.vstack([chain.failure(x), *chain.gradient(x), chain.blame(x)])


def slow_escape(cases, core=None):
    system = describe(data_of(br.read(cases / "slow-escape.csv")), Settings())
    return Chain(system.structure.layout, core), system.observed_point()


@pytest.mark.parametrize("core", [None, 8, 120])
@pytest.mark.usefixtures("form")
def test_a_slow_escape_keeps_its_digits_and_so_does_its_gradient(cases, core):
    chain, point = slow_escape(cases, core)
    failure, slope = chain.gradient(point[:, None])
    assert_allclose(failure, 0.7, rtol=1e-14)
    # The failure probability equals the hub's probability of turning towards failure, by symmetry.
    hub = [row.name for row in chain.rows].index("s60")
    assert chain.rows[hub].targets == ("s59", "s61")
    assert_allclose(
        slope[chain.parameters.row_bounds[hub], 0] - slope[chain.parameters.row_bounds[hub] + 1, 0],
        1,
        rtol=1e-10,
    )


def test_curvature_is_refused_where_rounding_would_decide_it():
    edges = Tally({("a", "b"): 1, ("b", "a"): 1, ("b", END): 1})
    chain = exact.chain_of(EvidenceData(Counts(starts=Tally(a=1), transitions=edges)))
    with pytest.raises(br.InputError, match="returns to 'b'"):
        chain.curvature(np.array([1e-18, 1e-18, 1, 1, 1 - 2.0**-45, 2.0**-45]))


@pytest.mark.slow
def test_a_core_of_several_panels_is_exact():
    rng = np.random.default_rng(1)
    chain = exact.random_chain(rng, 79, degree=2, core=72)
    assert chain.elimination.core_size == 72
    point = exact.random_point(rng, chain, 2.0**-60)
    assert_allclose(chain.failure(point[:, None]), float(exact.failure(chain, point)), rtol=1e-13)


def test_the_dense_finish_agrees_with_the_sparse_one_and_with_lu():
    evidence = graphs.expander(500)
    chosen, sparse = exact.chain_of(evidence), exact.chain_of(evidence, core=0)
    assert chosen.elimination.core_size > 128
    x = batch(chosen, 11)
    assert_allclose(everything(chosen, x), everything(sparse, x), rtol=1e-12, atol=1e-16)
    assert_allclose(chosen.failure(x), solve_peers.dense(chosen)(x), rtol=1e-12)


def test_large_cores_go_in_narrow_blocks_with_the_same_result(monkeypatch):
    evidence = graphs.expander(40)
    wide = exact.chain_of(evidence, core=16)
    monkeypatch.setattr(plan, "_CORE_BYTES", 8 * 16 * 16 * 3 + 100)
    narrow, x = exact.chain_of(evidence, core=16), batch(wide, 20)
    assert narrow.elimination.width == 3
    assert_array_equal(everything(narrow, x), everything(wide, x))


@CORES
@pytest.mark.parametrize("seed", range(8))
def test_certain_and_vanishing_values_give_no_nan(core, seed):
    rng = np.random.default_rng(seed)
    chain = exact.random_chain(rng, 12, core=core)
    count = len(chain.components)
    x = rng.choice([0, 1e-200, 1e-200, 1], (chain.size, 200))
    x[:count] *= rng.random((count, 200)) < rng.random(200) ** 3
    for first, last in zip(chain.parameters.row_bounds[:-1], chain.parameters.row_bounds[1:], strict=True):
        x[rng.integers(first, last, 200), np.arange(200)] = 1
        x[first:last] /= x[first:last].sum(axis=0)
    assert np.isfinite(everything(chain, x)).all()
    assert np.all((chain.failure(x) >= 0) & (chain.failure(x) <= 1))


@CORES
def test_components_that_always_or_never_fail_are_exact(core):
    rng = np.random.default_rng(3)
    chain = exact.random_chain(rng, 10, core=core)
    point, direction = exact.random_point(rng, chain), exact.random_direction(rng, chain)
    point[2:5] = 1, 0, 0
    failure, slope = chain.gradient(point[:, None])
    assert_allclose(failure, float(exact.failure(chain, point)), rtol=1e-13)
    assert_allclose(direction @ slope, exact.slope(exact.failure, chain, point, direction), rtol=1e-12)
    point[: len(chain.components)] = 0
    assert chain.failure(point[:, None]) == 0


@pytest.mark.parametrize("seed", range(4))
def test_the_plain_and_the_compiled_form_agree_to_the_last_bit(in_both_forms, monkeypatch, seed):
    monkeypatch.setattr(elimination, "_PLAIN_WIDTH", 2)
    rng = np.random.default_rng(seed)
    chain = exact.random_chain(rng, 12)
    x = batch(chain, 21, seed)
    x[:, :3] = rng.choice([0, 1e-200, 1], (chain.size, 3))
    point, rows = x[:, -1], chain.parameters.rows

    def answers():
        at_a_point = chain.sensitivity(point), chain.row_visits(rows.of(point))
        return (
            everything(chain, x),
            chain.curvature(point)(x),
            chain.length_distribution(x[:, 3:]),
            *at_a_point,
        )

    for plain, compiled in zip(*in_both_forms(answers), strict=True):
        assert_array_equal(plain, compiled)


@CORES
@pytest.mark.usefixtures("form")
def test_nan_spoils_only_its_own_draw(core):
    chain = exact.chain_of(graphs.call_graph(20), core)
    x = batch(chain, 20)
    expected = everything(chain, x)
    x[:, 2] = np.nan
    assert np.isnan(chain.failure(x)[2])
    assert_array_equal(np.delete(everything(chain, x), 2, axis=1), np.delete(expected, 2, axis=1))


def test_the_gradient_is_that_of_the_function_even_where_rows_do_not_sum_to_one():
    chain = exact.random_chain(np.random.default_rng(4), 7)
    point, steps = np.random.default_rng(4).uniform(0.1, 0.6, (chain.size, 1)), 1e-6 * np.eye(chain.size)
    differences = (chain.failure(point + steps) - chain.failure(point - steps)) / 2e-6
    assert_allclose(chain.gradient(point)[1][:, 0], differences, atol=1e-9)


@CORES
@pytest.mark.usefixtures("form")
def test_a_draw_gets_the_same_answer_in_any_array(core):
    chain = exact.chain_of(graphs.call_graph(20), core)
    x = batch(chain, 21)
    expected = everything(chain, x)
    frozen = x.copy()
    frozen.flags.writeable = False
    for same in (np.asfortranarray(x), np.repeat(x, 2, axis=1)[:, ::2], x[::-1].copy()[::-1], frozen):
        assert_array_equal(everything(chain, same), expected)
    for part in (slice(None, None, -1), slice(3, 4), slice(5, 18), slice(0, 0)):
        assert_array_equal(everything(chain, x[:, part]), expected[:, part])
    assert_allclose(chain.failure(x.astype(np.float32)), expected[0], rtol=1e-5)
    assert_array_equal(everything(pickle.loads(pickle.dumps(chain)), x), expected)
    with pytest.raises(ValueError, match="shape"):
        chain.failure(x[1:])


@CORES
@pytest.mark.usefixtures("compiled")
def test_threads_do_not_change_the_result(core, monkeypatch):
    chain = exact.chain_of(graphs.call_graph(30), core)
    x = batch(chain, 203)
    multiply = chain.curvature(x[:, 0])
    monkeypatch.setattr(elimination, "_SMALLEST_TASK", 1)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    results = []
    for count in (1, 2, 5):
        monkeypatch.setenv("NUMBA_NUM_THREADS", str(count))
        assert threads.thread_count() == count
        results.append(np.vstack([everything(chain, x), multiply(x)]))
    assert_array_equal(results[0], results[1])
    assert_array_equal(results[0], results[2])


def test_an_error_in_another_thread_is_raised():
    both = threading.Barrier(2, timeout=30)

    def work(task):
        both.wait()
        if threading.current_thread() is not threading.main_thread():
            raise MemoryError

    with pytest.raises(MemoryError):
        threads.share(work, range(2), 2)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.usefixtures("compiled")
def test_a_forked_process_solves_on_threads_too():
    chain = exact.chain_of(graphs.call_graph(200))
    x = batch(chain, 500)
    expected = chain.failure(x)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: assert_array_equal(chain.failure(x), expected), daemon=True
    )
    child.start()
    child.join(60)
    assert child.exitcode == 0


def test_a_chain_that_is_too_entangled_is_refused(monkeypatch):
    monkeypatch.setattr(plan, "LARGEST_CORE", 100)
    monkeypatch.setattr(plan, "_WIDEST_STEP", 200)
    with pytest.raises(br.InputError, match=r"too entangled.*601 states"):
        exact.chain_of(graphs.expander(600))


@pytest.mark.parametrize("core", [None, pytest.param(4, marks=pytest.mark.slow)])
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.usefixtures("form")
def test_any_weights_are_solved_exactly(core, transposed):
    rng, size = np.random.default_rng(2), 9
    sources = np.concatenate([np.arange(size), rng.integers(size, size=30)])
    targets = np.concatenate([np.arange(size) + 1, rng.integers(size, size=30)])
    weights, rhs = 10.0 ** rng.integers(-12, 12, (len(sources), 2)), rng.random((size, 2))
    answer = Elimination(size, sources, targets, core).solve(weights, rhs, transposed)
    for draw in range(2):
        matrix = np.full((size, size + 1), Fraction(0))
        for source, target, weight in zip(sources, targets, map(Fraction, weights[:, draw]), strict=True):
            matrix[source, source] += weight
            matrix[source, target] -= weight
        square = matrix[:, :size].T if transposed else matrix[:, :size]
        expected = exact.solve(square, map(Fraction, rhs[:, draw]))
        assert_allclose(answer[:, draw], np.array(expected, dtype=float), rtol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("shape", graphs.SHAPES)
def test_storm_agrees(shape):
    pytest.importorskip("stormpy", minversion="2")
    chain = exact.chain_of(graphs.SHAPES[shape](300))
    x = batch(chain, 3)  # Storm's other methods iterate, and stop at about five digits.
    assert_allclose(chain.failure(x), solve_peers.storm(chain, "ELIMINATION")(x), rtol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["call graph", "grid"])
def test_ten_thousand_states_agree_with_splu(shape):
    chain = exact.chain_of(graphs.SHAPES[shape](10_000))
    x = batch(chain, 2)
    assert_allclose(chain.failure(x), solve_peers.tuned_splu(chain, panels=True)(x), rtol=1e-11)
