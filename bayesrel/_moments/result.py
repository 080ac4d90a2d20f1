"""What the method of moments gives."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrel._moments.pearson import standard_quantiles
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import require_probability

if TYPE_CHECKING:
    from bayesrel._moments.exact import ExactMoments


@dataclass(frozen=True)
class Shape:
    """Four moments of the system's reliability, and an equal-tailed interval.

    Attributes
    ----------
    failure : float
        The mean failure probability, with full relative precision.
    variance : float
        Of the reliability, and so of the failure probability too.
    skewness, kurtosis : float
        Of the reliability. A normal has 0 and 3. Both are NaN where the variance is 0.
    failure_lower, failure_upper : float
        The interval of the failure probability.
    """

    failure: float
    variance: float
    skewness: float
    kurtosis: float
    failure_lower: float
    failure_upper: float

    @property
    def mean(self) -> float:
        """The mean reliability."""
        return 1 - self.failure

    @property
    def sd(self) -> float:
        """The standard deviation."""
        return math.sqrt(self.variance)

    @property
    def cv(self) -> float:
        """The coefficient of variation of the reliability."""
        return self.sd / self.mean if self.mean else math.nan

    @property
    def lower(self) -> float:
        """The lower end of the reliability's interval."""
        return 1 - self.failure_upper

    @property
    def upper(self) -> float:
        """The upper end of the reliability's interval."""
        return 1 - self.failure_lower

    def to_dict(self) -> dict[str, Any]:
        """Give the figures by name. Those of the failure probability are under their own key."""
        names = ("mean", "variance", "sd", "cv", "skewness", "kurtosis", "lower", "upper")
        failure = {
            "mean": self.failure,
            "sd": self.sd,
            "lower": self.failure_lower,
            "upper": self.failure_upper,
        }
        return {**{name: getattr(self, name) for name in names}, "failure_probability": failure}


@dataclass(frozen=True)
class Approximation(Shape):
    """The moments of a Taylor expansion, with percentiles from the Pearson distribution that has them."""

    def quantile(self, level: float) -> float:
        """Give the reliability that is undercut with this probability, kept within [0, 1].

        Parameters
        ----------
        level : float
            Strictly between 0 and 1. At 0.05 the result is a lower bound with 95% probability.
        """
        require_probability("level", level)
        return 1 - float(np.clip(self._failure_quantiles(np.array([1 - level]))[0], 0.0, 1.0))

    def _failure_quantiles(self, levels: Floats) -> Floats:
        """Give quantiles of the failure probability, which may fall outside [0, 1]."""
        if not self.variance:
            return np.full(len(levels), self.failure)
        return self.failure + self.sd * standard_quantiles(-self.skewness, self.kurtosis, levels)


@dataclass(frozen=True)
class Moments:
    """The moments of a system's reliability, worked out with no sampling.

    Attributes
    ----------
    first_order, second_order : Approximation
        The second is None where the structure has no usable second derivatives; a note then says why.
    exact : ExactMoments or None
        The true mean and variance, which block diagrams have.
    ci_prob : float
        The probability of each interval.
    notes : tuple of str
        What was assumed, ignored or estimated.
    """

    first_order: Approximation
    second_order: Approximation | None
    exact: ExactMoments | None
    ci_prob: float
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Give the moments as ``bayesrel moments --json`` prints them."""
        return {
            "first_order": self.first_order.to_dict(),
            "second_order": self.second_order and self.second_order.to_dict(),
            **({} if self.exact is None else {"exact": self.exact.to_dict()}),
            "ci_prob": self.ci_prob,
            "notes": list(self.notes),
        }
