"""What `bayesrel.compare` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesrel._analysis.compare.margin import Margin
from bayesrel._analysis.gate.requirement import Requirement
from bayesrel._analysis.records import both_ways, fields, plain
from bayesrel._inference.diagnostics import Diagnostics
from bayesrel._inference.summary import Summary


@dataclass(frozen=True)
class Side:
    """One of the two systems of a `Comparison`.

    Attributes
    ----------
    failure_probability
        The probability that a run fails.
    runs, failed_runs
        As counted in its evidence; 0 where that has no whole runs.
    diagnostics
        Whether its posterior was computed well.
    """

    failure_probability: Summary
    runs: int
    failed_runs: int
    diagnostics: Diagnostics


@dataclass(frozen=True)
class Change:
    """One component in both systems, or `only_in` "A" or "B". What a side lacks is None.

    Attributes
    ----------
    difference, probability_worse
        Of the component's own reliability.
    contribution
        Its part of the difference in the system's reliability.
    failure_a, failure_b, visits_a, visits_b
        The mean failure probability of one use, and the uses in a run.
    """

    difference: Summary | None
    probability_worse: float | None
    contribution: Summary
    responsible: bool
    only_in: str | None
    failure_a: float | None
    failure_b: float | None
    visits_a: float | None
    visits_b: float | None


@dataclass(frozen=True, repr=False)
class Comparison:
    """How B differs from A. Every difference is B's reliability less A's, so a loss is negative.

    Attributes
    ----------
    a, b
        The baseline and the new system.
    difference, probability_worse
        Of the system's reliability, and the posterior probability that B's is the lower.
    verdict
        "worse", "better" or "unclear", at `confidence`. The counts must bear out the first two.
    split
        The difference in four parts whose means add up to it: the `components` that both have, `usage` (the
        transitions and the structure), and the components `added` and `removed`.
    margin, requirement
        The gates that were asked for: against A, and on B's own reliability. If one does not pass, the
        comparison is false in an ``if``.
    confidence
        The posterior probability that a gate or a verdict needs.
    ci_prob
        The probability inside each interval.
    method
        "simulated", or "exact" where every parameter is stated.
    notes
        What was assumed, and what was done to the data, as sentences.
    """

    a: Side
    b: Side
    difference: Summary
    probability_worse: float
    verdict: str
    split: Mapping[str, Summary]
    margin: Margin | None
    requirement: Requirement | None
    confidence: float
    ci_prob: float
    method: str
    notes: tuple[str, ...]
    _changes: Mapping[str, Change]

    def __repr__(self) -> str:
        return f"<Comparison: {self.verdict}, with a difference of {self.difference.mean:.3g}>"

    def __bool__(self) -> bool:
        return self.met is not False

    @property
    def met(self) -> bool | None:
        """Whether every gate passes, or None if none was asked for."""
        gates = [gate for gate in (self.margin, self.requirement) if gate is not None]
        return all(gates) if gates else None

    @property
    def responsible(self) -> tuple[str, ...]:
        """The components shown to cost B reliability, allowing for their number; the worst first."""
        return tuple(name for name, change in self._changes.items() if change.responsible)

    @property
    def components(self) -> pd.DataFrame:
        """A row for each component, from the greatest loss down. What a side lacks is missing.

        `difference` and `probability_worse` are of its own reliability, and `contribution` is its part of the
        system's difference; the first and last have a `_lower` and an `_upper`. `failure_a`, `failure_b`,
        `visits_a` and `visits_b` are its mean failure probability and its uses in a run. `only_in` is "A" or
        "B" if the other side lacks it, and `responsible` marks those of `Comparison.responsible`.
        """
        rows = []
        for change in self._changes.values():
            row = dict(vars(change))
            for name in ("difference", "contribution"):
                found = row.pop(name)
                for suffix, part in (("", "mean"), ("_lower", "lower"), ("_upper", "upper")):
                    row[name + suffix] = getattr(found, part, float("nan"))
            rows.append(row)
        return pd.DataFrame(rows, index=pd.Index(list(self._changes), name="component"))

    def to_dict(self) -> dict[str, Any]:
        """Give the result as ``bayesrel compare --json`` prints it."""
        found = {**fields(self), "met": self.met, "responsible": self.responsible}
        for name, side in (("a", self.a), ("b", self.b)):
            found[name] = both_ways(side.failure_probability) | fields(side)
        found["components"] = found.pop("changes")
        return plain(found)
