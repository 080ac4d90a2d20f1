"""The parameter that a sweep varies: finding it by name, its values, and setting it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesrel._inference.conjugate import SMALLEST
from bayesrel._inference.posterior import Posterior
from bayesrel._structures.base import Structure
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, suggestion

Parameter = str | tuple[str, str]
_FINEST = 1e-5
"""A default range of reliability narrower than this is swept as a failure probability."""


@dataclass(frozen=True, eq=False)
class Axis:
    """One varied parameter. `shown` are its values as the user has them, and `values` as a structure does."""

    label: str
    place: int
    shown: Floats
    values: Floats
    current: float


def make_axis(
    posterior: Posterior, parameter: Parameter, given: Sequence[float] | None, points: int, failure: bool
) -> Axis:
    """Find a component or a transition, and check its values or choose some."""
    structure = posterior.structure
    place, name = locate(structure, parameter)
    edge, rate = place >= len(structure.components), name in structure.rates
    top = _rounded_up((5 if edge else 2) * float(np.quantile(posterior.x[place], 0.99)))
    top = top if rate else min(top, 1.0)
    plain = edge or rate or failure or (given is None and top < _FINEST)
    quantity = (
        "probability" if edge else "rate" if rate else "failure probability" if plain else "reliability"
    )
    if given is None:
        values = np.linspace(0.0, top, points)[:: 1 if plain else -1]
        shown = values if plain else 1 - values
    else:
        shown = _checked(given, f"the {quantity} of {name!r}", np.inf if rate else 1.0)
        values = shown if plain else 1 - shown
    mean = float(posterior.marginals.mean[place])
    return Axis(f"{quantity} of {name}", place, shown, values, mean if plain else 1 - mean)


def _rounded_up(value: float) -> float:
    """Give the next of 1, 2 and 5 times a power of ten; or 1, for a value that is never above 0."""
    if value <= SMALLEST * 10:
        return 1.0
    power = math.floor(math.log10(value))
    return next(top for digit in (1, 2, 5, 10) if (top := float(f"{digit}e{power}")) >= value * (1 - 1e-9))


def _checked(given: Sequence[float], what: str, most: float) -> Floats:
    try:
        values = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"The values for {what} must be numbers, not {given!r}.") from None
    if values.ndim != 1 or not len(values):
        raise InputError(f"The values for {what} must be a list of one number or more.")
    if len(bad := values[~(np.isfinite(values) & (values >= 0) & (values <= most))]):
        allowed = "between 0 and 1" if most == 1 else "finite, and 0 or more"
        raise InputError(f"A value for {what} is {bad[0]:g}, but it must be {allowed}.")
    return np.unique(values)


def locate(structure: Structure, parameter: Parameter) -> tuple[int, str]:
    """Give the place and name of a component, or of a transition written as a pair or as ``from -> to``."""
    if isinstance(parameter, str) and parameter in structure.components:
        return structure.components.index(parameter), parameter
    edges = [(row.name, target) for row in structure.rows for target in row.targets]
    names = [f"{source} -> {target}" for source, target in edges]
    for index, (source, target) in enumerate(edges):
        if parameter in ((source, target), names[index], f"{source}->{target}", f"{source}>{target}"):
            return len(structure.components) + index, names[index]
    text = " -> ".join(map(str, parameter)) if isinstance(parameter, tuple) else str(parameter)
    raise InputError(
        f"{text!r} is neither a component with a value of its own nor a transition. "
        f"{suggestion(text, names if '>' in text and names else structure.components)}"
    )


def row_of(structure: Structure, place: int) -> range:
    """Give the places of the row that holds a parameter; none for a component."""
    row = int(np.searchsorted(structure.offsets, place, side="right"))
    return range(*structure.offsets[row - 1 : row + 1].tolist()) if row else range(0)


def rebalanced(others: Floats, room: float, first: int | None) -> Floats:
    """Make the other probabilities of a row, (edges, draws), sum to `room`.

    They change in proportion. If there is a `first`, it alone changes until it reaches 0.
    """
    others = others.copy()
    if first is not None:
        others[first] = 0.0
        others[first] = np.maximum(room - others.sum(axis=0), 0.0)
    others[:, ~others.any(axis=0)] = 1.0
    return others / others.sum(axis=0) * room
