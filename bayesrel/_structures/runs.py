"""Simulated runs, in the form that every structure gives them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayesrel._support.arrays import Ints, Mask

_MOST_RUNS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Paths:
    """Runs as flat arrays. The visits of run `r` are ``bounds[r]:bounds[r + 1]``.

    Attributes
    ----------
    unit, handled
        By visit: its place in `names`, and whether it had an error that the run survived.
    failed
        By run: whether its last visit failed it.
    entry
        By run: its place in `entries`, which is empty unless the chain is split by entry point.
    """

    names: tuple[str, ...]
    bounds: Ints
    unit: Ints
    handled: Mask
    failed: Mask
    entries: tuple[str, ...]
    entry: Ints


class Simulator(Protocol):
    """What draws the runs of one structure."""

    @property
    def masks(self) -> bool:
        """Whether a run can survive the failure of a unit that it visits."""

    def draw(self, periods: Ints, rng: np.random.Generator) -> Paths:
        """Draw a run in each of these periods or, if that takes too much memory, the first few of them."""


def batches(
    source: Simulator, runs: int, rng: np.random.Generator, periods: Ints | None = None
) -> Iterator[Paths]:
    """Yield this many runs in all. `periods` gives each run's period, which by default is the first."""
    done = 0
    while done < runs:
        size = min(runs - done, _MOST_RUNS_AT_ONCE)
        chosen = np.zeros(size, dtype=np.int64) if periods is None else periods[done : done + size]
        paths = source.draw(chosen, rng)
        done += len(paths.failed)
        yield paths
