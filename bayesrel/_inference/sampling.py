"""Draw from a system's posterior. Every way here targets the posterior of its PyMC model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayesrel._inference import gibbs, metropolis
from bayesrel._inference.additions import added
from bayesrel._inference.compat import library
from bayesrel._inference.conjugate import SMALLEST, Hyper, draw_components, draw_rows
from bayesrel._inference.nuts import Trace, run_nuts
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.settings import EXTERNAL, Sampling
from bayesrel._inference.system import System
from bayesrel._support.arguments import advice
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError
from bayesrel._support.progress import progress

MOST_VALUES = 2_000_000_000
"""Parameters times draws: 16 GB."""
_STEP = 20_000_000


def sample(system: System, sampling: Sampling, progressbar: bool = False) -> Posterior:
    """Draw every parameter, and solve the structure for each draw."""
    structure, parts = system.structure, system.components
    if structure.size * sampling.total > MOST_VALUES:
        raise InputError(
            f"{sampling.total:,} draws of {structure.size:,} parameters pass the limit of {MOST_VALUES:,} "
            + advice("values. Use fewer {draws} or {chains}, or a coarser {component}.")
        )
    if sampling.sampler == EXTERNAL:
        sampling = replace(sampling, sampler="auto", tune=Sampling.tune, approximate=False)
    if system.additions:
        return _with_additions(system, system.additions.require_model(), sampling, progressbar)
    rng = np.random.default_rng(sampling.seed)
    x = np.empty((structure.size, sampling.total))
    components, rows = structure.parameters.components, structure.parameters.rows
    pending = np.ones(structure.size, dtype=bool)
    hyper, stats = None, {}
    whole = sampling.sampler == "nuts" and not system.certain
    own = next((sampler for sampler in (gibbs, metropolis) if sampler.applies(system)), None)
    if own and not whole:
        hyper, pending = own.draw(system, sampling, x, rng, progressbar), ~system.drawn
    elif whole or not system.conjugate:
        whole = whole or bool(system.tests)
        library("pymc")
        from bayesrel._inference.pymc_model import build

        graph = build(system, whole=whole)
        extra = () if system.predictors is None else ("metric_slope",)
        trace = run_nuts(graph.model, sampling, progressbar, extra)
        for batch in graph.batches:
            x[batch.places], pending[batch.places] = np.maximum(trace.flat(batch.name), SMALLEST), False
        hyper, stats = _hyper(system, trace), trace.stats
    elif parts.pooled.any():
        hyper = Hyper(*system.pool.sample(sampling.chains, sampling.draws, rng))
    with progress("Drawing", structure.size, progressbar) as advance:
        draw_components(system, hyper, pending[components.slice], components.of(x), rng, advance)
        if rows.of(pending).all():
            draw_rows(system.rows, rows.of(x), rng, advance)
        else:
            rows.of(x)[system.rows.fixed] = system.rows.stated[system.rows.fixed, None]
    if hyper is None and system.prior.pools and parts.poolable.any():
        hyper = Hyper(*system.hyperprior.draw(sampling.total, rng))  # Nothing informs an empty pool.
    constant = x[:, 0] == x[:, -1]
    structure.require_point(np.where(constant, x[:, 0], x.mean(axis=1)))
    return Posterior(system, sampling, x, _solved(system, x, progressbar), hyper, stats, drawn_by=sample)


def _with_additions(system: System, model: Any, sampling: Sampling, progressbar: bool) -> Posterior:
    """Sample a user's PyMC model as it stands."""
    from bayesrel._inference.traces import read_groups

    if not model.free_RVs:
        raise InputError("Every parameter is stated, so what was added to `model.pymc` has none to inform.")
    sampling = replace(sampling, sampler="nuts")
    trace = run_nuts(model, sampling, progressbar, [each.name for each in added(model, model.deterministics)])
    return replace(read_groups(system, sampling, model, trace.groups), drawn_by=sample)


def _hyper(system: System, trace: Trace) -> Hyper | None:
    """Read the pool's hyperparameters from a trace of the PyMC model."""
    if "pool_mean" not in trace.values:
        return None
    mean, excess = trace.flat("pool_mean"), trace.flat("pool_excess")
    slopes = None if system.predictors is None else trace.flat("metric_slope")
    return Hyper.from_free_variables(system.hyperprior.floor, mean, excess, slopes)


def _solved(system: System, x: Floats, progressbar: bool) -> Floats:
    failure, step = np.empty(x.shape[1]), 256 * max(1, _STEP // len(x) // 256)
    with progress("Solving", len(failure), progressbar) as advance:
        for start in range(0, len(failure), step):
            failure[start : start + step] = system.structure.failure(x[:, start : start + step])
            advance(step)
    return np.clip(failure, 0.0, 1.0)
