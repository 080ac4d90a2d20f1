"""Simulated systems whose truth is known, and the counts that their runs and tests give."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from bayesrel._evidence import END, Counts, EvidenceData, Tally
from bayesrel._public_evidence import Evidence


@dataclass(frozen=True)
class Chain:
    """Runs start in the first component. `moves` has a last column for the end of a run."""

    moves: np.ndarray
    q: np.ndarray

    @property
    def names(self) -> list[str]:
        return [f"c{i:02}" for i in range(len(self.q))]

    @property
    def visits(self) -> np.ndarray:
        return np.linalg.inv(np.eye(len(self.q)) - self.moves[:, :-1])[0]

    @property
    def failure_from(self) -> np.ndarray:
        return np.linalg.solve(np.eye(len(self.q)) - (1 - self.q[:, None]) * self.moves[:, :-1], self.q)

    @property
    def failure(self) -> float:
        return float(self.failure_from[0])

    def failing(self, failure: float) -> Chain:
        """Scale the components' failure probabilities so that the system's is this."""
        scale = optimize.brentq(
            lambda by: replace(self, q=self.q * by).failure - failure, 0, 1 / self.q.max(), xtol=1e-18
        )
        return replace(self, q=self.q * scale)

    def runs(self, runs: int, rng: np.random.Generator, failed: int | None = None) -> Evidence:
        """Simulate runs, of which exactly `failed` fail if that is given."""
        failed = int(rng.binomial(runs, self.failure)) if failed is None else failed
        steps = np.column_stack([(1 - self.q[:, None]) * self.moves, self.q])
        doomed = np.append(self.failure_from, [0.0, 1.0])
        taken = _walked(steps * doomed, failed, rng) + _walked(steps * (1 - doomed), runs - failed, rng)
        targets = [*self.names, END]
        edges = {(targets[i], targets[j]): int(taken[i, j]) for i, j in np.argwhere(taken[:, :-1])}
        counts = self._counts(taken.sum(axis=1), taken[:, -1])
        starts = Tally({targets[0]: runs})
        return Evidence(
            EvidenceData(
                replace(counts, runs=runs, failed_runs=failed, starts=starts, transitions=Tally(edges))
            )
        )

    def tests(self, tests: np.ndarray, rng: np.random.Generator) -> Evidence:
        """Simulate tests of single components."""
        return Evidence(EvidenceData(self._counts(tests, rng.binomial(tests, self.q))))

    def _counts(self, executions: np.ndarray, failures: np.ndarray) -> Counts:
        executed, failed = (
            Tally({name: int(n) for name, n in zip(self.names, counts, strict=True) if n})
            for counts in (executions, failures)
        )
        return Counts(executions=executed, failures=failed)


def _walked(weights: np.ndarray, runs: int, rng: np.random.Generator) -> np.ndarray:
    """Move all the runs a step at a time, and count the moves."""
    size, taken = len(weights), np.zeros(weights.shape, dtype=np.int64)
    shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    here = np.eye(1, size, dtype=np.int64)[0] * runs
    while here.any():
        moved = rng.multinomial(here, shares)
        taken, here = taken + moved, moved.sum(axis=0)[:size]
    return taken


def series(size: int) -> Chain:
    return Chain(np.eye(size, size + 1, 1), np.ones(size))


def call_graph(size: int, rng: np.random.Generator, spread: float = 1.0) -> Chain:
    """Make a tree of calls with shortcuts and loops back, and lognormal failure probabilities."""
    moves = np.zeros((size, size + 1))
    for i in range(1, size):
        caller = rng.integers(max(0, i - 4), i)
        moves[caller, i] = rng.uniform(0.3, 1)
        moves[i, caller] = rng.uniform(0, 0.3) * (rng.random() < 0.3)
        moves[i, min(i + rng.integers(1, 5), size)] += rng.uniform(0.1, 0.6)
    moves[1:, -1] += 0.1
    return Chain(moves / moves.sum(axis=1, keepdims=True), rng.lognormal(0, spread, size))


def rare_branch(size: int, share: float) -> Chain:
    """Make a series that never fails, after which a few runs visit the one component that does."""
    moves = np.eye(size, size + 1, 1)
    moves[-2, -2:] = share, 1 - share
    return Chain(moves, np.eye(size)[-1])


def busy_loop(size: int, visits: float) -> Chain:
    """Make a series in which only the first component fails, and is visited many times."""
    moves = np.eye(size, size + 1, 1)
    moves[0, :2] = 1 - 1 / visits, 1 / visits
    return Chain(moves, np.eye(size)[0])
