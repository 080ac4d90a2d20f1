"""The solve as an expression of a user's own tensors, for a PyMC model that is wholly theirs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesrel._inference.free_variables import vector_order
from bayesrel._inference.idata import Axis, axes
from bayesrel._inference.system import System
from bayesrel._structures.tensor import SystemFailure
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, listed, require_choice


def system_failure(system: System, given: Mapping[str, Any]) -> Any:
    """Solve at the values given by variable, each a tensor or a mapping by label. The rest are observed."""
    found = axes(system.structure)
    if absent := sorted(given.keys() - found.keys()):
        raise InputError(f"This model has no {listed(absent)}. It has {listed(found)}.")
    if "component_rate" in found and "component_failure" in given:
        timed, values = found["component_rate"].labels, given["component_failure"]
        if values.keys() & timed if isinstance(values, Mapping) else "component_rate" not in given:
            raise InputError(f"Give `component_rate` for {listed(timed)}, which fail at a rate.")
    parts = [_tensor(name, axis, given.get(name, {}), system) for name, axis in found.items()]
    joined = _joined(parts)[..., vector_order(system.structure.size, found.values())]
    return SystemFailure(system.structure)(joined)


def _tensor(name: str, axis: Axis, values: Any, system: System) -> Any:
    """Give a variable with its entries on the last axis."""
    size = len(axis.labels)
    if hasattr(values, "keys"):  # A mapping or a Series.
        named = {" -> ".join(key) if isinstance(key, tuple) else key: value for key, value in values.items()}
        for label in named:
            require_choice(axis.dim, label, axis.labels)
        rest = _observed(system, axis) if len(named) < size else np.zeros(size)
        order = np.arange(size)
        order[[axis.labels.index(label) for label in named]] = size + np.arange(len(named))
        return _joined([pt.as_tensor(rest), *(_floats(value)[..., None] for value in named.values())])[
            ..., order
        ]
    tensor = _floats(values)
    if not tensor.ndim or tensor.type.shape[-1] not in (None, size):
        raise InputError(
            f"`{name}` needs a last axis of {size:,}, for {listed(axis.labels)} in that order, but its "
            f"shape is {tensor.type.shape}. It may also be a mapping by those labels."
        )
    return pt.specify_shape(tensor, (*[None] * (tensor.ndim - 1), size))


def _floats(values: Any) -> Any:
    """Make a tensor. PyTensor would keep a plain float in 32 bits if it could."""
    return pt.as_tensor(np.float64(values) if isinstance(values, int | float) else values).astype("float64")


def _observed(system: System, axis: Axis) -> Floats:
    if axis.block is system.structure.parameters.rows:
        return system.observed_shares()[axis.entries]
    return system.extended(None).observed_point()[axis.places]


def _joined(parts: list[Any]) -> Any:
    """Concatenate on the last axis, broadcasting the others."""
    zeros = sum(pt.zeros_like(part[..., :1]) for part in parts)
    return pt.concatenate([part + zeros for part in parts], axis=-1)
