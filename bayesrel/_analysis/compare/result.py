"""What `bayesrel.compare` returns, and its text."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesrel._analysis.compare.latency import MUCH_SLOWER, Latency, latency_headline, latency_table
from bayesrel._analysis.compare.masked_errors import MASKED_ERRORS_ROSE
from bayesrel._analysis.gate.non_inferiority import Margin
from bayesrel._analysis.gate.requirement import Requirement, gate_text
from bayesrel._analysis.gate.verdicts import prior_caveat
from bayesrel._analysis.records import both_ways, fields, plain
from bayesrel._evidence.findings import Finding, Result, to_json, values_of
from bayesrel._inference.diagnostics import Diagnostics
from bayesrel._inference.summary import Summary
from bayesrel._support import text
from bayesrel._support.errors import listed

WORSE, BETTER, UNCLEAR = "worse", "better", "unclear"


@dataclass(frozen=True, repr=False)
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

    def __repr__(self) -> str:
        failure = self.failure_probability
        seen = f"; {self.failed_runs:,} of {self.runs:,} runs failed" if self.runs else ""
        return f"Failure probability {text.number(failure.mean)} ({text.interval(failure)}){seen}."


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
class Comparison(Result):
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
    findings
        What was assumed, and what was done to the data. `notes` has them as sentences.
    latency
        Whether B is slower, and why. None unless both sides have durations. No gate reads it.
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
    findings: tuple[Finding, ...]
    _changes: Mapping[str, Change]
    latency: Latency | None = None

    def _text(self) -> str:
        """Lead with whether B is worse and what is responsible, then the gates and the figures."""
        return text.sections(
            text.paragraph(_headline(self)),
            "" if self.latency is None else text.paragraph(latency_headline(self.latency)),
            "" if self.margin is None else repr(self.margin),
            "" if self.requirement is None else gate_text(self.requirement, "B's reliability"),
            *(text.paragraph(f"NOTE: {each.message}") for each in self.findings if each.code == MUCH_SLOWER),
            _sides(self),
            _split(self),
            _components(self),
            "" if self.latency is None else latency_table(self.latency),
            text.notes(each.message for each in self.findings if each.code != MUCH_SLOWER),
        )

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
    def risks(self) -> tuple[str, ...]:
        """The components whose errors more than doubled, but are mostly retried or ignored."""
        return tuple(
            values_of(each)["component"] for each in self.findings if each.code == MASKED_ERRORS_ROSE
        )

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
        found = {**fields(self), "met": self.met, "responsible": self.responsible, **to_json(self.findings)}
        for name, side in (("a", self.a), ("b", self.b)):
            found[name] = both_ways(side.failure_probability) | fields(side)
        found["components"], found["risks"] = found.pop("changes"), self.risks
        return plain(found)


_MOST_COMPONENTS = 8
_HEADLINES = {
    WORSE: "B is less reliable than A.",
    BETTER: "B is more reliable than A.",
    UNCLEAR: "The evidence does not show that B differs from A.",
}
_CAUSES = {
    "components": "components that both have",
    "usage": "usage and structure",
    "added": "components that B adds",
    "removed": "components that B removes",
}


def _headline(result: Comparison) -> str:
    probability = text.chance(result.probability_worse, result.confidence, exact=result.method == "exact")
    opening = _HEADLINES[result.verdict]
    if result.latency is not None and result.verdict == UNCLEAR != result.latency.verdict:
        opening = "The evidence does not show that B fails more or less often than A."
    words = f"{opening} The probability that B is worse is {probability}."
    if not (result.a.diagnostics.ok and result.b.diagnostics.ok):
        return f"Diagnostics failed, so don't rely on this: B is worse with probability {probability}."
    words += prior_caveat(result.verdict == UNCLEAR, result.probability_worse, max(result.confidence, 0.5))
    if result.responsible:
        words += (
            f" {'Responsible' if result.verdict == WORSE else 'Worse in B'}: {listed(result.responsible)}."
        )
    usage = result.split["usage"]
    if usage.upper < 0 and usage.mean < 0.25 * result.difference.mean < 0:
        words += " A change in usage or structure " + (
            "adds to the loss." if result.responsible else "costs reliability."
        )
    if result.risks:
        words += f" A risk: errors rose in {listed(result.risks)}, mostly masked by their callers."
    return words


def _sides(result: Comparison) -> str:
    rows = [
        (
            label,
            text.reliability_figures(side.failure_probability)[0],
            text.number(side.failure_probability.mean),
            text.interval(side.failure_probability),
            f"{side.failed_runs:,} / {side.runs:,}" if side.runs else "-",
        )
        for label, side in (("A", result.a), ("B", result.b))
    ]
    return text.table(
        ("", "reliability", "failure", f"{text.percent(result.ci_prob)} interval", "failed / runs"), rows
    )


def _figures(change: Summary) -> tuple[str, str]:
    return text.signed(change.mean), f"{text.signed(change.lower)} to {text.signed(change.upper)}"


def _split(result: Comparison) -> str:
    parts = [(f"  from {_CAUSES[name]}", part) for name, part in result.split.items() if part.mean or part.sd]
    rows = [(label, *_figures(part)) for label, part in [("in all", result.difference), *parts]]
    header = ("", "mean", f"{text.percent(result.ci_prob)} interval")
    return f"B's reliability less A's\n{text.table(header, rows)}"


def _components(result: Comparison) -> str:
    changes = result._changes
    largest = sorted(
        changes, key=lambda name: (not changes[name].responsible, -abs(changes[name].contribution.mean))
    )
    rows = [_row(name, changes[name]) for name in largest]
    header = (
        "component",
        "contribution",
        f"{text.percent(result.ci_prob)} interval",
        "fails in A",
        "in B",
        "worse",
    )
    return f"By component\n{text.first_rows(header, rows, _MOST_COMPONENTS)}"


def _row(name: str, change: Change) -> tuple[str, ...]:
    failures = (
        "-" if value is None else text.number(value) for value in (change.failure_a, change.failure_b)
    )
    worse = f"only in {change.only_in}"
    if change.probability_worse is not None:
        stated = change.difference is not None and not change.difference.sd
        worse = text.chance(change.probability_worse, exact=stated)
    return name, *_figures(change.contribution), *failures, worse
