"""A fit and a plug-in solution, for people."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from bayesrel._report import text

if TYPE_CHECKING:
    from bayesrel._analysis.overview import Overview, Part
    from bayesrel._inference.summary import Summary

_MOST_PARTS = 8
SHARED_BLAME = "Units that must fail together share the blame, so a fix can remove more than its share."
MEASURE_NAMES = {
    "run_failure_probability": "Failure of one run",
    "mttf": "Mean time to failure",
    "failure_rate": "Long-run failure rate",
    "steady_state_failure_rate": "Steady-state failure rate",
}


def interval(summary: Summary) -> str:
    """Write the ends of an interval."""
    return f"{text.number(summary.lower)} to {text.number(summary.upper)}"


def reliability_figures(failure: Summary) -> tuple[str, str, str]:
    """Write the mean, lower and upper reliability, each with as many digits as the interval needs."""
    step = (failure.upper - failure.lower) / 2 or failure.mean / 1e4
    mean, lower, upper = (
        text.reliability(value, step) for value in (failure.mean, failure.upper, failure.lower)
    )
    return mean, lower, upper


def subject(fit: Overview) -> str:
    """Name the reliability, with the mission time if there is one."""
    return "Reliability" if fit.time is None else f"Reliability at time {fit.time:g}"


def bound(fit: Overview) -> str:
    """Write the one-sided bound on reliability, to the digits of the interval."""
    return text.reliability(fit.bound, (fit.failure.upper - fit.failure.lower) / 2 or None)


def entries(fit: Overview) -> list[tuple[str, Summary]]:
    """Give each entry point's failure probability, the worst first."""
    found = [(key.partition(".")[2], value) for key, value in fit.measures.items() if "." in key]
    return sorted(found, key=lambda pair: -pair[1].mean)


def split_notes(notes: Iterable[str]) -> tuple[list[str], list[str]]:
    """Give the notes that belong beside the answer, and the others."""
    every = list(dict.fromkeys(notes))
    return [n for n in every if n.startswith("CAUTION")], [n for n in every if not n.startswith("CAUTION")]


def fit_text(fit: Overview, verdict: str = "") -> str:
    """Lead with the answer, then what costs the most, then whether to trust it."""
    sampling = fit.sampling
    how = (
        f"Prior: {fit.prior}. Sampler: {sampling.sampler}, {sampling.chains} x {sampling.draws:,} draws, "
        f"seed {sampling.seed}."
    )
    diagnostics = text.paragraph(fit.diagnostics.message)
    cautions, notes = split_notes(fit.notes)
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
    mean, lower, upper = reliability_figures(fit.failure)
    level = text.percent(fit.ci_prob)
    lines = [
        (subject(fit), f"{mean}  ({level} credible interval {lower} to {upper})"),
        ("Failure probability", f"{text.number(fit.failure.mean)}  ({interval(fit.failure)})"),
    ]
    step = (fit.failure.upper - fit.failure.lower) / 2 or None
    if fit.runs and fit.time is None:
        observed = text.reliability(fit.failed_runs / fit.runs, step)
        lines.append(("Observed", f"{observed}  ({fit.failed_runs:,} of {fit.runs:,} runs failed)"))
    lines.append(("One-sided bound", f"at least {bound(fit)}, with probability {level}"))
    for key, value in fit.measures.items():
        if "." not in key:
            centre, kind = (fit.medians[key], "median; ") if key in fit.medians else (value.mean, "")
            lines.append((MEASURE_NAMES.get(key, key), f"{text.number(centre)}  ({kind}{interval(value)})"))
    return _aligned(lines)


def _aligned(lines: list[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in lines)
    return "\n".join(text.plain(f"{label:<{width}}  {value}") for label, value in lines)


def _entries(fit: Overview) -> str:
    rows = [
        (name, reliability_figures(value)[0], text.number(value.mean), interval(value))
        for name, value in entries(fit)
    ]
    header = ("entry point", "reliability", "failure", f"{text.percent(fit.ci_prob)} interval")
    return f"By entry point\n{_cut(header, rows)}" if rows else ""


def _parts(fit: Overview) -> str:
    columns = {
        "component": lambda part: part.name,
        "share of failures": lambda part: text.share(part.share),
        "fails per use": lambda part: text.number(part.failure.mean),
        f"{text.percent(fit.ci_prob)} interval": lambda part: interval(part.failure),
    }
    if any(part.executions for part in fit.parts):
        columns["failed / executed"] = lambda part: f"{part.failures:,} / {part.executions:,}"
    if any(part.blamed is not None for part in fit.parts):
        columns["of unattributed"] = lambda part: text.share(part.blamed)
    parts: Iterable[Part] = fit.parts
    rows = [tuple(cell(part) for cell in columns.values()) for part in parts]
    meaning = f"\n  {SHARED_BLAME}" if fit.has_diagram and len(rows) > 1 else ""
    return f"What costs the most\n{_cut(tuple(columns), rows)}{meaning}"


def _cut(header: tuple[str, ...], rows: Sequence[Sequence[str]]) -> str:
    return text.table(header, rows[:_MOST_PARTS]) + text.more(len(rows) - _MOST_PARTS)


def solution_text(failure: float, measures: Mapping[str, float], notes: Iterable[str]) -> str:
    """Write the plug-in answer, and say that it has no interval."""
    lines = [
        ("Reliability", text.reliability(failure, failure / 1e4)),
        ("Failure probability", text.number(failure, 6)),
    ]
    for key, value in measures.items():
        label = f"Failure of {key.partition('.')[2]}" if "." in key else MEASURE_NAMES.get(key, key)
        lines.append((label, text.number(value, 6)))
    caveat = "Solved at the observed fractions and stated means. For an interval, use `bayesrel fit`."
    return text.sections(_aligned(lines), caveat, text.notes(notes))
