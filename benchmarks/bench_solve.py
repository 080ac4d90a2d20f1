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

import bayesrel as br
from bayesrel._structures.chain.threads import share, thread_count
from benchmarks import graphs, solve_peers
from benchmarks.harness import Result, best_of, faster, figure, number, run_python
from benchmarks.solve_peers import Solver

TITLE = "The solve, for each draw"


class Problem:
    """A simulated system under the default prior, its draws, and our answers and time for each."""

    def __init__(self, shape: str, size: int, draws: int) -> None:
        self.name = f"{shape} of {size:,}"
        model = br.Model(graphs.SHAPES[shape](size))
        self.chain = model._system.structure
        self.draws = draws if self.chain.elimination.core_size < 1000 else 2
        self.x = model.fit(self.draws, chains=1, random_seed=1, progressbar=False)._posterior.x
        self.chain.failure(self.x[:, :1])
        seconds, self.failure = best_of(lambda: self.chain.failure(self.x), 7, 2)
        self.seconds = seconds / self.draws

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
            yield solve_row(problem, problem.peers(), 20)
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
evidence = SHAPES[{shape!r}]({size})._data
started = time.perf_counter()
chain = build_structure(evidence, Options())
chain.failure(np.full((chain.size, 256), 0.1))
print(time.perf_counter() - started)
"""


def first_run_rows(size: int) -> Iterator[Result]:
    """Time a first answer in a new process, with an empty cache and then a full one."""
    for shape in ("call graph", "expander"):
        with tempfile.TemporaryDirectory() as cache:
            for which in ("no compiled code cached", "later runs"):
                done = run_python(_FIRST_RUN.format(shape=shape, size=size), {"NUMBA_CACHE_DIR": cache})
                yield Result(
                    f"Set-up and 256 draws, {shape} of {size:,}: {which}", ours=figure(float(done.output))
                )


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Limit the solve's threads."""
    with mock.patch.dict(os.environ, NUMBA_NUM_THREADS=str(count)):
        yield
