"""The chain's solve beside dense LU, `splu` and Storm, on simulated graphs.

Times are for one draw, with one thread for us and for the peers, except in the row on threads. All solve
the same posterior draws, the slower ones fewer of them, and the answers must agree. What can be done once
for all draws is left out on both sides; our share of that is in the rows on first runs.
"""

from __future__ import annotations

import importlib.util
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from bayesrel._inference.conjugate import Hyper, draw_components, draw_rows
from bayesrel._inference.settings import Settings
from bayesrel._inference.system import describe
from bayesrel._structures.chain.threads import share, thread_count
from bayesrel._support.arrays import Floats
from benchmarks import graphs, solve_peers
from benchmarks.harness import Result, at_most, best_of, faster, figure, number, run_python
from benchmarks.solve_peers import Solver

TITLE = "The solve, for each draw"


class Problem:
    """A simulated system under the default prior, its draws, and our answers and time for each."""

    def __init__(self, shape: str, size: int, draws: int) -> None:
        self.name = f"{shape} of {size:,}"
        self.system = describe(graphs.SHAPES[shape](size), Settings())
        self.chain = self.system.structure
        self.draws = draws if self.chain.elimination.core_size < 1000 else 2
        self.hyper = Hyper(*self.system.pool.sample(1, self.draws, np.random.default_rng(1)))
        self.x = self.draw()
        self.chain.failure(self.x[:, :1])
        seconds, self.failure = best_of(lambda: self.chain.failure(self.x), 7, 2)
        self.seconds = seconds / self.draws

    def draw(self) -> Floats:
        """Draw the parameters as a fit does."""
        rng, count = np.random.default_rng(2), len(self.chain.components)
        x = np.empty((self.chain.size, self.draws))
        draw_components(self.system, self.hyper, np.ones(count, dtype=bool), x[:count], rng)
        draw_rows(self.system.rows, x[count:], rng)
        return x

    def numpy_variates(self) -> None:
        """Draw as many Betas and Gammas from numpy, and keep none."""
        rng, parts, rows = np.random.default_rng(2), self.system.components, self.system.rows
        for failures, exposure in zip(parts.failures, parts.exposure, strict=True):
            rng.beta(self.hyper.a + failures, self.hyper.b + exposure)
        line = np.empty(self.draws)
        for shape in (rows.alpha + rows.counts)[np.isnan(rows.known)].tolist():
            rng.standard_gamma(shape, out=line)

    def time(self, solver: Solver, tolerance: float = 1e-8) -> float:
        """Give a peer's time for one draw, having checked its answers."""
        seconds, answer = best_of(lambda: solver(self.x[:, :1]), 2, 0.2)
        if (count := min(self.draws, int(0.1 / seconds))) > 1:
            x = np.ascontiguousarray(self.x[:, :count])
            seconds, answer = best_of(lambda: solver(x))
        np.testing.assert_allclose(answer, self.failure[: len(answer)], rtol=tolerance)
        return seconds / len(answer)

    def peers(self) -> dict[str, float]:
        """Time each LU. At 10,000 states, those that can't be the fastest are left out."""
        chain, small = self.chain, len(self.chain.rows) < 5000
        entangled = chain.elimination.core_size >= 1000
        times = {"tuned `splu`": self.time(solve_peers.tuned_splu(chain, panels=True))}
        if not entangled:
            unblocked = self.time(solve_peers.tuned_splu(chain, panels=False))
            times["tuned `splu`"] = min(times["tuned `splu`"], unblocked)
        if small or entangled:
            times["batched dense"] = self.time(solve_peers.dense(chain))
        if small:
            times["default `splu`"] = self.time(solve_peers.plain_splu(chain))
        return times


def measure(quick: bool) -> Iterator[Result]:
    """Give the rows of the table."""
    draws = 256 if quick else 4000
    with threadpool_limits(1), threads(1):
        for size in (200,) if quick else (200, 1000):
            problem = Problem("call graph", size, draws)
            yield from call_graph_rows(problem)
        yield storm_row(problem)
        for shape in graphs.SHAPES:
            for size in (10, 100) if quick else (10, 100, 1000, 10_000):
                if (shape, size) != ("call graph", 1000):
                    other = Problem(shape, size, min(draws, 1_000_000 // size))
                    yield solve_row(other, other.peers(), 1 if shape in ("grid", "expander") else None)
    yield threads_row(problem)
    yield from first_run_rows(100 if quick else 1000)


def solve_row(problem: Problem, peers: dict[str, float], times: float | None) -> Result:
    """Compare the solve alone with the fastest peer."""
    best = min(peers, key=peers.__getitem__)
    work, beside = f"The solve, {problem.name}", f"{best}, the fastest LU"
    return faster(work, beside, problem.seconds, peers[best], times, _updates(problem) if times else "")


def call_graph_rows(problem: Problem) -> Iterator[Result]:
    """Compare the solve alone, and then with the drawing that every method needs."""
    peers = problem.peers()
    yield solve_row(problem, peers, 20)
    drawing, floor, ours = (
        best_of(work, 7)[0] / problem.draws
        for work in (problem.draw, problem.numpy_variates, lambda: problem.chain.failure(problem.draw()))
    )
    work, best = f"Drawing and solving, {problem.name}", min(peers, key=peers.__getitem__)
    reason = (
        f"the target allows {figure((drawing + peers[best]) / 20)}; timed apart, drawing takes "
        f"{figure(drawing)} ({figure(drawing / problem.chain.size)} a variate), and the solve "
        f"{figure(problem.seconds)}"
    )
    yield faster(work, f"the same draws with {best}, the fastest LU", ours, drawing + peers[best], 20, reason)
    usual = min(("batched dense", "default `splu`"), key=peers.__getitem__)
    beside = f"the same draws with {usual}, the fastest untuned LU"
    yield faster(
        work, beside, ours, drawing + peers[usual], 20, f"drawing takes {figure(drawing)} on both sides"
    )
    yield at_most(work, "drawing the variates alone, with numpy", ours, floor, 2)
    reason = f"our drawing is {number(floor / drawing)} times as fast as numpy's, and {_updates(problem)}"
    yield at_most(work, "drawing the variates alone, as we do", ours, drawing, 2, reason)


def storm_row(problem: Problem) -> Result:
    """Compare with the fastest of Storm's methods."""
    work, beside = f"The solve, {problem.name}", "Storm, instantiating the chain for each draw"
    if not importlib.util.find_spec("stormpy"):
        return Result(
            work, beside, "20 times faster", figure(problem.seconds), reason="stormpy is not installed"
        )
    methods = (None, "EIGEN", "GMMXX")
    peer = min(problem.time(solve_peers.storm(problem.chain, method), 1e-3) for method in methods)
    return faster(work, beside, problem.seconds, peer, 20, _updates(problem))


def _updates(problem: Problem) -> str:
    count = problem.chain.elimination.updates
    return f"elimination takes {count:,} multiply-adds of {figure(problem.seconds / count)} each"


def threads_row(problem: Problem) -> Result:
    """Compare two threads with one, whose results they must equal bit for bit."""
    work, times = f"The solve on two threads, {problem.name}", {1: np.inf, 2: np.inf}
    for count in (1, 2) * 8:
        with threads(count):
            if thread_count() < count:
                return Result(work, "one thread", "1.6 times faster", reason="there is only one processor")
            seconds, failure = best_of(lambda: problem.chain.failure(problem.x), 1)
        np.testing.assert_array_equal(failure, problem.failure)
        times[count] = min(times[count], seconds / problem.draws)
    reason = f"on this machine two threads speed up unrelated matrix products {number(_scaling())} times"
    row = faster(work, "one thread", times[2], times[1], 1.6, reason)
    return replace(row, target=f"{row.target}, with the same result")


def _scaling() -> float:
    """Measure what a second thread gives to work that shares nothing."""
    matrix = np.ones((300, 300))
    with threadpool_limits(1):
        one, two = (
            best_of(partial(share, lambda _: matrix @ matrix, range(64), count), 5)[0] for count in (1, 2)
        )
    return one / two


_FIRST_RUN = """
import time
import numba, numpy as np
from bayesrel._structures.base import Options
from bayesrel._structures.registry import build_structure
from benchmarks.graphs import SHAPES
evidence = SHAPES[{shape!r}]({size})
started = time.perf_counter()
chain = build_structure(evidence, Options())
chain.failure(np.full((chain.size, 1), 0.1))
print(time.perf_counter() - started)
"""


def first_run_rows(size: int) -> Iterator[Result]:
    """Time all that precedes the first answer in a new process, with an empty cache and then a full one."""
    for shape in ("call graph", "expander"):
        with tempfile.TemporaryDirectory() as cache:
            for which in ("first run, which compiles", "later runs"):
                done = run_python(_FIRST_RUN.format(shape=shape, size=size), {"NUMBA_CACHE_DIR": cache})
                yield Result(
                    f"Set-up for all draws, {shape} of {size:,}: {which}", ours=figure(float(done.output))
                )


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Limit the solve's threads."""
    with mock.patch.dict(os.environ, NUMBA_NUM_THREADS=str(count)):
        yield
