"""Does reliability change over the period, and do failures cluster in time?"""

from __future__ import annotations

import math

import numpy as np

from bayesrel._analysis.checks.result import LEVEL, Check, Panel, replicated, unsupported
from bayesrel._analysis.checks.series import (
    FEWEST_TO_SHUFFLE,
    Series,
    blocks,
    bursts_test,
    change_point,
    drift_p_value,
    incident_at_an_end,
    shuffled_runs,
    shuffled_windows,
    without_incident,
)
from bayesrel._analysis.checks.wording import instant, rate
from bayesrel._inference.system import System

_FEWEST_FOR_BURSTS = 4
_SLIGHT_CHANGE = 0.1
_SLIGHT_WIDENING = 1.2
_DRIFT_BARS = 8
_FEW_FAILURES = 10


def check_times(system: System) -> dict[str, Check]:
    """Give the checks `bursts` and `drift`. The second goes first, so that drift is not taken for bursts."""
    series = Series.of(system.evidence.timeline)
    if reason := _why_not(series):
        return dict.fromkeys(("bursts", "drift"), unsupported(reason))
    drift = _drift(series)
    drifting = drift.ok is False and not incident_at_an_end(series)
    return {"bursts": _bursts(series, drifting, system), "drift": drift}


def _why_not(series: Series) -> str | None:
    if not series.starts:
        return "This needs the time of each run: give spans, or a visit table with a `time` column."
    if len(series.starts) == 1:
        return "All runs start at the same time, so they show nothing of how failures vary with it."
    if not 0 < series.failed.sum() < series.runs.sum():
        return "All runs had the same outcome, so they show nothing of how failures vary with time."
    return None


def _drift(series: Series) -> Check:
    few = len(series.runs) < FEWEST_TO_SHUFFLE
    p_value = drift_p_value(series, shuffled_runs)
    uneven = p_value < LEVEL
    if uneven:
        rest = without_incident(series) or series
        p_value = max(p_value, drift_p_value(rest, shuffled_runs if few else shuffled_windows))
    panels = (_panel(series, "Failed runs over the period", -(-len(series.runs) // _DRIFT_BARS)),)
    if p_value >= LEVEL:
        beyond = ", beyond what bursts would explain" if uneven else ""
        message = f"No sign that reliability changes over the period{beyond}.{_weak(series)}"
        return Check(True, p_value, message, panels=panels)
    step = change_point(series)
    parts = slice(step), slice(step, None), slice(None)
    before, after, overall = (float(series.failed[part].sum() / series.runs[part].sum()) for part in parts)
    matters = abs(after - before) > _SLIGHT_CHANGE * min(overall, 1 - overall)
    when = instant(series.starts[step], series.width // 100)
    harm = f"The overall {rate(overall)} describes neither part." if matters else "The change is slight."
    caveat = f" With only {len(series.runs)} distinct times, a burst would look the same." if few else ""
    if (failed := int(series.failed.sum())) < _FEW_FAILURES:
        caveat += f" This rests on only {failed} failed {'run' if failed == 1 else 'runs'}."
    message = (
        f"Reliability changes over the period: {rate(before)} of the {series.runs[:step].sum():,} runs "
        f"before {when} failed, and {rate(after)} of the {series.runs[step:].sum():,} since. {harm} Use "
        f"--since {when} for the later part, and `bayesrel windows` for a fit by window.{caveat}"
    )
    return Check(False, p_value, message, matters, panels)


def _bursts(series: Series, drifting: bool, system: System) -> Check:
    if system.settings.bursts:
        return unsupported(
            f"The fit already allows for bursts (--bursts), which makes its interval "
            f"{math.sqrt(system.dispersion):.1f} times as wide. See each one with `bayesrel windows`."
        )
    stretches = blocks(series, drifting)
    if sum(map(len, stretches)) < _FEWEST_FOR_BURSTS:
        return unsupported(f"Runs start at only {len(series.runs)} distinct times: too few to show bursts.")
    p_value, dispersion = bursts_test(series, stretches)
    panels = (_panel(series, "Failed runs by time window", 1),)
    beyond = ", beyond the drift" if drifting else ""
    if p_value >= LEVEL:
        return Check(
            True, p_value, f"No sign that failures cluster in time{beyond}.{_weak(series)}", None, panels
        )
    widening = math.sqrt(dispersion)
    matters = widening >= _SLIGHT_WIDENING
    harm = f"The interval should be about {widening:.1f} times as wide."
    if not matters:
        harm = "That would widen the interval by less than a fifth."
    message = (
        f"Failures cluster in time{beyond}: their counts by window have {dispersion:,.1f} times the "
        f"variance of independent runs. {harm} Use --bursts."
    )
    return Check(False, p_value, message, matters, panels)


def _weak(series: Series) -> str:
    failed = int(series.failed.sum())
    return f" With so few failed runs ({failed}), little could have shown." if failed < _FEW_FAILURES else ""


def _panel(series: Series, title: str, scale: int) -> Panel:
    """Set the share of runs that failed, `scale` windows at a time, beside that of a constant system."""
    starts = np.arange(0, len(series.runs), scale)
    runs, failed = (np.add.reduceat(values, starts) for values in (series.runs, series.failed))
    replicates = np.random.default_rng(0).binomial(runs, failed.sum() / runs.sum(), (400, len(runs)))
    labels = [instant(series.starts[start], series.width) for start in starts]
    return replicated(
        title, "window starts", "share of runs that fail", labels, failed / runs, replicates / runs
    )
