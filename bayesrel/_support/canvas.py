"""What every plot shares: its figure, its colours, and labels in which a name stays text."""

from __future__ import annotations

import io
import math
import textwrap
import warnings
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayesrel._support import text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette for the colour-blind. No plot rests on colour alone.
BLUE, ORANGE, GREEN, PINK = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
INK, GREY, PALE = "#1c2430", "#667080", "#e2e6eb"
WIDTH = 7.0
"""Inches."""
HEIGHT = 4.2
ROW = 0.26
RARE = 0.01
"""Below this failure probability, an axis of reliability would be all nines."""
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_LETTERS_AN_INCH = 12


class Picture(Figure):
    """A figure that pyplot doesn't know of, and that a notebook shows all the same."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def canvas(ax: Axes | None, height: float, width: float = WIDTH) -> Axes:
    """Give the user's axes, or those of a new figure of this size."""
    return tidied(ax or Picture(figsize=(width, height), layout="constrained").add_subplot())


def tidied(ax: Axes) -> Axes:
    """Take the box and the weight off some axes."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelsize=9)
    ax.set_axisbelow(True)
    return ax


def figure_of(ax: Axes) -> Figure:
    """Give the whole figure, even of axes in a subfigure."""
    return ax.figure.figure  # type: ignore[return-value]


def inches(ax: Axes) -> float:
    """Give the width of the part of its figure that some axes and their labels have."""
    place = ax.get_subplotspec()
    share = ax.get_position().width if place is None else len(place.colspan) / place.get_gridspec().ncols
    return share * ax.figure.bbox.width / ax.figure.dpi


def shortened(name: str, most: int) -> str:
    """Make a name printable, and cut the middle out of a long one, since names differ at their ends."""
    name = text.plain(name).translate({0xFFFE: "\ufffd", 0xFFFF: "\ufffd"})  # These two are not XML.
    if breadth(name) <= most:
        return name
    cuts = (
        f"{name[: (kept + 1) // 2]}…{name[-(kept // 2) :]}" for kept in range(min(most, len(name)) - 1, 1, -1)
    )
    return next((cut for cut in cuts if breadth(cut) <= most), f"{name[0]}…")


def breadth(name: str) -> float:
    """Estimate how many average letters wide a name is set."""
    return sum(
        1.7
        if c in "MWmw@%…" or c > "\u2e7f"
        else 0.6
        if c in "fijlrt .,:-/'"
        else 1.2
        if c.isupper()
        else 1.1
        for c in name
    )


def name_rows(ax: Axes, names: list[str]) -> None:
    """Label rows 0, 1, ... from the top down, in at most two fifths of the width."""
    most = int(0.4 * _LETTERS_AN_INCH * inches(ax))
    ax.set_yticks(range(len(names)), [shortened(name, most) for name in names], **LITERAL)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0, pad=6)
    ax.spines["left"].set_visible(False)
    ax.grid(axis="x", color=PALE)


def entitle(ax: Axes, words: str, share: float = 1.0) -> None:
    """Put a title over some axes, which take about this share of their width."""
    lines = textwrap.fill(shortened(words, 200), max(12, int(share * _LETTERS_AN_INCH * inches(ax))))
    ax.set_title("")
    ax.set_title(lines, loc="left", fontsize=10, **LITERAL)


def legend_above(ax: Axes, columns: int) -> None:
    """Put the legend where it hides nothing."""
    ax.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, frameon=False, fontsize=9, borderaxespad=0,
        columnspacing=1.2, handletextpad=0.5, handlelength=1.4,
    )  # fmt: skip


def plain_ticks(axis: Any, count: int = 5) -> None:
    """Write ticks in full, with no offset in a corner."""
    axis.set_major_locator(MaxNLocator(count, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: text.number(value + 0.0, 12)))


def log_ticks(ax: Axes, low: float, high: float) -> None:
    """Make the x axis logarithmic, with a few whole powers of ten."""
    first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
    first = min(first, last - 1)
    powers = range(last, first - 1, -math.ceil((last - first) / max(3, int(inches(ax)))))
    ax.set_xscale("log")
    ax.set_xticks([10.0**power for power in powers], [text.number(10.0**power) for power in powers])
    ax.minorticks_off()
    margin = 10 ** ((last - first) / 40)
    ax.set_xlim(10.0**first / margin, 10.0**last * margin)
