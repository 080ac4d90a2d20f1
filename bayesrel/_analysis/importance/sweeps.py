"""The system's reliability as one or two parameters are set to each of some values."""

from __future__ import annotations

import itertools
import math
import numbers
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesrel._evidence import Frozen
from bayesrel._evidence.findings import Finding, Result, note, to_json
from bayesrel._inference.conjugate import SMALLEST
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.summary import summarize
from bayesrel._structures.base import Structure
from bayesrel._support import text
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, require_probability, suggestion
from bayesrel._support.progress import progress

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Parameter = str | tuple[str, str]
MOST_POINTS = 10_000
_MOST_SOLVED = 300_000_000
_FEWEST_DRAWS = 400
_SLACK = 1e-12
_FINEST = 1e-5
"""A default range of reliability narrower than this is swept as a failure probability."""


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result):
    """The system's reliability over the values of one or two parameters. Get one from `Fit.sweep`.

    Attributes
    ----------
    parameters : mapping
        From the column of each varied parameter to its posterior mean.
    draws : int
        How many draws of the other parameters were solved at each point.
    ci_prob
        The probability inside each interval.
    """

    _table: pd.DataFrame
    parameters: Mapping[str, float]
    draws: int
    ci_prob: float
    findings: tuple[Finding, ...]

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
            **to_json(self.findings),
        }

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw a curve with its interval for one parameter, and a map for two.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, in a new figure.
        """
        return _plot(self, ax)

    def _text(self) -> str:
        """Lead with the range that the reliability covers, then give every point."""
        table, labels = self.table, list(self.parameters)
        failure = table["failure_probability"]
        step = float(failure.max() - failure.min()) / 20 or None

        def reliability(value: float) -> str:
            return "-" if math.isnan(value) else text.reliability(value, step)

        rows = [
            (
                *(
                    f"{line[label]:.12g}"
                    if label.startswith("reliability") and line[label] > 0.999
                    else f"{line[label]:.5g}"
                    for label in labels
                ),
                reliability(line["failure_probability"]),
                f"{reliability(line['failure_upper'])} to {reliability(line['failure_lower'])}",
                reliability(line["failure_at_means"]),
                text.figure(line["failure_probability"]),
            )
            for line in table.to_dict("records")
        ]
        header = (*labels, "system", f"{text.percent(self.ci_prob)} interval", "at the means", "failure")
        answer = (
            f"The system's reliability runs from {reliability(failure.max())} to "
            f"{reliability(failure.min())} with the {' and the '.join(labels)}."
        )
        return text.sections(
            text.paragraph(answer), text.table(header, rows, left=len(labels)), text.notes(self.notes)
        )


def sweep(
    posterior: Posterior,
    wanted: Sequence[tuple[Parameter, Sequence[float] | None]],
    points: int | None,
    failure: bool,
    balance: Sequence[Parameter],
    ci_prob: float,
    progressbar: bool = False,
) -> Sweep:
    """Set the parameters in every draw, and solve again. The other parameters learn nothing from it."""
    structure = posterior.structure
    require_probability("ci_prob", ci_prob)
    if len(wanted) not in (1, 2):
        raise InputError(f"A sweep varies one parameter or two, not {len(wanted)}.")
    points = (21 if len(wanted) == 1 else 11) if points is None else points
    if not isinstance(points, numbers.Integral) or not 2 <= points <= MOST_POINTS:
        raise InputError(f"`points` must be a whole number from 2 to {MOST_POINTS:,}, not {points!r}.")
    swept = [_swept(posterior, parameter, given, points, failure) for parameter, given in wanted]
    if (count := math.prod(len(each.values) for each in swept)) > MOST_POINTS:
        raise InputError(f"A sweep of {count:,} points passes the limit of {MOST_POINTS:,}.")
    rows = _rows(structure, swept, [locate(structure, edge) for edge in balance])
    total = posterior.x.shape[1]
    cost = round(structure.cost(posterior.marginals.mean))
    stride = max(1, total // max(_FEWEST_DRAWS, _MOST_SOLVED // (count * cost)))
    x = np.hstack([posterior.marginals.mean[:, None], posterior.x[:, ::stride]])
    found, refusals = [], []
    with progress("Sweeping", count, progressbar) as advance:
        for values in itertools.product(*(each.values.tolist() for each in swept)):
            try:
                found.append(
                    _solved(
                        structure, x, dict(zip((a.place for a in swept), values, strict=True)), rows, ci_prob
                    )
                )
            except InputError as refusal:
                found.append([math.nan] * 4)
                refusals.append(str(refusal))
            advance(1)
    if len(refusals) == count:
        raise InputError(f"No point of the sweep has an answer. {refusals[0]}")
    findings = list(posterior.findings)
    if refusals:
        sentence = f"There is no answer at {len(refusals):,} of the {count:,} points. {refusals[0]}"
        findings.append(note("unsolved-points", sentence))
    if stride > 1:
        sentence = f"At this size the sweep uses {x.shape[1] - 1:,} of the {total:,} draws."
        findings.append(note("thinned-draws", sentence))
    parameters = Frozen({each.label: each.current for each in swept})
    return Sweep(_table(swept, np.array(found)), parameters, x.shape[1] - 1, ci_prob, tuple(findings))


@dataclass(frozen=True)
class _Row:
    """The places in a row that are `varied`, the `others`, and which of those takes up a change first."""

    varied: list[int]
    others: list[int]
    first: int | None


def _rows(structure: Structure, swept: Sequence[_Swept], balance: Sequence[tuple[int, str]]) -> list[_Row]:
    places = [each.place for each in swept]
    if len(set(places)) < len(places):
        raise InputError(f"The {swept[0].label} is given twice.")
    rows, unused = [], dict(balance)
    for row in {_row_of(structure, place) for place in places} - {range(0)}:
        others = [place for place in row if place not in places]
        if not others:
            label = next(each.label for each in swept if each.place in row)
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
            x[row.others] = _rebalanced(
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


def _table(swept: Sequence[_Swept], found: Floats) -> pd.DataFrame:
    grid = pd.DataFrame(itertools.product(*(each.shown for each in swept)), columns=[a.label for a in swept])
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


@dataclass(frozen=True, eq=False)
class _Swept:
    """One varied parameter. `shown` are its values as the user has them, and `values` as a structure does."""

    label: str
    place: int
    shown: Floats
    values: Floats
    current: float


def _swept(
    posterior: Posterior, parameter: Parameter, given: Sequence[float] | None, points: int, failure: bool
) -> _Swept:
    """Find a component or a transition, and check its values or choose some."""
    structure = posterior.structure
    place, name = locate(structure, parameter)
    edge, rate = bool(_row_of(structure, place)), name in structure.rates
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
    return _Swept(f"{quantity} of {name}", place, shown, values, mean if plain else 1 - mean)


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
        return structure.parameters.components.place(parameter), parameter
    edges = [(row.name, target) for row in structure.rows for target in row.targets]
    names = structure.parameters.rows.labels
    for index, (source, target) in enumerate(edges):
        if parameter in ((source, target), names[index], f"{source}->{target}", f"{source}>{target}"):
            return int(structure.parameters.rows.places[index]), names[index]
    text = " -> ".join(map(str, parameter)) if isinstance(parameter, tuple) else str(parameter)
    raise InputError(
        f"{text!r} is neither a component with a value of its own nor a transition. "
        f"{suggestion(text, names if '>' in text and names else structure.components)}"
    )


def _row_of(structure: Structure, place: int) -> range:
    """Give the places of the row that holds a parameter; none for a component."""
    rows = (range(row.start, row.stop) for row in structure.parameters.each_row())
    return next((row for row in rows if place in row), range(0))


def _rebalanced(others: Floats, room: float, first: int | None) -> Floats:
    """Make the other probabilities of a row, (edges, draws), sum to `room`.

    They change in proportion. If there is a `first`, it alone changes until it reaches 0.
    """
    others = others.copy()
    if first is not None:
        others[first] = 0.0
        others[first] = np.maximum(room - others.sum(axis=0), 0.0)
    others[:, ~others.any(axis=0)] = 1.0
    return others / others.sum(axis=0) * room


def _axis_label(words: str) -> str:
    return textwrap.fill(text.plain(words[0].upper() + words[1:]), 60, max_lines=2, placeholder="...")


def _plot(found: Sweep, ax: Axes | None = None) -> Figure:
    """Draw a curve with its interval for one parameter, and a map of the posterior mean for two."""
    from bayesrel._support import canvas

    ax = canvas.canvas(ax, canvas.HEIGHT)
    figure = canvas.figure_of(ax)
    table, labels = found.table, list(found.parameters)
    rare = table["failure_probability"].max() < canvas.RARE
    title = "System failure probability" if rare else "System reliability"
    failure = ("failure_probability", "failure_lower", "failure_upper", "failure_at_means")
    mean, lower, upper, at_means = failure if rare else ("reliability", "lower", "upper", "at_means")
    ax.xaxis.label.set(text=_axis_label(labels[0]), **canvas.LITERAL)
    canvas.plain_ticks(ax.xaxis)
    canvas.plain_ticks(ax.yaxis)
    if len(labels) == 1:
        x, interval = table[labels[0]], f"{text.percent(found.ci_prob)} interval"
        ax.fill_between(
            x, table[lower], table[upper], color=canvas.BLUE, alpha=0.2, linewidth=0, label=interval
        )
        ax.plot(x, table[mean], ".-", color=canvas.BLUE, label="posterior mean")
        ax.plot(x, table[at_means], "--", color=canvas.ORANGE, label="others at their means")
        if x.min() <= (now := found.parameters[labels[0]]) <= x.max():
            ax.axvline(now, color=canvas.GREY, linestyle=":", label="now")
        ax.set_ylabel(title)
    else:
        grid = table.pivot(index=labels[1], columns=labels[0], values=mean)
        mesh = ax.pcolormesh(
            grid.columns, grid.index, grid, shading="nearest", cmap="viridis_r" if rare else "viridis"
        )
        canvas.plain_ticks(figure.colorbar(mesh, ax=ax, label=title).ax.yaxis)
        if min(grid.shape) > 1 and not math.isclose(table[mean].min(), table[mean].max(), rel_tol=1e-9):
            ax.contour(grid.columns, grid.index, grid, colors="white", linewidths=0.6)
        if min(grid.shape) > 1:
            ax.set(xlim=grid.columns[[0, -1]], ylim=grid.index[[0, -1]])
        ax.yaxis.label.set(text=_axis_label(labels[1]), **canvas.LITERAL)
        ax.plot(
            *found.parameters.values(),
            "o",
            color=canvas.ORANGE,
            mec="white",
            scalex=False,
            scaley=False,
            label="now",
        )
    ax.legend(frameon=len(labels) > 1)
    return figure
