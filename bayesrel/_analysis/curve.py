"""Reliability as a function of time, with a credible band."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrel._evidence.findings import Finding
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.summary import Summary, summarize_each
from bayesrel._structures.base import LONG_RUN
from bayesrel._structures.registry import build_structure
from bayesrel._support import text
from bayesrel._support.arguments import advice, argument
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, require_probability

MOST_TIMES = 1000
_STEPS = 40
_LIFETIMES = 3


def reliability_curve(posterior: Posterior, times: Iterable[float] | None, ci_prob: float) -> pd.DataFrame:
    """Solve every draw at each time. The band holds at each time alone, not for the curve as a whole."""
    require_probability("ci_prob", ci_prob)
    if posterior.system.settings.options.time is None and not posterior.structure.rates:
        raise InputError(
            "Reliability over time needs failure rates. State them in the model or, for spans with "
            f"durations, give {argument('time')}."
        )
    chosen = _default_times(posterior) if times is None else _checked(times)
    rising, places = np.unique(chosen, return_inverse=True)
    failures, findings = _failures(posterior, rising)
    summaries = summarize_each(failures, ci_prob)
    mean, lower, upper = np.array([(item.mean, item.lower, item.upper) for item in summaries])[places].T
    reliability = {"mean": 1 - mean, "lower": 1 - upper, "upper": 1 - lower}
    failure = {"failure_mean": mean, "failure_lower": lower, "failure_upper": upper}
    curve = pd.DataFrame({"time": chosen, **reliability, **failure})
    curve.attrs.update(notes=tuple(finding.message for finding in findings), findings=findings)
    return curve


def _checked(times: Iterable[float]) -> Floats:
    try:
        chosen = np.array(list(times) if isinstance(times, Iterable) else [times], dtype=float).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(f"The times must be numbers: {error}.") from error
    if not 0 < len(chosen) <= MOST_TIMES or not np.all(np.isfinite(chosen) & (chosen >= 0)):
        raise InputError(f"Give from 1 to {MOST_TIMES:,} times, each a finite number that is not negative.")
    return chosen


def _default_times(posterior: Posterior) -> Floats:
    last = posterior.system.settings.options.time
    if last is None:
        last = _LIFETIMES * float(np.median(posterior.measures.get("mttf", np.inf)))
    if not 0 < last < np.inf:
        raise InputError("There is no mission time, and no mean time to failure to go by. Give the times.")
    return np.linspace(0, last, _STEPS + 1)


def _failures(posterior: Posterior, times: Floats) -> tuple[Floats, tuple[Finding, ...]]:
    """Give the failure probability at some rising times, (times, draws), and where it is not exact."""
    system, x = posterior.system, posterior.x
    x = x[:, :1] if (x == x[:, :1]).all() else x
    if (found := posterior.structure.over_time(x, times.tolist())) is not None:
        return found
    failures, findings = [], list[Finding]()
    for time in times.tolist():
        structure = build_structure(system.evidence, replace(system.settings.options, time=time))
        if structure.rates != posterior.structure.rates:
            raise InputError(
                advice("At a time, the spans' durations give further rates. Fit again with {time}.")
            )
        failures.append(structure.failure(x))
        # The long-run rate is furthest off at the first time that uses it.
        if structure.sequential and not findings:
            findings = [finding for finding in structure.findings_at(x) if finding.code == LONG_RUN]
    return np.array(failures), tuple(findings)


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
