"""Any structure as a PyTensor Op with a gradient: its own solve, and its own adjoint."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node
from pytensor.link.numba.dispatch import numba_funcify

from bayesrel._structures.base import Structure
from bayesrel._support.arrays import Floats
from bayesrel._support.jit import looping


class _Batched(Op):
    """A function of the parameters, on the last axis. Any axes before it are solved as one batch."""

    __props__ = ("structure",)
    keeps_last_axis: bool

    def __init__(self, structure: Structure) -> None:
        self.structure = structure

    def __str__(self) -> str:
        return type(self).__name__

    def solve(self, x: Floats) -> Floats:
        raise NotImplementedError

    def evaluate(self, points: Floats) -> Floats:
        shape = points.shape if self.keeps_last_axis else points.shape[:-1]
        x = np.array(points.reshape(-1, points.shape[-1]).T, dtype=np.float64, order="C")
        return np.ascontiguousarray(looping(self.solve, x).T).reshape(shape)

    def make_node(self, points: Any) -> Apply:
        points = pt.as_tensor_variable(points).astype("float64")
        shape = points.type.shape if self.keeps_last_axis else points.type.shape[:-1]
        return Apply(self, [points], [pt.tensor(dtype="float64", shape=shape)])

    def perform(self, node: Apply, inputs: Sequence[Floats], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.evaluate(inputs[0])


class SystemFailure(_Batched):
    """The system's failure probability."""

    keeps_last_axis = False

    def solve(self, x: Floats) -> Floats:
        return np.minimum(self.structure.failure(x), 1.0)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return [cotangents[0][..., None] * SystemFailureGradient(self.structure)(inputs[0])]

    if not hasattr(Op, "pullback"):  # Its name before PyTensor 3.
        L_op = pullback


class SystemFailureGradient(_Batched):
    """The derivatives of the system's failure probability."""

    keeps_last_axis = True

    def solve(self, x: Floats) -> Floats:
        return self.structure.gradient(x)[1]


@_vectorize_node.register(_Batched)
def _vectorize(op: _Batched, node: Apply, points: Any) -> Apply:
    return op.make_node(points)


@numba_funcify.register(_Batched)
def _for_numba(op: _Batched, node: Apply, **_: Any) -> Callable[[Floats], Floats]:
    """Call back into Python from a graph compiled by numba, which PyTensor would do too, with a warning."""
    result_type = numba.types.Array(numba.float64, node.outputs[0].ndim, "C")

    def evaluate(points: Floats) -> Floats:
        return op.evaluate(points)

    @numba.njit
    def call(points: Floats) -> Floats:
        with numba.objmode(result=result_type):
            result = evaluate(points)
        return result  # noqa: RET504 (numba can't return from inside the block)

    return call


def _for_jax(op: _Batched, **_: Any) -> Callable[[Any], Any]:
    """Call back into Python from JAX, which is told the gradient since it can't trace the solve."""
    import jax

    def callback(solver: _Batched, points: Any) -> Any:
        shape = points.shape if solver.keeps_last_axis else points.shape[:-1]
        return jax.pure_callback(
            lambda values: solver.evaluate(np.asarray(values)).astype(values.dtype),
            jax.ShapeDtypeStruct(shape, points.dtype),
            points,
            vmap_method="expand_dims",
        )

    if op.keeps_last_axis:
        return lambda points: callback(op, points)
    failure = jax.custom_jvp(lambda points: callback(op, points))

    @failure.defjvp
    def forward(primals: Any, tangents: Any) -> tuple[Any, Any]:
        slope = callback(SystemFailureGradient(op.structure), primals[0])
        return failure(primals[0]), (slope * tangents[0]).sum(axis=-1)

    return failure


if find_spec("jax"):
    # A broken JAX must not stop the other back ends.
    with suppress(ImportError, RuntimeError), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")  # From numpyro's bar, in a notebook.
        from pytensor.link.jax.dispatch import jax_funcify

        jax_funcify.register(_Batched, _for_jax)
