"""A posterior as ArviZ's groups, labelled by component and edge."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from bayesrel._inference.posterior import Posterior
from bayesrel._inference.system import System
from bayesrel._structures.base import Structure
from bayesrel._structures.parameters import GAMMA, Block
from bayesrel._support.arrays import Floats, Ints

ADDED = "bayesrel_additions"
"""The attribute of the posterior group that names a user's likelihoods."""
_ATTRIBUTES = {"inference_library": "bayesrel"}


@dataclass(frozen=True)
class Axis:
    """A labelled dimension, and where its entries are among a structure's parameters."""

    dim: str
    labels: list[str]
    block: Block
    places: Ints

    @property
    def entries(self) -> Ints:
        """Where they are in their block."""
        return self.places - self.block.slice.start


def axes(structure: Structure) -> dict[str, Axis]:
    """Give the axis of each variable that holds parameters, leaving out those that would be empty."""
    parameters = structure.parameters
    components = list(zip(parameters.components.labels, parameters.components.places.tolist(), strict=True))
    rate = parameters.components.has_family(GAMMA)
    entries = iter(zip(parameters.rows.labels, parameters.rows.places.tolist(), strict=True))
    edges: list[tuple[str, int]] = []
    starts: list[tuple[str, int]] = []
    splits: list[tuple[str, int]] = []
    several = sum(row.component is None for row in structure.rows) > 1
    for row in structure.rows:
        for target, (label, place) in zip(row.targets, entries, strict=False):
            if row.even:
                splits.append((label, place))
            elif row.component is not None:
                edges.append((label, place))
            else:
                starts.append((label if several else target, place))
    found = {
        "component_failure": ("component", parameters.components, components),
        "component_rate": ("timed_component", parameters.components, list(compress(components, rate))),
        "transition": ("edge", parameters.rows, edges),
        "start_probability": ("start", parameters.rows, starts),
        "entry_share": ("split", parameters.rows, splits),
    }
    return {
        variable: Axis(
            dim, labels(label for label, _ in pairs), block, np.array([place for _, place in pairs])
        )
        for variable, (dim, block, pairs) in found.items()
        if pairs
    }


def labels(names: Iterable[str]) -> list[str]:
    """Make names unique, and fit for a netCDF file, which can't hold a NUL or half a character."""
    seen: Counter[str] = Counter()
    result = []
    for name in names:
        label = name.replace("\0", "\\x00").encode("utf-8", "backslashreplace").decode()
        seen[label] += 1
        result.append(label if seen[label] == 1 else f"{label} #{seen[label]}")
    return result


def groups(posterior: Posterior) -> dict[str, Any]:
    """Give ArviZ's groups as xarray datasets. They share the posterior's memory where they can."""
    import xarray as xr

    system, shape = posterior.system, (posterior.sampling.chains, posterior.sampling.draws)
    found = axes(posterior.structure)
    coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    named: dict[str, Any] = {axis.dim: axis.labels for axis in found.values()}

    def variable(values: Floats, *dims: str) -> tuple[tuple[str, ...], Floats]:
        return ("chain", "draw", *dims), values.T.reshape(*shape, *values.shape[:-1])

    drawn = {
        "system_reliability": variable(1 - posterior.failure),
        "system_failure": variable(posterior.failure),
        "component_reliability": variable(1 - posterior.component_failure, "component"),
        **{name: variable(_lines(posterior.x, axis.places), axis.dim) for name, axis in found.items()},
        "component_failure": variable(posterior.component_failure, "component"),
        **{name: variable(values) for name, values in posterior.measures.items() if "." not in name},
    }
    if (hyper := posterior.hyper) is not None:
        drawn |= {"pool_mean": variable(hyper.a / (hyper.a + hyper.b)), "pool_shape": variable(hyper.a)}
        drawn["pool_beta"] = variable(hyper.b)
        if hyper.slopes is not None:
            drawn["metric_slope"] = variable(hyper.slopes, "metric")
            named["metric"] = labels(system.settings.metrics or ())
    stats = {name: (("chain", "draw"), values) for name, values in posterior.stats.items()}
    stats.setdefault("diverging", (("chain", "draw"), np.zeros(shape, dtype=bool)))
    attrs = _ATTRIBUTES | ({ADDED: ", ".join(system.additions.names)} if system.additions else {})
    ours = {
        "posterior": xr.Dataset(drawn, coords | named, attrs),
        "sample_stats": xr.Dataset(stats, coords, _ATTRIBUTES),
        "observed_data": observed_data(system),
    }
    for name, extra in posterior.extras.items():
        ours[name] = _joined(ours[name], extra) if name in ours else extra
    return ours


def observed_data(system: System) -> Any:
    """Give the counts, as an xarray dataset."""
    import xarray as xr

    counts, names, found = system.evidence.counts, system.structure.components, axes(system.structure)
    observed = {
        key: ("component", [float(getattr(counts, key)[name]) for name in names])
        for key in ("executions", "failures")
    }
    if (edges := found.get("transition")) is not None:
        observed["transition_count"] = ("edge", system.rows.counts[edges.entries].tolist())
    named = {axis.dim: axis.labels for axis in found.values()}
    return xr.Dataset(observed, {dim: named[dim] for dim, _ in observed.values()}, _ATTRIBUTES)


def beyond(theirs: Mapping[str, Any], ours: Mapping[str, Iterable[str]]) -> dict[str, Any]:
    """Give the groups and the variables that are not ours, with their coordinates."""
    found = {}
    for name, group in theirs.items():
        if name not in ours:
            found[name] = group
        elif kept := [key for key in group.data_vars if key not in ours[name]]:
            found[name] = group[kept]
    return found


def _joined(ours: Any, extra: Any) -> Any:
    """Add a user's variables. One that has a name of ours keeps its values, under `NAME_added`."""
    return ours.assign(extra.rename({name: f"{name}_added" for name in extra.data_vars if name in ours}))


def _lines(x: Floats, places: Ints) -> Floats:
    return x[places[0] : places[-1] + 1] if places[-1] - places[0] + 1 == len(places) else x[places]
