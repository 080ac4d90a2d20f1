"""Reliability over time, for people."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from bayesrel._inference.summary import Summary
from bayesrel._report import text

if TYPE_CHECKING:
    import pandas as pd


def curve_text(curve: pd.DataFrame, ci_prob: float, notes: Iterable[str]) -> str:
    """Write a line for each time."""
    rows = []
    for time, mean, lower, upper in curve[
        ["time", "failure_mean", "failure_lower", "failure_upper"]
    ].to_numpy():
        failure = Summary(mean, 0.0, lower, upper)
        middle, low, high = text.reliability_figures(failure)
        rows.append((f"{time:,.6g}", middle, f"{low} to {high}", text.number(mean), text.interval(failure)))
    band = f"{text.percent(ci_prob)} interval"
    table = text.table(("time", "reliability", band, "failure", band), rows, left=0)
    return text.sections(f"Reliability over time\n{table}", text.notes(notes))
