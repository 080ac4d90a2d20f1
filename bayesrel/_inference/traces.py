"""Read a posterior from the draws of any PyMC sampler, once they are known to be of this model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrel._inference.additions import Additions, added
from bayesrel._inference.compat import datasets, library
from bayesrel._inference.conjugate import SMALLEST, Hyper
from bayesrel._inference.free_variables import (
    component_batches,
    principal_axes,
    row_batches,
    with_free_variables,
)
from bayesrel._inference.idata import ADDED, observed_data
from bayesrel._inference.idata import groups as labelled
from bayesrel._inference.nuts import quiet, statistics
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.settings import EXTERNAL, Sampling
from bayesrel._inference.system import System
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, listed

_DRAWS_COMPARED = 12
_FOREIGN = "These are draws of another model"


def from_idata(system: System, model: Any, idata: Any) -> Posterior:
    """Take a user's draws of `model`, which is the PyMC model of `system`.

    Unless the sampler's log density shows that it had this very model, they may hold unknown additions.
    """
    groups = datasets(idata)
    if "posterior" not in groups:
        raise InputError("`idata` must be what `pymc.sample` returns, with a group `posterior`.")
    drawn = groups["posterior"]
    if not {"chain", "draw"} <= set(drawn.sizes):
        raise InputError(
            "The draws need the dimensions `chain` and `draw`. To keep one chain, use `sel(chain=[0])`."
        )
    if missing := [variable.name for variable in model.free_RVs if variable.name not in drawn]:
        raise InputError(
            f"The draws lack {listed(missing)}. Sample this model's `pymc` as it is now, and keep all of "
            "its free variables."
        )
    _require_same_data(system, model, groups)
    # Each of PyMC's samplers reports statistics, and its variational fits do not.
    approximate = drawn.attrs.get("inference_library") == "pymc" and not groups.get("sample_stats")
    sampling = Sampling(drawn.sizes["draw"], drawn.sizes["chain"], 0, EXTERNAL, approximate=approximate)
    posterior = read_groups(system, sampling, model, groups)
    if "system_failure" in drawn:
        theirs = _flat(drawn["system_failure"])
        if theirs.shape != posterior.failure.shape or not np.allclose(theirs, posterior.failure, 1e-4, 1e-30):
            raise InputError(f"{_FOREIGN}: their `system_failure` is not what this one gives for them.")
    if not _density_agrees(model, groups) and system.additions is None:
        posterior = replace(posterior, system=system.extended(Additions(())))
    known = ("posterior", "sample_stats", "observed_data", "warmup_posterior", "warmup_sample_stats")
    further = {name: group for name, group in groups.items() if name not in known and group.data_vars}
    return replace(posterior, extras={**further, **posterior.extras})


def read_groups(system: System, sampling: Sampling, model: Any, groups: Mapping[str, Any]) -> Posterior:
    """Make a posterior of ArviZ's groups, which hold the free variables of the system's whole model."""
    drawn, structure = groups["posterior"], system.structure
    stated = {"components": system.components.stated, "rows": system.rows.stated}
    x = np.repeat(structure.parameters.joined(stated)[:, None], sampling.total, axis=1)
    for batch in component_batches(system, ~system.components.fixed) + row_batches(system):
        array = drawn[batch.name].transpose("chain", "draw", ...)
        relabelled = any(
            dim in array.coords and list(array[dim].values) != list(batch.coords[dim]) for dim in batch.dims
        )
        if array.shape[2:] != batch.places.shape or relabelled:
            raise InputError(f"{_FOREIGN}: `{batch.name}` is of other components or transitions.")
        x[batch.places] = np.maximum(_flat(array), SMALLEST)
    if not np.isfinite(x).all():
        raise InputError("Some of the draws are not numbers.")
    hyper = None
    if "pool_mean" in model.named_vars:
        mean, excess, slopes = _flat(drawn["pool_mean"]), _flat(drawn["pool_excess"]), None
        if system.predictors is not None:
            slopes = principal_axes(system.predictors) @ _flat(drawn["metric_axes"])
        hyper = Hyper.from_free_variables(system.hyperprior.floor, mean, excess, slopes)
    own = {variable.name for variable in added(model, model.named_vars.values())}
    extras = {
        name: groups[name][kept].compute()
        for name in ("posterior", "observed_data", "constant_data")
        if name in groups and (kept := sorted(own & set(groups[name].data_vars)))
    }
    extras = {name: group.drop_vars(["chain", "draw"], errors="ignore") for name, group in extras.items()}
    failure = np.clip(structure.failure(x), 0.0, 1.0)
    return Posterior(system, sampling, x, failure, hyper, statistics(groups), extras=extras)


def with_predictions(posterior: Posterior, model: Any) -> Posterior:
    """Draw a user's variables forward from a fit. That is their posterior, where they added no likelihood."""
    names = [each.name for each in added(model, [*model.free_RVs, *model.deterministics])]
    if not names:
        return posterior
    drawn = with_free_variables(labelled(posterior)["posterior"], posterior)
    with quiet():
        predicted = library("pymc").sample_posterior_predictive(
            drawn, model, var_names=names, random_seed=posterior.sampling.seed, progressbar=False
        )
    return replace(posterior, extras={"posterior": datasets(predicted)["posterior_predictive"]})


def _flat(array: Any) -> Floats:
    """Put the draws of all chains on the last axis."""
    values = np.asarray(array.transpose(..., "chain", "draw").values, dtype=np.float64)
    return values.reshape(*values.shape[:-2], -1)


def _require_same_data(system: System, model: Any, groups: Mapping[str, Any]) -> None:
    if "observed_data" not in groups:
        return
    attributes, variables = groups["posterior"].attrs, model.observed_RVs
    ours = {}
    if attributes.get("inference_library") == "bayesrel":
        if attributes.get(ADDED, "") != ", ".join(system.additions.names if system.additions else ()):
            raise InputError(f"{_FOREIGN}: other likelihoods were added to it than to this one.")
        ours = {name: array.values for name, array in observed_data(system).data_vars.items()}
        variables = added(model, variables)
    extract = library("pymc.pytensorf").extract_obs_data
    ours |= {variable.name: extract(model.rvs_to_values[variable]) for variable in variables}
    theirs = {name: array.values for name, array in groups["observed_data"].data_vars.items()}
    differing = [
        name
        for name in sorted({*ours, *theirs})
        if name not in ours
        or name not in theirs
        or not np.array_equal(np.ravel(ours[name]), np.ravel(theirs[name]))
    ]
    if differing:
        raise InputError(f"{_FOREIGN}: the two do not have the same data for {listed(differing)}.")


def _density_agrees(model: Any, groups: Mapping[str, Any]) -> bool:
    """Hold the sampler's log density against the model's at a few draws, and raise if they differ.

    That finds another prior, or a potential. It is False where the draws don't allow the comparison.
    """
    stats, drawn = groups.get("sample_stats", {}), groups["posterior"]
    name = next((name for name in ("lp", "logp") if name in stats), None)
    if name is None or stats[name].ndim != 2 or "diverging" not in stats or model.discrete_value_vars:
        return False
    one_of_several_steps = {"accept", "nstep_in"} & set(stats)
    if one_of_several_steps or stats[name].shape != (drawn.sizes["chain"], drawn.sizes["draw"]):
        return False
    pytensor, free = library("pytensor"), model.free_RVs
    values = [variable.type() for variable in free]
    transformed = [
        variable
        if (transform := model.rvs_to_transforms[variable]) is None
        else transform.forward(variable, *variable.owner.inputs)
        for variable in free
    ]
    transformed = library("pytensor.graph.replace").clone_replace(
        transformed, dict(zip(free, values, strict=True))
    )
    plain = {"mode": pytensor.compile.mode.Mode("py", None), "on_unused_input": "ignore"}
    forward = pytensor.function(values, transformed, **plain)
    density = pytensor.function(model.value_vars, model.logp(), **plain)
    gaps = []
    for draw in np.unique(np.linspace(0, drawn.sizes["draw"] - 1, _DRAWS_COMPARED).astype(int)).tolist():
        point = [np.asarray(drawn[variable.name].isel(chain=0, draw=draw).values) for variable in free]
        with np.errstate(all="ignore"):
            ours, theirs = float(density(*forward(*point))), float(stats[name].isel(chain=0, draw=draw))
        # A probability at the end of the floats has lost the digits that its density needs.
        if np.isfinite(ours) and all(((abs(x) > 1e-290) & (abs(1 - x) > 1e-10)).all() for x in point):
            gaps.append(min(abs(ours - theirs), abs(ours + theirs)) - 1e-9 * abs(ours))  # Or the energy.
    if gaps and np.median(gaps) > 1e-3:
        raise InputError(
            f"{_FOREIGN}: their log density is not this one's, so a prior or a likelihood differs."
        )
    return bool(gaps)
