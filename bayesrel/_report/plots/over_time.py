"""Reliability over the time of a mission, and over the period in which the runs were made."""

from __future__ import annotations

from datetime import UTC
from typing import TYPE_CHECKING, Any

from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from bayesrel._support import canvas, text
from bayesrel._support.canvas import BLUE, ORANGE, PALE, WIDTH

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RARE = 1e-3
"""Below this failure probability, an axis of reliability would be all nines."""


def plot_curve(curve: pd.DataFrame, ci_prob: float, ax: Axes | None = None, width: float = WIDTH) -> Figure:
    """Draw the table of `Fit.reliability_over_time`."""
    ax = canvas.canvas(ax, 0.55 * width, width)
    rare = 0 < float(curve["failure_upper"].max()) < _RARE
    mean, lower, upper = (curve["failure_" * rare + key] for key in ("mean", "lower", "upper"))
    ax.plot(curve["time"], mean, color=BLUE, label="mean")
    ax.fill_between(curve["time"], lower, upper, **_band(ci_prob))
    ax.set(xlabel="Time", ylabel="Probability of a failure by then" if rare else "Reliability")
    ax.margins(x=0)
    canvas.plain_ticks(ax.xaxis)
    return _finished(ax)


def plot_windows(table: pd.DataFrame, ci_prob: float, ax: Axes | None = None, width: float = WIDTH) -> Figure:
    """Draw the table of `Fit.by_window`."""
    ax = canvas.canvas(ax, 0.55 * width, width)
    start, end = table["start"], table["end"]
    ax.hlines(table["mean"], start, end, color=BLUE, label="mean")
    for i, row in enumerate(table.to_dict("records")):
        style: dict[str, Any] = {**_band(ci_prob), "label": None} if i else _band(ci_prob)
        ax.fill_between([row["start"], row["end"]], row["lower"], row["upper"], **style)
    observed = table["failed_runs"] / table["runs"]
    ax.plot(start + (end - start) / 2, observed, "x", color=ORANGE, clip_on=False, label="observed")
    locator = AutoDateLocator(UTC, minticks=3, maxticks=7)
    ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, UTC))
    ax.set(xlabel="Start of the run (UTC)", ylabel="Failure probability", ylim=(0, None))
    return _finished(ax)


def _band(ci_prob: float) -> dict[str, Any]:
    return {"color": BLUE, "alpha": 0.22, "linewidth": 0, "label": f"{text.percent(ci_prob)} interval"}


def _finished(ax: Axes) -> Figure:
    canvas.plain_ticks(ax.yaxis)
    ax.grid(axis="y", color=PALE)
    canvas.legend_above(ax, 3)
    return canvas.figure_of(ax)
