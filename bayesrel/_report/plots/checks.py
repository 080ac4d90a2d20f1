"""What was observed, beside what the model predicts."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from bayesrel._analysis.checks.result import VERDICTS
from bayesrel._support import canvas
from bayesrel._support.canvas import BLUE, INK, LITERAL, ORANGE, WIDTH, Picture
from bayesrel._support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bayesrel._analysis.checks.result import Check, Panel

_BAND = "#b9d9ec"
_MOST_ROWS = 8
_HAIR = 0.003
_PANEL_WIDTH = 5.0


def plot_checks(checks: Mapping[str, Check], ax: Axes | None = None) -> Figure:
    """Draw every panel, those of failed checks first. Given axes take only the first."""
    ordered = sorted(checks.items(), key=lambda pair: (pair[1].ok is not False, not pair[1].matters))
    panels = [(name, check, panel) for name, check in ordered for panel in check.panels]
    if not panels:
        raise InputError(
            "There is no predictive check to plot: they need runs, from traces or a visit table."
        )
    if ax is None:
        columns = min(2, len(panels))
        lines = -(-len(panels) // columns)
        figure = Picture(figsize=(_PANEL_WIDTH * columns, 3.3 * lines), layout="constrained")
        # A subfigure each, so that one panel's long labels don't narrow its neighbours.
        cells = figure.subfigures(lines, columns, squeeze=False).flat[: len(panels)]
        axes = [cell.add_subplot() for cell in cells]
    else:
        axes = [ax]
    for each, (name, check, panel) in zip(axes, panels, strict=False):
        plot_panel(panel, each)
        verdict = VERDICTS[check.ok]
        if ax is None:
            each.figure.suptitle(f"{panel.title}: {name} {verdict}", fontsize=10)
        else:
            each.set_title(f"{panel.title}: {name} {verdict}", loc="right", fontsize=10, pad=24)
    return canvas.figure_of(axes[0])


def plot_panel(panel: Panel, ax: Axes | None = None, width: float = WIDTH) -> Figure:
    """Draw one comparison: in rows if its labels are names, and else along the x axis."""
    count = len(panel.labels)
    in_rows = panel.x in ("", "step", "outcome") and count <= _MOST_ROWS
    ax = canvas.canvas(ax, 0.9 + 0.32 * count if in_rows else 2.5, width)
    observed, predicted, lower, upper = map(
        np.array, (panel.observed, panel.predicted, panel.lower, panel.upper)
    )
    places, high = np.arange(count), max(observed.max(), np.nanmax(upper)) or 1.0
    # Some bands continue whole counts, and so miss 0 or all by a hair.
    outside = (observed < lower - _HAIR * high) | (observed > upper + _HAIR * high)

    def mark(where: np.ndarray, values: np.ndarray, marker: str, **style: Any) -> None:
        ax.plot(
            *((values, where) if in_rows else (where, values)),
            marker,
            clip_on=False,
            in_layout=False,
            **style,
        )

    size = 5 if count <= 40 else 2.5
    (ax.barh if in_rows else ax.bar)(places, upper - lower, 0.7, lower, color=_BAND, label="predicted, 95%")
    (ax.vlines if in_rows else ax.hlines)(predicted, places - 0.35, places + 0.35, color=BLUE)
    mark(places[~outside], observed[~outside], "o", color=INK, markersize=size, label="observed")
    if outside.any():
        mark(places[outside], observed[outside], "X", color=ORANGE, markersize=size + 3, label="outside")
    scale = ax.xaxis if in_rows else ax.yaxis
    canvas.plain_ticks(scale, 4)
    if panel.y == "runs":
        scale.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=True))
    scale.set_label_text(panel.y.capitalize())
    (ax.set_xlim if in_rows else ax.set_ylim)(0, 1.08 * high)
    (_label_rows if in_rows else _label_columns)(ax, panel)
    canvas.legend_above(ax, 3)
    return canvas.figure_of(ax)


def _label_rows(ax: Axes, panel: Panel) -> None:
    most = max(8, int(6 * canvas.inches(ax)))
    wrapped = (textwrap.wrap(canvas.shortened(label, 2 * most - 8), most - 2) for label in panel.labels)
    labels = [
        "\n".join(canvas.shortened(line, most) for line in (*lines[:1], " ".join(lines[1:])) if line)
        for lines in wrapped
    ]
    canvas.name_rows(ax, [""] * len(labels))
    ax.set_yticks(range(len(labels)), labels, fontsize=8, **LITERAL)


def _label_columns(ax: Axes, panel: Panel) -> None:
    labels, title = list(panel.labels), panel.x.capitalize()
    date, mark, _ = labels[0].partition("T")
    if panel.x == "window starts" and all(label.startswith(f"{date}T") for label in labels):
        labels = [label.removeprefix(date + mark).removesuffix("Z") for label in labels]
        title += f", on {date} (UTC)"
    labels = [canvas.shortened(label, 30) for label in labels]
    room = max(2, int(9 * canvas.inches(ax) / (max(map(len, labels)) + 2)))
    step = -(-len(labels) // room)
    ax.set_xticks(range(0, len(labels), step), labels[::step], **LITERAL)
    ax.set_xlabel(title, **LITERAL)
