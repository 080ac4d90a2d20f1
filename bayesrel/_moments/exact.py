"""The exact mean and variance of a block diagram's reliability, and where the variance comes from."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrel._evidence import Frozen
from bayesrel._inference.conjugate import Marginals
from bayesrel._inference.priors import Components
from bayesrel._structures.base import Structure
from bayesrel._structures.diagram import Diagram
from bayesrel._structures.diagram.beliefs import beta_beliefs, binomial_beliefs, with_rates
from bayesrel._structures.diagram.layers import averaged
from bayesrel._structures.diagram.spread import Plan, Spread, plan_spread
from bayesrel._support.arrays import Floats

_ROUNDING = 1e-12


@dataclass(frozen=True)
class ExactMoments:
    """A mean and a variance, which is the sum of `parts`, `shared` and `interactions`.

    Attributes
    ----------
    failure : float
        The mean failure probability.
    variance : float
        Of the reliability, and so of the failure probability too.
    parts : mapping
        By component, the variance that would go, on average, if that component alone were known. Units
        that are `like` it count with it.
    shared : float
        The variance that is due to the pooled prior's hyperparameters. Under that prior `parts` are what
        is left once those are known.
    interactions : float
        What only knowing several components together would remove.
    """

    failure: float
    variance: float
    parts: Mapping[str, float]
    shared: float
    interactions: float

    @property
    def mean(self) -> float:
        """The mean reliability."""
        return 1 - self.failure

    def to_dict(self) -> dict[str, Any]:
        """Give the moments as plain values."""
        return {
            "mean": self.mean,
            "failure_probability": self.failure,
            "variance": self.variance,
            "parts": dict(self.parts),
            "shared": self.shared,
            "interactions": self.interactions,
        }


def exact_moments(structure: Structure, marginals: Marginals) -> ExactMoments | None:
    """Give the posterior moments, or None where they have no exact form or it is too large to work out."""
    if marginals.simulated or (found := structure.as_diagram()) is None:
        return None
    diagram, time = found
    plan = plan_spread(diagram, np.isnan(marginals.components.known), len(marginals.weights))
    if plan is None or marginals.components.rate[list(plan.uses)].any():
        return None
    table = np.hstack([_table(spread, diagram.size) for spread in _spreads(plan, marginals, time)])
    return _summed(structure, table, marginals.weights)


def why_not_exact(diagram: Diagram, marginals: Marginals) -> str:
    """Say why `exact_moments` gave None for a diagram."""
    parts, cause = marginals.components, "the diagram is too large for them"
    if marginals.simulated:
        cause = "the posterior has no closed form"
    elif (
        parts.rate & np.isnan(parts.known) & (np.bincount(diagram.reads, minlength=diagram.size) > 1)
    ).any():
        cause = "several units share one unknown rate"
    return f"The exact moments are left out: {cause}. `fit` and `importance` give simulated ones."


def estimator_moments(structure: Structure, components: Components) -> ExactMoments | None:
    """Give the plug-in estimate with the variance of Liu and Cao (2014, section 4).

    That puts r (1 - r) / n through the diagram. For repeated components it takes the binomial's higher
    moments too. It is None unless each component is known, or has counts.
    """
    trials = components.failures + components.exposure
    if (
        not isinstance(structure, Diagram)
        or components.nonconjugate.any()
        or (components.uncertain & (trials < 1)).any()
    ):
        return None
    varying = components.uncertain & (components.failures > 0) & (components.exposure > 0)
    if (plan := plan_spread(structure, varying, 1)) is None:
        return None
    beliefs = binomial_beliefs(components.failures, trials, components.known, plan.uses)
    table = _table(plan.spread(beliefs), structure.size)
    table[0] = structure.failure(beliefs.fails)
    return _summed(structure, table, np.ones(1))


def _spreads(plan: Plan, marginals: Marginals, time: float) -> Iterator[Spread]:
    parts = marginals.components
    for start in range(0, len(marginals.weights), plan.batch):
        a, b = marginals.conditional(slice(start, start + plan.batch))
        beliefs = beta_beliefs(a.T, b.T, parts.known, plan.uses)
        if parts.rate.any():
            beliefs = with_rates(beliefs, parts.rate, a.T, b.T, parts.known, time)
        yield plan.spread(beliefs)


def _table(spread: Spread, components: int) -> Floats:
    """Stack the two means, the variance and each component's part, with a column for each node."""
    parts = np.zeros((components, len(spread.fails)))
    for index, effect in spread.effects.items():
        parts[index] = (effect**2).sum(axis=0)
    return np.vstack([spread.fails, spread.works, spread.variance, parts])


def _summed(structure: Structure, table: Floats, weights: Floats) -> ExactMoments:
    """Join the nodes by the law of total variance."""
    failure, _, deviations = averaged(table[0, :, None], table[1, :, None], weights[:, None])
    shared, within, parts = float((deviations**2).sum()), float(table[2] @ weights), table[3:] @ weights
    rest = within - float(parts.sum())
    return ExactMoments(
        min(float(failure[0]), 1.0),
        within + shared,
        Frozen(zip(structure.components, parts.tolist(), strict=True)),
        shared,
        rest if rest > _ROUNDING * within else 0.0,
    )
