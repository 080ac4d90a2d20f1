"""The system's reliability as one or two parameters are set to each of some values."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrel._analysis.importance.axes import Axis, Parameter, locate, make_axis, rebalanced, row_of
from bayesrel._evidence import Frozen
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.summary import summarize
from bayesrel._structures.base import Structure
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, require_probability
from bayesrel._support.progress import progress

MOST_POINTS = 10_000
_MOST_SOLVED = 300_000_000
_FEWEST_DRAWS = 400
_SLACK = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """The numbers of a `Sweep`, which describes them and adds its text and its plot."""

    _table: pd.DataFrame
    parameters: Mapping[str, float]
    draws: int
    ci_prob: float
    notes: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """A line for each point: the parameters' values, then the system's reliability and failure.

        `reliability`, `lower` and `upper` keep the uncertainty of all the other parameters, and `at_means`
        has them at their means. The columns that start with `failure` are the same four, in full precision.
        """
        return self._table.copy()

    def to_dict(self) -> dict[str, Any]:
        """Give the sweep as ``bayesrel sweep --json`` prints it."""
        return {
            "parameters": dict(self.parameters),
            "points": self._table.to_dict("records"),
            "draws": self.draws,
            "ci_prob": self.ci_prob,
            "notes": list(self.notes),
        }


def sweep(
    posterior: Posterior,
    wanted: Sequence[tuple[Parameter, Sequence[float] | None]],
    points: int | None,
    failure: bool,
    balance: Sequence[Parameter],
    ci_prob: float,
    progressbar: bool = False,
) -> Curve:
    """Set the parameters in every draw, and solve again. The other parameters learn nothing from it."""
    structure = posterior.structure
    require_probability("ci_prob", ci_prob)
    if len(wanted) not in (1, 2):
        raise InputError(f"A sweep varies one parameter or two, not {len(wanted)}.")
    points = (21 if len(wanted) == 1 else 11) if points is None else points
    if not isinstance(points, numbers.Integral) or not 2 <= points <= MOST_POINTS:
        raise InputError(f"`points` must be a whole number from 2 to {MOST_POINTS:,}, not {points!r}.")
    axes = [make_axis(posterior, parameter, given, points, failure) for parameter, given in wanted]
    if (count := math.prod(len(axis.values) for axis in axes)) > MOST_POINTS:
        raise InputError(f"A sweep of {count:,} points passes the limit of {MOST_POINTS:,}.")
    rows = _rows(structure, axes, [locate(structure, edge) for edge in balance])
    total = posterior.x.shape[1]
    cost = round(structure.cost(posterior.marginals.mean))
    stride = max(1, total // max(_FEWEST_DRAWS, _MOST_SOLVED // (count * cost)))
    x = np.hstack([posterior.marginals.mean[:, None], posterior.x[:, ::stride]])
    found, refusals = [], []
    with progress("Sweeping", count, progressbar) as advance:
        for values in itertools.product(*(axis.values.tolist() for axis in axes)):
            try:
                found.append(
                    _solved(
                        structure, x, dict(zip((a.place for a in axes), values, strict=True)), rows, ci_prob
                    )
                )
            except InputError as refusal:
                found.append([math.nan] * 4)
                refusals.append(str(refusal))
            advance(1)
    if len(refusals) == count:
        raise InputError(f"No point of the sweep has an answer. {refusals[0]}")
    notes = list(posterior.notes)
    if refusals:
        notes.append(f"There is no answer at {len(refusals):,} of the {count:,} points. {refusals[0]}")
    if stride > 1:
        notes.append(f"At this size the sweep uses {x.shape[1] - 1:,} of the {total:,} draws.")
    parameters = Frozen({axis.label: axis.current for axis in axes})
    return Curve(_table(axes, np.array(found)), parameters, x.shape[1] - 1, ci_prob, tuple(notes))


@dataclass(frozen=True)
class _Row:
    """The places in a row that are `varied`, the `others`, and which of those takes up a change first."""

    varied: list[int]
    others: list[int]
    first: int | None


def _rows(structure: Structure, axes: Sequence[Axis], balance: Sequence[tuple[int, str]]) -> list[_Row]:
    places = [axis.place for axis in axes]
    if len(set(places)) < len(places):
        raise InputError(f"The {axes[0].label} is given twice.")
    rows, unused = [], dict(balance)
    for row in {row_of(structure, place) for place in places} - {range(0)}:
        others = [place for place in row if place not in places]
        if not others:
            label = next(axis.label for axis in axes if axis.place in row)
            raise InputError(f"The {label} can't vary: its row has no other transition to keep the sum at 1.")
        first = next((place for place in others if place in unused), None)
        unused.pop(first, None)  # type: ignore[arg-type]
        rows.append(
            _Row([p for p in places if p in row], others, None if first is None else others.index(first))
        )
    for name in unused.values():
        raise InputError(f"{name!r} can't keep the balance: name one other transition in each varied row.")
    return rows


def _solved(
    structure: Structure, x: Floats, values: Mapping[int, float], rows: Sequence[_Row], ci_prob: float
) -> list[float]:
    """Give the failure probability's mean and interval, then its value at the means: the first of `x`."""
    kept = [x[row.others] for row in rows]
    try:
        for place, value in values.items():
            x[place] = value
        for row, others in zip(rows, kept, strict=True):
            if (room := 1 - sum(values[place] for place in row.varied)) < -_SLACK:
                raise InputError("The two transitions of one row would sum to more than 1.")
            x[row.others] = rebalanced(
                others, room if room > _SLACK or len(row.varied) == 1 else 0.0, row.first
            )
        try:
            structure.require_point(x[:, 0])
        except InputError as error:
            raise InputError("There, a run could go on for ever, or the model is inconsistent.") from error
        failure = np.clip(structure.failure(x), 0.0, 1.0)
    finally:
        for row, others in zip(rows, kept, strict=True):
            x[row.others] = others
    summary = summarize(failure[1:], ci_prob)
    return [summary.mean, summary.lower, summary.upper, float(failure[0])]


def _table(axes: Sequence[Axis], found: Floats) -> pd.DataFrame:
    grid = pd.DataFrame(itertools.product(*(axis.shown for axis in axes)), columns=[a.label for a in axes])
    mean, lower, upper, at_means = found.T
    return grid.assign(
        reliability=1 - mean,
        lower=1 - upper,
        upper=1 - lower,
        at_means=1 - at_means,
        failure_probability=mean,
        failure_lower=lower,
        failure_upper=upper,
        failure_at_means=at_means,
    )
