"""A test plan, for people."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bayesrel._analysis.gate.threshold import opposite
from bayesrel._report import text

if TYPE_CHECKING:
    from bayesrel._analysis.plan.result import Forecast, Plan

_MOST_LINES = 20
_WAYS = {"plan": "this plan", "even": "the same tests for each", "usage": "tests by usage"}


def plan_text(result: Plan) -> str:
    """Lead with what the budget buys, then where it goes, then how other ways would do."""
    return text.sections(
        text.paragraph(_headline(result)), _tests(result), _forecasts(result), text.notes(result.notes)
    )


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
