"""PyMC's own variables, made to start near their posteriors and to keep their digits.

They are subclasses, where `initval` might seem enough, because PyMC refuses `do`, `observe` and log
likelihoods on a model that has initial values.
"""

from __future__ import annotations

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor.random import basic

from bayesrel._inference.gammas import STIRLING_FROM
from bayesrel._support.arrays import Floats


class BetaRV(basic.BetaRV):
    """A Beta whose density is right where `beta` is 1e12 or more."""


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


for _kind in (BetaRV, GammaRV, LogNormalRV, DirichletRV):
    _support_point.register(_kind, _start)


def log_rising(x: Any, n: Any) -> Any:
    """Give log Gamma(x + n) - log Gamma(x) as `gammas.log_rising` does, for tensors."""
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
