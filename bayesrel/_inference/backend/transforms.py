"""Transforms under which a conjugate posterior is close to a standard normal, whatever its counts.

With PyMC's own log odds, a Beta whose first parameter is small has a tail hundreds of units long, and
under pooling that length depends on a hyperparameter: a funnel, in which NUTS diverges. For Beta(A, B)::

    logit q = log((1 + A) / (1 + B)) + z sqrt(1 / (1 + A) + 1 / (1 + B))
              - softplus(-z) / (A (1 + A)) + softplus(z) / (B (1 + B))

A Dirichlet is a product of such Betas by breaking a stick, and a Gamma is the limit of large B.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayesrel._support.arrays import Floats


@dataclass(frozen=True)
class _Warp:
    """``centre + scale z - left softplus(-z) + right softplus(z)``, which rises with z."""

    centre: Any
    scale: Any
    left: Any
    right: Any

    def __call__(self, z: Any) -> Any:
        # Since softplus(-z) = softplus(z) - z, one of these slow functions serves both ends.
        return self.centre + (self.scale + self.left) * z + (self.right - self.left) * pt.softplus(z)

    def log_slope(self, z: Any) -> Any:
        return pt.log((self.scale + self.left) + (self.right - self.left) * pt.sigmoid(z))

    def inverse(self, y: Any) -> Any:
        return _Unwarp()(y - self.centre, self.scale, self.left, self.right)


class _Unwarp(Op):
    """Invert a `_Warp` by Newton's method. It is convex or concave throughout, so that always converges."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(item).astype("float64") for item in inputs]
        return Apply(self, tensors, [tensors[0].type()])

    def perform(self, node: Apply, inputs: list[Floats], outputs: list[list[Any]]) -> None:
        outputs[0][0] = _unwarp(*inputs)


def _unwarp(y: Floats, scale: Floats, left: Floats, right: Floats) -> Floats:
    y = np.clip(y, -1e6, 1e6)  # A probability that has underflowed has infinite log odds.
    z = np.zeros(y.shape)
    for _ in range(60):
        down, up = np.logaddexp(0, -z), np.logaddexp(0, z)
        z = z - (scale * z - left * down + right * up - y) / (
            scale + left * np.exp(-up) + right * np.exp(-down)
        )
    return np.asarray(z)


def _log_odds(a: Any, b: Any, likely: Any = 0.0) -> _Warp:
    """Give the warp for Beta(a, b). `likely` failures move its bulk, but being uncertain, not its tail."""
    bulk = 1 + a + likely
    return _Warp(pt.log(bulk / (1 + b)), pt.sqrt(1 / bulk + 1 / (1 + b)), 1 / (a * bulk), 1 / (b * (1 + b)))


class BetaTransform(Transform):
    """For a Beta prior that these counts update."""

    name = "standard"
    ndim_supp = 0

    def __init__(self, failures: Floats, successes: Floats, likely: Floats) -> None:
        self._counts = failures, successes, likely

    def _warp(self, inputs: tuple[Any, ...]) -> _Warp:
        failures, successes, likely = self._counts
        return _log_odds(inputs[-2] + failures, inputs[-1] + successes, likely)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return self._warp(inputs).inverse(pt.log(value) - pt.log1p(-value))

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.sigmoid(self._warp(inputs)(value))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        warp = self._warp(inputs)
        return warp.log_slope(value) - pt.softplus(warp(value)) - pt.softplus(-warp(value))


class GammaTransform(Transform):
    """For a posterior Gamma(shape, rate)."""

    name = "standard"
    ndim_supp = 0

    def __init__(self, shape: Floats, rate: Floats) -> None:
        self._warp = _Warp(np.log((1 + shape) / rate), (1 + shape) ** -0.5, 1 / (shape * (1 + shape)), 0.0)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return self._warp.inverse(pt.log(value))

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.exp(self._warp(value))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self._warp.log_slope(value) + self._warp(value)


class DirichletTransform(Transform):
    """For posterior Dirichlets with these (rows, k) weights."""

    name = "standard"
    ndim_supp = 1

    def __init__(self, weights: Floats) -> None:
        self._warp = _log_odds(weights[:, :-1], _later(weights, np))

    def forward(self, value: Any, *inputs: Any) -> Any:
        floored = pt.maximum(value, 1e-300)
        return self._warp.inverse(pt.log(floored[..., :-1]) - pt.log(_later(floored, pt)))

    def _log_shares(self, value: Any) -> Any:
        """Each entry takes its part of what the earlier ones left, and the last takes the rest."""
        odds = self._warp(value)
        taken, left = pt.softplus(-odds), pt.cumsum(pt.softplus(odds), axis=-1)
        none = pt.zeros_like(odds[..., :1])
        return -pt.join(-1, taken, none) - pt.join(-1, none, left)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.exp(self._log_shares(value))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self._warp.log_slope(value).sum(axis=-1) + self._log_shares(value).sum(axis=-1)


def _later(values: Any, library: Any) -> Any:
    """Sum, for each entry but the last, those after it on the last axis."""
    return library.cumsum(values[..., :0:-1], axis=-1)[..., ::-1]
