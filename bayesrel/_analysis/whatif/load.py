"""The load that errors move to other components, by fallbacks and retries.

The model keeps their failure rates, so an answer holds only if they can take it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from bayesrel._evidence import Frozen
from bayesrel._evidence.findings import Finding, caution
from bayesrel._structures.base import Structure
from bayesrel._support.arrays import Floats

_NOTABLE = 1.5
_MOST_NAMED = 5


def extra_load(structure: Structure, today: Floats, changed: Floats) -> list[Mapping[str, float]]:
    """Give for each column of `changed` the factors by which calls to others grow notably, largest first."""
    points = np.column_stack([today, changed])
    load = structure.load(points)
    if load is None:
        return [Frozen()] * changed.shape[1]
    values = structure.parameters.components.of(points)
    others = (values[:, 1:] == values[:, :1]) & (load[:, :1] > 0)
    factors = np.divide(load[:, 1:], load[:, :1], out=np.zeros(others.shape), where=others)
    found: list[Mapping[str, float]] = []
    for column in factors.T:
        places = sorted(np.flatnonzero(column >= _NOTABLE), key=lambda place: -column[place])
        found.append(Frozen({structure.components[place]: float(column[place]) for place in places}))
    return found


def proviso(factors: Mapping[str, float]) -> str:
    """Name the component whose load grows most, as in "db can take 2.8 times its calls"."""
    name, factor = next(iter(factors.items()))
    if len(factors) == 1:
        return f"{name} can take {times(factor)} times its calls"
    return f"{name} and {len(factors) - 1:,} more can take up to {times(factor)} times their calls"


def times(factor: float) -> str:
    """Write a factor of load."""
    return f"{factor:,.{int(factor < 10)}f}"


def cautions(loads: Sequence[tuple[str, Mapping[str, float]]]) -> list[Finding]:
    """Warn of the changes, each in words, that move load."""
    if not (moved := {change: dict(factors) for change, factors in loads if factors}):
        return []
    named = [f"where {change}, only if {proviso(moved[change])}" for change in list(moved)[:_MOST_NAMED]]
    named += [f"and likewise for {len(moved) - _MOST_NAMED:,} more"] * (len(moved) > _MOST_NAMED)
    sentence = (
        "fallbacks or retries would move load, and overload is not modelled, so far more runs may fail. "
        f"The figure holds, {'; '.join(named)}."
    )
    return [caution("load-not-modelled", sentence, "A load test would tell.", load=moved)]
