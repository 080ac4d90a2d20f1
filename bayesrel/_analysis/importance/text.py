"""Importance and sweeps, for people."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from bayesrel._support import text

if TYPE_CHECKING:
    import pandas as pd

    from bayesrel._analysis.importance.result import Importance
    from bayesrel._analysis.importance.sweeps import Curve


def importance_text(found: Importance, top: int = 10) -> str:
    """Lead with the few that matter, then the variance, the failures and the sensitivities."""
    return text.sections(
        _answer(found),
        _variance(found, top),
        _failures(found, top),
        _slopes(found, top),
        text.notes(found.notes),
    )


def _name(kind: str, name: str) -> str:
    return name if kind == "component" else f"transitions from {name}"


def _answer(found: Importance) -> str:
    fewest = found.fewest
    if fewest.empty:
        return "Nothing adds to the variance of the reliability at first order."
    names = [_name(kind, name) for kind, name in zip(fewest["kind"], fewest["name"], strict=True)]
    more = f", and {len(names) - 5:,} more" if len(names) > 5 else ""
    return text.paragraph(
        f"{len(names):,} of the {found._uncertain:,} uncertain components and rows "
        f"explain{'s' if len(names) == 1 else ''} {text.share(fewest['cumulative'].iloc[-1])} "
        f"of the variance: {', '.join(names[:5])}{more}."
    )


def _listing(
    title: str, header: Sequence[str], lines: Sequence[Any], cells: Callable[..., Any], top: int
) -> str:
    rest = text.more(len(lines) - top, "--top or --json")
    return f"{title}\n{text.table(header, [cells(*line) for line in lines[:top]])}{rest}" if lines else ""


def _lines(table: pd.DataFrame, by: str) -> list[tuple[Any, Any]]:
    return list(table.sort_values(by, ascending=False, kind="stable").to_dict("index").items())


def _sobol(line: Any) -> list[str]:
    return [
        "-" if math.isnan(line[key]) else f"{line[key]:.3f} ± {line[f'{key}_error']:.3f}"
        for key in ("sobol_first", "sobol_total")
    ]


def _variance(found: Importance, top: int) -> str:
    lines = [
        (_name(kind, name), line)
        for kind, table in (("component", found.components), ("row", found.rows))
        for name, line in _lines(table, "variance_share")
        if line["variance_share"] or line["sobol_total"] > 1e-12
    ]
    lines.sort(key=lambda pair: -pair[1]["variance_share"])
    listing = _listing(
        "Where the uncertainty comes from",
        ("", "variance share", "rank share", *(["Sobol first", "Sobol total"] if found.sobol_draws else [])),
        lines,
        lambda name, line: (
            name,
            text.share(line["variance_share"]),
            text.share(line["rank_share"]),
            *(_sobol(line) if found.sobol_draws else []),
        ),
        top,
    )
    if found.shared is None or not listing:
        return listing
    first, total = _sobol(found.shared)
    return f"{listing}\n  What the components have in common: Sobol first {first}, total {total}."


def _failures(found: Importance, top: int) -> str:
    def cells(name: str, line: Any) -> tuple[str, ...]:
        share = (text.share(line[f"failure_share{end}"]) for end in ("", "_lower", "_upper"))
        gain = (text.figure(line[f"gain{end}"]) for end in ("", "_lower", "_upper"))
        return name, next(share), " to ".join(share), next(gain), " to ".join(gain)

    interval = f"{text.percent(found.ci_prob)} interval"
    header = ("component", "share of failures", interval, "gain if perfect", interval)
    return _listing(
        "Where the failures come from", header, _lines(found.components, "failure_share"), cells, top
    )


def _slopes(found: Importance, top: int) -> str:
    components, moves = found.components, found.transitions
    keys = ["sensitivity", *(["visits", "entropy"] if len(moves) else [])]
    own = _listing(
        "Sensitivity of the reliability, at the means",
        ("component", *keys),
        _lines(components, "sensitivity"),
        lambda name, line: (name, *(text.figure(line[key], 4) for key in keys)),
        top,
    )
    if moves.empty:
        return own
    edges = _listing(
        "Sensitivity to each transition alone",
        ("transition", "probability", "sensitivity"),
        _lines(moves[moves.duplicated("from", keep=False)], "sensitivity"),
        lambda _, line: (
            f"{line['from']} -> {line['to']}",
            text.figure(line["probability"], 4),
            text.figure(line["sensitivity"], 4),
        ),
        top,
    )
    bits = {key: text.figure(value, 4) for key, value in found.entropy.items()}
    return text.sections(
        own, edges, f"Entropy of the chain: {bits['per_run']} bits a run, {bits['per_visit']} a visit."
    )


def sweep_text(found: Curve) -> str:
    """Lead with the range that the reliability covers, then give every point."""
    table, labels = found.table, list(found.parameters)
    failure = table["failure_probability"]
    step = float(failure.max() - failure.min()) / 20 or None

    def reliability(value: float) -> str:
        return "-" if math.isnan(value) else text.reliability(value, step)

    rows = [
        (
            *(
                f"{line[label]:.12g}"
                if label.startswith("reliability") and line[label] > 0.999
                else f"{line[label]:.5g}"
                for label in labels
            ),
            reliability(line["failure_probability"]),
            f"{reliability(line['failure_upper'])} to {reliability(line['failure_lower'])}",
            reliability(line["failure_at_means"]),
            text.figure(line["failure_probability"]),
        )
        for line in table.to_dict("records")
    ]
    header = (*labels, "system", f"{text.percent(found.ci_prob)} interval", "at the means", "failure")
    answer = (
        f"The system's reliability runs from {reliability(failure.max())} to {reliability(failure.min())} "
        f"with the {' and the '.join(labels)}."
    )
    return text.sections(
        text.paragraph(answer), text.table(header, rows, left=len(labels)), text.notes(found.notes)
    )
