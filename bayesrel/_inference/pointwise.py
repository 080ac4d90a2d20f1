"""The groups that ArviZ compares models and priors by: the log likelihood of each run, and the log prior."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesrel._evidence.findings import Finding, note
from bayesrel._evidence.run_sample import BLAMED, UNATTRIBUTED
from bayesrel._inference import blocks
from bayesrel._inference.additions import added
from bayesrel._inference.compat import library
from bayesrel._inference.free_variables import with_free_variables
from bayesrel._inference.idata import groups
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.system import System
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, listed

_MOST_VALUES = 20_000_000
_RUN, _BLOCK = "run", "block"


def require_pointwise(system: System, model: Any) -> None:
    """Refuse a model that has no observation with a likelihood of its own."""
    if not (_has_runs(system) or blocks.has_counts(system) or added(model, model.observed_RVs)):
        raise InputError("There is no log likelihood, since nothing was observed: all is stated or a prior.")


def _has_runs(system: System) -> bool:
    """Tell whether whole runs were kept, and the structure gives each a probability."""
    runs = system.evidence.observed.sample.runs
    return bool(runs) and system.structure.routes(runs[0][1], True) is not None


def with_log_densities(posterior: Posterior, model: Any) -> Posterior:
    """Add the groups `log_likelihood` and `log_prior`. A user's observations follow the runs."""
    system, shape = posterior.system, (posterior.sampling.chains, posterior.sampling.draws)
    drawn = with_free_variables(groups(posterior)["posterior"], posterior)
    observed = added(model, model.observed_RVs)
    pairs = [(rv, rv) for rv in model.free_RVs] + [(rv, model.rvs_to_values[rv]) for rv in observed]
    terms = _log_densities(model, pairs, drawn)
    parts = {}
    if _has_runs(system):
        parts[_RUN] = _runs(posterior)
    elif blocks.has_counts(system):
        parts[_BLOCK] = blocks.by_block(posterior)
    if system.evidence.earlier:
        terms["earlier_evidence"] = blocks.of_earlier_evidence(posterior)[:, None]
    parts |= {rv.name + "_added" * (rv.name in parts): terms.pop(rv.name) for rv in observed}
    labels = [f"{name}[{index}]" for name, part in parts.items() for index in range(part.shape[1])]
    values = np.concatenate(list(parts.values()), axis=1).reshape(*shape, -1)
    coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    prior = {name: (tuple(coords), term.sum(axis=1).reshape(shape)) for name, term in terms.items()}
    found = {
        "log_likelihood": xr.Dataset({"runs": ((*coords, "run"), values)}, coords | {"run": labels}),
        "log_prior": xr.Dataset(prior, coords),
    }
    return replace(posterior, extras={**posterior.extras, **found})


def _runs(posterior: Posterior) -> Floats:
    """Give the log probability of each run's path and outcome, (draws, runs), weighted as the fit has it."""
    evidence, structure = posterior.system.evidence, posterior.structure
    runs, parameters = evidence.observed.sample.runs, structure.parameters
    with np.errstate(divide="ignore"):
        moves, arrivals = np.log(parameters.rows.of(posterior.x)), structure.arrival_failure(posterior.x)
        fails, passes = np.log(arrivals), np.log1p(-arrivals)

    def total(terms: Floats, places: Sequence[int]) -> Floats:
        distinct, counts = np.unique(np.array(places, dtype=np.int64), return_counts=True)
        return counts @ terms[distinct]

    def along(route: list[int], outcome: int) -> Floats:
        if outcome == BLAMED:
            return total(moves, route) + total(passes, route[:-1]) + fails[route[-1]]
        passed = total(passes, route)
        return total(moves, route) + (np.log(-np.expm1(passed)) if outcome == UNATTRIBUTED else passed)

    def log_probability(path: tuple[str, ...], outcome: int) -> Floats:
        routes = structure.routes(path, outcome != BLAMED) or []
        return np.logaddexp.reduce([along(route, outcome) for route in routes], axis=0)

    known = {key: log_probability(*key) for key in {run[1:3] for run in runs}}
    weights = [evidence.worth / rate if rate and evidence.reweighted else 1.0 for *_, rate in runs]
    return np.stack([known[run[1:3]] for run in runs], axis=1) * weights


def _log_densities(model: Any, pairs: Sequence[tuple[Any, Any]], drawn: Any) -> dict[str, Floats]:
    """Give the log density of each variable at its value, as (draws, entries), with nothing compiled."""
    if not pairs:
        return {}
    pm, pytensor, free = library("pymc"), library("pytensor"), model.free_RVs
    batches = [pytensor.tensor.tensor(dtype=rv.dtype, shape=(None, *rv.type.shape)) for rv in free]
    terms = [pm.logp(rv, value) for rv, value in pairs]
    batched = pytensor.graph.vectorize_graph(terms, dict(zip(free, batches, strict=True)))
    plain = pytensor.compile.mode.Mode("py", None)
    evaluate = pytensor.function(batches, batched, mode=plain, on_unused_input="ignore")
    total = drawn.sizes["chain"] * drawn.sizes["draw"]
    values = [drawn[rv.name].values.reshape(total, *drawn[rv.name].shape[2:]) for rv in free]
    step = max(1, _MOST_VALUES * total // max(1, sum(each.size for each in values)) // 20)
    found: list[list[Floats]] = [[] for _ in pairs]
    for start in range(0, total, step):
        size = min(step, total - start)
        with np.errstate(all="ignore"):
            results = evaluate(*(each[start : start + step] for each in values))
        for parts, term, result in zip(found, terms, results, strict=True):
            parts.append(
                np.broadcast_to(result, (size, *result.shape[result.ndim - term.ndim :])).reshape(size, -1)
            )
    return {rv.name: np.concatenate(parts) for (rv, _), parts in zip(pairs, found, strict=True)}


def pointwise_findings(system: System, extras: Mapping[str, Any]) -> tuple[Finding, ...]:
    """Say what the log likelihood leaves out."""
    if "runs" not in extras.get("log_likelihood", ()):
        return ()
    evidence = system.evidence.observed
    kept = len(evidence.sample.runs) if _has_runs(system) else 0
    held = {str(label).rpartition("[")[0] for label in extras["log_likelihood"]["run"].values}
    left_out = [name for name in (system.additions.names if system.additions else ()) if name not in held]
    left_out += ["[[tests]]"] * bool(kept and system.tests)
    found = []
    if left_out:
        sentence = f"The posterior includes {listed(left_out)}, but the log likelihood and log prior do not."
        found.append(note("likelihood-incomplete", sentence, names=left_out))
    if not kept and _BLOCK in held:
        sentence = (
            "The log likelihood is of the counted trials, dealt at random into blocks, and not of runs. "
            "Compare it only with that of the same counts under another prior."
        )
        found.append(note("likelihood-of-blocks", sentence))
    elif not kept:
        found.append(
            note("likelihood-of-additions", "The log likelihood is of the added observations alone.")
        )
    elif kept < evidence.runs:
        sentence = (
            f"The log likelihood is of a sample of {kept:,} of the {evidence.runs:,} runs. So LOO's totals "
            "and differences, and the likelihood's power-scaling, rest on that sample."
        )
        found.append(note("likelihood-of-sample", sentence, sampled=kept, runs=evidence.runs))
    if system.components.pooled.any():
        sentence = (
            "Power-scale only the top of the pooled prior: leave `pooled_failure` out of ArviZ's "
            "`prior_var_names`. With it, a weak prior can look strong."
        )
        found.append(note("prior-is-hierarchical", sentence))
    if system.dispersion > 1:
        sentence = (
            "The log likelihood takes runs as independent, though the fit allows for bursts. So LOO's "
            "standard errors are too small where models differ in what they say of failures."
        )
        found.append(note("likelihood-ignores-bursts", sentence))
    if kept and system.evidence.reweighted:
        found.append(note("likelihood-weighted", "Each run's log likelihood is weighted to undo sampling."))
    return tuple(found)
