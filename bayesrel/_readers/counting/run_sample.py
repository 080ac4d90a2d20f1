"""Take a batch's part of the sample of whole runs."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from bayesrel._evidence import END
from bayesrel._evidence.evidence import Rates
from bayesrel._evidence.run_sample import BLAMED, MOST_RUNS, MOST_VISITS, PASSED, UNATTRIBUTED, RunSample
from bayesrel._readers import ids
from bayesrel._readers.counting.runs import CULPRIT, CUT, Runs, bounds_of
from bayesrel._support.arrays import Ints, Mask


def sample_runs(runs: Runs, chosen: Mask, strata: Iterable[tuple[Rates, Mask]]) -> RunSample:
    """Sample the chosen runs, each with the rate of its stratum."""
    rates = np.zeros(len(chosen))
    for (rate, _), some in strata:
        rates[some] = rate
    keys, taken = _keys(runs), np.flatnonzero(chosen)
    if len(taken) > MOST_RUNS + 1:  # One more than fits, which sets the limit.
        taken = taken[np.argpartition(keys[taken], MOST_RUNS)[: MOST_RUNS + 1]]
    taken = taken[np.argsort(keys[taken])]
    sizes = runs.bounds[taken + 1] - runs.bounds[taken]
    bounds = bounds_of(sizes)
    visits = np.arange(bounds[-1]) + np.repeat(runs.bounds[taken] - bounds[:-1], sizes)
    counted = runs.fate[visits] != CUT
    visits, bounds = visits[counted], bounds_of(counted)[bounds]
    failure = np.where(runs.fate[visits[bounds[1:] - 1]] == CULPRIT, BLAMED, UNATTRIBUTED)
    outcomes = np.where(runs.failed[taken], failure, PASSED)
    bounds = bounds[: np.searchsorted(bounds, MOST_VISITS, side="right") + 1].tolist()
    names = np.array([f"{END}_" if name == END else name for name in runs.names], dtype=object)
    visited = names[runs.component[visits[: bounds[-1]]]].tolist()
    paths = (tuple(visited[start:stop]) for start, stop in pairwise(bounds))
    found = zip(keys[taken].tolist(), paths, outcomes.tolist(), rates[taken].tolist(), strict=False)
    return RunSample.summed([RunSample(tuple(found))])


def _keys(runs: Runs) -> Ints:
    """Hash each run's id, and stir that as SplitMix64 does, since ids in sequence have hashes alike."""
    keys = ids.hashes(runs.trace).view(np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return (keys >> np.uint64(12)).astype(np.int64)
