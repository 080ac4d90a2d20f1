"""The PyMC model of a system.

Observed counts are passed as floats, because PyMC cuts integer data to 32 bits without a word.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms

from bayesrel._inference.conjugate import Hyper
from bayesrel._inference.distributions import (
    BetaRV,
    BetaTransform,
    DirichletRV,
    DirichletTransform,
    GammaRV,
    GammaTransform,
    LogNormalRV,
    add_multinomial,
    add_variable,
    log_rising,
)
from bayesrel._inference.free_variables import Batch, component_batch, row_batches
from bayesrel._inference.idata import axes, labels
from bayesrel._inference.metrics import principal_axes, slope_sigma
from bayesrel._inference.nuts import Trace
from bayesrel._inference.pool import SHAPE_SIGMA, Pool
from bayesrel._inference.system import System
from bayesrel._inference.unattributed import likely_failures, shared_out
from bayesrel._structures.tensor import SystemFailure
from bayesrel._support.arrays import Floats, Ints, Mask


@dataclass
class Graph:
    """A PyMC model, and for each of its variables the structure's parameters that it holds."""

    system: System
    model: Any = field(default_factory=lambda: pm.Model(model=None))
    places: dict[str, Ints] = field(default_factory=dict)

    @cached_property
    def likely(self) -> Floats:
        """How many of the runs with no culprit each component probably failed."""
        return likely_failures(self.system.components)

    def add(self, batch: Batch, kind: type, plain: Any, start: Floats, transform: Any) -> Any:
        """Add a free variable, as `add_variable` does."""
        self.model.add_coords(batch.coords)
        self.places[batch.name] = batch.places
        return add_variable(kind, batch.name, plain, start, transform, batch.dims)

    def hyper(self, trace: Trace) -> Hyper | None:
        """Read the pool's hyperparameters from a trace of this model."""
        if "pool_mean" not in trace.values:
            return None
        mean = np.minimum(trace.flat("pool_mean"), 1 - 1e-16)
        a = 1 / self.system.components.pooled.sum() + trace.flat("pool_excess")
        return Hyper(
            a, a * (1 - mean) / mean, trace.flat("metric_slope") if "metric_slope" in trace.values else None
        )


def build(system: System, whole: bool) -> Graph:
    """Build the whole model, or just the part that is not conjugate, with the rest integrated out."""
    graph, parts = Graph(system), system.components
    drawn = parts.uncertain if whole else parts.nonconjugate
    with graph.model:
        if parts.pooled.any():
            a, b = _pool(graph)
            kept = drawn[parts.pooled]
            _betas(graph, "pooled", parts.pooled & drawn, a, b[np.flatnonzero(kept)] if b.ndim else b)
            _collapsed(system, parts.pooled & ~drawn, a, b[np.flatnonzero(~kept)] if b.ndim else b)
        alone = drawn & parts.groups["unpooled"]
        _betas(graph, "unpooled", alone, parts.alpha[alone], parts.beta[alone])
        _unattributed(graph)
        if whole:
            _rates(graph)
            _rows(graph)
            _results(graph)
    return graph


def _pool(graph: Graph) -> tuple[Any, Any]:
    """Add the hyperparameters, and give the Beta(a, b) of the pooled components."""
    system, parts = graph.system, graph.system.components
    # Their posterior can have two modes, and NUTS does not cross between them: start it in the greater.
    failures = (parts.failures + graph.likely)[parts.pooled]
    guessed = system.pool if system.conjugate else Pool(failures, parts.exposure[parts.pooled])
    shapes, betas, weights = guessed.nodes()
    shape, beta = shapes[weights.argmax()], betas[weights.argmax()]
    start = np.array(min(shape / (shape + beta), 1 - 1e-9))
    mean = add_variable(BetaRV, "pool_mean", pm.Beta.dist(1.0, 1.0), start, transforms.logodds)
    plain, start = pm.LogNormal.dist(0.0, np.float64(SHAPE_SIGMA)), np.array(shape - 1 / parts.pooled.sum())
    excess = add_variable(LogNormalRV, "pool_excess", plain, start, transforms.log)
    a = pm.Deterministic("pool_shape", 1 / parts.pooled.sum() + excess)
    log_odds = pt.log(mean) - pt.log1p(-mean)
    if system.predictors is not None:
        pm.modelcontext(None).add_coord("metric", labels(system.settings.metrics or ()))
        turn = principal_axes(system.predictors)
        turned = pm.Normal("metric_axes", 0.0, slope_sigma(system.predictors), shape=len(turn))
        slopes = pm.Deterministic("metric_slope", pt.dot(turn, turned), dims="metric")
        log_odds = log_odds + pt.dot(system.predictors, slopes)
    return a, a * pt.exp(-log_odds)


def _betas(graph: Graph, group: str, chosen: Mask, a: Any, b: Any) -> None:
    """Add the failure probabilities of some components, and their binomial likelihood."""
    if not chosen.any():
        return
    parts = graph.system.components
    failures, successes = parts.failures[chosen], parts.exposure[chosen]
    guessed = shared_out(parts, graph.likely)
    own = (a, b) if isinstance(a, np.ndarray) else (1.0, 1.0)
    start = (guessed.failures[chosen] + own[0]) / ((guessed.failures + guessed.exposure)[chosen] + sum(own))
    batch = component_batch(graph.system, group, chosen)
    plain = pm.Beta.dist(a, b, shape=len(start))
    transform = BetaTransform(failures, successes, graph.likely[chosen])
    q = graph.add(batch, BetaRV, plain, np.clip(start, 1e-300, 1 - 1e-15), transform)
    if graph.system.dispersion == 1:
        trials = (failures + successes).astype(np.int64)
        pm.Binomial(f"observed_{group}", trials, q, observed=failures, dims=batch.dims)
    else:  # Counts divided by a dispersion are not whole numbers.
        pm.Potential(f"observed_{group}", failures * pt.log(q) + successes * pt.log1p(-q), dims=batch.dims)


def _collapsed(system: System, chosen: Mask, a: Any, b: Any) -> None:
    """Add the beta-binomial likelihood of pooled components that are drawn later, given the pool."""
    if chosen.any():
        failures, successes = system.components.failures[chosen], system.components.exposure[chosen]
        # With one component and no failure, that term would send PyTensor 2's rewrites round in a circle.
        failed = log_rising(a, failures) if failures.any() else 0.0
        pm.Potential("collapsed", failed + log_rising(b, a) - log_rising(b + successes, a + failures))


def _unattributed(graph: Graph) -> None:
    """Add the likelihood of the failed runs that have no culprit."""
    parts = graph.system.components
    if not parts.nonconjugate.any():
        return
    stated = np.flatnonzero(parts.known > 0)
    log_passing = parts.visits[:, stated] @ np.log1p(-np.minimum(parts.known[stated], 1 - 1e-16))
    for name, places in graph.places.items():
        log_passing = log_passing + pt.dot(parts.visits[:, places], pt.log1p(-graph.model[name]))
    failing = -pt.expm1(log_passing)
    if graph.system.dispersion == 1:
        runs = parts.runs.astype(np.int64)
        pm.Binomial("observed_unattributed", runs, pt.clip(failing, 1e-300, 1 - 1e-16), observed=parts.runs)
    else:
        pm.Potential("observed_unattributed", parts.runs * pt.log(failing))


def _rates(graph: Graph) -> None:
    """Add Gamma failure rates, and their Poisson likelihood."""
    parts = graph.system.components
    chosen = parts.groups["inferred"]
    if not chosen.any():
        return
    failures, time = parts.failures[chosen], parts.exposure[chosen]
    shape, rate = parts.alpha[chosen] + failures, parts.beta[chosen] + time
    batch = component_batch(graph.system, "inferred", chosen)
    plain = pm.Gamma.dist(parts.alpha[chosen], parts.beta[chosen], shape=len(time))
    rates = graph.add(batch, GammaRV, plain, shape / rate, GammaTransform(shape, rate))
    if graph.system.dispersion == 1:
        pm.Poisson("observed_rates", rates * time + 1e-300, observed=failures, dims=batch.dims)
    else:
        pm.Potential("observed_rates", failures * pt.log(rates) - rates * time, dims=batch.dims)


def _rows(graph: Graph) -> None:
    """Add the Dirichlet rows and starts, and their multinomial likelihood: one node for all of a length."""
    rows, first = graph.system.rows, len(graph.system.structure.components)
    for batch in row_batches(graph.system):
        alpha, counts = rows.alpha[batch.places - first], rows.counts[batch.places - first]
        weights = alpha + counts
        start = weights / weights.sum(axis=1, keepdims=True)
        plain = pm.Dirichlet.dist(alpha, shape=alpha.shape)
        p = graph.add(batch, DirichletRV, plain, start, DirichletTransform(weights))
        if counts.any():
            add_multinomial(f"observed_{batch.name}", p, counts, batch.dims)


def _results(graph: Graph) -> None:
    """Gather the parameters into one vector, and add what follows from it as deterministic nodes."""
    system, model, count = graph.system, graph.model, len(graph.system.structure.components)
    known = np.concatenate([system.components.known, system.rows.known])
    values = _gathered(graph, known[:count], 0)
    edges = _gathered(graph, known[count:], count)
    found = axes(system.structure)
    model.add_coords({axis.dim: axis.labels for axis in found.values()})
    nodes = {"component_failure": system.structure.component_failure(values, pt)}
    for name, axis in found.items():
        if name not in nodes:
            nodes[name] = values[axis.places] if axis.places[0] < count else edges[axis.places - count]
        nodes[name] = pm.Deterministic(name, nodes[name], dims=axis.dim)
    pm.Deterministic("component_reliability", 1 - nodes["component_failure"], dims="component")
    # The solve reads the named nodes, so that `pm.do` on them reaches it, and a drawing shows it so.
    places = np.concatenate([axis.places for axis in found.values()])
    order = np.empty(len(known), dtype=np.int64)
    order[places] = np.arange(len(places))  # Rates come later, and so replace probabilities.
    x = pt.concatenate([nodes[name] for name in found])[order]
    failure = pm.Deterministic("system_failure", SystemFailure(system.structure)(x))
    pm.Deterministic("system_reliability", 1 - failure)


def _gathered(graph: Graph, known: Floats, first: int) -> Any:
    """Give the parameters from `first` on, as many as `known` has, each from its variable or its constant."""
    inside = {
        name: at - first for name, at in graph.places.items() if first <= at.flat[0] < first + len(known)
    }
    fixed = np.flatnonzero(~np.isnan(known))
    order = np.argsort(np.concatenate([fixed, *(places.ravel() for places in inside.values())]))
    if not inside:
        return pt.as_tensor_variable(known)
    return pt.concatenate([known[fixed], *(graph.model[name].ravel() for name in inside)])[order]
