"""Estimated correlations, and the effects of stated ones, for people."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from bayesrel._report import text

if TYPE_CHECKING:
    import pandas as pd

    from bayesrel._analysis.joint_outcomes import Correlations

_MOST_PAIRS = 20


def _stated(first: str, second: str, value: float) -> str:
    between = text.plain(json.dumps([first, second], ensure_ascii=False))
    return f"  [[correlations]]\n  between = {between}\n  value = {value:.3g}"


def estimates_text(found: Correlations) -> str:
    """Lead with how many pairs clearly fail together, and end with the lines that state them in a model."""
    pairs = found.table.to_dict("records")
    level, clear = text.percent(found.ci_prob), [pair for pair in pairs if pair["lower"] > 0]
    rows = [
        (
            pair["first"],
            pair["second"],
            text.number(pair["mean"]),
            f"{text.number(pair['lower'], 2)} to {text.number(pair['upper'], 2)}",
            "none" if math.isnan(pair["observed"]) else text.number(pair["observed"]),
            *(f"{pair[key]:,}" for key in ("both_failed", "only_first", "only_second")),
        )
        for pair in pairs
    ]
    header = (
        "first",
        "second",
        "correlation",
        f"{level} interval",
        "observed",
        "both failed",
        "only first",
        "only second",
    )
    lines = [_stated(pair["first"], pair["second"], pair["observed"]) for pair in clear[:_MOST_PAIRS]]
    return text.sections(
        f"Pairs that fail together more than by chance, at {level}: {len(clear):,} of {len(pairs):,}.",
        text.first_rows(header, rows, _MOST_PAIRS, left=2),
        "To state their observed correlations in a model\n" + "\n\n".join(lines) if lines else "",
        text.notes(found.notes),
    )


def sensitivity_text(table: pd.DataFrame, notes: Iterable[str]) -> str:
    """List the stated correlations, the most harmful first."""
    rows = [
        (
            pair["first"],
            pair["second"],
            *(text.number(pair[key]) for key in ("correlation", "greatest", "sensitivity")),
            text.share(pair["lowered"]),
        )
        for pair in table.to_dict("records")
    ]
    header = ("first", "second", "correlation", "at most", "sensitivity", "draws lowered")
    meaning = "Sensitivity is the change in reliability for each unit of correlation, at the posterior means."
    return text.sections(
        f"Correlations, the most harmful first\n{text.first_rows(header, rows, _MOST_PAIRS, left=2)}",
        meaning,
        text.notes(notes),
    )
