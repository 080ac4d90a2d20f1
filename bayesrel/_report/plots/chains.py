"""Rank and trace plots, which ArviZ draws."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from itertools import cycle, islice
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrel._inference.compat import arviz_is_modern, inference_data, library
from bayesrel._support import canvas
from bayesrel._support.canvas import BLUE, GREEN, ORANGE, PINK, WIDTH, Picture
from bayesrel._support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bayesrel._support.arrays import Floats

_FEWEST_DRAWS = 8
_COLOURS = (BLUE, ORANGE, GREEN, PINK)


def plot_chains(
    kind: str, variables: Mapping[str, Floats], ax: Axes | None = None, width: float = WIDTH
) -> Figure:
    """Draw a "rank" or a "trace" plot of each variable, (chains, draws). Given axes take only the first."""
    varying = {name: x for name, x in variables.items() if np.ptp(x) > 1e-13 * np.abs(x).max()}
    if not varying:
        raise InputError(f"Nothing is uncertain, so there is no {kind} plot.")
    chains, draws = next(iter(varying.values())).shape
    if draws < _FEWEST_DRAWS or (kind == "rank" and chains < 2):
        raise InputError(
            f"A {kind} plot needs {'2 chains and ' * (kind == 'rank')}{_FEWEST_DRAWS} draws a chain, "
            f"but the fit has {chains} x {draws:,}."
        )
    axes = [ax] if ax else _grid(len(varying), width)
    colours = list(islice(cycle(_COLOURS), chains))
    for each, (name, values) in zip(axes, varying.items(), strict=False):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            warnings.simplefilter("ignore", FutureWarning)  # ArviZ's own use of xarray.
            (_modern if arviz_is_modern() else _classic)(kind, _data(values), each, colours)
        canvas.entitle(canvas.tidied(each), name, 0.8)
        if kind == "trace":
            canvas.plain_ticks(each.yaxis, 4)
            each.set_xlabel("Draw")
        for label in (each.xaxis.label, each.yaxis.label):
            label.set_fontsize(9)
    return canvas.figure_of(axes[0])


def _grid(count: int, width: float) -> list[Axes]:
    columns = 2 if count > 1 and width >= WIDTH else 1
    lines = -(-count // columns)
    figure = Picture(figsize=(width, 0.4 + 2.1 * lines), layout="constrained")
    return [figure.add_subplot(lines, columns, place + 1) for place in range(count)]


def _data(values: Floats) -> Any:
    """Give ArviZ the draws under a name of ours, so that no user's text passes through it."""
    coords = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])}
    return inference_data({"posterior": library("xarray").Dataset({"x": (tuple(coords), values)}, coords)})


def _classic(kind: str, data: Any, ax: Axes, colours: Sequence[str]) -> None:
    arviz, common = library("arviz"), {"backend": "matplotlib", "show": False}
    if kind == "rank":
        arviz.plot_rank(data, ax=ax, colors=list(colours), **common)
        return
    # It always draws a density beside the trace, so that goes to a figure that nobody sees.
    axes = np.array([[Picture().add_subplot(), ax]])
    style = {"chain_prop": {"color": list(colours)}, "trace_kwargs": {"linewidth": 0.6, "alpha": 0.6}}
    arviz.plot_trace(data, axes=axes, compact=False, divergences=False, **style, **common)


def _modern(kind: str, data: Any, ax: Axes, colours: Sequence[str]) -> None:
    arviz, xarray = library("arviz"), library("xarray")
    places: dict[str, dict[str, Any]] = {"/": {"figure": canvas.figure_of(ax)}, "plot": {"x": ax}}
    layout = {
        group: xarray.Dataset({key: np.array(item, dtype=object) for key, item in items.items()})
        for group, items in places.items()
    }
    collection = arviz.PlotCollection(
        data["posterior"].dataset,
        xarray.DataTree.from_dict(layout),
        aes={"color": ["chain"], "overlay": ["chain"]},
        backend="matplotlib",
        color=list(colours),
    )
    if kind == "rank":
        arviz.plot_rank(data, plot_collection=collection, visuals={"remove_axis": False})
    else:
        arviz.plot_trace(data, plot_collection=collection, visuals={"trace": {"width": 0.6, "alpha": 0.6}})
