"""How much longer like things take in B than in A, from their histograms."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from bayesrel._evidence.durations import ANY, Durations, Histograms, Key, middle_of, regrouped
from bayesrel._evidence.mappings import grouped
from bayesrel._support.arrays import Floats
from bayesrel._support.kubernetes import deployment_of

Kind = tuple[str, str]
_UNSPECIFIC = re.compile(r".*\*.*|(HTTP )?[A-Z]+|ingress")
_PRIOR_VARIANCE = 0.25
"""Of a logarithm of a time. It counts as one run, so that a few runs that happen to agree prove little."""


@dataclass(frozen=True)
class Sample:
    """One histogram: times in nanoseconds, and how many runs had each. Its `mean` is exact."""

    values: Floats
    counts: Floats
    mean: float

    @staticmethod
    def of(table: Histograms, key: Any) -> Sample:
        """Take a histogram from its table. It is empty if the table lacks it."""
        pairs = sorted(pair for pair in table.bins.get(key, {}).items() if pair[1] > 0)
        bins, counts = np.array(pairs, float).reshape(-1, 2).T
        mean = table.nanoseconds[key] / table.times[key] if pairs else 0.0
        # Times that hardly vary must not seem to change by a bin's width when they cross its edge.
        narrow = pairs and bins[-1] - bins[0] < 2
        return Sample(np.full(len(bins), mean) if narrow else middle_of(bins), counts, mean)

    @property
    def runs(self) -> float:
        """How many runs it holds."""
        return float(self.counts.sum())

    def padded(self, runs: float) -> Sample:
        """Add zeros, for the runs of so many that had no time here."""
        counts = np.append(self.counts, max(runs - self.runs, 0))
        return Sample(np.append(self.values, 0), counts, self.mean * self.runs / runs)

    def moments(self, transform: Callable[[Floats], Floats]) -> tuple[float, float]:
        """Give the mean of the transformed times, and the sum of their squared deviations."""
        values = transform(self.values)
        mean = float(values @ self.counts) / self.runs
        return mean, float((values - mean) ** 2 @ self.counts)


Pair = tuple[Sample, Sample]


class Shift(NamedTuple):
    """An estimate of B less A, with its standard error and degrees of freedom."""

    mean: float
    error: float
    freedom: float

    def quantile(self, probability: float) -> float:
        """Give a bound, by Student's t."""
        return self.mean + self.error * float(stdtrit(self.freedom, probability))

    def widened(self, drift: Drift) -> Shift:
        """Allow for runs that are not independent."""
        return Shift(self.mean, self.error * math.sqrt(drift.effect), min(self.freedom, drift.freedom))


class Drift(NamedTuple):
    """The design effect of runs being alike within a period, and its degrees of freedom."""

    effect: float = 1.0
    freedom: float = math.inf


def drifts(
    a: Durations, b: Durations, kind: Callable[[Key], Kind], kinds: Sequence[Kind]
) -> tuple[Drift, dict[Kind, Drift]]:
    """Give the drift of the runs of all these kinds, and of each, from their totals by period."""
    sides = []
    for side in (a, b):
        table = regrouped([side.periods.runs], lambda key: (key[0], kind(key)))
        periods = {name: at for at, name in enumerate(sorted({key[0] for key in table.bins}, key=int))}
        places: dict[object, int] = {name: at for at, name in enumerate(kinds)}
        cells = np.zeros((3, len(kinds), len(periods)))
        for key in sorted(key for key in table.bins if key[1] in places):
            if (sample := Sample.of(table, key)).runs:
                cells[:, places[key[1]], periods[key[0]]] = sample.runs, *sample.moments(np.log1p)
        sides.append(cells)
    return _drift(sides), {name: _drift([cells[:, [at]] for cells in sides]) for at, name in enumerate(kinds)}


def _drift(sides: Sequence[Floats]) -> Drift:
    """Divide the cluster-robust variance by that of independent runs. A side is (3, kinds, periods)."""
    parts, independent = [], 0.0
    for runs, means, squares in sides:
        if (periods := int(runs.any(axis=0).sum())) > 1:
            centres = (runs * means).sum(axis=1) / np.maximum(runs.sum(axis=1), 1e-300)
            apart, scale = means - centres[:, None], runs.sum() ** -2.0
            totals, spread = (runs * apart).sum(axis=0), (squares + runs * apart**2).sum() + _PRIOR_VARIANCE
            clustered, lasting = totals @ totals * periods / (periods - 1), 1.0
            if clustered > 2 * spread:  # Drift that shows may outlast a period, as in an autoregression.
                alike = np.clip(totals[1:] @ totals[:-1] / (totals @ totals), 0, 0.8)
                lasting = float((1 + alike) / (1 - alike))
            parts.append((float(scale * clustered * lasting), max((periods - 1) / lasting, 1.0)))
            independent += float(scale * spread)
    found = _welch(0, parts)
    return Drift(found.error**2 / independent, found.freedom) if found.error**2 > independent else Drift()


def _welch(mean: float, parts: Sequence[tuple[float, float]]) -> Shift:
    """Add variances, each with its degrees of freedom, as Welch and Satterthwaite do."""
    variance = sum(part for part, _ in parts)
    spread = sum((part / variance) ** 2 / freedom for part, freedom in parts) if variance else 1.0
    return Shift(mean, math.sqrt(variance), 1 / spread)


def log_shift(pairs: Sequence[Pair], offset: float = 1.0) -> Shift:
    """Give the change in the mean logarithm of time plus `offset`, which no single long run can sway."""
    weights = [1 / (1 / a.runs + 1 / b.runs) for a, b in pairs]
    total, mean, parts = sum(weights), 0.0, []
    for weight, pair in zip(weights, pairs, strict=True):
        found = [side.moments(lambda values: np.log(values + offset)) for side in pair]
        mean += weight / total * (found[1][0] - found[0][0])
        # A side with few runs may have missed the tail that the other shows, so it borrows that spread.
        pooled = (found[0][1] + found[1][1] + _PRIOR_VARIANCE) / max(pair[0].runs + pair[1].runs - 1, 1)
        for side, (_, squares) in zip(pair, found, strict=True):
            variance = (squares + 4 * pooled) / (side.runs + 3)
            parts.append(((weight / total) ** 2 * variance / side.runs, side.runs + 1))
    return _welch(mean, parts)


def mean_shift(pairs: Sequence[Pair]) -> Shift:
    """Give the change in the mean time, in nanoseconds, for B's mix of the pairs."""
    total, mean, parts = sum(b.runs for _, b in pairs), 0.0, []
    for a, b in pairs:
        weight = b.runs / total
        mean += weight * (b.mean - a.mean)
        for side in (a, b):  # The prior spread is in proportion to the mean.
            variance = (side.moments(np.asarray)[1] + _PRIOR_VARIANCE * side.mean**2) / max(side.runs, 1)
            parts.append((weight**2 * variance / side.runs, max(side.runs - 1, 1)))
    return _welch(mean, parts)


def paired(a: Histograms, b: Histograms, rename: Callable[[Key], Any]) -> dict[Any, Pair]:
    """Regroup two tables, and pair the histograms that both then have."""
    tables = regrouped([a], rename), regrouped([b], rename)
    shared = sorted(tables[0].bins.keys() & tables[1].bins.keys())
    pairs = {key: (Sample.of(tables[0], key), Sample.of(tables[1], key)) for key in shared}
    return {key: pair for key, pair in pairs.items() if pair[0].runs and pair[1].runs}


def with_pods_matched(a: Durations, b: Durations) -> tuple[Durations, Durations, list[str]]:
    """Take a deployment's pods as one component where B has a new one, and list those deployments.

    A release or a canary has pods of its own, which would each seem to be a new component that adds all its
    time. They take the name of B's pod if it has only one, and else that of the deployment.
    """
    first, second = (
        grouped((deployment_of(name), name) for name in sorted({key[0] for key in side.own.bins}))
        for side in (a, b)
    )
    renewed = [each for each, pods in second.items() if each in first and not {*pods} <= {*first[each]}]
    if not renewed:
        return a, b, []
    names = {
        pod: second[each][0] if len(second[each]) == 1 else each
        for each in renewed
        for pod in (*first[each], *second[each])
    }

    def of_kind(key: Key) -> Key:
        return names.get(key[0], key[0]), key[1], key[2]

    def of_call(key: Key) -> Key:
        return names.get(key[0], key[0]), key[1], names.get(key[2], key[2])

    def matched(side: Durations) -> Durations:
        own, waits = (regrouped([table], of_call) for table in (side.own, side.waits))
        return replace(side, path=regrouped([side.path], of_kind), own=own, waits=waits)

    return matched(a), matched(b), renewed


def kinds_of(a: Durations, b: Durations) -> Callable[[Key], Kind]:
    """Give the function that names a key's kind of run, as finely as both sides allow.

    The first call divides an entry only where the entry's name says nothing, and while most runs of both
    sides begin with a call that the other side has too.
    """
    keys = [key for side in (a, b) for table in (side.runs, side.path) for key in table.bins]
    if any(key[1] == ANY for key in keys):
        return lambda key: (ANY, ANY)
    firsts: dict[str, tuple[Counter[str], ...]] = defaultdict(lambda: (Counter(), Counter()))
    for place, side in enumerate((a, b)):
        for (_, entry, first), runs in side.runs.times.items():
            firsts[entry][place][first] += runs
    joined = {key[1] for key in keys if key[2] == ANY}
    divided = {
        entry
        for entry, counts in firsts.items()
        if entry not in joined and (len(firsts) == 1 or _UNSPECIFIC.fullmatch(entry)) and _overlap(*counts)
    }
    return lambda key: (key[1], key[2] if key[1] in divided else ANY)


def _overlap(a: Counter[str], b: Counter[str]) -> bool:
    return all(2 * sum(side[first] for first in a.keys() & b.keys()) > side.total() for side in (a, b))


def paths_of(
    a: Durations, b: Durations, kind: Callable[[Key], Kind], runs: dict[Kind, Pair]
) -> dict[str, list[Pair]]:
    """Give each component's time on the critical path in the kinds of run that visit it, with zeros."""
    tables = [regrouped([side.path], lambda key: (key[0], kind(key))) for side in (a, b)]
    visited: dict[str, list[Any]] = grouped(
        (key[0], key[1]) for key in sorted({*tables[0].bins, *tables[1].bins})
    )
    found = {}
    for name, kinds in visited.items():
        shared = [each for each in kinds if each in runs]
        pairs = [
            (
                Sample.of(tables[0], (name, each)).padded(runs[each][0].runs),
                Sample.of(tables[1], (name, each)).padded(runs[each][1].runs),
            )
            for each in shared
        ]
        if pairs:
            found[name] = pairs
    return found
