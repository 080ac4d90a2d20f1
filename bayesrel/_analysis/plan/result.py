"""What `Fit.plan` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesrel._analysis.records import fields, plain


@dataclass(frozen=True)
class Forecast:
    """What a way of spending the budget is expected to give, from simulated outcomes of its tests.

    Attributes
    ----------
    width, width_error
        The expected width of the credible interval afterwards, and its Monte Carlo standard error.
    chance, chance_error
        The probability that the gate then passes, if a requirement was given, and its standard error.
    """

    width: float
    width_error: float
    chance: float | None
    chance_error: float | None


@dataclass(frozen=True, repr=False)
class Plan:
    """How to spend a budget of tests.

    Attributes
    ----------
    budget, spent
        What was given, and what the plan uses of it.
    tests
        By component, for those that get any, from the greatest spending down. A test of a component that
        has a failure rate is one unit of time.
    runs
        Runs of the whole system, which count as tests of all that they visit.
    forecasts
        Of the "plan" and, for comparison, of the same number of tests for each component ("even") and of
        tests in proportion to "usage".
    width, probability_met
        Today's width of the interval, and today's probability that the system meets the requirement.
    require, confidence
        The gate that the plan is for. Without a required reliability, it is for the narrowest interval.
    ci_prob
        The probability inside each interval.
    method
        "simulated": the forecasts always are.
    notes
        What was assumed, and what was done to the data, as sentences.
    """

    _goal: str
    budget: float
    spent: float
    tests: Mapping[str, int]
    _costs: Mapping[str, float]
    runs: int
    _run_cost: float | None
    forecasts: Mapping[str, Forecast]
    width: float
    require: float | None
    confidence: float
    probability_met: float | None
    ci_prob: float
    method: str
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Plan: {sum(self.tests.values()):,} tests of components, {self.runs:,} whole runs>"

    @property
    def table(self) -> pd.DataFrame:
        """The `tests` of each component that gets any, the `cost` of one, and what is `spent` on them."""
        rows = [(count, self._costs[name], count * self._costs[name]) for name, count in self.tests.items()]
        return pd.DataFrame(
            rows, index=pd.Index(list(self.tests), name="component"), columns=["tests", "cost", "spent"]
        )

    def to_dict(self) -> dict[str, Any]:
        """Give the result as ``bayesrel plan --json`` prints it."""
        return plain(fields(self))
