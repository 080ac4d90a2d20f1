"""Runs of any structure that has them, in batches."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayesrel._analysis.simulation.trials import Trials
from bayesrel._analysis.simulation.walks import Paths, Simulator, Walker, as_chain
from bayesrel._structures.base import Structure
from bayesrel._structures.correlated.structure import Correlated
from bayesrel._structures.diagram.structure import Diagram
from bayesrel._structures.timed.mission import Mission
from bayesrel._support.arrays import Floats, Ints
from bayesrel._support.errors import InputError

_MOST_RUNS_AT_ONCE = 1 << 18
_MOST_CELLS = 4_000_000


def simulator(structure: Structure, points: Floats) -> Simulator:
    """Give what draws a structure's runs, from its parameters in each period, or say why nothing can."""
    if (found := as_chain(structure, points)) is not None:
        return Walker(found[0].layout, found[1])
    if isinstance(structure, Diagram):
        return Trials(structure, points)
    if isinstance(structure, Mission):
        return simulator(structure.diagram, structure.component_failure(points.T).T)
    if isinstance(structure, Correlated):
        if structure.rates:
            raise InputError(
                "Correlations and common causes among failure rates strike in time, which a visit table of "
                "separate runs can't hold. State a failure probability for each component."
            )
        return Shocked(structure, points)
    raise InputError(
        "With --time, a chain describes a period of service and not a run, so it can't be written as a visit "
        "table. Leave out --time to simulate single runs of a program that ends."
    )


class Shocked:
    """Draws runs with correlated failures: first each run's shocks, whose units then fail if it uses them."""

    def __init__(self, structure: Correlated, points: Floats) -> None:
        if points.shape[1] != 1:
            raise ValueError("Correlated failures are simulated in one period only.")
        encoded, self._inner = structure._encoder.encode(points), structure.units.inner
        self._point, hazards = np.split(encoded.y[:, 0], [self._inner.size])
        self._chances = -np.expm1(-hazards)
        self._victims = np.zeros((len(hazards), self._inner.size))
        for line, units in zip(self._victims, encoded.slots.by_slot, strict=True):
            line[: len(self._inner.components)] = [name in units for name in self._inner.components]
        self.masks = simulator(self._inner, self._point[:, None]).masks

    def draw(self, periods: Ints, rng: np.random.Generator) -> Paths:
        """Draw as many runs as there are periods or, if that takes too much memory, fewer."""
        runs = min(len(periods), max(1, _MOST_CELLS // max(self._victims.shape)))
        fired = rng.random((runs, len(self._chances))) < self._chances
        struck = fired.any(axis=1)
        points = np.vstack([self._point, np.where(fired[struck] @ self._victims > 0, 1.0, self._point)])
        return simulator(self._inner, points.T).draw(np.cumsum(struck) * struck, rng)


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
