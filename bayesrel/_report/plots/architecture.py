"""The architecture, coloured by blame: a chain as a graph of its traffic, and a diagram as a tree.

The graph is laid out in layers, in the manner of Sugiyama, Tagawa and Toda.
"""

from __future__ import annotations

import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path
from scipy.optimize import isotonic_regression

from bayesrel._analysis.architecture import Architecture, Link, Node, lines
from bayesrel._support import canvas, text
from bayesrel._support.canvas import GREY, INK, LITERAL, WIDTH

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Point = tuple[float, float]
_NODE, _LAYER, _LINE = 1.4, 0.64, 0.34
"""Inches: the width that a node is given, and the height of a chain's layer and of a tree's line."""
_HALF, _HEAD = 0.27, 0.13
"""In layers: half the height of a chain's node, and the straight end of an arrow."""
_FILLED = 0.8
_LETTERS_AN_INCH = 15
Edge = tuple[int, int]
_SWEEPS = 8
_BEND = 0.16
"""The room that an edge takes where it passes a layer, as a share of a node's."""


def plot_architecture(found: Architecture, ax: Axes | None = None, width: float = WIDTH) -> Figure:
    """Draw the units, each darker the more of the system's failures it causes, with that share in figures."""
    ax = (_graph if found.units else _tree)(found, ax, width)
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    caption = textwrap.fill(_caption(found), int(15 * canvas.inches(ax)))
    ax.set_xlabel(caption, color=GREY, fontsize=8, **LITERAL)
    return canvas.figure_of(ax)


def _caption(found: Architecture) -> str:
    sentences, shown = ["Shade and figure: share of the failures."], len(found.nodes) - 1
    if found.units:
        sentences.append(f"Arrows: {'the main ' * found.thinned}traffic.")
    elif len(names := [leaf.name for leaf, _ in _leaves(found.nodes[0])]) > len(set(names)):
        sentences.append("A name that repeats is one unit.")
    if shown < found.units:
        sentences.append(f"These are the {shown} most blamed of {found.units:,}; dashes pass through others.")
    if causes := [f"{canvas.shortened(n.name, 24)} {_figure(n, 24)}" for n in found.causes[:3]]:
        sentences.append(f"Common causes: {', '.join(causes)}{', and more' * (len(found.causes) > 3)}.")
    return " ".join(sentences)


@dataclass(frozen=True)
class _Pen:
    """Draws boxes of one size, in the units of the axes. `darkest` is the share with the full shade."""

    ax: Axes
    width: float
    height: float
    darkest: float

    def box(self, node: Node, x: float, y: float) -> dict[str, Any]:
        """Draw a node's box about a point, and give the style of the text on it."""
        depth = node.share / self.darkest
        # The middle of the scale is skipped: neither dark nor white text reads well on it.
        shade = 0.02 + 0.8 * depth if depth < 0.6 else 0.55 + 0.4 * depth
        box = FancyBboxPatch(
            (x - self.width / 2, y - self.height / 2), self.width, self.height, "square,pad=0",
            facecolor=colormaps["Oranges"](shade), edgecolor="#a9836a", linewidth=0.7, zorder=3,
        )  # fmt: skip
        self.ax.add_patch(box)
        return {"color": INK if depth < 0.6 else "white", "va": "center", "zorder": 4, **LITERAL}


def _darkest(nodes: Sequence[Node], units: int) -> float:
    """Give the share that gets the full shade. Where the blame is spread evenly, none does."""
    return max(min(1.0, 2.5 / units), *(node.share for node in nodes))


def _figure(node: Node, letters: int) -> str:
    if node.like is not None:
        return canvas.shortened(f"with {node.like}", letters)
    return text.share(node.share) if node.blamed else "none seen"


def _pill(ax: Axes, words: str, x: float, y: float) -> None:
    frame = {"boxstyle": "round,pad=0.35", "facecolor": "#eef1f5", "edgecolor": GREY, "linewidth": 0.7}
    ax.text(x, y, words, ha="center", va="center", fontsize=8, color=INK, bbox=frame, zorder=4, **LITERAL)


def _graph(found: Architecture, ax: Axes | None, width: float) -> Axes:
    width = width if ax is None else canvas.inches(ax)
    edges = [(link.source, link.target) for link in found.links]
    longest = max(canvas.breadth(canvas.shortened(node.name, 30)) for node in found.nodes)
    wanted = max(_NODE, (longest + 2) / _LETTERS_AN_INCH / _FILLED)
    places, routes = lay_out(len(found.nodes), edges, max(2, int(width / min(wanted, 1.2 * _NODE))))
    across, layers = zip(*places.values(), strict=True)
    ax = canvas.canvas(ax, 0.75 + _LAYER * (max(layers) + 0.6), width)
    span = max(max(across) - min(across) + 1.2, width / wanted)
    middle = (max(across) + min(across)) / 2
    ax.set(xlim=(middle - span / 2, middle + span / 2), ylim=(max(layers) + 0.35, -0.25))
    pen = _Pen(ax, _FILLED, 2 * _HALF, _darkest(found.nodes[1:], found.units))
    letters = max(6, int(_LETTERS_AN_INCH * pen.width * width / span) - 1)
    _pill(ax, "start", *places[0])
    for i, node in enumerate(found.nodes[1:], start=1):
        name = canvas.shortened(node.name, int(1.2 * letters))
        size = 8.5 * letters / max(letters, canvas.breadth(name))
        ax.text(
            *places[i],
            f"{name}\n{_figure(node, letters)}",
            ha="center",
            fontsize=size,
            **pen.box(node, *places[i]),
        )
    busiest = max((link.traffic for link in found.links), default=1.0)
    for link in found.links:
        route = routes.get((link.source, link.target))
        path = _curve([places[point] for point in route]) if route else _loop(places[link.source])
        _arrow(ax, path, link, busiest)
    return ax


def _arrow(ax: Axes, path: Path, link: Link, busiest: float) -> None:
    weight = 0.6 + 1.5 * math.sqrt(link.traffic / busiest)
    style: dict[str, Any] = {"color": GREY, "mutation_scale": 9, "linewidth": weight, "clip_on": False}
    line = "-" if link.direct else (0, (2.5, 1.5))
    ax.add_patch(FancyArrowPatch(path=path, arrowstyle="-|>", linestyle=line, capstyle="butt", **style))


def _curve(points: list[tuple[float, int]]) -> Path:
    """Join two nodes by way of some bends, running straight past the nodes of each layer between."""
    down = 1 if points[-1][1] > points[0][1] else -1

    def port(node: Point, towards: Point) -> Point:
        lean = max(-0.3, min(0.3, 0.25 * (towards[0] - node[0])))
        return node[0] + (lean + 0.08 * (down < 0)) * (node[1] > 0), node[1]

    stops = [port(points[0], points[1]), *points[1:-1], port(points[-1], points[-2])]
    vertices: list[Point] = []
    for (x0, y0), (x1, y1) in pairwise(stops):
        y0, y1 = y0 + down * (_HALF if y0 else 0.14), y1 - down * (_HALF + _HEAD * (y1 == stops[-1][1]))
        vertices += [(x0, y0), (x0, (y0 + y1) / 2), (x1, (y0 + y1) / 2), (x1, y1)]
    vertices.append((x1, y1 + down * _HEAD))
    codes = [Path.MOVETO, *[Path.CURVE4, Path.CURVE4, Path.CURVE4, Path.LINETO] * (len(stops) - 1)]
    return Path(vertices, codes)


def _loop(place: Point) -> Path:
    x, y = place[0] + _FILLED / 2, place[1]
    vertices = [(x, y - 0.17), (x + 0.22, y - 0.3), (x + 0.22, y + 0.3), (x, y + 0.14)]
    return Path(vertices, [Path.MOVETO, *[Path.CURVE4] * 3])


def _leaves(node: Node, depth: int = 0) -> list[tuple[Node, int]]:
    return [leaf for item in node.inputs for leaf in _leaves(item, depth + 1)] or [(node, depth)]


def _tree(found: Architecture, ax: Axes | None, width: float) -> Axes:
    top = found.nodes[0]
    ax = canvas.canvas(ax, 0.7 + _LINE * lines(top), width)
    width, leaves = canvas.inches(ax), _leaves(top)
    deepest = max(depth for _, depth in leaves)
    step = min(1.1, 0.56 * width / deepest)
    pen = _Pen(
        ax, min(3.2, width - step * deepest - 0.15), 0.8, _darkest([leaf for leaf, _ in leaves], len(leaves))
    )
    left, rows = step * deepest, count()
    spare = max(width - left - pen.width, 0.1) / 2
    ax.set(xlim=(-spare, left + pen.width + spare), ylim=(len(leaves) - 0.5, -0.5))

    def draw(node: Node, depth: int) -> Point:
        if not node.inputs:
            y, figure = float(next(rows)), _figure(node, 14)
            style = {"fontsize": 8.5, **pen.box(node, left + pen.width / 2, y)}
            letters = max(6, int(_LETTERS_AN_INCH * pen.width) - len(figure) - 4)
            ax.text(left + 0.07, y, canvas.shortened(node.name, letters), **style)
            ax.text(left + pen.width - 0.07, y, figure, ha="right", **style)
            return left, y
        ends = [draw(item, depth + 1) for item in node.inputs]
        x, y, fork = (depth + 0.42) * step, (ends[0][1] + ends[-1][1]) / 2, (depth + 0.92) * step
        for end in ends:
            ax.plot([x, fork, fork, end[0]], [y, y, end[1], end[1]], color=GREY, linewidth=0.9)
        need = "all" if node.needed == node.size else f"{node.needed:,} of {node.size:,}"
        _pill(ax, f"{canvas.shortened(node.name, int(11 * step))}\nneeds\n{need}".lstrip("\n"), x, y)
        return x, y

    draw(top, 0)
    return ax


def lay_out(
    count: int, edges: Sequence[Edge], across: int, sink: int | None = None
) -> tuple[dict[int, tuple[float, int]], dict[Edge, list[int]]]:
    """Place nodes, at most `across` to a layer, and the bends of the edges, the most important first.

    A `sink`, from which no edge leads, goes below all the others.

    Returns
    -------
    places, routes
        Each point's x, in widths of a node, and its layer; and the points that each edge passes through.
    """
    edges = [(a, b) for a, b in edges if a != b]
    layer = _layers(count, edges, across)
    if sink is not None:
        layer[sink] = 1 + max(level for node, level in layer.items() if node != sink)
    routes = {}
    for a, b in edges:
        step = 1 if layer[b] > layer[a] else -1
        bends = dict(enumerate(range(layer[a] + step, layer[b], step), start=len(layer)))
        layer |= bends
        routes[a, b] = [a, *bends, b]
    x = _positions(count, layer, [pair for route in routes.values() for pair in pairwise(route)])
    return {point: (x[point], layer[point]) for point in layer}, routes


def _layers(count: int, edges: Sequence[Edge], across: int) -> dict[int, int]:
    """Put each node below those that lead to it, turning round the last edge of each cycle."""
    above = np.eye(count, dtype=bool)
    for a, b in edges:
        if not above[b, a]:
            above |= np.outer(above[:, a], above[b])
    above[0] = True
    layer: dict[int, int] = {}
    for node in np.argsort(above.sum(axis=0), kind="stable").tolist():
        level = max((level + 1 for other, level in layer.items() if above[other, node]), default=0)
        while list(layer.values()).count(level) >= across:
            level += 1
        layer[node] = level
    return layer


def _positions(count: int, layer: dict[int, int], steps: Sequence[Edge]) -> dict[int, float]:
    """Move each point towards the mean of its neighbours, sweeping down and up, with no two overlapping."""
    neighbours = defaultdict(list)
    for a, b in steps:
        neighbours[a].append(b)
        neighbours[b].append(a)
    lines = [[point for point in layer if layer[point] == level] for level in range(max(layer.values()) + 1)]
    rooms = {point: 1.0 if point < count else _BEND for point in layer}
    half = max(sum(rooms[point] for point in line) for line in lines) / 2
    x = dict.fromkeys(layer, 0.0)
    for sweep in range(_SWEEPS + 1):
        side = -1 if sweep % 2 == 0 else 1
        for line in lines[::-side]:
            wanted = {}
            for point in line:
                near = [
                    x[n] for n in neighbours[point] if sweep > _SWEEPS - 2 or layer[n] == layer[point] + side
                ]
                wanted[point] = float(np.mean(near)) if near else x[point]
            line.sort(key=wanted.__getitem__)
            room = np.array([rooms[point] for point in line])
            packed = np.cumsum(room) - room / 2
            slack = isotonic_regression(np.array([wanted[point] for point in line]) - packed).x
            x.update(zip(line, (packed + np.clip(slack, -half, half - room.sum())).tolist(), strict=True))
    return x
