"""The method of moments beside the posterior, and whether it can be trusted."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrel._evidence import Frozen
from bayesrel._inference.posterior import Posterior
from bayesrel._moments.covariance import Covariance
from bayesrel._moments.propagate import propagate
from bayesrel._moments.result import Approximation, Moments, Shape, orders_of, side_by_side
from bayesrel._support import text
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import require_choice

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FIGURES = ("mean", "sd", "skewness", "lower", "upper")
TOLERANCE = 0.1
"""Of the posterior's sd, for the mean and the sd; and of the way from the mean to an end of the interval."""
_WORDS = {"mean": "mean", "sd": "standard deviation", "lower": "lower end", "upper": "upper end"}
_SURE = 3.0
_FEWEST_IN_TAIL = 10
_BATCHES = 30
_ROUNDING = 1e-11
_TITLES = {
    True: "The moments match the posterior",
    False: "The moments miss the posterior",
    None: "The draws can't tell whether the moments match",
}


@dataclass(frozen=True)
class Gap:
    """An approximation less the posterior's figure, for the reliability.

    Attributes
    ----------
    error : float
        The Monte Carlo standard error of the posterior's figure.
    tolerance : float
        The gap that is small enough not to matter. The skewness has none: it counts through the interval.
    """

    gap: float
    error: float
    tolerance: float

    @property
    def in_errors(self) -> float:
        """The gap as a multiple of the Monte Carlo error."""
        return self.gap / self.error if self.error > 0 else math.nan

    @property
    def ok(self) -> bool | None:
        """Whether the gap is within tolerance; None where the draws can't tell."""
        if abs(self.gap) > self.tolerance:
            return False if abs(self.gap) > max(_SURE * self.error, self.tolerance + self.error) else None
        return True if self.error <= self.tolerance else None

    def to_dict(self) -> dict[str, Any]:
        """Give the gap as plain values, with None for those that it lacks."""
        figures = {**vars(self), "in_errors": self.in_errors}
        return {key: None if math.isnan(value) else value for key, value in figures.items()} | {"ok": self.ok}


@dataclass(frozen=True, repr=False)
class MomentComparison(Moments):
    """First order, second order and the posterior side by side. Get one from `Fit.compare_moments`.

    Attributes
    ----------
    posterior : Shape
        The figures of the draws.
    first_order, second_order, exact, ci_prob, findings
        As in `Moments`.
    """

    posterior: Shape
    _gaps: Mapping[str, Mapping[str, Gap]]  # By order, and then by each of `FIGURES`.
    _draws: Floats = field(repr=False, compare=False)

    def trusts(self, order: str) -> bool | None:
        """Say whether one approximation matches the posterior; None if the draws can't tell.

        Parameters
        ----------
        order : {"first_order", "second_order"}
            Which one.
        """
        require_choice("order", order, self._gaps)
        found = {self._gaps[order][figure].ok for figure in _WORDS}
        return False if False in found else None if None in found else True

    @property
    def trusted(self) -> bool | None:
        """Whether the highest order that there is matches the posterior; None if the draws can't tell."""
        return self.trusts(list(self._gaps)[-1])

    @property
    def verdict(self) -> str:
        """Whether the approximation can be trusted here, in plain words."""
        lead = {
            True: "The method of moments can be trusted here.",
            False: "Do not trust the method of moments here: use the posterior.",
            None: "These draws can't tell whether the method of moments can be trusted here: take more.",
        }[self.trusted]
        return " ".join([lead, *map(self._verdict_on, reversed(list(self._gaps)))])

    def _verdict_on(self, order: str) -> str:
        name, trusted = order.replace("_", " ").capitalize(), self.trusts(order)
        if trusted:
            return f"{name} matches the posterior's mean, standard deviation and interval."
        *others, last = (word for figure, word in _WORDS.items() if self._gaps[order][figure].ok is trusted)
        figures = f"{', '.join(others)} and {last}" if others else last
        return f"{name} {'is in doubt on' if trusted is None else 'misses'} the {figures}."

    @property
    def table(self) -> pd.DataFrame:
        """The reliability's figures side by side, with each gap, also in Monte Carlo errors."""
        import pandas as pd

        columns = {
            name: [getattr(getattr(self, name), f) for f in FIGURES] for name in (*self._gaps, "posterior")
        }
        columns["error"] = [gap.error for gap in self._gaps["first_order"].values()]
        for order, gaps in self._gaps.items():
            columns[f"{order}_gap"] = [gap.gap for gap in gaps.values()]
            columns[f"{order}_gap_in_errors"] = [gap.in_errors for gap in gaps.values()]
        return pd.DataFrame(columns, index=list(FIGURES))

    def plot(self, ax: Axes | None = None) -> Figure:
        """Lay the approximations over the posterior.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, in a new figure.
        """
        return _plot(self, ax)

    def _text(self) -> str:
        """Lead with the verdict, then the figures, then each gap against its Monte Carlo error."""
        first = self._gaps["first_order"]
        rows = [
            (
                name,
                text.figure(gap.error, 2),
                text.figure(gap.tolerance, 2),
                *(_gap_cell(g[name]) for g in self._gaps.values()),
            )
            for name, gap in first.items()
        ]
        gaps = text.table(
            ("", "Monte Carlo error", "tolerance", *(f"{name}  " for name in orders_of(self))), rows
        )
        return text.sections(
            text.paragraph(self.verdict),
            side_by_side(self, {**orders_of(self), "posterior": self.posterior}),
            f"Gap from the posterior (in Monte Carlo errors); * marks a miss\n{gaps}",
            text.notes(self.notes),
        )

    def to_dict(self) -> dict[str, Any]:
        """Give the `moments` part of ``bayesrel fit --json``."""
        comparison = {
            order: {"trusted": self.trusts(order), **{name: gap.to_dict() for name, gap in gaps.items()}}
            for order, gaps in self._gaps.items()
        }
        return {
            **super().to_dict(),
            "posterior": self.posterior.to_dict(),
            "comparison": comparison,
            "trusted": self.trusted,
            "verdict": self.verdict,
        }


def compare_moments(posterior: Posterior, ci_prob: float) -> MomentComparison:
    """Work out the moments of the posterior's own parameters, and hold them against its draws."""
    moments = propagate(posterior.structure, Covariance(posterior.marginals), ci_prob)
    drawn, errors = describe_draws(posterior.failure, ci_prob)
    orders = {name: shape for name in ("first_order", "second_order") if (shape := getattr(moments, name))}
    gaps = Frozen({name: _gaps(shape, drawn, errors) for name, shape in orders.items()})
    return MomentComparison(**vars(moments), posterior=drawn, _gaps=gaps, _draws=posterior.failure)


def _gaps(found: Shape, drawn: Shape, errors: Mapping[str, float]) -> Mapping[str, Gap]:
    floor = _ROUNDING * drawn.failure
    pairs = {
        "mean": (drawn.failure - found.failure, drawn.sd),
        "sd": (found.sd - drawn.sd, drawn.sd),
        "skewness": (found.skewness - drawn.skewness, math.nan),
        "lower": (drawn.failure_upper - found.failure_upper, drawn.failure_upper - drawn.failure),
        "upper": (drawn.failure_lower - found.failure_lower, drawn.failure - drawn.failure_lower),
    }
    least = drawn.sd / 2  # In a very skewed posterior an end can be next to the mean.
    return Frozen(
        {
            name: Gap(gap, errors[name], TOLERANCE * float(np.maximum(abs(scale), least)) + floor)
            for name, (gap, scale) in pairs.items()
        }
    )


def describe_draws(failure: Floats, ci_prob: float) -> tuple[Shape, dict[str, float]]:
    """Give the figures of some draws, and their Monte Carlo errors, from each figure's influence function."""
    tail = (1 - ci_prob) / 2
    enough = len(failure) * tail >= _FEWEST_IN_TAIL
    mean, ends = float(failure.mean()), np.quantile(failure, [tail, 1 - tail]).tolist()
    if np.ptp(failure) <= 1e-14 * mean:
        errors = dict.fromkeys(FIGURES, 0.0 if len(failure) > 1 else math.inf)
        return Shape(float(failure[0]), 0.0, math.nan, math.nan, *ends), errors
    sd = float(np.std(failure / mean)) * mean
    z = (failure - mean) / sd
    skewness = float(np.mean(z**3))
    errors = {
        "mean": sd * _error(z),
        "sd": sd * _error(z**2) / 2,
        "skewness": _error(z**3 - 3 * z - 1.5 * skewness * z**2),
    }
    for name, level, end in (("lower", 1 - tail, ends[1]), ("upper", tail, ends[0])):
        step = 2 * _error((failure <= end).astype(float))
        errors[name] = float(np.ptp(np.quantile(failure, np.clip([level - step, level + step], 0, 1)))) / 4
        errors[name] = errors[name] if enough else math.inf
    if len(failure) < _BATCHES:
        errors = dict.fromkeys(FIGURES, math.inf)
    return Shape(mean, sd**2, -skewness, float(np.mean(z**4)), *ends), errors


def _error(values: Floats) -> float:
    """Give the standard error of a mean by batches, and never less than that of independent draws."""
    count = min(_BATCHES, len(values))
    means = [batch.mean() for batch in np.array_split(values, count)]
    return math.sqrt(max(np.var(means, ddof=1) / count, values.var() / len(values)))


def _gap_cell(gap: Gap) -> str:
    errors = f" ({gap.in_errors:+.1f})" if math.isfinite(gap.in_errors) else ""
    return f"{text.figure(gap.gap, 2)}{errors}{' *' if gap.ok is False else '  '}"


def _density(shape: Approximation, edges: Floats) -> Floats:
    """Give the fitted distribution's mean density between each two failure probabilities."""
    levels = (1 + np.tanh(np.linspace(-7, 7, 4001))) / 2
    return np.diff(np.interp(edges, shape._failure_quantiles(levels), levels)) / np.diff(edges)


def _plot(found: MomentComparison, ax: Axes | None = None) -> Figure:
    """Draw the posterior's histogram and each order's fitted density, with their intervals below."""
    from bayesrel._support import canvas

    ax = canvas.canvas(ax, canvas.HEIGHT)
    figure = canvas.figure_of(ax)
    orders = [
        ("first order", found.first_order, canvas.ORANGE, "--"),
        ("second order", found.second_order, canvas.BLUE, "-"),
    ]
    drawn = [(name, shape, colour, line) for name, shape, colour, line in orders if shape is not None]
    shapes = [found.posterior, *(shape for _, shape, _, _ in drawn)]
    low, high = np.quantile(found._draws, [0.001, 0.997])
    low, high = min(low, *(s.failure_lower for s in shapes)), max(high, *(s.failure_upper for s in shapes))
    rare = high < canvas.RARE

    def across(failure: Any) -> Any:
        return np.asarray(failure) if rare else 1 - np.asarray(failure)

    ax.set(xlabel="System failure probability" if rare else "System reliability", ylabel="Density", yticks=[])
    canvas.plain_ticks(ax.xaxis)
    if high - low <= 1e-11 * high:
        ax.axvline(float(across(high)), color=canvas.BLUE)
        ax.set_title("Nothing is uncertain", loc="left")
        return figure
    margin = (high - low) / 20
    low, high = max(low - margin, 0.0), min(high + margin, 1.0)
    edges, fine = np.linspace(low, high, 51), np.linspace(low, high, 201)
    heights = np.histogram(found._draws, edges)[0] / len(found._draws) / np.diff(edges)
    ax.stairs(heights, across(edges), fill=True, color=canvas.GREY, alpha=0.4, label="posterior")
    top = heights.max()
    for name, shape, colour, line in drawn:
        if shape.variance:
            ax.plot(across((fine[1:] + fine[:-1]) / 2), _density(shape, fine), line, color=colour, label=name)
            top = max(top, min(_density(shape, edges).max(), 3 * heights.max()))
    for row, (each, colour) in enumerate(
        zip(shapes, (canvas.GREY, canvas.ORANGE, canvas.BLUE), strict=False), start=1
    ):
        ax.plot(
            across([each.failure_lower, each.failure_upper]), [-0.05 * row * top] * 2, color=colour, lw=2.5
        )
        ax.plot(across(each.failure), -0.05 * row * top, "o", color=colour, markersize=5)
    ax.plot([], [], "o-", color="black", markersize=5, label=f"mean, {text.percent(found.ci_prob)} interval")
    ax.set_ylim(-0.2 * top, 1.1 * top)
    ax.set_title(_TITLES[found.trusted], loc="left")
    ax.legend(frameon=False)
    return figure
