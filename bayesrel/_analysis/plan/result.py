"""What `Fit.plan` returns, and its text."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesrel._analysis.gate.threshold import opposite
from bayesrel._analysis.records import fields, plain
from bayesrel._evidence.findings import Finding, Result, to_json
from bayesrel._support import text


@dataclass(frozen=True, repr=False)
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

    def __repr__(self) -> str:
        gate = "" if self.chance is None else f", and a chance of {_chance(self)} to pass"
        return f"An expected width of {text.number(self.width)}{gate}."


@dataclass(frozen=True, repr=False)
class Plan(Result):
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
    findings
        What was assumed, and what was done to the data. `notes` has them as sentences.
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
    findings: tuple[Finding, ...]

    def _text(self) -> str:
        """Lead with what the budget buys, then where it goes, then how other ways would do."""
        return text.sections(
            text.paragraph(_headline(self)), _tests(self), _forecasts(self), text.notes(self.notes)
        )

    @property
    def table(self) -> pd.DataFrame:
        """The `tests` of each component that gets any, the `cost` of one, and what is `spent` on them."""
        rows = [(count, self._costs[name], count * self._costs[name]) for name, count in self.tests.items()]
        return pd.DataFrame(
            rows, index=pd.Index(list(self.tests), name="component"), columns=["tests", "cost", "spent"]
        )

    def to_dict(self) -> dict[str, Any]:
        """Give the result as ``bayesrel plan --json`` prints it."""
        return plain(fields(self) | to_json(self.findings))


_MOST_LINES = 20
_WAYS = {"plan": "this plan", "even": "the same tests for each", "usage": "tests by usage"}


def _chance(forecast: Forecast) -> str:
    chance = forecast.chance or 0.0
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{100 * chance:.0f}%"


def _headline(result: Plan) -> str:
    forecast, opening = (
        result.forecasts["plan"],
        f"Spent as below, a budget of {text.number(result.budget, 6)}",
    )
    if result.require is None:
        return (
            f"{opening} should take the width of the {text.percent(result.ci_prob)} interval from "
            f"{text.number(result.width)} to {text.number(forecast.width)}."
        )
    chance, truly = _chance(forecast), text.chance(result.probability_met or 0.0)
    words = (
        f"{opening} has a chance of {chance if ' ' in chance else 'about ' + chance} to show a "
        f"reliability of {text.stated_reliability(opposite(result.require))} "
        f"with {text.percent(result.confidence)} confidence. "
        f"Tests don't improve the system, and the probability that it is that reliable is {truly}."
    )
    if (forecast.chance or 0.0) < 0.05:
        words += " So spend more, or fix something first: see `bayesrel whatif`."
    return words


def _tests(result: Plan) -> str:
    lines = [(name, count, result._costs[name]) for name, count in result.tests.items()]
    if result.runs and result._run_cost is not None:
        lines.insert(0, ("(runs of the whole system)", result.runs, result._run_cost))
    rows = [
        (name, f"{count:,}", text.number(cost, 6), text.share(count * cost / result.budget))
        for name, count, cost in lines
    ]
    return text.first_rows(("component", "tests", "cost of one", "of the budget"), rows, _MOST_LINES)


def _forecasts(result: Plan) -> str:
    gate = result.require is not None
    rows = [
        (_WAYS[name], text.number(forecast.width), *([_chance(forecast)] if gate else []))
        for name, forecast in result.forecasts.items()
    ]
    return text.table(("the budget spent on", "expected width", *(["chance to pass"] if gate else [])), rows)
