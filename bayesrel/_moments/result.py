"""What the method of moments gives."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrel._evidence.findings import Finding, Result, to_json
from bayesrel._moments.distributions import standard_quantiles
from bayesrel._moments.exact import ExactMoments
from bayesrel._support import text
from bayesrel._support.arguments import argument, call
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import require_probability


@dataclass(frozen=True, repr=False)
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

    def __repr__(self) -> str:
        return f"Reliability {_with_interval(self, 'interval')}"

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


@dataclass(frozen=True, repr=False)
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


@dataclass(frozen=True, repr=False)
class Moments(Result):
    """The moments of a system's reliability, worked out with no sampling.

    Attributes
    ----------
    first_order, second_order : Approximation
        The second is None where the structure has no usable second derivatives; a note then says why.
    exact : ExactMoments or None
        The true mean and variance, which block diagrams have.
    ci_prob : float
        The probability of each interval.
    findings : tuple of Finding
        What was assumed, ignored or estimated.
    """

    first_order: Approximation
    second_order: Approximation | None
    exact: ExactMoments | None
    ci_prob: float
    findings: tuple[Finding, ...]

    def to_dict(self) -> dict[str, Any]:
        """Give the moments as ``bayesrel moments --json`` prints them."""
        return {
            "first_order": self.first_order.to_dict(),
            "second_order": self.second_order and self.second_order.to_dict(),
            **({} if self.exact is None else {"exact": self.exact.to_dict()}),
            "ci_prob": self.ci_prob,
            **to_json(self.findings),
        }

    def _text(self) -> str:
        """Lead with the best approximation, then lay the orders side by side."""
        shapes = orders_of(self)
        name, best = list(shapes.items())[-1]
        answer = f"Reliability {_with_interval(best, f'{text.percent(self.ci_prob)} interval')}, to {name}"
        test = call("Fit.compare_moments", f"moments {argument('compare', True)}")
        caveat = f"These are Taylor approximations, with no sampling. {test} tests them."
        return text.sections(answer, side_by_side(self, shapes), caveat, text.notes(self.notes))


def _with_interval(shape: Shape, label: str) -> str:
    mean, lower, upper = (
        text.reliability(value, shape.sd or None)
        for value in (shape.failure, shape.failure_upper, shape.failure_lower)
    )
    return f"{mean}  ({label} {lower} to {upper})"


def orders_of(moments: Moments) -> dict[str, Shape]:
    """Give the approximations that there are, by the name of their order."""
    orders = {"first order": moments.first_order, "second order": moments.second_order}
    return {name: shape for name, shape in orders.items() if shape is not None}


def _column(shape: Shape, step: float | None, level: str) -> dict[str, str]:
    return {
        "mean": text.reliability(shape.failure, step),
        "failure probability": text.figure(shape.failure, 4),
        "variance": text.figure(shape.variance, 4),
        "standard deviation": text.figure(shape.sd, 4),
        "coefficient of variation": text.figure(shape.cv, 4),
        "skewness": text.figure(shape.skewness),
        "kurtosis": text.figure(shape.kurtosis),
        f"{level} interval, lower": text.reliability(shape.failure_upper, step),
        f"{level} interval, upper": text.reliability(shape.failure_lower, step),
    }


def side_by_side(moments: Moments, shapes: Mapping[str, Shape]) -> str:
    """Tabulate the figures of each shape, and the exact ones if there are any."""
    step, level = list(shapes.values())[-1].sd / 10 or None, text.percent(moments.ci_prob)
    columns = {name: _column(shape, step, level) for name, shape in shapes.items()}
    if (exact := moments.exact) is not None:
        sd = math.sqrt(exact.variance)
        cv = sd / exact.mean if exact.mean else math.nan
        cells = [
            text.reliability(exact.failure, step),
            *(text.figure(v, 4) for v in (exact.failure, sd**2, sd, cv)),
        ]
        columns["exact"] = dict(zip(columns["first order"], cells, strict=False))
    rows = [(name, *(column.get(name, "") for column in columns.values())) for name in columns["first order"]]
    return text.table(("reliability", *columns), rows)
