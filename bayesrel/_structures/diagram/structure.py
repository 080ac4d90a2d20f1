"""A block diagram as a structure."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property, partial

import numpy as np

from bayesrel._structures.base import Structure
from bayesrel._structures.diagram.bdd import TooLarge
from bayesrel._structures.diagram.circuit import Circuit
from bayesrel._structures.diagram.modules import MOST_STEPS, find_modules
from bayesrel._structures.diagram.units import Units
from bayesrel._support.arrays import Floats, Mask
from bayesrel._support.errors import InputError

_STEPS_PER_COST = 16


class Diagram(Structure):
    """Units that fail independently, joined in series, in parallel and k out of n.

    Attributes
    ----------
    reads
        For each unit, the index of the component whose failure probability it has.
    """

    def __init__(self, units: Units, others: Iterable[str] = (), notes: tuple[str, ...] = ()) -> None:
        self.units, self.notes = units, notes
        self.components = tuple(sorted({*units.sources, *others}))
        index = {name: i for i, name in enumerate(self.components)}
        self.reads = [index[source] for source in units.sources]
        try:
            self.modules = find_modules(units.top, range(len(units.names)))
        except TooLarge:
            raise InputError(
                f"The diagram of {len(units.names):,} units is too large to solve exactly: its decision "
                f"diagram takes more than {MOST_STEPS:,} steps to build. The cause is units that are shared "
                "among many blocks, or a very wide k_of_n. Share fewer units, or solve the parts separately."
            ) from None
        self._circuit = Circuit(self.modules, self.reads, len(self.components))

    @cached_property
    def by_unit(self) -> Circuit:
        """The same system as a function of each unit's own failure probability."""
        return Circuit(self.modules, range(len(self.reads)), len(self.reads))

    @cached_property
    def single_points(self) -> Mask:
        """Which units fail the system alone."""
        return self.by_unit.gradient(np.zeros((len(self.reads), 1)))[1][:, 0] > 0

    def cheapest_path(self, costs: Floats) -> Floats:
        """Give the least total cost of units whose working keeps the system working, for each column."""
        return self._circuit.cheapest_path(costs)

    def failure(self, x: Floats) -> Floats:
        return self._circuit.failure(x)

    def gradient(self, x: Floats) -> tuple[Floats, Floats]:
        return self._circuit.gradient(x)

    def curvature(self, point: Floats) -> Callable[[Floats], Floats]:
        return partial(self._circuit.curvature, point)

    def as_diagram(self) -> tuple[Diagram, float]:
        return self, 0.0

    def cost(self, point: Floats) -> float:
        return max(self.size, len(self._circuit) / _STEPS_PER_COST)
