"""Checks that a gate's verdict comes from the counts, and not from the default prior. There are two.

Against a false "worse". With few runs, every default prior puts much weight on high failure probabilities.
After ten clean runs, 0.999 has a posterior probability of 1%, and a canary with a thousand clean runs is
almost surely worse than a baseline with a million. Yet no failure was seen. So "worse" must also hold for
`draws_without_prior`.

Against a false "met". Under the pooled prior, a component that was hardly tried borrows strength from the
rest. If the fault is just there, a gate at 95% would pass most of the time. So `check_borrowing` requires
that the system also pass with any one component as bad as its own counts allow, and the others as they were
observed. Traces try every component as often as it is used, and so meet this whenever the posterior does; it
matters where tests are uneven. Redundant units break a requirement only together, so there the counts of all
of them must rule that out.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesrel._analysis.more_evidence import conjugate_stand_in, derived_seed
from bayesrel._evidence.findings import Finding, note
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.priors import Components
from bayesrel._structures.base import Structure
from bayesrel._support.arrays import Floats, Mask
from bayesrel._support.errors import listed

_MOST_DRAWS = 4000


def draws_without_prior(posterior: Posterior) -> Floats:
    """Draw the system's failure probability, with components failing only as their own failures suggest.

    Each that has the default prior gets Beta(failures, successes + 1), whose quantiles are the
    Clopper-Pearson lower limits. The other parameters keep their posterior.
    """
    parts = conjugate_stand_in(posterior).components
    return _redrawn(posterior, parts, ~parts.fixed & ~parts.own)


def draws_with_least_prior(posterior: Posterior) -> Floats:
    """Draw it with the prior of one component, to set against another system's `draws_without_prior`.

    The pooled prior adds one failure in all, but the others add some to every component, which in a large
    system swamps the real ones. So of those that fail the system alone, only the least tried for its use
    keeps its prior.
    """
    if posterior.system.prior.pools:
        return posterior.failure
    parts, structure = conjugate_stand_in(posterior).components, posterior.structure
    point, components = posterior.mean[:, None].copy(), structure.parameters.components
    alone = ~parts.fixed & ~parts.own
    if posterior.structure.redundant:
        components.of(point)[alone] = 0.0
    slope = _slopes(structure, point)[:, 0]
    alone &= slope > 0
    alone[np.argmax(np.where(alone, slope / (parts.exposure + parts.beta), 0.0))] = False
    return _redrawn(posterior, parts, alone)


def _slopes(structure: Structure, x: Floats) -> Floats:
    """Give the derivatives of the failure probability by the components: (components, draws)."""
    return structure.parameters.components.of(structure.gradient(x)[1])


def _redrawn(posterior: Posterior, parts: Components, chosen: Mask) -> Floats:
    if not chosen.any():
        return posterior.failure
    total = min(posterior.sampling.total, _MOST_DRAWS)
    x = posterior.x[:, np.linspace(0, posterior.sampling.total - 1, total).astype(int)]
    rng = np.random.default_rng(derived_seed(posterior.sampling.seed, 3))
    values = posterior.structure.parameters.components.of(x)
    for i in np.flatnonzero(chosen).tolist():
        bad = rng.standard_gamma(parts.failures[i], total)
        whole = parts.exposure[i] if parts.rate[i] else bad + rng.standard_gamma(parts.exposure[i] + 1, total)
        values[i] = bad / whole
    return posterior.structure.failure(x)


_SOLVED = 64
_STEPS = 8
_PERFECT = 1e-20
_ALLOWANCE = 1.3
"""At 95% this rule runs a risk of 6.5%, so that it is not the posterior's equal where tests are even."""


@dataclass(frozen=True, eq=False)
class UnpooledBound:
    """The bound on the system's failure probability that each component's own counts give.

    Components are on the last axis, and `failures` may have simulated outcomes before it.

    Attributes
    ----------
    held
        The components that the rule is for. All other parameters stay as they are in `point`.
    weight
        The rise in the system's failure probability for each unit of a component's `leeway`.
    """

    structure: Structure
    point: Floats
    held: Mask
    rate: Mask
    failures: Floats
    trials: Floats
    level: float
    weight: Floats

    def after(self, trials: Floats, failures: Floats) -> UnpooledBound:
        """Add further counts, and keep the weights."""
        return replace(self, trials=self.trials + trials, failures=self.failures + failures)

    @cached_property
    def hazards(self) -> tuple[Floats, Floats]:
        """Each component's observed hazard, and its Poisson limit, which with no failures is exact."""
        exposure = np.maximum(self.trials - np.where(self.rate, 0.0, self.failures / 2), 1e-100)
        limit = self._events(self.failures) / exposure
        return np.minimum(self.failures / exposure, limit), limit

    def values(self, shares: Floats | float) -> Floats:
        """Give the components' values, where a share of 0 is what was observed, and 1 is the limit."""
        observed, limit = self.hazards
        hazard = observed + shares * (limit - observed)
        others = self.structure.parameters.components.of(self.point)
        return np.where(self.held, np.where(self.rate, hazard, -np.expm1(-hazard)), others)

    def at(self, shares: Floats | float) -> Floats:
        """Give all the parameters at those values, a column for each line of shares or each outcome."""
        values = np.atleast_2d(self.values(shares))
        x = np.repeat(self.point[:, None], len(values), axis=1)
        return self.structure.parameters.replaced(x, components=values.T)

    @cached_property
    def observed(self) -> Floats:
        """The system's failure probability with each component as it was observed, in each outcome."""
        return self.structure.failure(self.at(0.0))

    @cached_property
    def leeway(self) -> Floats:
        """How much worse than observed each component may be."""
        return self.values(1.0) - self.values(0.0)

    def bound(self, stretch: float = 1.0) -> Floats:
        """Give the most that the counts allow the system to fail, in each outcome; 0 if none is held."""
        return (self.observed + stretch * (self.weight * self.leeway).max(axis=-1)) * self.held.any()

    def trials_needed(self, threshold: float, failures: float) -> Floats:
        """Give about how many more trials keep each within the threshold, if so many of them fail."""
        others = self.observed - self.weight * self.values(0.0)
        room = np.clip(threshold - others, threshold / 10, threshold)
        needed = 1.02 * self.weight * self._events(self.failures + failures) / room - self.trials
        return np.where(self.rate | (self.weight > room), np.maximum(needed, 0.0), 0.0)

    def _events(self, failed: Floats) -> Floats:
        counts, which = np.unique(failed, return_inverse=True)
        return special.gammaincinv(counts + 1, self.level)[which].reshape(failed.shape)


def unpooled_bound(posterior: Posterior, confidence: float) -> UnpooledBound:
    """Collect the counts of the components that have the default prior."""
    parts, point = conjugate_stand_in(posterior).components, posterior.mean.copy()
    held = ~parts.fixed & ~parts.own & posterior.system.prior.pools
    trials = parts.exposure + np.where(parts.rate, 0.0, parts.failures)
    level = max(0.0, 1 - _ALLOWANCE * (1 - confidence))
    if len(own := np.flatnonzero(parts.own)):  # The mean of a skewed prior can be above the gate's quantile.
        medians = np.quantile(posterior.values[own], min(confidence, 0.5), axis=1)
        posterior.structure.parameters.components.of(point)[own] = medians
    unpooled = UnpooledBound(
        posterior.structure, point, held, parts.rate, parts.failures, trials, level, np.zeros(len(held))
    )
    if not held.any():
        return unpooled
    weight = _weights_alone(unpooled)
    if posterior.structure.redundant:
        weight = np.maximum(weight, weights_together(unpooled))
    return replace(unpooled, weight=weight)


def _weights_alone(unpooled: UnpooledBound) -> Floats:
    """Give the weights where one component is at its limit, and the others are as observed.

    The derivative would overstate it for replicas that share a reliability, and in a long loop. So the
    components that may add most are solved for.
    """
    structure = unpooled.structure
    slope = _slopes(structure, unpooled.point[:, None])[:, 0]
    weights = np.where(unpooled.leeway > 0, np.maximum(slope, 0.0), 0.0)
    chosen = _largest(weights * unpooled.leeway)
    if len(chosen):
        added = structure.failure(unpooled.at(chosen.astype(float))) - unpooled.observed
        which = chosen.argmax(axis=1)
        weights[which] = np.maximum(added, 0.0) / unpooled.leeway[which]
    return weights


def _largest(sizes: Floats) -> Mask:
    """Mark the largest few of some sizes that are above 0, a line each."""
    order = np.argsort(-sizes)[: min(_SOLVED, np.count_nonzero(sizes > 0))]
    return order[:, None] == np.arange(len(sizes))


def weights_together(unpooled: UnpooledBound) -> Floats:
    """Give the weights where a component and those that back it up are as bad as their counts allow.

    Such a team divides one allowance: their shares of the way to their limits sum to 1. Each step of the
    search gives them shares in proportion to what their present ones add. With no failures, the best
    division gives Buehler's bound. What the team then adds is charged to those with the large shares.
    """
    structure, teams = unpooled.structure, _teams(unpooled)
    if not len(teams):
        return np.zeros(len(unpooled.held))
    (observed, limit), shares = unpooled.hazards, teams.astype(float)
    for _ in range(_STEPS):
        x = unpooled.at(shares)
        values = structure.parameters.components.of(x).T
        by_hazard = _slopes(structure, x).T * np.where(unpooled.rate, 1.0, 1 - values)
        gains = np.maximum(shares * (limit - observed) * by_hazard, 0.0)
        # The floor keeps a component that was never tried at its limit, which takes no allowance.
        shares = teams * np.maximum(gains / np.maximum(gains.sum(axis=1, keepdims=True), 1e-300), 1e-30)
    added = np.maximum(structure.failure(unpooled.at(shares)) - unpooled.observed, 0.0)
    charged = teams & ((2 * shares >= shares.max(axis=1, keepdims=True)) | (unpooled.trials == 0))
    most = (charged * added[:, None]).max(axis=0)
    return np.divide(most, unpooled.leeway, out=np.zeros_like(most), where=unpooled.leeway > 0)


def _teams(unpooled: UnpooledBound) -> Mask:
    """Mark, a line each, a component that may add most and those that matter less if it is perfect."""
    structure, worst = unpooled.structure, unpooled.at(1.0)
    slope = _slopes(structure, worst)[:, 0]
    teams = _largest(unpooled.leeway * slope)
    if len(teams):
        x = np.repeat(worst, len(teams), axis=1)
        structure.parameters.components.of(x)[teams.T] *= _PERFECT
        teams |= unpooled.held & ((1 - 1e-9) * slope > _slopes(structure, x).T)
    return np.unique(teams, axis=0)


def check_borrowing(posterior: Posterior, threshold: float, confidence: float) -> Finding | None:
    """Give a note if some components' own counts leave it open that the system misses the requirement."""
    unpooled = unpooled_bound(posterior, confidence)
    if unpooled.bound().item() <= threshold:
        return None
    added = unpooled.weight * unpooled.leeway
    doubted = unpooled.held & (unpooled.observed + added > threshold) & (10 * added >= added.max())
    names = [posterior.structure.components[i] for i in np.flatnonzero(doubted)]
    return note(
        "borrowed-strength",
        f"The probability is this high only because the pooled prior credits {listed(names)} with more than "
        "the counts show. With so few trials, the requirement could be broken there unnoticed.",
        components=names,
    )
