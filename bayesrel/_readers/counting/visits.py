"""The counting rule for tables of visits, as docs/tables.md states it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from bayesrel._readers.batches import FAILED, NO_TIME, OK, UNSTATED, treated
from bayesrel._readers.counting.reuse import runs_in_order
from bayesrel._readers.counting.runs import (
    CULPRIT,
    CUT,
    HANDLED,
    SUCCEEDED,
    Runs,
    coded,
    values,
)
from bayesrel._readers.options import Options
from bayesrel._support.arrays import Ints, Mask
from bayesrel._support.errors import InputError


class TwoOutcomes(InputError):
    """A run is said both to pass and to fail. The arguments are its id and two (file, line) pairs."""


def runs_of_visits(batch: pa.RecordBatch, options: Options) -> Runs:
    """Turn the rows of whole runs into runs."""
    component, names = coded(batch["component"])
    operation, entry_names = coded(batch["operation"])
    row, bounds, done = runs_in_order(batch, component, options)
    run = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    component, status = component[row], values(batch, "status")[row]
    outcome = _outcomes(batch, row, bounds)

    retried = _retried(run, component, status, outcome[run] == FAILED)
    suspects = np.flatnonzero((status == FAILED) & ~retried & (outcome[run] != OK))
    blamed, first = np.unique(run[suspects], return_index=True)
    culprit = np.full(len(outcome), len(row))
    culprit[blamed] = suspects[first]
    fate = np.where(status == OK, SUCCEEDED, HANDLED)
    fate[culprit[blamed]] = CULPRIT
    fate[np.arange(len(row)) > culprit[run]] = CUT
    began, duration = values(batch, "start")[row], values(batch, "duration")[row]
    return Runs(
        names=names,
        entry_names=entry_names,
        bounds=bounds,
        entry=operation[row[bounds[:-1]]],
        start=values(batch, "start")[row[bounds[:-1]]],
        failed=(culprit < len(row)) | (outcome == FAILED),
        row=row,
        component=component,
        fate=fate,
        error=status != OK,
        depth=np.zeros(len(row), np.int64),
        retried=retried,
        nanoseconds=duration,
        trace=batch["trace"].take(row[bounds[:-1]]),
        kept=values(batch, "sampling")[row[bounds[:-1]]],
        tail_sampled=np.zeros(len(outcome), bool),
        caller=np.full(len(row), -1),
        operation=operation[row],
        began=began,
        ended=np.where((began == NO_TIME) | (duration < 0), NO_TIME, began + duration),
        asynchronous=np.zeros(len(row), bool),
        notes=treated(done),
    )


def _outcomes(batch: pa.RecordBatch, row: Ints, bounds: Ints) -> Any:
    """Give each run's outcome, which any of its rows may state."""
    stated = values(batch, "outcome")[row]
    worst = np.maximum.reduceat(stated, bounds[:-1])
    best = np.minimum.reduceat(np.where(stated == UNSTATED, FAILED, stated), bounds[:-1])
    for run in np.flatnonzero(best < worst)[:1]:
        within = slice(bounds[run], bounds[run + 1])
        pair = batch.take([row[within][stated[within] == said][0] for said in (OK, FAILED)]).to_pylist()
        raise TwoOutcomes(pair[0]["trace"], *((item["file"], item["line"]) for item in pair))
    return worst


def _retried(run: Ints, component: Ints, status: Any, in_failed_run: Mask) -> Mask:
    """Flag the failed visits that a later successful visit to the same component follows."""
    places = np.flatnonzero(in_failed_run)
    pairs, pair = np.unique(run[places] << 31 | component[places], return_inverse=True)
    last_success = np.full(len(pairs), -1)
    np.maximum.at(last_success, pair, np.where(status[places] == OK, places, -1))
    retried = np.zeros(len(run), bool)
    retried[places] = (status[places] == FAILED) & (last_success[pair] > places)
    return retried
