"""What `bayesrel.allocate` returns, and its text."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesrel._analysis.records import fields, plain
from bayesrel._evidence.findings import Finding, Result, to_json
from bayesrel._support import text

Records = tuple[Mapping[str, Any], ...]


@dataclass(frozen=True, repr=False)
class Allocation(Result):
    """The chosen units or improvements, and what they give.

    Attributes
    ----------
    failure_probability, sd
        The mean and standard deviation of the system's failure probability under the design.
    failure_bound, confidence
        The failure probability is at most `failure_bound`, with probability `confidence`. The bound is
        simulated, or None where every reliability is known.
    failure_before
        With improvements, the mean failure probability without them.
    used, budget
        By resource.
    objective, target
        "mean" or "lower-bound"; and the reliability that it had to reach, if any.
    method
        Whether the mean is "exact" or "simulated".
    optimal
        True if every other design was ruled out. If not, this is the best that was found.
    """

    failure_probability: float
    sd: float
    failure_bound: float | None
    confidence: float
    used: Mapping[str, float]
    budget: Mapping[str, float]
    objective: str
    target: float | None
    method: str
    optimal: bool
    findings: tuple[Finding, ...]
    _design: Records
    _columns: tuple[str, ...]
    _frontier: Records = ()
    failure_before: float | None = None

    def _text(self) -> str:
        return text.sections(_headline(self), _design(self), _frontier(self), text.notes(self.notes))

    @property
    def reliability(self) -> float:
        """The system's reliability under the design; its mean, where it is uncertain."""
        return 1 - self.failure_probability

    @property
    def lower_bound(self) -> float | None:
        """The one-sided lower credible bound on reliability."""
        return None if self.failure_bound is None else 1 - self.failure_bound

    @property
    def design(self) -> pd.DataFrame:
        """A row for each option taken in a subsystem, or each improvement or curve, with what it uses."""
        rows = [[*(row[key] for key in self._columns), *row["used"].values()] for row in self._design]
        return pd.DataFrame(rows, columns=[*self._columns, *self.used])

    @property
    def frontier(self) -> pd.DataFrame:
        """Designs that trade mean for variance, from the best mean on. Empty where nothing is uncertain."""
        columns = ["reliability", "failure_probability", "variance", "lower_bound", "failure_bound", "chosen"]
        rows = [
            [*(row[key] for key in columns), *row["used"].values(), _units(row["design"])]
            for row in self._frontier
        ]
        return pd.DataFrame(rows, columns=[*columns, *self.used, "design"])

    def to_dict(self) -> dict[str, Any]:
        """Give the result as ``bayesrel allocate --json`` prints it.

        `design` is a list of ``{subsystem, option, units, used}``, ``{component, improvement, used}`` or
        ``{component, factor, reliability, failure_probability, used}``. `frontier` lists up to 24 designs,
        from the best mean to the least variance, each with its figures, `used`, `design` and `chosen`.
        """
        found = {"reliability": self.reliability, "lower_bound": self.lower_bound, **fields(self)}
        del found["columns"]
        return plain(found | to_json(self.findings))


def _units(design: Records) -> dict[str, dict[str, int]]:
    units: dict[str, dict[str, int]] = {}
    for row in design:
        units.setdefault(row["subsystem"], {})[row["option"]] = row["units"]
    return units


def _amount(value: float) -> str:
    return f"{value:,}" if value == round(value, 4) else f"{float(f'{value:.5g}'):,}"


def _cell(key: str, row: Mapping[str, Any]) -> str:
    if not isinstance(value := row[key], float):
        return "" if value is None else str(value)
    failure = row["failure_probability"]
    return text.reliability(failure, failure / 100) if key == "reliability" else text.number(value, 4)


def _headline(result: Allocation) -> str:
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
        [*(_cell(key, row) for key in result._columns), *map(_amount, row["used"].values())]
        for row in result._design
    ]
    return "Design\n" + text.table(
        [*result._columns, *result.used], rows, left=1 if "factor" in result._columns else 2
    )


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
