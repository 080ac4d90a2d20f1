"""The checks `drift` and `bursts`: the tests of `_inference.bursts`, in words and panels."""

from __future__ import annotations

import math

import numpy as np

from bayesrel._analysis.checks.result import (
    LEVEL,
    Check,
    Panel,
    Remedy,
    instant,
    rate,
    replicate_panel,
    unsupported,
)
from bayesrel._evidence import EvidenceData
from bayesrel._evidence.reweighting import unsampled_share
from bayesrel._inference.bursts import (
    FEWEST_FAILURES,
    FEWEST_TO_SHUFFLE,
    FEWEST_WINDOWS,
    Series,
    blocks,
    bursts_p_value,
    change_point,
    dispersion,
    drift_test,
    incident_at_an_end,
)
from bayesrel._inference.system import System
from bayesrel._support.arguments import argument, call

_SLIGHT_CHANGE = 0.1
_SLIGHT_WIDENING = 1.2
_DRIFT_BARS = 8
_FEW_FAILURES = 10
_BY_WINDOW = "Fit.by_window", "windows"


def check_times(system: System) -> dict[str, Check]:
    """Give the checks `bursts` and `drift`. The second goes first, so that drift is not taken for bursts."""
    series = Series.of(system.evidence.observed.timeline)
    if reason := _why_not(series):
        return dict.fromkeys(("bursts", "drift"), unsupported(reason))
    drift = _drift(series, system.evidence)
    drifting = drift.ok is False and not incident_at_an_end(series)
    return {"bursts": _bursts(series, drifting, system), "drift": drift}


def _why_not(series: Series) -> str | None:
    if not series.starts:
        return "This needs the time of each run: give spans, or a visit table with a `time` column."
    if len(series.starts) == 1:
        return "All runs start at the same time, so they show nothing of how failures vary with it."
    if not series.rarer:
        return "All runs had the same outcome, so they show nothing of how failures vary with time."
    if series.rarer < FEWEST_FAILURES:
        outcome = "failed" if series.rarer == series.failed.sum() else "succeeded"
        return f"Only {series.rarer} of the runs {outcome}: too few to show bursts or drift."
    return None


def _drift(series: Series, evidence: EvidenceData) -> Check:
    few = len(series.runs) < FEWEST_TO_SHUFFLE
    p_value, uneven = drift_test(series)
    panels = (_panel(series, "Failed runs over the period", -(-len(series.runs) // _DRIFT_BARS)),)
    if p_value >= LEVEL:
        beyond = ", beyond what bursts would explain" if uneven else ""
        message = f"No sign that reliability changes over the period{beyond}.{_low_power(series)}"
        return Check(True, p_value, message, panels=panels)
    step = change_point(series)
    parts = slice(step), slice(step, None), slice(None)
    shares = (float(series.failed[part].sum() / series.runs[part].sum()) for part in parts)
    before, after, overall = (unsampled_share(evidence, share) for share in shares)
    earlier, later = (f"the {series.runs[part].sum():,}" for part in parts[:2])
    if evidence.reweighted:
        earlier, later = "all", "those"
    matters = abs(after - before) > _SLIGHT_CHANGE * min(overall, 1 - overall)
    when = instant(series.starts[step], series.width // 100)
    effect = f"The overall {rate(overall)} describes neither part." if matters else "The change is slight."
    caveat = f" With only {len(series.runs)} distinct times, a burst would look the same." if few else ""
    if (failed := int(series.failed.sum())) < _FEW_FAILURES:
        caveat += f" This rests on only {failed} failed {'run' if failed == 1 else 'runs'}."
    found = (
        f"Reliability changes over the period: {rate(before)} of {earlier} runs "
        f"before {when} failed, and {rate(after)} of {later} since. {effect}"
    )
    message = (
        f"{found} Use {argument('since', when)} for the later part, and {call(*_BY_WINDOW)} for a fit by "
        f"window.{caveat}"
    )
    remedy = Remedy(found + caveat, {"since": when}) if matters else None
    return Check(False, p_value, message, matters, panels, _remedy=remedy)


def _bursts(series: Series, drifting: bool, system: System) -> Check:
    allowed = f"which makes its interval {math.sqrt(system.dispersion):.1f} times as wide"
    if system.settings.bursts:
        return unsupported(
            f"The fit already allows for bursts ({argument('bursts', True)}), {allowed}. "
            f"See each one with {call(*_BY_WINDOW)}."
        )
    stretches = blocks(series, drifting)
    if sum(map(len, stretches)) < FEWEST_WINDOWS:
        return unsupported(f"Runs start at only {len(series.runs)} distinct times: too few to show bursts.")
    p_value = bursts_p_value(series, stretches)
    panels = (_panel(series, "Failed runs by time window", 1),)
    beyond = ", beyond the drift" if drifting else ""
    if p_value >= LEVEL:
        return Check(
            True, p_value, f"No sign that failures cluster in time{beyond}.{_low_power(series)}", None, panels
        )
    found, widening = f"Failures cluster in time{beyond}.", math.sqrt(dispersion(series))
    if system.dispersion > 1:
        message = f"{found} The fit allows for that, {allowed}. See each burst with {call(*_BY_WINDOW)}."
        return Check(False, p_value, message, False, panels)
    if widening < _SLIGHT_WIDENING:
        return Check(
            False, p_value, f"{found} That would widen the interval by less than a fifth.", False, panels
        )
    effect = f"{found} The interval should be about {widening:.1f} times as wide."
    remedy = Remedy(effect, {"bursts": True})
    return Check(False, p_value, f"{effect} Use {argument('bursts', True)}.", True, panels, _remedy=remedy)


def _low_power(series: Series) -> str:
    failed = int(series.failed.sum())
    return f" With so few failed runs ({failed}), little could have shown." if failed < _FEW_FAILURES else ""


def _panel(series: Series, title: str, scale: int) -> Panel:
    """Set the share of runs that failed, `scale` windows at a time, beside that of a constant system."""
    starts = np.arange(0, len(series.runs), scale)
    runs, failed = (np.add.reduceat(values, starts) for values in (series.runs, series.failed))
    replicates = np.random.default_rng(0).binomial(runs, failed.sum() / runs.sum(), (400, len(runs)))
    labels = [instant(series.starts[start], series.width) for start in starts]
    return replicate_panel(
        title, "window starts", "share of runs that fail", labels, failed / runs, replicates / runs
    )
