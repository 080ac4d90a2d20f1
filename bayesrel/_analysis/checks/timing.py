"""The checks `drift` and `bursts`, by permutation tests on the failed runs of each time window.

Two shuffles make the replicates. Shuffling outcomes among runs removes both bursts and drift, and is exact
however rare failures are. Shuffling whole windows keeps bursts, and removes only their order. The seed is
fixed, so the same runs always get the same verdict.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesrel._analysis.checks.result import LEVEL, Check, Panel, instant, rate, replicate_panel, unsupported
from bayesrel._evidence import Timeline
from bayesrel._inference.system import System
from bayesrel._support.arguments import argument, call
from bayesrel._support.arrays import Floats, Ints

REPLICATES = 999
FEWEST_TO_SHUFFLE = 12
"""With fewer windows, no order of them is rare enough to tell drift from a burst."""
_SCALES = (1, 3, 9)
_BLOCK = 6
_CLEARLY = 8.0  # In deviance: a likelihood ratio of about 50.
_MOST_EXACT = 10**9  # numpy's limit. Past it, a binomial is as good as the hypergeometric.

Shuffle = Callable[[Ints, Ints, np.random.Generator], tuple[Floats, Floats]]
_FEWEST_FOR_BURSTS = 4
_SLIGHT_CHANGE = 0.1
_SLIGHT_WIDENING = 1.2
_DRIFT_BARS = 8
_FEW_FAILURES = 10
_BY_WINDOW = "Fit.by_window", "windows"


@dataclass(frozen=True)
class Series:
    """The windows that have runs, in order. `starts` and `width` are in nanoseconds."""

    starts: list[int]
    width: int
    runs: Ints
    failed: Ints

    @staticmethod
    def of(timeline: Timeline) -> Series:
        """Take the runs and failed runs of a timeline."""
        windows = sorted((index, part) for index, part in timeline.windows.items() if part.runs)
        return Series(
            [index << timeline.shift for index, _ in windows],
            1 << timeline.shift,
            np.array([part.runs for _, part in windows], dtype=np.int64),
            np.array([part.failed_runs for _, part in windows], dtype=np.int64),
        )


def shuffled_runs(runs: Ints, failed: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Give the runs and failed runs by window as observed, then with outcomes shuffled among runs."""
    if runs.sum() < _MOST_EXACT:
        few = failed.sum() < 8 * len(runs) and runs.sum() < 10**6  # Then placing each failure is quicker.
        method: Any = "count" if few else "marginals"
        drawn = rng.multivariate_hypergeometric(runs, int(failed.sum()), REPLICATES, method=method)
    else:
        drawn = rng.binomial(runs, failed.sum() / runs.sum(), (REPLICATES, len(runs)))
    return runs[None].astype(float), np.vstack([failed, drawn]).astype(float)


def shuffled_windows(runs: Ints, failed: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Give the runs and failed runs by window as observed, then with the windows in other orders."""
    order = np.tile(np.arange(len(runs)), (REPLICATES + 1, 1))
    order[1:] = rng.permuted(order[1:], axis=1)
    return runs[order].astype(float), failed[order].astype(float)


def _p_value(statistic: Floats) -> float:
    """Give the share of all the replicates that reach the first, which is the observed one.

    It is doubled, because bursts and drift are two looks at the same counts.
    """
    return min(1.0, 2 * float(np.mean(statistic >= statistic[0] - 1e-9 * abs(statistic[0]))))


def _expected(runs: Floats, failed: Floats) -> Floats:
    return runs * (failed.sum(axis=-1, keepdims=True) / runs.sum(axis=-1, keepdims=True))


def drift_p_value(series: Series, shuffle: Shuffle) -> float:
    """Test for a trend or a step, by the Cramér-von Mises sum of the cumulative excess of failures."""
    runs, failed = shuffle(series.runs, series.failed, np.random.default_rng(0))
    excess = np.cumsum(failed - _expected(runs, failed), axis=1)[:, :-1]
    return _p_value((excess**2 * (runs[:, :-1] + runs[:, 1:])).sum(axis=1))


def change_point(series: Series) -> int:
    """Give the first window after the likeliest step in the failure probability."""
    steps = np.arange(1, len(series.runs))
    return int(steps[_contrasts(series, 0 * steps, steps).argmax()])


def incident_at_an_end(series: Series) -> bool:
    """Tell whether the worse side of the likeliest step is so short that it may as well be a burst."""
    step, count = change_point(series), len(series.runs)
    early = series.failed[:step].sum() / series.runs[:step].sum() > series.failed.sum() / series.runs.sum()
    return (step if early else count - step) <= count // 10


def without_incident(series: Series) -> Series | None:
    """Leave out a short stretch that began and ended in the period, if it fits far better than any step."""
    count = len(series.runs)
    first, stop = np.triu_indices(count, 1)
    contrasts = _contrasts(series, first, stop)
    inside = np.where((first > 0) & (stop - first <= count // 4), contrasts, 0.0)
    best = inside.argmax()
    if inside[best] < contrasts[first == 0].max() + _CLEARLY:
        return None
    kept = np.r_[: first[best], stop[best] : count]
    return Series([series.starts[i] for i in kept], series.width, series.runs[kept], series.failed[kept])


def _contrasts(series: Series, first: Ints, stop: Ints) -> Floats:
    """Give the deviance of each stretch of windows against all the others."""
    totals = (np.r_[0, np.cumsum(values)].astype(float) for values in (series.runs, series.failed))
    within = ((total[stop] - total[first], total[-1]) for total in totals)
    return _deviance(*(np.stack([part, whole - part], axis=1) for part, whole in within))


def _deviance(runs: Floats, failed: Floats) -> Floats:
    expected = _expected(runs, failed)
    return 2 * (special.kl_div(failed, expected) + special.kl_div(runs - failed, runs - expected)).sum(
        axis=-1
    )


def blocks(series: Series, drifting: bool) -> list[Ints]:
    """Give the stretches of windows within which the failure probability should be constant.

    Under drift they are short, and leave out the two windows beside the likeliest step.
    """
    every = np.arange(len(series.runs))
    if not drifting:
        return [every]
    step = change_point(series)
    sides = [side for side in (every[: step - 1], every[step + 1 :]) if len(side) > 1]
    return [block for side in sides for block in np.array_split(side, -(-len(side) // _BLOCK))]


def bursts_test(series: Series, stretches: list[Ints]) -> tuple[float, float]:
    """Test for too much variation within the stretches, among windows taken 1, 3 and 9 at a time.

    Returns
    -------
    p_value, dispersion
        The second is the largest ratio of Pearson's statistic to its mean in the replicates.
    """
    rng = np.random.default_rng(0)
    deviance, pearson = np.zeros((2, len(_SCALES), REPLICATES + 1))
    for stretch in stretches:
        windows = shuffled_runs(series.runs[stretch], series.failed[stretch], rng)
        for index, scale in enumerate(_SCALES):
            if len(stretch) > scale:
                starts = np.arange(0, len(stretch), scale)
                runs, failed = (np.add.reduceat(values, starts, axis=1) for values in windows)
                expected = _expected(runs, failed)
                variance = np.maximum(expected * (1 - expected / runs), 1e-300)
                deviance[index] += _deviance(runs, failed)
                pearson[index] += ((failed - expected) ** 2 / variance).sum(axis=1)
    centre, noise = deviance.mean(axis=1, keepdims=True), deviance.std(axis=1, keepdims=True)
    varies = noise[:, 0] > 1e-9 * (1 + centre[:, 0])
    if not varies.any():
        return 1.0, 1.0
    scores = (deviance - centre)[varies] / noise[varies]
    ratios = pearson[varies, 0] / np.maximum(pearson[varies, 1:].mean(axis=1), 1e-300)
    return _p_value(scores.max(axis=0)), float(max(ratios.max(), 1.0))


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
        message = f"No sign that reliability changes over the period{beyond}.{_low_power(series)}"
        return Check(True, p_value, message, panels=panels)
    step = change_point(series)
    parts = slice(step), slice(step, None), slice(None)
    before, after, overall = (float(series.failed[part].sum() / series.runs[part].sum()) for part in parts)
    matters = abs(after - before) > _SLIGHT_CHANGE * min(overall, 1 - overall)
    when = instant(series.starts[step], series.width // 100)
    effect = f"The overall {rate(overall)} describes neither part." if matters else "The change is slight."
    caveat = f" With only {len(series.runs)} distinct times, a burst would look the same." if few else ""
    if (failed := int(series.failed.sum())) < _FEW_FAILURES:
        caveat += f" This rests on only {failed} failed {'run' if failed == 1 else 'runs'}."
    message = (
        f"Reliability changes over the period: {rate(before)} of the {series.runs[:step].sum():,} runs "
        f"before {when} failed, and {rate(after)} of the {series.runs[step:].sum():,} since. {effect} Use "
        f"{argument('since', when)} for the later part, and {call(*_BY_WINDOW)} for a fit by window.{caveat}"
    )
    return Check(False, p_value, message, matters, panels)


def _bursts(series: Series, drifting: bool, system: System) -> Check:
    if system.settings.bursts:
        return unsupported(
            f"The fit already allows for bursts ({argument('bursts', True)}), which makes its interval "
            f"{math.sqrt(system.dispersion):.1f} times as wide. See each one with {call(*_BY_WINDOW)}."
        )
    stretches = blocks(series, drifting)
    if sum(map(len, stretches)) < _FEWEST_FOR_BURSTS:
        return unsupported(f"Runs start at only {len(series.runs)} distinct times: too few to show bursts.")
    p_value, dispersion = bursts_test(series, stretches)
    panels = (_panel(series, "Failed runs by time window", 1),)
    beyond = ", beyond the drift" if drifting else ""
    if p_value >= LEVEL:
        return Check(
            True, p_value, f"No sign that failures cluster in time{beyond}.{_low_power(series)}", None, panels
        )
    widening = math.sqrt(dispersion)
    matters = widening >= _SLIGHT_WIDENING
    effect = f"The interval should be about {widening:.1f} times as wide."
    if not matters:
        effect = "That would widen the interval by less than a fifth."
    message = (
        f"Failures cluster in time{beyond}: their counts by window have {dispersion:,.1f} times the "
        f"variance of independent runs. {effect} Use {argument('bursts', True)}."
    )
    return Check(False, p_value, message, matters, panels)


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
