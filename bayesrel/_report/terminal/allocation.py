"""An allocation, for people."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bayesrel._report import text

if TYPE_CHECKING:
    from bayesrel._analysis.allocation.result import Allocation


def allocation_text(result: Allocation) -> str:
    """Give the answer, the design, and any trade between mean and variance."""
    return text.sections(_answer(result), _design(result), _frontier(result), text.notes(result.notes))


def _amount(value: float) -> str:
    return f"{value:,}"


def _answer(result: Allocation) -> str:
    failure, bound = result.failure_probability, result.failure_bound
    label = "Reliability" if bound is None else "Mean reliability"
    lines = [
        f"{label} {text.reliability(failure, failure / 100)} "
        f"(failure probability {text.number(failure, 4)}; {result.method})"
    ]
    if bound is not None:
        lines.append(
            f"At least {text.reliability(bound)} with {text.percent(result.confidence)} probability "
            f"(failure probability at most {text.number(bound)}; simulated)"
        )
    if (before := result.failure_before) is not None:
        lines.append(
            f"Without improvements: {text.reliability(before)} (failure probability {text.number(before)})"
        )
    measure = "reliability" if bound is None else result.objective.replace("-", " ")
    found = "design" if result.optimal else "design found"
    aim = f"The {found} with the best {measure} within the budget"
    if result.target is not None:
        aim = f"The cheapest {found} whose {measure} reaches {result.target:.15g}"
    uses = ", ".join(
        f"{name} {_amount(used)}" + (f" of {_amount(result.budget[name])}" if name in result.budget else "")
        for name, used in result.used.items()
    )
    return "\n".join([*lines, text.paragraph(f"{aim}. It uses {uses}.")])


def _design(result: Allocation) -> str:
    if not result._design:
        return "No improvement is " + (
            "needed." if result.target is not None else "both useful and affordable."
        )
    rows = [
        [*(str(row[key]) for key in result._columns), *map(_amount, row["used"].values())]
        for row in result._design
    ]
    return "Design\n" + text.table([*result._columns, *result.used], rows, left=2)


def _frontier(result: Allocation) -> str:
    if len(result._frontier) == 1:
        return "There is no trade between mean and variance: one design is best in both."
    rows = [
        [
            "chosen" if point["chosen"] else "",
            text.number(point["failure_probability"], 4),
            text.number(point["variance"] ** 0.5, 4),
            text.number(point["failure_bound"]),
            *map(_amount, point["used"].values()),
        ]
        for point in result._frontier
    ]
    header = ["", "mean", "sd", f"{text.percent(result.confidence)} bound", *result.used]
    return (
        "The trade between mean and variance, in failure probability\n" + text.table(header, rows)
        if rows
        else ""
    )
