"""Runs of a block diagram: each tries the units from left to right, until the system has failed."""

from __future__ import annotations

import numpy as np

from bayesrel._analysis.simulation.walks import Paths
from bayesrel._structures.diagram.structure import Diagram
from bayesrel._support.arrays import Floats, Ints, Mask

_BATCH = 1_000_000


class Trials:
    """Draws the runs of a diagram, given its parameters in each period: (parameters, periods)."""

    def __init__(self, diagram: Diagram, points: Floats) -> None:
        self._diagram, self._failure = diagram, points[diagram.reads].T

    @property
    def masks(self) -> bool:
        """Whether the system can survive the failure of a unit."""
        top = self._diagram.units.top
        return not (isinstance(top, int) or (top.in_series and all(isinstance(i, int) for i in top.inputs)))

    def draw(self, periods: Ints, rng: np.random.Generator) -> Paths:
        """Draw a run in each of these periods or, if that takes too much memory, the first few of them."""
        names = self._diagram.units.names
        periods = periods[: max(1, _BATCH // len(names))]
        down = rng.random((len(periods), len(names))) < self._failure[periods]
        failed = np.count_nonzero(down, axis=1) > 0
        failed[failed] = self._fails(down[failed])
        lengths = np.full(len(periods), len(names))
        lengths[failed] = self._fatal_length(down[failed])
        made = np.arange(len(names)) < lengths[:, None]
        down[failed, lengths[failed] - 1] = False
        bounds = np.concatenate([[0], np.cumsum(lengths)])
        return Paths(names, bounds, np.nonzero(made)[1], down[made], failed, (), np.zeros_like(lengths))

    def _fails(self, down: Mask) -> Mask:
        if not len(down):
            return np.zeros(0, dtype=bool)
        return self._diagram.by_unit.failure(np.ascontiguousarray(down.T, dtype=np.float64)) > 0.5

    def _fatal_length(self, down: Mask) -> Ints:
        """Find by bisection the fewest leading units whose failures are enough to fail each run."""
        safe, fatal = np.zeros(len(down), dtype=np.int64), np.full(len(down), down.shape[1])
        while (fatal - safe > 1).any():
            middle = (safe + fatal) // 2
            fails = self._fails(down & (np.arange(down.shape[1]) < middle[:, None]))
            safe, fatal = np.where(fails, safe, middle), np.where(fails, middle, fatal)
        return fatal
