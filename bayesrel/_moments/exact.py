"""The exact mean and variance of a block diagram's reliability, and where the variance comes from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrel._evidence import Frozen
from bayesrel._inference.conjugate import Marginals
from bayesrel._inference.priors import Components
from bayesrel._structures.base import BlockDiagram, Structure, Variance
from bayesrel._support import text


@dataclass(frozen=True, repr=False)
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

    def __repr__(self) -> str:
        return f"Reliability of mean {text.reliability(self.failure)} and variance {self.variance:.4g}"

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
    parts = marginals.components
    beliefs = marginals.weights, marginals.conditional, parts.fixed, parts.stated, parts.rate
    return _named(structure, diagram.posterior_moments(*beliefs, time))


def why_not_exact(diagram: BlockDiagram, marginals: Marginals) -> str:
    """Say why `exact_moments` gave None for a diagram."""
    parts, cause = marginals.components, "the diagram is too large for them"
    if marginals.simulated:
        cause = "the posterior has no closed form"
    elif (parts.rate & ~parts.fixed & (np.bincount(diagram.reads, minlength=diagram.size) > 1)).any():
        cause = "several units share one unknown rate"
    return f"The exact moments are left out: {cause}. `fit` and `importance` give simulated ones."


def estimator_moments(structure: Structure, components: Components) -> ExactMoments | None:
    """Give the plug-in estimate with the variance of Liu and Cao (2014, section 4).

    That puts r (1 - r) / n through the diagram. For repeated components it takes the binomial's higher
    moments too. It is None unless each component is known, or has counts.
    """
    trials = components.failures + components.exposure
    if (
        structure.kind != "diagram"
        or (blocks := structure.as_diagram()) is None
        or components.nonconjugate.any()
        or (components.uncertain & (trials < 1)).any()
    ):
        return None
    found = blocks[0].estimator_moments(components.failures, trials, components.fixed, components.stated)
    return _named(structure, found)


def _named(structure: Structure, found: Variance | None) -> ExactMoments | None:
    if found is None:
        return None
    parts = Frozen(zip(structure.components, found.parts.tolist(), strict=True))
    return ExactMoments(found.failure, found.variance, parts, found.shared, found.interactions)
