"""The approximations over the posterior, and sweeps."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrel._report.plots import canvas
from bayesrel._report.plots.canvas import BLUE, GREY, LITERAL, ORANGE
from bayesrel._support import text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bayesrel._analysis.importance.agreement import Agreement
    from bayesrel._analysis.importance.sweeps import Curve
    from bayesrel._moments.result import Approximation
    from bayesrel._support.arrays import Floats

_HEIGHT = 4.2
_RARE = 0.01
"""Below this failure probability, an axis of reliability would be all nines."""
_TITLES = {
    True: "The moments match the posterior",
    False: "The moments miss the posterior",
    None: "The draws can't tell whether the moments match",
}


def _label(words: str) -> dict[str, Any]:
    """Give the arguments of a label that holds a user's names, which are not to be read as mathematics."""
    lines = textwrap.fill(text.plain(words[0].upper() + words[1:]), 60, max_lines=2, placeholder="...")
    return {"text": lines, **LITERAL}


def _density(shape: Approximation, edges: Floats) -> Floats:
    """Give the fitted distribution's mean density between each two failure probabilities."""
    levels = (1 + np.tanh(np.linspace(-7, 7, 4001))) / 2
    return np.diff(np.interp(edges, shape._failure_quantiles(levels), levels)) / np.diff(edges)


def plot_moments(found: Agreement, ax: Axes | None = None) -> Figure:
    """Draw the posterior's histogram and each order's fitted density, with their intervals below."""
    ax = canvas.canvas(ax, _HEIGHT)
    figure = canvas.figure_of(ax)
    orders = [
        ("first order", found.first_order, ORANGE, "--"),
        ("second order", found.second_order, BLUE, "-"),
    ]
    drawn = [(name, shape, colour, line) for name, shape, colour, line in orders if shape is not None]
    shapes = [found.posterior, *(shape for _, shape, _, _ in drawn)]
    low, high = np.quantile(found._draws, [0.001, 0.997])
    low, high = min(low, *(s.failure_lower for s in shapes)), max(high, *(s.failure_upper for s in shapes))
    rare = high < _RARE

    def across(failure: Any) -> Any:
        return np.asarray(failure) if rare else 1 - np.asarray(failure)

    ax.set(xlabel="System failure probability" if rare else "System reliability", ylabel="Density", yticks=[])
    canvas.plain_ticks(ax.xaxis)
    if high - low <= 1e-11 * high:
        ax.axvline(float(across(high)), color=BLUE)
        ax.set_title("Nothing is uncertain", loc="left")
        return figure
    margin = (high - low) / 20
    low, high = max(low - margin, 0.0), min(high + margin, 1.0)
    edges, fine = np.linspace(low, high, 51), np.linspace(low, high, 201)
    heights = np.histogram(found._draws, edges)[0] / len(found._draws) / np.diff(edges)
    ax.stairs(heights, across(edges), fill=True, color=GREY, alpha=0.4, label="posterior")
    top = heights.max()
    for name, shape, colour, line in drawn:
        if shape.variance:
            ax.plot(across((fine[1:] + fine[:-1]) / 2), _density(shape, fine), line, color=colour, label=name)
            top = max(top, min(_density(shape, edges).max(), 3 * heights.max()))
    for row, (each, colour) in enumerate(zip(shapes, (GREY, ORANGE, BLUE), strict=False), start=1):
        ax.plot(
            across([each.failure_lower, each.failure_upper]), [-0.05 * row * top] * 2, color=colour, lw=2.5
        )
        ax.plot(across(each.failure), -0.05 * row * top, "o", color=colour, markersize=5)
    ax.plot([], [], "o-", color="black", markersize=5, label=f"mean, {text.percent(found.ci_prob)} interval")
    ax.set_ylim(-0.2 * top, 1.1 * top)
    ax.set_title(_TITLES[found.trusted], loc="left")
    ax.legend(frameon=False)
    return figure


def plot_sweep(found: Curve, ax: Axes | None = None) -> Figure:
    """Draw a curve with its interval for one parameter, and a map of the posterior mean for two."""
    ax = canvas.canvas(ax, _HEIGHT)
    figure = canvas.figure_of(ax)
    table, labels = found.table, list(found.parameters)
    rare = table["failure_probability"].max() < _RARE
    title = "System failure probability" if rare else "System reliability"
    failure = ("failure_probability", "failure_lower", "failure_upper", "failure_at_means")
    mean, lower, upper, at_means = failure if rare else ("reliability", "lower", "upper", "at_means")
    ax.xaxis.label.set(**_label(labels[0]))
    canvas.plain_ticks(ax.xaxis)
    canvas.plain_ticks(ax.yaxis)
    if len(labels) == 1:
        x, interval = table[labels[0]], f"{text.percent(found.ci_prob)} interval"
        ax.fill_between(x, table[lower], table[upper], color=BLUE, alpha=0.2, linewidth=0, label=interval)
        ax.plot(x, table[mean], ".-", color=BLUE, label="posterior mean")
        ax.plot(x, table[at_means], "--", color=ORANGE, label="others at their means")
        if x.min() <= (now := found.parameters[labels[0]]) <= x.max():
            ax.axvline(now, color=GREY, linestyle=":", label="now")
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
        ax.yaxis.label.set(**_label(labels[1]))
        ax.plot(
            *found.parameters.values(),
            "o",
            color=ORANGE,
            mec="white",
            scalex=False,
            scaley=False,
            label="now",
        )
    ax.legend(frameon=len(labels) > 1)
    return figure
