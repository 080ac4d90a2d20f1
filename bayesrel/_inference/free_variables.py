"""How the PyMC model batches a structure's parameters into its free variables. This needs no PyMC.

A posterior's draws as the PyMC model's free variables.

PyMC predicts from those alone, and where one is missing it draws it from the prior, without an error.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from bayesrel._inference.idata import labels
from bayesrel._inference.metrics import principal_axes
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.system import System
from bayesrel._support.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Batch:
    """A variable: its labels by dimension, and where its entries are among the structure's parameters."""

    name: str
    coords: dict[str, Sequence[Any]]
    places: Ints

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the dimensions."""
        return tuple(self.coords)


def component_batch(system: System, group: str, chosen: Mask) -> Batch:
    """Give the variable of some components: all with a rate, or all with a failure probability."""
    names = np.array(labels(system.structure.components), dtype=object)
    kind = "rate" if system.components.rate[chosen].any() else "failure"
    return Batch(f"{group}_{kind}", {f"{group}_component": list(names[chosen])}, np.flatnonzero(chosen))


def row_batches(system: System) -> list[Batch]:
    """Give a variable for the Dirichlet rows of each length, and the same for the starts."""
    structure, members = system.structure, defaultdict(list)
    for row, start in zip(structure.rows, system.rows.bounds.tolist(), strict=False):
        if np.isnan(system.rows.known[start]):
            kind = "starts" if row.component is None else "rows"
            members[kind, len(row.targets)].append((row.name, start))
    found = []
    for (kind, length), rows in members.items():
        name, (sources, starts) = f"{kind}_of_{length}", zip(*rows, strict=True)
        coords: dict[str, Sequence[Any]] = {f"{name}_from": labels(sources), f"{name}_choice": range(length)}
        found.append(Batch(name, coords, len(structure.components) + np.add.outer(starts, np.arange(length))))
    return found


def all_batches(system: System) -> list[Batch]:
    """Give those of the whole model."""
    groups = system.components.groups
    components = [component_batch(system, group, chosen) for group, chosen in groups.items() if chosen.any()]
    return components + row_batches(system)


_DRAWN = ("chain", "draw")


def with_free_variables(drawn: xr.Dataset, posterior: Posterior) -> xr.Dataset:
    """Add them to ArviZ's posterior group. They repeat its other variables, so they are made only if read."""
    system, hyper = posterior.system, posterior.hyper
    shape = posterior.sampling.chains, posterior.sampling.draws
    free: dict[str, Any] = {}
    coords: dict[str, Any] = {}
    if hyper is not None:
        free["pool_excess"] = _DRAWN, (hyper.a - 1 / system.components.pooled.sum()).reshape(shape)
        if hyper.slopes is not None and system.predictors is not None:
            turned = hyper.slopes.T @ principal_axes(system.predictors)
            free["metric_axes"] = (*_DRAWN, "metric_axis"), turned.reshape(*shape, -1)
            coords["metric_axis"] = range(len(hyper.slopes))
    for batch in all_batches(system):
        gathered = indexing.LazilyIndexedArray(_Gathered(posterior.x.reshape(-1, *shape), batch.places))
        free[batch.name] = xr.Variable((*_DRAWN, *batch.dims), gathered)
        coords |= batch.coords
    return drawn.assign(xr.Dataset(free, coords))


class _Gathered(xr.backends.BackendArray):
    """Some lines of (parameters, chains, draws), as (chains, draws, ...)."""

    def __init__(self, x: Floats, places: Ints) -> None:
        self._x, self._places = x, places
        self.shape, self.dtype = (*x.shape[1:], *places.shape), x.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Floats:
        found = indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._read
        )
        return np.asarray(found)

    def _read(self, key: tuple[int | slice, ...]) -> Floats:
        return np.asarray(np.moveaxis(self._x, 0, -1)[key[:2]][..., self._places[key[2:]]])
