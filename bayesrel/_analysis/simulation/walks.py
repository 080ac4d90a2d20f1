"""Runs of a chain, one visit at a time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayesrel._structures.base import Structure
from bayesrel._structures.chain.layout import Layout
from bayesrel._structures.chain.structure import Chain
from bayesrel._structures.composite import Nested
from bayesrel._structures.timed.chain import TimedChain
from bayesrel._support.arrays import Floats, Ints, Mask
from bayesrel._support.errors import InputError
from bayesrel._support.jit import compiled

MOST_VISITS = 1_000_000
"""Of one run."""
_BATCH = 1_000_000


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


def as_chain(structure: Structure, x: Floats) -> tuple[Chain, Floats] | None:
    """Give the plain chain that a structure is, and its parameters at `x`; or None if it is no such chain."""
    if isinstance(structure, Nested):
        return as_chain(structure.inner, structure._inward(x))
    if isinstance(structure, TimedChain) and structure.flow.time is None:
        count = len(structure.components)
        return structure._chain, np.vstack([structure.component_failure(x[:count].T).T, x[count:]])
    return (structure, x) if isinstance(structure, Chain) else None


class Walker:
    """Draws the runs of a chain.

    Parameters
    ----------
    points
        The chain's parameters in each period, (parameters, periods). The rows are those of the first.
    """

    masks = False

    def __init__(self, layout: Layout, points: Floats) -> None:
        count = len(layout.components)
        self._names = tuple(sorted({unit for unit in layout.units if unit is not None}))
        place: dict[str | None, int] = {name: index for index, name in enumerate(self._names)}
        self._unit = np.array([place.get(unit, -1) for unit in layout.units])
        self._entries = tuple(layout.entries)
        self._entry = np.zeros(len(layout.rows), dtype=np.int64)
        self._entry[list(layout.entries.values())] = np.arange(len(self._entries))
        offsets = np.searchsorted(layout.sources, np.arange(len(layout.rows) + 1))
        totals = [np.cumsum(row) for row in np.split(points[count:, 0], offsets[1:-1])]
        cumulative = np.concatenate([total / total[-1] for total in totals])
        self._chain = layout.owners, offsets, layout.targets, cumulative, points[:count].T.copy()

    def draw(self, periods: Ints, rng: np.random.Generator) -> Paths:
        """Draw a run in each of these periods or, if that takes too much memory, the first few of them."""
        states = np.empty(_BATCH + MOST_VISITS + 1, dtype=np.int64)
        bounds, opening = np.zeros((2, len(periods) + 1), dtype=np.int64)
        failed = np.zeros(len(periods), dtype=bool)
        runs = _walk(*self._chain, periods, rng, states, bounds, opening, failed)
        bounds = bounds[: runs + 1]
        if (np.diff(bounds) > MOST_VISITS).any():
            raise InputError(
                f"A simulated run passed {MOST_VISITS:,} visits, which is the limit: the model has a loop "
                "that runs almost never leave. `solve` and `fit` have no such limit."
            )
        if not np.diff(bounds).all():
            raise InputError(
                "Some runs of this model end before any visit, and a visit table can't hold those."
            )
        unit = self._unit[states[: bounds[-1]]]
        handled = np.zeros(len(unit), dtype=bool)
        return Paths(
            self._names, bounds, unit, handled, failed[:runs], self._entries, self._entry[opening[:runs]]
        )


@compiled()
def _walk(
    owners: Ints,
    offsets: Ints,
    targets: Ints,
    cumulative: Floats,
    failure: Floats,
    periods: Ints,
    rng: np.random.Generator,
    states: Ints,
    bounds: Ints,
    opening: Ints,
    failed: Mask,
) -> int:
    """Fill the last four arrays until a batch is full or a run is too long, and give the runs made."""
    used = 0
    for run in range(len(periods)):
        state = 0
        while state < len(owners) and used - bounds[run] <= MOST_VISITS:
            if owners[state] < 0:
                opening[run] = state
            else:
                states[used] = state
                used += 1
                if rng.random() < failure[periods[run], owners[state]]:
                    failed[run] = True
                    break
            low, high = offsets[state], offsets[state + 1] - 1
            chance = rng.random() if low < high else 0.0
            while low < high:
                middle = (low + high) // 2
                if chance < cumulative[middle]:
                    high = middle
                else:
                    low = middle + 1
            state = targets[low]
        bounds[run + 1] = used
        if used >= _BATCH:
            return run + 1
    return len(periods)
