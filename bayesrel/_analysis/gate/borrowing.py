"""Keep a component from passing a gate on the record of the others.

The pooled prior credits a component that was hardly tried with how well the rest did. If the fault is just
there, a gate at 95% would pass most of the time. So under that prior, each component's own counts must also
rule out that it breaks the requirement alone. Traces try every component as often as it is used, and so meet
this whenever the posterior does; it matters where tests of single components are uneven.

Redundant units break a requirement only together, so there the counts of all of them must rule that out.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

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


@dataclass(frozen=True)
class OwnRecords:
    """Each component's own counts, and the `weight` of its failures in the system's.

    The rule is for the components that are `held` to it. The others have a weight of 0.
    """

    weight: Floats
    held: Mask
    failures: Floats
    trials: Floats
    rate: Mask
    level: float

    def after(self, trials: Floats, failures: Floats) -> OwnRecords:
        """Add further counts, and keep the weights. The failures may be (worlds, components)."""
        return replace(self, trials=self.trials + trials, failures=self.failures + failures)

    def bounds(self) -> Floats:
        """Give the most that each could add to the system's failure probability."""
        return self.weight * self.values(self.hazards()[1])

    def hazards(self) -> tuple[Floats, Floats]:
        """Give each component's observed hazard, and its Poisson limit, which with no failures is exact."""
        exposure = np.maximum(self.trials - np.where(self.rate, 0.0, self.failures / 2), 1e-100)
        limit = self._events(self.failures) / exposure
        return np.minimum(self.failures / exposure, limit), limit

    def values(self, hazards: Floats) -> Floats:
        """Turn hazards, with components on the last axis, into rates and failure probabilities."""
        return np.where(self.rate, hazards, -np.expm1(-hazards))

    def trials_needed(self, threshold: float, failures: float) -> Floats:
        """Give about how many more trials bring each bound to the threshold, if so many of them fail."""
        needed = 1.02 * self.weight * self._events(self.failures + failures) / threshold - self.trials
        return np.where(self.rate | (self.weight > threshold), np.maximum(needed, 0.0), 0.0)

    def _events(self, failed: Floats) -> Floats:
        counts, which = np.unique(failed, return_inverse=True)
        return special.gammaincinv(counts + 1, self.level)[which].reshape(failed.shape)


def own_records(posterior: Posterior, confidence: float) -> OwnRecords:
    """Collect the counts of the components that have the default prior."""
    parts = conjugate_stand_in(posterior).components
    held = np.isnan(parts.known) & ~parts.own & (posterior.system.settings.prior == "pooled")
    trials = parts.exposure + np.where(parts.rate, 0.0, parts.failures)
    level = max(0.0, 1 - _ALLOWANCE * (1 - confidence))
    records = OwnRecords(held.astype(float), held, parts.failures, trials, parts.rate, level)
    if not held.any():
        return records
    structure, point = posterior.structure, posterior.x.mean(axis=1, keepdims=True)
    weight = _weights_alone(structure, point, records.bounds())
    if has_diagram(posterior.system):
        weight = np.maximum(weight, weights_together(structure, point, records))
    return replace(records, weight=weight)


def _weights_alone(structure: Structure, point: Floats, limits: Floats) -> Floats:
    """Give what each component at its limit adds to the system's failure probability, over that limit.

    The derivative would overstate it for replicas that share a reliability, and in a long loop. So the
    components that may add most are solved for, with all else at its posterior mean.
    """
    weights = np.where(limits > 0, np.maximum(structure.gradient(point)[1][: len(limits), 0], 0.0), 0.0)
    chosen = np.argsort(-weights * limits)[: min(_SOLVED, np.count_nonzero(weights))]
    if len(chosen):
        ends = np.tile(point, (2, 1, len(chosen)))
        ends[:, chosen, np.arange(len(chosen))] = limits[chosen], _PERFECT * limits[chosen]
        added = structure.failure(ends[0]) - structure.failure(ends[1])
        weights[chosen] = np.maximum(added, 0.0) / limits[chosen]
    return weights


def weights_together(structure: Structure, point: Floats, records: OwnRecords) -> Floats:
    """Give the same weights where a component and those that back it up are as bad as their counts allow.

    Such a team divides one allowance: a share of 1 takes a hazard from what was observed to its limit. Each
    step of the search gives them shares in proportion to what their present ones add. With no failures, the
    best division gives Buehler's bound. What the team then adds is charged to those with the large shares.
    """
    observed, limit = records.hazards()
    count, limits = len(limit), records.values(limit) * records.held

    def at(shares: Floats) -> Floats:
        x = np.repeat(point, len(shares), axis=1)
        values = records.values(observed + shares * (limit - observed))
        x[:count] = np.where(records.held, values, point[:count, 0]).T
        return x

    teams = _teams(structure, at(np.ones((1, count))), records.held)
    if not len(teams):
        return np.zeros(count)
    shares = teams.astype(float)
    for _ in range(_STEPS):
        x = at(shares)
        slope = structure.gradient(x)[1][:count].T * np.where(records.rate, 1.0, 1 - x[:count].T)
        gains = np.maximum(shares * (limit - observed) * slope, 0.0)
        # The floor keeps a component that was never tried at its limit, which takes no allowance.
        shares = teams * np.maximum(gains / np.maximum(gains.sum(axis=1, keepdims=True), 1e-300), 1e-30)
    x = at(shares)
    failure = structure.failure(x)
    x[:count][teams.T] *= _PERFECT
    added = np.maximum(failure - structure.failure(x), 0.0)
    charged = teams & ((2 * shares >= shares.max(axis=1, keepdims=True)) | (limits == 1))
    return (charged * added[:, None]).max(axis=0) / np.maximum(limits, 1e-300)


def _teams(structure: Structure, worst: Floats, held: Mask) -> Mask:
    """Mark, a line each, a component that may add most and those that matter less if it is perfect."""
    slope = structure.gradient(worst)[1][: len(held), 0] * held
    critical = worst[: len(held), 0] * slope
    chosen = np.argsort(-critical)[: min(_SOLVED, np.count_nonzero(critical > 0))]
    teams = np.arange(len(held)) == chosen[:, None]
    if len(chosen):
        x = np.repeat(worst, len(chosen), axis=1)
        x[: len(held)][teams.T] *= _PERFECT
        teams |= held & ((1 - 1e-9) * slope > structure.gradient(x)[1][: len(held)].T)
    return np.unique(teams, axis=0)


def doubts(posterior: Posterior, threshold: float, confidence: float) -> str | None:
    """Give a note if some components' own counts don't rule out that they alone pass the threshold."""
    doubted = np.flatnonzero(own_records(posterior, confidence).bounds() > threshold)
    if not len(doubted):
        return None
    names = listed(posterior.structure.components[i] for i in doubted)
    return (
        f"The probability is this high only because the pooled prior credits {names} with more than the "
        "counts show. With so few trials, the requirement could be broken there unnoticed."
    )
