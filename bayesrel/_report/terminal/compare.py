"""A comparison of two systems, for people."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bayesrel._report import phrases, text
from bayesrel._report.terminal.gate import gate_text, margin_text
from bayesrel._support.errors import listed

if TYPE_CHECKING:
    from bayesrel._analysis.compare.result import Change, Comparison
    from bayesrel._inference.summary import Summary

_MOST_COMPONENTS = 8
_HEADLINES = {
    "worse": "B is less reliable than A.",
    "better": "B is more reliable than A.",
    "unclear": "The evidence does not show that B differs from A.",
}
_CAUSES = {
    "components": "components that both have",
    "usage": "usage and structure",
    "added": "components that B adds",
    "removed": "components that B removes",
}


def compare_text(result: Comparison) -> str:
    """Lead with whether B is worse and what is responsible, then the gates and the figures."""
    return text.sections(
        text.paragraph(_headline(result)),
        "" if result.margin is None else margin_text(result.margin, result.method == "exact"),
        "" if result.requirement is None else gate_text(result.requirement, "B's reliability"),
        _sides(result),
        _split(result),
        _components(result),
        text.notes(result.notes),
    )


def _headline(result: Comparison) -> str:
    probability = text.chance(result.probability_worse, result.confidence, exact=result.method == "exact")
    words = f"{_HEADLINES[result.verdict]} The probability that B is worse is {probability}."
    if not (result.a.diagnostics.ok and result.b.diagnostics.ok):
        return f"Diagnostics failed, so don't rely on this: B is worse with probability {probability}."
    words += phrases.prior_caveat(
        result.verdict == "unclear", result.probability_worse, max(result.confidence, 0.5)
    )
    if result.responsible:
        words += (
            f" {'Responsible' if result.verdict == 'worse' else 'Worse in B'}: {listed(result.responsible)}."
        )
    usage = result.split["usage"]
    if usage.upper < 0 and usage.mean < 0.25 * result.difference.mean < 0:
        words += " A change in usage or structure " + (
            "adds to the loss." if result.responsible else "costs reliability."
        )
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
