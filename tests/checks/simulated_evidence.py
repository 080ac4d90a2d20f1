"""Simulated runs counted at once, with no table in between: for studies of the method itself."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from bayesrel._evidence import EvidenceData
from bayesrel._public_evidence import Evidence
from bayesrel._readers.batches import NO_TIME
from bayesrel._readers.counting.runs import CULPRIT, HANDLED, SUCCEEDED, Runs
from bayesrel._readers.counting.tally import tally
from bayesrel._readers.options import Options
from bayesrel._structures.base import Structure
from bayesrel._structures.runs import Paths, batches
from bayesrel._support.arrays import Floats, Ints


def simulated_evidence(
    structure: Structure,
    points: Floats,
    runs: int,
    rng: np.random.Generator,
    *,
    periods: Ints | None = None,
    times: Ints | None = None,
) -> Evidence:
    """Give what `read` would count in a table of simulated runs.

    Parameters
    ----------
    points
        The structure's parameters: one vector, or (parameters, periods) where the components' failure
        probabilities vary. The rows are those of the first period.
    periods, times
        By run: its column of `points`, and its start in nanoseconds after 1970.
    """
    points = np.asarray(points, dtype=np.float64).reshape(structure.size, -1)
    if periods is not None:
        periods = np.ascontiguousarray(periods, dtype=np.int64)
        if len(periods) != runs or periods.min() < 0 or periods.max() >= points.shape[1]:
            raise ValueError("`periods` must give a column of `points` for each run.")
    starts = np.broadcast_to(np.asarray(NO_TIME if times is None else times, dtype=np.int64), runs)
    parts, done = [], 0
    for paths in batches(structure.simulator(points), runs, rng, periods):
        parts.append(counted(paths, starts[done : done + len(paths.failed)]))
        done += len(paths.failed)
    return sum(parts[1:], parts[0])


def counted(paths: Paths, starts: Ints) -> Evidence:
    """Count runs by the rule that `read` follows."""
    fate = np.where(paths.handled, HANDLED, SUCCEEDED)
    fate[paths.bounds[1:][paths.failed] - 1] = CULPRIT
    visits = len(fate)
    runs = Runs(
        names=list(paths.names),
        entry_names=list(paths.entries or paths.names),
        bounds=paths.bounds,
        entry=paths.entry if paths.entries else paths.unit[paths.bounds[:-1]],
        start=starts,
        failed=paths.failed,
        trace=pa.array(np.arange(len(starts))).cast(pa.string()),
        kept=np.zeros(len(starts)),
        tail_sampled=np.zeros(len(starts), dtype=bool),
        row=np.arange(visits),
        error=fate != SUCCEEDED,
        caller=np.full(visits, -1),
        operation=np.zeros(visits, dtype=np.int64),
        began=np.full(visits, NO_TIME),
        ended=np.full(visits, NO_TIME),
        asynchronous=np.zeros(visits, dtype=bool),
        component=paths.unit,
        fate=fate,
        depth=np.zeros(visits, dtype=np.int64),
        retried=np.zeros(visits, dtype=bool),
        nanoseconds=np.full(visits, -1),
        notes=EvidenceData(),
    )
    return Evidence(tally(runs, Options()))
