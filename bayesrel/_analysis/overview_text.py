"""A fit and a plug-in solution, for people."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from bayesrel._analysis import phrases
from bayesrel._support import text

if TYPE_CHECKING:
    from bayesrel._analysis.overview import Overview, Part

_MOST_PARTS = 8


def fit_text(fit: Overview, verdict: str = "") -> str:
    """Lead with the answer, then what costs the most, then whether to trust it."""
    sampling = fit.sampling
    how = (
        f"Prior: {fit.prior}. Sampler: {sampling.sampler}, {sampling.chains} x {sampling.draws:,} draws, "
        f"seed {sampling.seed}."
    )
    diagnostics = text.paragraph(fit.diagnostics.message)
    cautions, notes = phrases.split_notes(fit.notes)
    return text.sections(
        _answer(fit),
        *map(text.paragraph, cautions),
        verdict,
        _entries(fit),
        _parts(fit),
        f"{diagnostics}\n{how}",
        text.notes(notes),
    )


def _answer(fit: Overview) -> str:
    mean, lower, upper = text.reliability_figures(fit.failure)
    level = text.percent(fit.ci_prob)
    lines = [
        (phrases.subject(fit), f"{mean}  ({level} credible interval {lower} to {upper})"),
        ("Failure probability", f"{text.number(fit.failure.mean)}  ({text.interval(fit.failure)})"),
    ]
    step = (fit.failure.upper - fit.failure.lower) / 2 or None
    if fit.runs and fit.time is None:
        observed = text.reliability(fit.failed_runs / fit.runs, step)
        label = "Observed, in its own mix" if fit.has_mix else "Observed"
        lines.append((label, f"{observed}  ({fit.failed_runs:,} of {fit.runs:,} runs failed)"))
    lines.append(("One-sided bound", f"at least {phrases.bound(fit)}, with probability {level}"))
    for key, value in fit.measures.items():
        if "." not in key:
            centre, kind = (fit.medians[key], "median; ") if key in fit.medians else (value.mean, "")
            lines.append(
                (
                    phrases.MEASURE_NAMES.get(key, key),
                    f"{text.number(centre)}  ({kind}{text.interval(value)})",
                )
            )
    return _aligned(lines)


def _aligned(lines: list[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in lines)
    return "\n".join(text.plain(f"{label:<{width}}  {value}") for label, value in lines)


def _entries(fit: Overview) -> str:
    rows = [
        (name, text.reliability_figures(value)[0], text.number(value.mean), text.interval(value))
        for name, value in phrases.entries(fit)
    ]
    header = ("entry point", "reliability", "failure", f"{text.percent(fit.ci_prob)} interval")
    return f"By entry point\n{text.first_rows(header, rows, _MOST_PARTS)}" if rows else ""


def _parts(fit: Overview) -> str:
    columns = {
        "component": lambda part: part.name,
        "share of failures": lambda part: text.share(part.share),
        "fails per use": lambda part: text.number(part.failure.mean),
        f"{text.percent(fit.ci_prob)} interval": lambda part: text.interval(part.failure),
    }
    if any(part.executions for part in fit.parts):
        columns["failed / executed"] = _counted
    if any(part.blamed is not None for part in fit.parts):
        columns["of unattributed"] = lambda part: text.share(part.blamed)
    parts: Iterable[Part] = fit.parts
    rows = [tuple(cell(part) for cell in columns.values()) for part in parts]
    meaning = f"\n  {phrases.SHARED_BLAME}" if fit.has_diagram and len(rows) > 1 else ""
    if phrases.unblemished(fit) and phrases.uncertain(fit) and len(rows) > 1:
        meaning = f"\n  {phrases.NOTHING_FAILED}"
    return f"What costs the most\n{text.first_rows(tuple(columns), rows, _MOST_PARTS)}{meaning}"


def _counted(part: Part) -> str:
    return f"{part.failures:,} / {part.executions:,}" if part.executions else "-"


def solution_text(failure: float, measures: Mapping[str, float], notes: Iterable[str]) -> str:
    """Write the plug-in answer, and say that it has no interval."""
    lines = [
        ("Reliability", text.reliability(failure, failure / 1e4)),
        ("Failure probability", text.number(failure, 6)),
    ]
    for key, value in measures.items():
        label = f"Failure of {key.partition('.')[2]}" if "." in key else phrases.MEASURE_NAMES.get(key, key)
        lines.append((label, text.number(value, 6)))
    caveat = "Solved at the observed fractions and stated means. For an interval, use `bayesrel fit`."
    return text.sections(_aligned(lines), caveat, text.notes(notes))
