"""PyMC's own variables, made to start near their posteriors and to keep their digits.

They are subclasses, where `initval` might seem enough, because PyMC refuses `do`, `observe` and log
likelihoods on a model that has initial values.

Under their transforms a conjugate posterior is close to a standard normal, whatever its counts.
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
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.tensor.random import basic
from pytensor.tensor.random.op import RandomVariable

from bayesrel._inference.priors import STIRLING_FROM
from bayesrel._support.arrays import Floats, Mask


class BetaRV(basic.BetaRV):
    """A Beta whose density is right where `beta` is 1e12 or more."""


class PoolMemberRV(RandomVariable):
    """Beta(1, 1) with the probability `outlier`, and else Beta(a, b)."""

    name = "pool_member"
    signature = "(),(),()->()"
    dtype = "float64"
    _print_name = ("PoolMember", "\\operatorname{PoolMember}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, outlier: Floats, a: Floats, b: Floats, size: Any) -> Floats:
        drawn = rng.beta(a, b, size)
        return np.where(rng.random(np.shape(drawn)) < outlier, rng.random(np.shape(drawn)), drawn)


class GammaRV(basic.GammaRV):
    """A Gamma with a starting point."""


class LogNormalRV(basic.LogNormalRV):
    """A LogNormal with a starting point."""


class DirichletRV(basic.DirichletRV):
    """A Dirichlet with a starting point, and a density that is quick to compile."""


class MultinomialRV(basic.MultinomialRV):
    """A Multinomial of a Dirichlet's probabilities, which need no checking."""


def add_variable(kind: type, name: str, plain: Any, start: Floats, transform: Any, dims: Any = None) -> Any:
    """Add to the current model the variable `plain`, from a PyMC ``dist``, as one of the kinds above."""
    op = kind(dtype="float64")  # With no dtype, `make_node` would use a copy of the op.
    op.start = start
    variable = op.make_node(*plain.owner.inputs).outputs[1]
    return pm.modelcontext(None).register_rv(variable, name, dims=dims, default_transform=transform)


def add_multinomial(name: str, p: Any, counts: Floats, dims: Any) -> None:
    """Add to the current model these counts, as observed under the Dirichlet `p`."""
    plain = pm.Multinomial.dist(counts.sum(axis=-1).astype("int64"), p)
    variable = MultinomialRV(dtype="int64").make_node(*plain.owner.inputs).outputs[1]
    pm.modelcontext(None).register_rv(variable, name, observed=counts, dims=dims)


def _start(op: Any, variable: Any, *inputs: Any) -> Any:
    return pt.as_tensor_variable(op.start)


for _kind in (BetaRV, PoolMemberRV, GammaRV, LogNormalRV, DirichletRV):
    _support_point.register(_kind, _start)


def log_rising(x: Any, n: Any) -> Any:
    """Give log Gamma(x + n) - log Gamma(x) as `priors.log_rising` does, for tensors."""
    small, large = pt.minimum(x, STIRLING_FROM), pt.maximum(x, STIRLING_FROM)
    u, v = 1 / large, 1 / (large + n)
    stirling = (
        (large - 0.5) * pt.log1p(n * u) + n * (pt.log(large + n) - 1) + (v - u) / 12 - (v**3 - u**3) / 360
    )
    return pt.switch(x < STIRLING_FROM, pt.gammaln(small + n) - pt.gammaln(small), stirling)


@_logprob.register(BetaRV)
def _beta_logp(op: Any, values: Any, rng: Any, size: Any, alpha: Any, beta: Any, **_: Any) -> Any:
    (value,) = values
    density = (
        (alpha - 1) * pt.log(value)
        + (beta - 1) * pt.log1p(-value)
        + log_rising(beta, alpha)
        - pt.gammaln(alpha)
    )
    inside = pt.switch((value >= 0) & (value <= 1), density, -float("inf"))
    return check_parameters(inside, alpha > 0, beta > 0, msg="alpha > 0, beta > 0")


@_logprob.register(PoolMemberRV)
def _member_logp(op: Any, values: Any, rng: Any, size: Any, outlier: Any, a: Any, b: Any, **_: Any) -> Any:
    density = with_outliers(outlier, _beta_logp(op, values, rng, size, a, b), 0.0)
    return pt.switch((values[0] >= 0) & (values[0] <= 1), density, -float("inf"))


def with_outliers(outlier: Any, member: Any, flat: Any) -> Any:
    """Mix a log density under the pool's Beta with the one under Beta(1, 1)."""
    inside, outside = pt.log1p(-outlier) + member, pt.log(outlier) + flat
    return pt.maximum(inside, outside) + pt.softplus(-pt.abs(inside - outside))


# A model has these two for each length of row. PyMC's own densities test the probabilities, which the
# transform keeps on the simplex anyway, and those tests double the time to compile and to sample.
# Without them the gradient by the log probabilities is a constant. A negative probability gives NaN.


@_logprob.register(DirichletRV)
def _dirichlet_logp(op: Any, values: Any, rng: Any, size: Any, alpha: Any, **_: Any) -> Any:
    (value,) = values
    return _log_product(value, alpha - 1) + (pt.gammaln(alpha.sum(axis=-1)) - pt.gammaln(alpha).sum(axis=-1))


@_logprob.register(MultinomialRV)
def _multinomial_logp(op: Any, values: Any, rng: Any, size: Any, n: Any, p: Any, **_: Any) -> Any:
    (value,) = values
    orderings = pt.gammaln(n + 1) - pt.gammaln(value + 1).sum(axis=-1)
    return _log_product(p, value) + pt.switch(pt.eq(value.sum(axis=-1), n), orderings, -float("inf"))


def _log_product(bases: Any, powers: Any) -> Any:
    """Give the log of the product of ``bases ** powers`` over the last axis, in which 0 ** 0 is 1."""
    return pt.switch(pt.eq(powers, 0), 0.0, powers * pt.log(bases)).sum(axis=-1)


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
    """For a Beta prior that these counts update. Where `flat`, that is taken to be Beta(1, 1)."""

    name = "standard"
    ndim_supp = 0

    def __init__(self, failures: Floats, successes: Floats, likely: Floats, flat: Mask) -> None:
        self._counts, self._flat = (failures, successes, likely), flat

    def _warp(self, inputs: tuple[Any, ...]) -> _Warp:
        failures, successes, likely = self._counts
        a, b = (pt.switch(self._flat, 1.0, x) if self._flat.any() else x for x in inputs[-2:])
        return _log_odds(a + failures, b + successes, likely)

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
