"""A chain as papers draw it: in black and white, with its end state and the probability of each edge."""

from __future__ import annotations

import math
import textwrap
from collections import defaultdict
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path

from bayesrel._analysis.architecture import Architecture
from bayesrel._report.plots.architecture import lay_out
from bayesrel._support import canvas, text
from bayesrel._support.arrays import Floats
from bayesrel._support.canvas import GREY, INK, LITERAL

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The axes are in inches, with y downwards.
_LAYER, _HALF, _HEAD, _LETTER = 0.8, 0.18, 0.09, 0.066
_ACROSS = 5
_SAMPLES = np.linspace(0, 1, 15)
Edge = tuple[int, int]


def plot_state_diagram(found: Architecture, ax: Axes | None = None) -> Figure:
    """Draw the states with their reliabilities, and the edges with their probabilities."""
    names = [canvas.shortened(node.name, 22) for node in found.nodes]
    for i, node in enumerate(found.nodes[1:-1], start=1):
        if (failure := (found.failures or {}).get(node.name)) is not None:
            names[i] += f"\nR = {_probability(1 - failure, failure)}"
    last, edges = len(names) - 1, [(link.source, link.target) for link in found.links]
    places, routes = lay_out(len(names), _outwards(edges), _ACROSS, sink=last)
    width = max(0.72, _LETTER * max(map(canvas.breadth, "\n".join(names).split("\n"))) + 0.12)
    at = {point: np.array([x * (width + 0.85), layer * _LAYER]) for point, (x, layer) in places.items()}
    low, high = np.min(list(at.values()), axis=0), np.max(list(at.values()), axis=0)
    span, middle = max(high[0] - low[0] + width + 1.3, 3.4), (low[0] + high[0]) / 2
    caption = textwrap.fill(_caption(found), int(15 * span))
    ax = canvas.canvas(ax, high[1] + 0.8 + 0.14 * (caption.count("\n") + 1), span)
    ax.set(xlim=(middle - span / 2, middle + span / 2), ylim=(high[1] + 0.26, -0.26), xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    ax.set_xlabel(caption, color=GREY, fontsize=8, **LITERAL)
    for i, words in enumerate(names):
        _state(ax, at[i], width, words, outcome=i in (0, last), absorbing=i == last)
    ports = _ports(routes, at, width)
    paths = [
        _route(routes[edge], at, ports[edge]) if edge in routes else _loop(at[edge[0]], width)
        for edge in edges
    ]
    traces = [_trace(path) for path in paths]
    taken = [(at[i], np.array([width / 2, _HALF])) for i in range(len(names))]
    for i, (link, path) in enumerate(zip(found.links, paths, strict=True)):
        line = "-" if link.direct else (0, (3, 2))
        style: dict[str, Any] = {"color": INK, "linewidth": 0.7, "mutation_scale": 8, "clip_on": False}
        ax.add_patch(FancyArrowPatch(path=path, arrowstyle="-|>", linestyle=line, **style))
        chance = link.probability or 0.0
        words = _probability(chance, 1 - chance if chance < 1 - 1e-5 else 0.0)
        size = np.array([0.032 * len(words) + 0.02, 0.065])
        others = np.vstack([[np.inf, np.inf], *traces[:i], *traces[i + 1 :]])
        taken.append((place := _clearest(traces[i], size, others, taken), size))
        backing = {"boxstyle": "square,pad=0.1", "facecolor": "white", "edgecolor": "none"}
        ax.text(
            place[0],
            place[1],
            words,
            ha="center",
            va="center",
            fontsize=7.5,
            color=INK,
            bbox=backing,
            **LITERAL,
        )
    return canvas.figure_of(ax)


def _outwards(edges: list[Edge]) -> list[Edge]:
    """Order edges by how far from the start they begin, so that those which lead back are drawn upwards."""
    depth, queue = {0: 0}, [0]
    for node in queue:
        fresh = [b for a, b in edges if a == node and b not in depth]
        depth |= dict.fromkeys(fresh, depth[node] + 1)
        queue += fresh
    return sorted(edges, key=lambda edge: depth.get(edge[0], len(edges)))


def _caption(found: Architecture) -> str:
    sentences, shown = ["Mean reliabilities R, and transition probabilities."], len(found.nodes) - 2
    if found.thinned:
        sentences.append("Edges that were never seen are left out.")
    if shown < found.units:
        sentences.append(f"These are the {shown} most blamed of {found.units:,}; dashes pass through others.")
    if found.causes:
        sentences.append("Common causes are not drawn.")
    return " ".join(sentences)


def _probability(value: float, complement: float) -> str:
    """Give three figures, or as many more as it takes to show two of what is missing from 1."""
    if complement <= 0:
        return "1"
    if value < 0.9:
        return text.number(value, 3)
    return f"{value:.{min(max(3, 1 - math.floor(math.log10(complement))), 12)}f}".rstrip("0").rstrip(".")


def _state(ax: Axes, at: Floats, width: float, words: str, outcome: bool, absorbing: bool) -> None:
    for inset in (0.0, 0.03)[: 1 + absorbing]:
        half = np.array([width / 2, _HALF]) - inset
        shape = f"round,pad=0,rounding_size={half[1] if outcome else 0.05}"
        style: dict[str, Any] = {"facecolor": "white", "edgecolor": INK, "linewidth": 0.8}
        ax.add_patch(FancyBboxPatch(tuple(at - half), 2 * half[0], 2 * half[1], shape, **style))
    ax.text(at[0], at[1], words, ha="center", va="center", fontsize=8, color=INK, **LITERAL)


def _ports(routes: dict[Edge, list[int]], at: dict[int, Floats], width: float) -> dict[Edge, list[float]]:
    """Spread the edges along the top and bottom of each state, in the order of where they are heading."""
    sides = defaultdict(list)
    for edge, route in routes.items():
        for end, (node, near) in enumerate((route[:2], route[:-3:-1])):
            sides[node, at[near][1] > at[node][1]].append((at[near][0], edge, end))
    ports = {edge: [0.0, 0.0] for edge in routes}
    for ends in sides.values():
        step = min(0.3, 0.8 * width / len(ends))
        for rank, (_, edge, end) in enumerate(sorted(ends)):
            ports[edge][end] = step * (rank - (len(ends) - 1) / 2)
    return ports


def _route(route: list[int], at: dict[int, Floats], ports: list[float]) -> Path:
    stops = np.array([at[point] for point in route])
    stops[[0, -1], 0] += ports
    down = np.sign(stops[-1, 1] - stops[0, 1])
    vertices = []
    for (x0, y0), (x1, y1) in pairwise(stops):
        y0, y1 = y0 + down * _HALF, y1 - down * (_HALF + _HEAD * (y1 == stops[-1, 1]))
        vertices += [(x0, y0), (x0, (y0 + y1) / 2), (x1, (y0 + y1) / 2), (x1, y1)]
    codes = [Path.MOVETO, *[Path.CURVE4, Path.CURVE4, Path.CURVE4, Path.LINETO] * (len(stops) - 1)]
    return Path([*vertices, (x1, y1 + down * _HEAD)], codes)


def _loop(at: Floats, width: float) -> Path:
    offsets = np.array([(0, -0.12), (0.36, -0.3), (0.36, 0.3), (0, 0.12)])
    return Path(at + offsets + np.array([width / 2, 0]), [Path.MOVETO, *[Path.CURVE4] * 3])


def _trace(path: Path) -> Floats:
    """Give points along a path, from its start."""
    pieces: Any = path.iter_bezier()
    return np.vstack([piece(_SAMPLES) for piece, code in pieces if code != Path.MOVETO])


def _clearest(trace: Floats, size: Floats, others: Floats, taken: list[tuple[Floats, Floats]]) -> Floats:
    """Find where on an edge its label covers no state or label, and fewest other edges; early, if it can."""
    centres, sizes = (np.array(each) for each in zip(*taken, strict=True))
    covered = (np.abs(trace[:, None] - centres) < sizes + size + 0.015).all(axis=2).sum(axis=1)
    crossed = (np.abs(trace[:, None] - others) < size + 0.02).all(axis=2).sum(axis=1)
    near_head = np.linalg.norm(trace - trace[-1], axis=1) < 0.17
    drift = np.abs(np.arange(len(trace)) - len(_SAMPLES) // 2)
    return trace[np.argmin(1000 * covered + 500 * near_head + 50 * (crossed > 0) + 2 * crossed + 0.5 * drift)]
