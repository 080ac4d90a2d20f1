"""The call graph: who calls whom, where errors arise, and where they stop."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.patches import FancyArrowPatch, Rectangle
from matplotlib.path import Path

from bayesrel._analysis.call_graph import CallGraph, Edge, Service
from bayesrel._evidence.calls import NOBODY
from bayesrel._report.plots.architecture import lay_out
from bayesrel._support import canvas, text
from bayesrel._support.canvas import BLUE, GREY, INK, LITERAL, ORANGE, WIDTH

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Point = tuple[float, float]
_NODE, _WIDEST_NODE = 1.25, 2.2
_LINE, _GAP, _HEAD = 0.145, 0.36, 0.1
"""Inches: a line of text, the room between two layers, and the straight end of an arrow."""
_FILLED = 0.88
_LETTERS_AN_INCH = 15
_STYLES: dict[str, dict[str, Any]] = {
    "errors passed on": {"color": ORANGE, "linewidth": 2.0, "linestyle": "-"},
    "some passed on, some stopped": {"color": ORANGE, "linewidth": 2.0, "linestyle": (0, (3, 1, 1, 1))},
    "errors stopped": {"color": BLUE, "linewidth": 1.4, "linestyle": (0, (3, 1.5))},
    "no errors": {"color": GREY, "linewidth": 0.8, "linestyle": "-"},
    "through others": {"color": GREY, "linewidth": 1.1, "linestyle": (0, (1, 2))},
}


def plot_call_graph(graph: CallGraph, ax: Axes | None = None, width: float = WIDTH) -> Figure:
    """Draw each caller above its callees. A service is darker the more of the failures it causes."""
    width = width if ax is None else canvas.inches(ax)
    index = {NOBODY: 0} | {each.name: i for i, each in enumerate(graph.services, start=1)}
    pairs = [(index[edge.caller], index[edge.callee]) for edge in graph.edges]
    # Edges that pass a layer take room too, so the boxes may have to be fewer.
    for most in range(max(2, int(width / _NODE)), 1, -1):
        places, routes = lay_out(len(index), pairs, most)
        across = [x for x, _ in places.values()]
        span = max(max(across) - min(across) + 1.0, width / _WIDEST_NODE)
        if width / span >= _NODE:
            break
    words = [["requests"], *map(_lines, graph.services)]
    halves = [0.0] * (max(layer for _, layer in places.values()) + 1)
    for i, lines in enumerate(words):
        halves[places[i][1]] = max(halves[places[i][1]], _LINE * (len(lines) + 0.7) / 2)
    levels = [halves[0]]
    for above, below in pairwise(halves):
        levels.append(levels[-1] + above + _GAP + below)
    height = levels[-1] + halves[-1]
    ax = canvas.canvas(ax, height + 1.0, width)
    middle = (max(across) + min(across)) / 2
    ax.set(xlim=(middle - span / 2, middle + span / 2), ylim=(height + 0.03, -0.03), xticks=[], yticks=[])
    ax.spines[:].set_visible(False)

    frame = {"boxstyle": "round,pad=0.35", "facecolor": "#eef1f5", "edgecolor": GREY, "linewidth": 0.7}
    ax.text(places[0][0], levels[0], "requests", ha="center", va="center", fontsize=8, bbox=frame, zorder=4)
    darkest = max(min(1.0, 2.5 / graph.size), *(each.share or 0 for each in graph.services))
    for i, service in enumerate(graph.services, start=1):
        x, layer = places[i]
        _box(ax, service, (x, levels[layer]), halves[layer], darkest, width / span)

    ports = _ports(routes, places)
    for pair, edge in zip(pairs, graph.edges, strict=True):
        if route := routes.get(pair):
            xs = [ports[pair, route[0]], *(places[bend][0] for bend in route[1:-1]), ports[pair, route[-1]]]
            path = _curve(
                [(x, levels[places[p][1]], halves[places[p][1]]) for x, p in zip(xs, route, strict=True)]
            )
        else:
            path = _loop(places[pair[0]][0] + _FILLED / 2, levels[places[pair[0]][1]])
        _arrow(ax, path, _STYLES[_kind(edge)])
    _explain(ax, graph)
    return canvas.figure_of(ax)


def _lines(service: Service) -> list[str]:
    lines = [service.name]
    if service.share is not None:
        lines.append(f"{text.share(service.share)} of failures")
    for count, verb in ((service.arising, "arise"), (service.stopping, "stop")):
        if count:
            lines.append(f"1 error {verb}s" if count == 1 else f"{_brief(count)} errors {verb}")
    return lines + [f"{_brief(service.slow)} too slow"] * bool(service.slow)


def _brief(count: int) -> str:
    if count < 10_000:
        return f"{count:,}"
    return f"{count / 1e3:.0f}k" if count < 999_500 else f"{count / 1e6:,.1f}M"


def _box(ax: Axes, service: Service, centre: Point, half: float, darkest: float, room: float) -> None:
    (x, y), depth = centre, (service.share or 0) / darkest
    # The middle of the scale is skipped: neither dark nor white text reads well on it.
    shade = colormaps["Oranges"](0.06 + 0.7 * depth if depth < 0.6 else 0.55 + 0.4 * depth)
    fill, border = ("white", GREY) if service.share is None else (shade, "#a9836a")
    corner = (x - _FILLED / 2, y - half)
    ax.add_patch(Rectangle(corner, _FILLED, 2 * half, facecolor=fill, edgecolor=border, lw=0.7, zorder=3))
    style = {"color": INK if depth < 0.6 else "white", "ha": "center", "va": "center", "zorder": 4, **LITERAL}
    name, *figures = _lines(service)
    scale = min(1.0, room / _NODE)
    letters = max(6, int(_LETTERS_AN_INCH * _FILLED * room / scale) - 2)
    top = y - _LINE * len(figures) / 2
    ax.text(x, top, canvas.shortened(name, letters), fontsize=8.5 * scale, fontweight="bold", **style)
    for row, line in enumerate(figures, start=1):
        ax.text(x, top + row * _LINE, line, fontsize=8 * scale, **style)


def _ports(
    routes: dict[tuple[int, int], list[int]], places: dict[int, tuple[float, int]]
) -> dict[tuple[tuple[int, int], int], float]:
    """Spread the ends of edges along the top and the bottom of each box, in the order of their other ends."""
    sides = defaultdict(list)
    for pair, route in routes.items():
        for end, beside in ((route[0], route[1]), (route[-1], route[-2])):
            sides[end, places[beside][1]].append((places[beside][0], pair))
    return {
        (pair, end): places[end][0] + (end > 0) * _FILLED * ((place + 1) / (len(ends) + 1) - 0.5)
        for (end, _), ends in sides.items()
        for place, (_, pair) in enumerate(sorted(ends))
    }


def _curve(stops: list[tuple[float, float, float]]) -> Path:
    """Join stops, each an x and the middle and half height of its layer, running straight past the boxes."""
    down = 1 if stops[-1][1] > stops[0][1] else -1
    vertices: list[Point] = []
    for step, ((x0, y0, above), (x1, y1, below)) in enumerate(pairwise(stops), start=2):
        y0, y1 = y0 + down * above, y1 - down * (below + _HEAD * (step == len(stops)))
        vertices += [(x0, y0), (x0, (y0 + y1) / 2), (x1, (y0 + y1) / 2), (x1, y1)]
    vertices.append((x1, y1 + down * _HEAD))
    return Path(vertices, [Path.MOVETO, *[*[Path.CURVE4] * 3, Path.LINETO] * (len(stops) - 1)])


def _loop(x: float, y: float) -> Path:
    vertices = [(x, y - 0.1), (x + 0.18, y - 0.2), (x + 0.18, y + 0.2), (x, y + 0.08)]
    return Path(vertices, [Path.MOVETO, *[Path.CURVE4] * 3])


def _arrow(ax: Axes, path: Path, style: dict[str, Any]) -> None:
    """Draw the head apart from the line, whose dashes would break it up."""
    *before, tip = np.asarray(path.vertices)
    line = Path([*before, (tip + before[-1]) / 2], path.codes)
    ax.add_patch(FancyArrowPatch(path=line, arrowstyle="-", capstyle="butt", clip_on=False, **style))
    head: dict[str, Any] = {"mutation_scale": 8 + 5 * style["linewidth"], "color": style["color"]}
    ax.add_patch(FancyArrowPatch(path=path, arrowstyle="-|>", linewidth=0, clip_on=False, **head))


def _kind(edge: Edge) -> str:
    passed_on, mixed, stopped, clean, indirect = _STYLES
    if not edge.direct:
        return indirect
    if edge.passed_on:
        return mixed if edge.stopped else passed_on
    return stopped if edge.stopped else clean


def _explain(ax: Axes, graph: CallGraph) -> None:
    kinds = set(map(_kind, graph.edges))
    for kind, style in _STYLES.items():
        if kind in kinds:
            ax.plot([], [], label=kind, **style)
    ax.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2 if canvas.inches(ax) < 6 else 3, frameon=False,
        fontsize=8, handlelength=2.6, columnspacing=1.2, labelspacing=0.25, borderaxespad=0.2,
    )  # fmt: skip
    sentences = [f"Arrows: {'the main ' * graph.thinned}calls. Errors stop where retried or absorbed."]
    if any(each.share is None for each in graph.services):
        sentences.append("No failed run was traced to a white service.")
    if len(graph.services) < graph.size:
        sentences.append(
            f"These are {len(graph.services)} of {graph.size:,}: the most blamed, and their callers."
        )
    if graph.sampled:
        sentences.append("Errors are counted in the runs that sampling kept.")
    caption = textwrap.fill(" ".join(sentences), int(_LETTERS_AN_INCH * canvas.inches(ax)))
    ax.set_xlabel(caption, color=GREY, fontsize=8, **LITERAL)
