"""The priors, and the prior and counts that they give each parameter of a structure.

The default is `PooledPrior`. The quadrature and the samplers all take its density from here, and
`distributions` has it for tensors.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayesrel._evidence import BetaPrior, EvidenceData, Known, KnownRate, RateData, Tally
from bayesrel._structures.base import Row, Structure
from bayesrel._structures.parameters import GAMMA
from bayesrel._support.arguments import argument
from bayesrel._support.arrays import Floats, Ints, Mask
from bayesrel._support.errors import InputError
from bayesrel._support.jit import compiled

STIRLING_FROM = 100.0
"""From here up, two terms of Stirling's series are right to 1e-13."""
_PLAIN_TERMS = 5_000_000
_VAGUE = 1e-9
"""A rate's default prior is worth this share of its exposure: nothing, yet enough to be proper."""
_UNUSED = 1.0
"""Stands in for `alpha` and `beta` where a parameter is fixed or pooled."""


class Hyperprior(NamedTuple):
    """The prior of the pool's Beta(a, b), with ``mu = a / (a + b)``.

    ``a = floor + LogNormal(0, sigma)`` and ``mu ~ Beta(mean_alpha, mean_beta)``. With the probability
    `outlier`, a member is Beta(1, 1) instead. It is a tuple of floats so that compiled code can take it.
    """

    floor: float
    sigma: float = 1.5
    mean_alpha: float = 1.0
    mean_beta: float = 1.0
    outlier: float = 0.0

    def distributions(self, pm: Any) -> tuple[Any, Any]:
        """Give `mu` and ``a - floor`` as PyMC's distributions. `log_hyperprior` is their density."""
        return pm.Beta.dist(self.mean_alpha, self.mean_beta), pm.LogNormal.dist(0.0, np.float64(self.sigma))

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw `a` and `b`."""
        a = self.floor + rng.lognormal(0.0, self.sigma, size)
        return a, a * (1 / rng.beta(self.mean_alpha, self.mean_beta, size) - 1)


def log_hyperprior(hyperprior: tuple[float, ...], u: Any, v: Any) -> Any:
    """Give the log density of ``u = log(a - floor)`` and ``v = logit(mu)``, up to a constant."""
    _, sigma, mean_alpha, mean_beta, _ = hyperprior
    return -0.5 * (u / sigma) ** 2 - mean_beta * np.logaddexp(0.0, v) - mean_alpha * np.logaddexp(0.0, -v)


def pool_beta(hyperprior: tuple[float, ...], u: Any, v: Any) -> tuple[Any, Any]:
    """Give the pool's Beta(a, b) at `u` and `v`."""
    a = hyperprior[0] + np.exp(u)
    return a, a * np.exp(-v)


def log_member_density(a: Any, b: Any, log_scale: Any, log_q: Any, log_rest: Any) -> Any:
    """Give the log density of a member's `q`, up to a constant, from the logs of `q` and of ``1 - q``.

    `log_scale` is that of the odds against an outlier, over the Beta function of `a` and `b`.
    """
    return np.logaddexp(log_scale + (a - 1) * log_q + (b - 1) * log_rest, 0.0)


@dataclass(frozen=True)
class Prior:
    """What is believed of the parameters for which a model file states no prior."""

    name: str
    pools: ClassVar[bool] = False
    """Whether components borrow from one another."""

    def weight(self, among: int) -> float:
        """Give the prior count of each of `among` outcomes: a Beta's, a Dirichlet row's or a rate's shape."""
        raise NotImplementedError

    def hyperprior(self, members: int) -> Hyperprior:
        """Give the prior of a pool of so many components."""
        return Hyperprior(floor=1 / max(members, 1), outlier=1 / (max(members, 1) + 1))

    def log_predictive(
        self, alpha: Floats, beta: Floats, trials: Floats, member: Ints, failed: Ints
    ) -> Floats:
        """Give the log probability, up to a constant, of `failed` failures in the `trials` of each `member`.

        `alpha` and `beta` are each component's Beta at each node, (components, nodes). The result is
        (pairs of `member` and `failed`, nodes).
        """
        from scipy.special import betaln, gammaln

        n, f = trials[:, None], failed[:, None]
        normaliser = gammaln(alpha + beta + n) + betaln(alpha, beta)
        return gammaln(alpha[member] + f) + gammaln((beta + n)[member] - f) - normaliser[member]


@dataclass(frozen=True)
class IndependentPrior(Prior):
    """Every outcome of every parameter has the same prior count, whatever the others show."""

    count: float

    def weight(self, among: int) -> float:
        return self.count


@dataclass(frozen=True)
class PooledPrior(Prior):
    """Each of K failure probabilities is Beta(a, b) or an outlier, and `Hyperprior` is the prior of those.

    Together they add about one failure to the system's. Without the floor of 1/K under `a`, the 95% bound
    after n clean runs would fall from 3/n to 0.5/n. The targets of a row share one prior count between them,
    and so do the rates. `leverage` takes out of the pool the components for which it can't vouch.
    """

    pools: ClassVar[bool] = True

    def weight(self, among: int) -> float:
        return 1 / among


DEFAULT = PooledPrior("pooled")
PRIORS: dict[str, Prior] = {
    prior.name: prior
    for prior in (DEFAULT, IndependentPrior("uniform", 1.0), IndependentPrior("jeffreys", 0.5))
}


def slope_sigma(predictors: Floats) -> float:
    """Give the prior standard deviation of each code metric's slope, so that more claim no more in all.

    With metrics, a component's prior mean is ``logit(mu_i) = logit(mu) + slopes . predictors[i]``.
    """
    return float(predictors.shape[1] ** -0.5)


@compiled(inline="always")
def log_rising(x: float, n: float) -> float:
    """Give log Gamma(x + n) - log Gamma(x), with an error relative to the result, not to its terms."""
    y = x + n
    if x < STIRLING_FROM:
        return math.lgamma(y) - math.lgamma(x)
    u, v = 1 / x, 1 / y
    series = (v - u) / 12 - (v * v * v - u * u * u) / 360
    return (x - 0.5) * math.log1p(n * u) + n * (math.log(y) - 1) + series


@compiled(inline="always")
def _log_flat(f: float, s: float) -> float:
    """Give the log likelihood of the counts under Beta(1, 1)."""
    few, many = min(f, s) + 1, max(f, s) + 1
    return math.lgamma(few) - log_rising(many, few)


@compiled(inline="always")
def _log_bayes_factor(a: float, b: float, shared: float, f: float, s: float, flat: float) -> float:
    """Give the log likelihood of the counts under Beta(a, b), less the `flat` one under Beta(1, 1).

    It is a sum of three rising factorials, of which `shared` is ``log_rising(b, a)``. Grouped one way their
    size follows the failures, and the other way `b`, which near the peak is about trials over failures.
    Each point takes the smaller.
    """
    if f == 0:
        return shared - log_rising(b + s, a) - flat
    if f <= b or f * f <= f + s:
        return shared + (log_rising(a, f) - log_rising(b + s, a + f) - flat)
    term = log_rising(f, a) - math.lgamma(a) - log_rising(f + s, a + b)
    if s == 0:
        return shared + term + math.lgamma(b) + math.log1p(f)
    return shared + term + log_rising(s, b) + math.log((f + s) / f * (f + s + 1) / s)


def _log_risings(x: Any, n: Any) -> Floats:
    """Give `log_rising` of arrays."""
    from scipy.special import gammaln

    x, n = np.broadcast_arrays(x, n)
    y = x + n
    u, v = 1 / x, 1 / y
    result = (
        (x - 0.5) * np.log1p(n * u) + n * (np.log(y) - 1) + ((v - u) / 12 - (v * v * v - u * u * u) / 360)
    )
    small = x < STIRLING_FROM
    result[small] = gammaln(y[small]) - gammaln(x[small])
    return result


def _log_bayes_factors(a: Floats, b: Floats, failures: Floats, successes: Floats) -> Iterator[Floats]:
    """Give `_log_bayes_factor` at all points, for each member in turn. `b` has one line, or one for each."""
    from scipy.special import gammaln

    each = (np.broadcast_to(x, (len(failures), len(a))) for x in (b, _log_risings(b, a)))
    for f, s, own, shared in zip(failures.tolist(), successes.tolist(), *each, strict=True):
        few, many = min(f, s) + 1, max(f, s) + 1
        flat = gammaln(few) - _log_risings([many], few)
        factor = (_log_risings(a, f) if f else 0.0) - _log_risings(own + s, a + f) - flat
        if f * f > f + s and (far := own < f).any():
            a_far, b_far = a[far], own[far]
            term = _log_risings(f, a_far) - gammaln(a_far) - _log_risings(f + s, a_far + b_far)
            if s == 0:
                factor[far] = term + gammaln(b_far) + math.log1p(f)
            else:
                factor[far] = term + _log_risings(s, b_far) + math.log((f + s) / f * (f + s + 1) / s)
        yield shared + factor


def _terms(outlier: float, a: Floats, b: Floats, failures: Floats, *_: Floats) -> int:
    """Give the work on a pool. In numpy, each member costs as much again as a thousand points."""
    return (1 + len(failures)) * (1000 + len(a))


def _plain_likelihood(
    outlier: float, a: Floats, b: Floats, failures: Floats, successes: Floats, repeats: Floats
) -> Floats:
    result, odds = np.zeros(len(a)), np.log(outlier / (1 - outlier))
    for times, factor in zip(repeats, _log_bayes_factors(a, b, failures, successes), strict=True):
        result += times * (np.maximum(factor, odds) + np.log1p(np.exp(-np.abs(factor - odds))))
    return result


@compiled(_PLAIN_TERMS, _terms, _plain_likelihood)
def pool_likelihood(
    outlier: float, a: Floats, b: Floats, failures: Floats, successes: Floats, repeats: Floats
) -> Floats:
    """Give the log likelihood of the members' counts under each Beta(a, b), up to a constant.

    The members' failure probabilities are integrated out, and so is which of them are outliers.
    """
    result = np.zeros(len(a))
    odds = math.log(outlier / (1 - outlier)) if outlier > 0 else -np.inf
    flat = [_log_flat(failures[j], successes[j]) for j in range(len(failures))]
    for i in range(len(a)):
        shared = log_rising(b[i], a[i])
        for j in range(len(failures)):
            factor = _log_bayes_factor(a[i], b[i], shared, failures[j], successes[j], flat[j])
            result[i] += repeats[j] * (max(factor, odds) + math.log1p(math.exp(-abs(factor - odds))))
    return result


@compiled(inline="always")
def _chance(outlier: float, factor: float) -> float:
    return outlier / (outlier + (1 - outlier) * math.exp(min(max(factor, -700.0), 700.0)))


@compiled(inline="always")
def outlier_chance(outlier: float, a: float, b: float, failures: float, successes: float) -> float:
    """Give the probability that a member with these counts is an outlier, given the pool's Beta(a, b)."""
    flat = _log_flat(failures, successes)
    return _chance(outlier, _log_bayes_factor(a, b, log_rising(b, a), failures, successes, flat))


def _plain_chances(outlier: float, a: Floats, b: Floats, failures: Floats, successes: Floats) -> Floats:
    factors = np.reshape(list(_log_bayes_factors(a, b, failures, successes)), (len(failures), len(a)))
    return outlier / (outlier + (1 - outlier) * np.exp(np.clip(factors, -700.0, 700.0)))


@compiled(_PLAIN_TERMS, _terms, _plain_chances)
def _outlier_chances(outlier: float, a: Floats, b: Floats, failures: Floats, successes: Floats) -> Floats:
    result, shared = np.empty((len(failures), len(a))), np.empty(len(a))
    for j in range(len(failures)):
        line, flat = min(j, len(b) - 1), _log_flat(failures[j], successes[j])
        for i in range(len(a)):
            if line == j:
                shared[i] = log_rising(b[line, i], a[i])
            factor = _log_bayes_factor(a[i], b[line, i], shared[i], failures[j], successes[j], flat)
            result[j, i] = _chance(outlier, factor)
    return result


def outlier_chances(outlier: float, a: Any, b: Any, failures: Floats, successes: Floats) -> Floats:
    """Give `outlier_chance` as (members, points). `a` is (points,), and `b` that or (members, points)."""
    arrays = np.atleast_1d(a), np.atleast_2d(b), failures, successes
    return _outlier_chances(outlier, *(np.array(x, dtype=float, order="C") for x in arrays))


@dataclass(frozen=True)
class Components:
    """One entry for each component of a structure.

    A failure probability has the prior Beta(alpha, beta), and a rate Gamma(alpha, beta). Either way the
    posterior adds `failures` to the first and `exposure` to the second. `alpha` and `beta` mean nothing
    for a component that is fixed or pooled.

    Attributes
    ----------
    fixed, stated
        Whether the value is stated, and that value or else 0.
    pooled
        Whether the prior is drawn from the pool.
    own
        Whether the prior is the component's own, from a model file.
    exposure
        Successful executions or, for a rate, time.
    visits, runs
        The failed runs with no culprit: (groups, components) visits, and the runs in each group.
    tested
        How often tests of the system, or of a subsystem, tried the component.
    tied
        Whether a user's likelihood may bear on any of them.
    """

    fixed: Mask
    stated: Floats
    pooled: Mask
    alpha: Floats
    beta: Floats
    failures: Floats
    exposure: Floats
    rate: Mask
    own: Mask
    visits: Floats
    runs: Floats
    tested: Floats | float = 0.0
    tied: bool = False

    @cached_property
    def default(self) -> Mask:
        """Which components have the model's prior: neither a stated value nor a prior of their own."""
        return ~self.fixed & ~self.own

    @cached_property
    def poolable(self) -> Mask:
        """Which components the pooled prior would pool, but for their leverage."""
        return self.default & ~self.rate

    @cached_property
    def trials(self) -> Floats:
        """How often each component was tried, whatever came of it, or for a rate how long."""
        unseen = self.runs @ self.visits + self.tested
        return self.exposure + np.where(self.rate, 0.0, self.failures) + unseen

    @cached_property
    def infallible(self) -> Mask:
        """Which components are stated never to fail."""
        return self.fixed & (self.stated == 0)

    @cached_property
    def uncertain(self) -> Mask:
        """Which components have a Beta posterior or one like it: neither fixed nor a rate."""
        return ~self.fixed & ~self.rate

    @cached_property
    def groups(self) -> dict[str, Mask]:
        """The components that are not fixed, by how they are drawn. The "inferred" ones are the rates."""
        return {
            "pooled": self.pooled,
            "unpooled": self.uncertain & ~self.pooled,
            "inferred": self.rate & ~self.fixed,
        }

    @cached_property
    def nonconjugate(self) -> Mask:
        """Which uncertain components were in a failed run with no culprit, or in a test of a whole."""
        if self.tied:
            return ~self.fixed
        return self.uncertain & (self.visits.any(axis=0) | (self.tested > 0))


@dataclass(frozen=True)
class Rows:
    """One entry for each probability of each row, in the order of the structure's parameters.

    Row `i` is ``bounds[i]:bounds[i + 1]``. It is `fixed` at its `stated` values, or else Dirichlet.
    """

    bounds: Ints
    fixed: Mask
    stated: Floats
    alpha: Floats
    counts: Floats

    @cached_property
    def uncertain(self) -> list[slice]:
        """The rows that are Dirichlet."""
        pairs = zip(self.bounds[:-1].tolist(), self.bounds[1:].tolist(), strict=True)
        return [slice(start, stop) for start, stop in pairs if not self.fixed[start]]

    def normalised(self, weights: Floats) -> Floats:
        """Scale weights to sum to 1 in each Dirichlet row, and put the fixed rows beside them."""
        if not len(weights):
            return weights
        totals = np.repeat(np.add.reduceat(weights, self.bounds[:-1]), np.diff(self.bounds))
        return np.divide(weights, totals, out=self.stated.copy(), where=~self.fixed)


def component_priors(evidence: EvidenceData, structure: Structure, prior: Prior) -> Components:
    """Give each component its prior and its counts, those of the units `like` it included."""
    names, counts, declared = structure.components, structure.own_counts or evidence.counts, evidence.declared
    failed, passed = (
        Tally.summed({declared.source_of(name): count} for name, count in tally.items())
        for tally in (counts.failures, counts.successes())
    )
    spent = Tally.summed({declared.source_of(name): time} for name, time in counts.nanoseconds.items())
    rate = structure.parameters.components.has_family(GAMMA)
    table = np.empty((5, len(names)))
    fixed, own = np.zeros((2, len(names)), dtype=bool)
    for index, name in enumerate(names):
        spec = declared.components.get(name)
        stated = 0.0
        alpha = beta = _UNUSED
        failures, exposure = float(failed[name]), float(passed[name])
        if isinstance(spec, Known | KnownRate):
            stated, fixed[index] = spec.failure if isinstance(spec, Known) else spec.rate, True
            exposure = max(exposure, 0.0)  # It needs no executions to be in a run with no culprit.
        elif isinstance(spec, BetaPrior):
            alpha, beta, own[index] = spec.failures, spec.successes, True
        elif rate[index]:
            data = spec if isinstance(spec, RateData) else RateData(0, 0.0)
            # Counted failures say something of a rate only together with the time in which they came.
            failures = data.failures + (failures if spent[name] else 0.0)
            exposure = data.time + spent[name] / 1e9
            if not exposure and not data.prior:
                raise InputError(f"Component {name!r} has no time of exposure to infer its rate from.")
            default = (prior.weight(len(structure.rates)), _VAGUE * exposure)
            (alpha, beta), own[index] = data.prior or default, data.prior is not None
        elif not prior.pools:
            alpha = beta = prior.weight(2)
        if exposure < 0:
            raise InputError(f"Component {name!r} has more failures and unattributed visits than executions.")
        table[:, index] = stated, alpha, beta, failures, exposure
    values, alphas, betas, failed_counts, exposures = table
    pooled = ~(fixed | own | rate) & prior.pools
    visits, runs = _unattributed(evidence, structure)
    return Components(fixed, values, pooled, alphas, betas, failed_counts, exposures, rate, own, visits, runs)


def _unattributed(evidence: EvidenceData, structure: Structure) -> tuple[Floats, Floats]:
    place = {name: index for index, name in enumerate(structure.components)}
    groups = sorted(group for group in evidence.counts.unattributed.items() if group[1])
    visits = np.zeros((len(groups), len(place)))
    for row, (visited, _) in zip(visits, groups, strict=True):
        for unit, count in visited:
            name = evidence.declared.source_of(unit)
            if name not in place or name in structure.rates:
                raise InputError(
                    f"Failed runs with no culprit visited {unit!r}, which has no failure probability of its "
                    f"own in this model, so they can't be fitted. Leave out {argument('time')}, or name "
                    "their culprits."
                )
            row[place[name]] += count
    return visits, np.array([runs for _, runs in groups], dtype=float)


def row_priors(structure: Structure, prior: Prior) -> Rows:
    """Give each row its Dirichlet prior and its counts, or its known probabilities."""
    table = [entry for row in structure.rows for entry in _row_entries(row, prior)]
    fixed, stated, alpha, counts = np.array(table, dtype=float).reshape(-1, 4).T.copy()
    bounds = np.r_[0, np.cumsum(structure.parameters.row_lengths)]
    return Rows(bounds, fixed.astype(bool), stated, alpha, counts)


def _row_entries(row: Row, prior: Prior) -> list[tuple[bool, float, float, float]]:
    """Give for each target whether it is fixed, its stated probability, its prior count and its count."""
    if len(row.targets) == 1:
        return [(True, 1.0, _UNUSED, row.counts[0])]
    weight = prior.weight(len(row.targets))
    if row.probabilities is None:
        return [(False, 0.0, weight, count) for count in row.counts]
    pairs = zip(row.probabilities, row.counts, strict=True)
    if row.concentration is None:
        return [(True, p, _UNUSED, count) for p, count in pairs]
    # An edge that was counted but not stated gets the default weight. One that was stated never does.
    return [(False, 0.0, max(p * row.concentration, math.ulp(0)) if p else weight, n) for p, n in pairs]
