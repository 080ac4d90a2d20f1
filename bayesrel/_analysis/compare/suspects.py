"""Rank components by how well a fault in each would explain a slowdown.

A client's wait may be the fault of either end: a service that is starved of CPU, or whose network is slow,
delays the calls that it makes as well as those that it answers. So each component is scored by a Bayes factor
over its own time and the waits on all of its edges, and weighted by the time that it would add to a run
that visits it. How busy a component is says nothing of whether it has the fault.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesrel._analysis.compare.shifts import Pair, Sample, log_shift, paired
from bayesrel._evidence.durations import ANY, Durations, Key, regrouped
from bayesrel._evidence.mappings import grouped
from bayesrel._support.arrays import Floats

_DRIFT = 0.1
"""How far the logarithm of a time moves between recordings with no fault. Its tails are Student's."""
_FAULT = 1.5
"""The scale of a fault's rise in the logarithm, which is half-Cauchy."""
_REACHES = 0.7
"""The chance that a fault shows in any one of the times that it could."""
_NEGLIGIBLE = 0.02
"""This share of a typical run is added to every time, so that a tiny one can't matter by doubling."""


class Signal(NamedTuple):
    """One time of a component or an edge: the log Bayes factor for a rise, and the time that a run gains."""

    evidence: float
    added: float


def ranked(
    a: Durations, b: Durations, paths: Mapping[str, Sequence[Pair]], typical: float
) -> dict[str, float]:
    """Give each component's log Bayes factor, the likeliest cause first. `typical` is a run's time in A."""
    offset = max(_NEGLIGIBLE * typical, 1.0)
    keys = [key for side in (a, b) for key in side.own.bins]
    joined = {key[0] for key in keys if key[1] == ANY}
    callerless = {key[0] for key in keys if key[2] == ANY}

    def operation(key: Key) -> str:
        return ANY if key[0] in joined else key[1]

    own = paired(a.own, b.own, lambda key: (key[0], operation(key)))
    waits = paired(
        a.waits, b.waits, lambda key: (key[0], operation(key), ANY if key[0] in callerless else key[2])
    )
    own_of = grouped((key[0], pair) for key, pair in own.items())
    # An edge whose calls have no client's span shows no wait, and so says nothing.
    by_edge = grouped(((key[0], key[2]), pair) for key, pair in waits.items() if pair[0].mean or pair[1].mean)
    edges = {edge: _signal(pairs, offset) for edge, pairs in (_new_edges(a, b) | by_edge).items()}
    edges_of = grouped((name, signal) for edge, signal in edges.items() for name in set(edge))
    answered = grouped((edge[0], signal) for edge, signal in edges.items())

    def score(name: str) -> Floats:
        inner = [_signal(own_of[name], offset)] if name in own_of else []
        around = edges_of.get(name, [])
        faults = [
            inner,  # Slow code.
            around,  # A slow network.
            [*inner, *around],  # Too little CPU.
            [*inner, *answered.get(name, [])],  # A queue of requests.
            [_signal(paths[name], offset)] if name in paths else [],  # More calls, or a new component.
        ]
        weights = [_weights(signals, offset) for signals in faults if signals]
        return np.logaddexp.reduce(weights) - math.log(len(faults))

    scores = {name: score(name) for name in sorted({*paths, *own_of, *answered})}
    return {name: float(scores[name][0]) for name in sorted(scores, key=lambda name: -scores[name][1])}


def _new_edges(a: Durations, b: Durations) -> dict[tuple[str, str], list[Pair]]:
    """Pair the waits on each edge that only B has with one call drawn from all of A's edges."""
    every = Sample.of(regrouped([a.waits], lambda key: a.waits.nanoseconds[key] > 0), True)
    if not every.runs:
        return {}
    usual, known = replace(every, counts=every.counts / every.runs), {key[::2] for key in a.waits.bins}
    waits = regrouped([b.waits], lambda key: key[::2])
    found = {edge: Sample.of(waits, edge) for edge in sorted(waits.bins) if ANY not in edge}
    return {
        (edge[0], edge[1]): [(usual, sample)]
        for edge, sample in found.items()
        if sample.mean and known.isdisjoint({edge, (edge[0], ANY)})
    }


def _signal(pairs: Sequence[Pair], offset: float) -> Signal:
    """Weigh a rise in all of some operations, or in any one of them."""
    each = [_log_bayes_factor([pair], offset) for pair in pairs]
    evidence = np.logaddexp(_log_bayes_factor(pairs, offset), np.logaddexp.reduce(each) - math.log(len(each)))
    added = sum(b.runs * (b.mean - a.mean) for a, b in pairs) / sum(b.runs for _, b in pairs)
    return Signal(float(evidence) - math.log(2), added)


def _log_bayes_factor(pairs: Sequence[Pair], offset: float) -> float:
    shift = log_shift(pairs, offset)
    scale = math.hypot(shift.error, _DRIFT)
    z, wide = shift.mean / scale, math.hypot(_FAULT, scale)
    # Student's t with 4 degrees of freedom, against a half-Cauchy whose edge at 0 is blurred by the same.
    still = 0.375 / scale * (1 + z**2 / 4) ** -2.5
    above = 0.5 + z * (z**2 + 6) / (2 * (z**2 + 4) ** 1.5)
    risen = 2 * max(above, 1e-12) / (math.pi * wide * (1 + (shift.mean / wide) ** 2))
    return math.log(min(risen / still, math.inf if z > 0 else 1.0))


def _weights(signals: Sequence[Signal], offset: float) -> tuple[float, float]:
    """Give the logarithms of one fault's Bayes factor, and of that times the time that it adds."""
    evidence = sum(
        np.logaddexp(math.log(_REACHES) + each.evidence, math.log(1 - _REACHES)) for each in signals
    )
    return float(evidence), float(evidence) + math.log(max(sum(each.added for each in signals), 0) + offset)
