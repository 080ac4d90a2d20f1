"""Keep a component from passing a gate on the record of the others.

The pooled prior credits a component that was hardly tried with how well the rest did. If the fault is just
there, a gate at 95% would pass most of the time. So under that prior the system must also pass with any one
component as bad as its own counts allow, and the others as they were observed. Traces try every component as
often as it is used, and so meet this whenever the posterior does; it matters where tests are uneven.

Redundant units break a requirement only together, so there the counts of all of them must rule that out.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesrel._analysis.more_evidence import conjugate_stand_in
from bayesrel._analysis.overview import has_diagram
from bayesrel._inference.posterior import Posterior
from bayesrel._structures.base import Structure
from bayesrel._support.arrays import Floats, Mask
from bayesrel._support.errors import listed

_SOLVED = 64
_STEPS = 8
_PERFECT = 1e-20
_ALLOWANCE = 1.3
"""At 95% this rule runs a risk of 6.5%, so that it is not the posterior's equal where tests are even."""


@dataclass(frozen=True, eq=False)
class OwnRecords:
    """Each component's own counts. Components are on the last axis, and `failures` may have worlds before it.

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

    def after(self, trials: Floats, failures: Floats) -> OwnRecords:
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
        return np.where(
            self.held, np.where(self.rate, hazard, -np.expm1(-hazard)), self.point[: len(self.held)]
        )

    def at(self, shares: Floats | float) -> Floats:
        """Give all the parameters at those values, a column for each line of shares or each world."""
        values = np.atleast_2d(self.values(shares))
        x = np.repeat(self.point[:, None], len(values), axis=1)
        x[: len(self.held)] = values.T
        return x

    @cached_property
    def observed(self) -> Floats:
        """The system's failure probability with each component as it was observed, in each world."""
        return self.structure.failure(self.at(0.0))

    @cached_property
    def leeway(self) -> Floats:
        """How much worse than observed each component may be."""
        return self.values(1.0) - self.values(0.0)

    def bound(self, stretch: float = 1.0) -> Floats:
        """Give the most that the counts allow the system to fail, in each world; 0 if none is held."""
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


def own_records(posterior: Posterior, confidence: float) -> OwnRecords:
    """Collect the counts of the components that have the default prior."""
    parts, point = conjugate_stand_in(posterior).components, posterior.x.mean(axis=1)
    held = np.isnan(parts.known) & ~parts.own & (posterior.system.settings.prior == "pooled")
    trials = parts.exposure + np.where(parts.rate, 0.0, parts.failures)
    level = max(0.0, 1 - _ALLOWANCE * (1 - confidence))
    if len(own := np.flatnonzero(parts.own)):  # The mean of a skewed prior can be above the gate's quantile.
        point[own] = np.quantile(posterior.x[own], min(confidence, 0.5), axis=1)
    records = OwnRecords(
        posterior.structure, point, held, parts.rate, parts.failures, trials, level, np.zeros(len(held))
    )
    if not held.any():
        return records
    weight = _weights_alone(records)
    if has_diagram(posterior.system):
        weight = np.maximum(weight, weights_together(records))
    return replace(records, weight=weight)


def _weights_alone(records: OwnRecords) -> Floats:
    """Give the weights where one component is at its limit, and the others are as observed.

    The derivative would overstate it for replicas that share a reliability, and in a long loop. So the
    components that may add most are solved for.
    """
    structure, count = records.structure, len(records.held)
    slope = structure.gradient(records.point[:, None])[1][:count, 0]
    weights = np.where(records.leeway > 0, np.maximum(slope, 0.0), 0.0)
    chosen = _largest(weights * records.leeway)
    if len(chosen):
        added = structure.failure(records.at(chosen.astype(float))) - records.observed
        which = chosen.argmax(axis=1)
        weights[which] = np.maximum(added, 0.0) / records.leeway[which]
    return weights


def _largest(sizes: Floats) -> Mask:
    """Mark the largest few of some sizes that are above 0, a line each."""
    order = np.argsort(-sizes)[: min(_SOLVED, np.count_nonzero(sizes > 0))]
    return order[:, None] == np.arange(len(sizes))


def weights_together(records: OwnRecords) -> Floats:
    """Give the weights where a component and those that back it up are as bad as their counts allow.

    Such a team divides one allowance: their shares of the way to their limits sum to 1. Each step of the
    search gives them shares in proportion to what their present ones add. With no failures, the best
    division gives Buehler's bound. What the team then adds is charged to those with the large shares.
    """
    structure, count, teams = records.structure, len(records.held), _teams(records)
    if not len(teams):
        return np.zeros(count)
    (observed, limit), shares = records.hazards, teams.astype(float)
    for _ in range(_STEPS):
        x = records.at(shares)
        by_hazard = structure.gradient(x)[1][:count].T * np.where(records.rate, 1.0, 1 - x[:count].T)
        gains = np.maximum(shares * (limit - observed) * by_hazard, 0.0)
        # The floor keeps a component that was never tried at its limit, which takes no allowance.
        shares = teams * np.maximum(gains / np.maximum(gains.sum(axis=1, keepdims=True), 1e-300), 1e-30)
    added = np.maximum(structure.failure(records.at(shares)) - records.observed, 0.0)
    charged = teams & ((2 * shares >= shares.max(axis=1, keepdims=True)) | (records.trials == 0))
    most = (charged * added[:, None]).max(axis=0)
    return np.divide(most, records.leeway, out=np.zeros(count), where=records.leeway > 0)


def _teams(records: OwnRecords) -> Mask:
    """Mark, a line each, a component that may add most and those that matter less if it is perfect."""
    structure, count, worst = records.structure, len(records.held), records.at(1.0)
    slope = structure.gradient(worst)[1][:count, 0]
    teams = _largest(records.leeway * slope)
    if len(teams):
        x = np.repeat(worst, len(teams), axis=1)
        x[:count][teams.T] *= _PERFECT
        teams |= records.held & ((1 - 1e-9) * slope > structure.gradient(x)[1][:count].T)
    return np.unique(teams, axis=0)


def doubts(posterior: Posterior, threshold: float, confidence: float) -> str | None:
    """Give a note if some components' own counts leave it open that the system misses the requirement."""
    records = own_records(posterior, confidence)
    if records.bound().item() <= threshold:
        return None
    added = records.weight * records.leeway
    doubted = records.held & (records.observed + added > threshold) & (10 * added >= added.max())
    names = listed(posterior.structure.components[i] for i in np.flatnonzero(doubted))
    return (
        f"The probability is this high only because the pooled prior credits {names} with more than the "
        "counts show. With so few trials, the requirement could be broken there unnoticed."
    )
