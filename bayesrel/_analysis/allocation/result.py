"""What `bayesrel.allocate` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesrel._analysis.records import fields, plain

Records = tuple[Mapping[str, Any], ...]


@dataclass(frozen=True, repr=False)
class Allocation:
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
    notes
        What was assumed, and what was done to the data, as sentences.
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
    notes: tuple[str, ...]
    _design: Records
    _columns: tuple[str, ...]
    _frontier: Records = ()
    failure_before: float | None = None

    def __repr__(self) -> str:
        return f"<Allocation: reliability {self.reliability:.12g}, using {dict(self.used)}>"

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
        """A row for each option taken in a subsystem, or for each improvement, with what it uses."""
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
        """Give the result as ``bayesrel allocate --json`` prints it."""
        found = {"reliability": self.reliability, "lower_bound": self.lower_bound, **fields(self)}
        del found["columns"]
        return plain(found)


def _units(design: Records) -> dict[str, dict[str, int]]:
    units: dict[str, dict[str, int]] = {}
    for row in design:
        units.setdefault(row["subsystem"], {})[row["option"]] = row["units"]
    return units
