"""The PyMC model's free variables: which parameters each holds, where it starts, and its draws.

This needs no PyMC.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from bayesrel._inference.idata import Axis, labels
from bayesrel._inference.pool import Pool
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.priors import outlier_chances
from bayesrel._inference.system import System
from bayesrel._inference.unattributed import likely_failures, shared_out
from bayesrel._structures.parameters import Block
from bayesrel._support.arrays import Floats, Ints, Mask

_DRAWN = ("chain", "draw")


@dataclass(frozen=True)
class Batch:
    """A variable: its labels by dimension, and which `entries` of a block of parameters it holds."""

    name: str
    group: str
    coords: dict[str, Sequence[Any]]
    block: Block
    entries: Ints

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the dimensions."""
        return tuple(self.coords)

    @property
    def places(self) -> Ints:
        """Where its entries are in the vector of parameters."""
        return self.block.slice.start + self.entries


def component_batches(system: System, chosen: Mask) -> list[Batch]:
    """Give a variable for the `chosen` components of each group, of failure probabilities or of rates."""
    block, parts, found = system.structure.parameters.components, system.components, []
    names = np.array(labels(block.labels), dtype=object)
    for group, members in parts.groups.items():
        if len(entries := np.flatnonzero(members & chosen)):
            name = f"{group}_{'rate' if parts.rate[entries[0]] else 'failure'}"
            found.append(Batch(name, group, {f"{group}_component": list(names[entries])}, block, entries))
    return found


def row_batches(system: System) -> list[Batch]:
    """Give a variable for the Dirichlet rows of each length, and the same for the starts."""
    structure, members = system.structure, defaultdict(list)
    for row, start in zip(structure.rows, system.rows.bounds.tolist(), strict=False):
        if not system.rows.fixed[start]:
            kind = "starts" if row.component is None else "rows"
            members[kind, len(row.targets)].append((row.name, start))
    found = []
    for (kind, length), rows in members.items():
        name, (sources, starts) = f"{kind}_of_{length}", zip(*rows, strict=True)
        coords: dict[str, Sequence[Any]] = {f"{name}_from": labels(sources), f"{name}_choice": range(length)}
        entries = np.add.outer(starts, np.arange(length))
        found.append(Batch(name, kind, coords, structure.parameters.rows, entries))
    return found


def block_order(fixed: Mask, batches: Sequence[Batch]) -> Ints:
    """Give the permutation that makes a block of its stated values, followed by these variables flattened."""
    return np.argsort(np.concatenate([np.flatnonzero(fixed), *(batch.entries.ravel() for batch in batches)]))


def vector_order(size: int, axes: Iterable[Axis]) -> Ints:
    """Give the indices that make the vector of parameters from the variables of these axes, joined."""
    places = np.concatenate([axis.places for axis in axes])
    order = np.empty(size, dtype=np.int64)
    order[places] = np.arange(len(places))  # Rates come later, and so replace probabilities.
    return order


def principal_axes(predictors: Floats) -> Floats:
    """Give a rotation of the slopes. It leaves their prior as it is, and untangles metrics that are alike."""
    return np.linalg.eigh(predictors.T @ predictors)[1]


class InitialValues:
    """Where NUTS starts. `blamed` is each component's likely share of the runs with no culprit."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.blamed = likely_failures(system.components)

    @cached_property
    def _mode(self) -> tuple[float, float]:
        """The pool's Beta at the greatest of its modes, since NUTS does not cross over."""
        system, parts = self._system, self._system.components
        if not parts.pooled.any():
            return 2.0, 2.0
        counts = (parts.failures + self.blamed)[parts.pooled], parts.exposure[parts.pooled]
        shapes, betas, weights = (
            system.pool if system.conjugate else Pool(system.hyperprior, *counts)
        ).nodes()
        return shapes[weights.argmax()], betas[weights.argmax()]

    @cached_property
    def outlying(self) -> Mask:
        """Which members of the pool are likely to be outliers."""
        parts, prior = self._system.components, self._system.hyperprior
        return parts.pooled & (
            outlier_chances(prior.outlier, *self._mode, parts.failures, parts.exposure)[:, 0] > 0.5
        )

    def pool(self) -> tuple[Floats, Floats]:
        """Give the pool's mean and excess."""
        a, b = self._mode
        return np.array(min(a / (a + b), 1 - 1e-9)), np.array(a - self._system.hyperprior.floor)

    def failure(self, entries: Ints) -> Floats:
        """Give the failure probabilities of some components."""
        parts = shared_out(self._system.components, self.blamed)
        a, b = (
            np.where(self.outlying, 1.0, np.where(parts.pooled, pool, own))
            for pool, own in zip(self._mode, (parts.alpha, parts.beta), strict=True)
        )
        means = (parts.failures + a) / (parts.failures + parts.exposure + (a + b))
        return np.clip(means[entries], 1e-300, 1 - 1e-15)


def with_free_variables(drawn: xr.Dataset, posterior: Posterior) -> xr.Dataset:
    """Add them to ArviZ's posterior group. They repeat its other variables, so they are made only if read.

    PyMC predicts from these alone, and where one is missing it draws it from the prior, without an error.
    """
    system, hyper = posterior.system, posterior.hyper
    shape = posterior.sampling.chains, posterior.sampling.draws
    free: dict[str, Any] = {}
    coords: dict[str, Any] = {}
    if hyper is not None:
        free["pool_excess"] = _DRAWN, (hyper.a - system.hyperprior.floor).reshape(shape)
        if hyper.slopes is not None and system.predictors is not None:
            turned = hyper.slopes.T @ principal_axes(system.predictors)
            free["metric_axes"] = (*_DRAWN, "metric_axis"), turned.reshape(*shape, -1)
            coords["metric_axis"] = range(len(hyper.slopes))
    for batch in component_batches(system, ~system.components.fixed) + row_batches(system):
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
