"""A posterior's draws as the PyMC model's free variables.

PyMC predicts from those alone, and where one is missing it draws it from the prior, without an error.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from bayesrel._inference.backend.batches import all_batches
from bayesrel._inference.metrics import principal_axes
from bayesrel._inference.posterior import Posterior
from bayesrel._support.arrays import Floats, Ints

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
