"""A growth projection, for people."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bayesrel._support import text

_MOST_COMPONENTS = 10


def growth_text(result: Mapping[str, Any]) -> str:
    """Word the dictionary of a fitted or a stated curve, the answer first."""
    diagnostics = text.paragraph(result["diagnostics"]["message"]) if "diagnostics" in result else ""
    parts = (_answer(result), _comparison(result), _curve(result), _components(result))
    return text.sections(*parts, diagnostics, text.notes(result["notes"]))


def _figure(value: float | Mapping[str, float]) -> str:
    if not isinstance(value, Mapping):
        return text.number(value)
    ends = f" [{text.number(value['lower'])}, {text.number(value['upper'])}]" if value["sd"] else ""
    return text.number(value["mean"]) + ends


def _answer(result: Mapping[str, Any]) -> str:
    lines = [f"The next test fails with probability {_figure(result['test_failure_probability'])}."]
    if result["planned"] is None:
        lines.append("Give --planned for the failures still to come.")
    else:
        left = f"In the {result['planned'] - result['tests']:,} tests to come"
        if result.get("predicted_failures"):
            lines.append(f"{left}, expect {_figure(result['predicted_failures'])} failures.")
            left = "In those tests"
        lines.append(
            f"{left}, with no further growth: {_figure(result['remaining_failures'])} failures expected."
        )
    how = "The figures are exact for the stated curve, which has no interval."
    if "ci_prob" in result:
        how = f"Brackets hold {text.percent(result['ci_prob'])} credible intervals, from simulation."
    return "\n".join([*lines, f"So far {result['failures']:,} of {result['tests']:,} tests failed. {how}"])


def _comparison(result: Mapping[str, Any]) -> str:
    labels = {"test_failure_probability": "of a test", "failure_probability": "of one component's execution"}
    rows = [
        [label, _figure(result[key]), text.number(result["shooman"][key])] for key, label in labels.items()
    ]
    return "Failure probability\n" + text.table(["", "now, by the curve", "so far, by Shooman's model"], rows)


def _curve(result: Mapping[str, Any]) -> str:
    return "Curve\n" + "\n".join(f"  {name:<5}  {_figure(value)}" for name, value in result["curve"].items())


def _components(result: Mapping[str, Any]) -> str:
    weights = {
        name: row["executions"] * row["failure_probability"] for name, row in result["components"].items()
    }
    total = sum(weights.values()) or 1.0
    rows = []
    for name in sorted(weights, key=lambda name: -weights[name])[:_MOST_COMPONENTS]:
        row = result["components"][name]
        counts = f"{row['complexity']:g}", f"{row['executions']:,}", f"{row['failures']:,}"
        rows.append(
            [name, *counts, text.number(row["failure_probability"]), text.share(weights[name] / total)]
        )
    header = ["component", "complexity", "executions", "failures", "failure probability", "share"]
    more = f" (the top {len(rows)} of {len(weights):,})" if len(weights) > len(rows) else ""
    return f"Where the next failure is likely{more}\n" + text.table(header, rows)
