"""The one counting rule, for spans and for visit tables, as docs/inputs.md states it.

It is a pure function from a batch of whole traces to evidence that adds.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from bayesrel._evidence import EvidenceData
from bayesrel._evidence.findings import Finding, note
from bayesrel._readers import ids
from bayesrel._readers.batches import FAILED, NO_TIME, OK, SHARED, TAIL, UNSTATED, treated
from bayesrel._readers.counting import parents, walk
from bayesrel._readers.counting.parents import in_order
from bayesrel._readers.counting.runs import (
    CULPRIT,
    CUT,
    HANDLED,
    SUCCEEDED,
    Runs,
    bounds_of,
    coded,
    traces_of,
    values,
)
from bayesrel._readers.counting.tally import tally
from bayesrel._readers.options import Options
from bayesrel._support.arrays import Ints, Mask
from bayesrel._support.errors import InputError


def runs_of(batch: pa.RecordBatch, options: Options) -> Runs:
    """Work out the visits of every trace in a batch of `SPANS` or `VISITS`, and the fate of each."""
    return runs_of_spans(batch) if "span" in batch.schema.names else runs_of_visits(batch, options)


def count(batch: pa.RecordBatch, options: Options) -> EvidenceData:
    """Count a batch that holds every row of each of its traces, in any order."""
    return tally(runs_of(batch, options), options) if batch.num_rows else EvidenceData()


ROOTLESS = note("rootless-traces", "Traces left out because they have no root span")
_ENDLESS = note("spans-without-end", "Spans without an end, taken to end as they start")
_REPEATED = note("repeated-spans", "Repeated spans dropped")
_FRAGMENTS = note("late-fragments", "Late fragments merged into their spans")
_UNTIMED = note("spans-without-start", "Spans without a start time, ordered last and by id")
_REUSED_IDS = note("reused-span-ids", "Spans that reuse another's id, told apart by their start")
_ADOPTED = {
    parents.NONE: note("extra-roots", "Further roots hung under their trace's first root"),
    parents.ABSENT: note("orphan-spans", "Orphan spans, whose parent is absent, adopted by the root"),
    parents.CIRCULAR: note("cyclic-spans", "Spans in a cycle of parents, hung under the root"),
}


@dataclass(frozen=True)
class _Spans:
    """Columns of spans, sorted by trace and start. Ids are hashed."""

    row: Ints
    trace: Ints
    start: Ints
    link: Ints
    end: Ints
    error: Mask
    parent_id: Ints
    component: Ints
    own_id: Ints

    def only(self, chosen: Any) -> _Spans:
        return _Spans(*(getattr(self, item.name)[chosen] for item in fields(self)))

    def bounds(self) -> Ints:
        return bounds_of(np.bincount(self.trace))


def runs_of_spans(batch: pa.RecordBatch) -> Runs:
    """Turn whole traces into runs."""
    component, names = coded(batch["component"])
    operation, entry_names = coded(batch["operation"])
    done: dict[Finding, int] = {}
    spans = _merged(_sorted(batch, component, operation, done), done)
    parent, roots = _tree(spans, done)
    done[_ENDLESS] = int((spans.end == NO_TIME).sum())
    caller = walk.callers(parent, spans.component)
    first, following = walk.link_calls(caller)
    visits, depth, bounds = walk.depth_first(roots, caller, first, following)
    ended = np.where(spans.end == NO_TIME, spans.start, spans.end)
    fate, retried = walk.blame(visits, bounds, first, following, spans.component, spans.error, ended)
    place = np.zeros(len(caller), np.int64)
    place[visits] = np.arange(len(visits))
    return Runs(
        names=names,
        entry_names=entry_names,
        bounds=bounds,
        entry=operation[spans.row[roots]],
        start=spans.start[roots],
        failed=spans.error[roots],
        row=spans.row[visits],
        component=spans.component[visits],
        fate=fate[visits],
        error=spans.error[visits],
        depth=depth,
        retried=retried[visits],
        nanoseconds=walk.own_time(visits, first, following, spans.start, spans.end),
        sampling=values(batch, "sampling")[spans.row[visits]],
        trace=batch["trace"].take(spans.row[roots]),
        kept=values(batch, "sampling")[spans.row[roots]],
        tail_sampled=values(batch, "flags")[spans.row[roots]] & TAIL > 0,
        caller=np.where(caller[visits] < 0, -1, place[caller[visits]]),
        operation=operation[spans.row[visits]],
        erred=spans.error[visits],
        began=spans.start[visits],
        ended=spans.end[visits],
        asynchronous=np.zeros(len(visits), bool),
        notes=treated(done),
    )


def _sorted(batch: pa.RecordBatch, component: Ints, operation: Ints, done: dict[Finding, int]) -> _Spans:
    """Sort spans, and drop exact repeats."""
    trace, bounds = traces_of(batch)
    start = values(batch, "start").copy()
    columns = [values(batch, "flags") & SHARED, values(batch, "end"), values(batch, "error")]
    others = np.array([*columns, ids.hashes(batch["parent"]), component, operation], np.int64)
    grouped = np.argsort(trace, kind="stable")
    order, repeats = in_order(bounds, start, *ids.buffers(batch["span"]), others, grouped)
    done[_REPEATED] = int(repeats.sum())
    order = order[~repeats]
    link, end, error, parent_id, component = (column[order] for column in others[:5])
    own_id = ids.hashes(batch["span"])[order]
    return _Spans(order, trace[order], start[order], link, end, error > 0, parent_id, component, own_id)


def _merged(spans: _Spans, done: dict[Finding, int]) -> _Spans:
    """Fold each fragment without a start into the span that it belongs to."""
    if not (spans.start == NO_TIME).any():
        return spans
    namesake, _ = parents.match_ids(spans.bounds(), spans.own_id, spans.parent_id)
    kept = np.ones(len(namesake), bool)
    for fragment, whole in parents.fragments(spans.start, spans.link, spans.component, namesake):
        spans.error[whole] |= spans.error[fragment]
        kept[fragment] = False
    done[_FRAGMENTS] = int((~kept).sum())
    done[_UNTIMED] = int((spans.start[kept] == NO_TIME).sum())
    return spans.only(kept)


def _tree(spans: _Spans, done: dict[Finding, int]) -> tuple[Ints, Ints]:
    """Give every span's parent, and the root of each trace that has one."""
    bounds = spans.bounds()
    namesake, named = parents.match_ids(bounds, spans.own_id, spans.parent_id)
    blank = np.zeros(len(named), bool)
    doubtful = np.flatnonzero((named < 0) | (named == namesake))
    blank[doubtful] = np.isin(spans.parent_id[doubtful], _no_parent())
    parent = parents.choose_parents(bounds, spans.start, spans.link, namesake, named, blank)
    parents.break_cycles(parent)

    tops = np.flatnonzero(parent == parents.NONE)
    rooted, earliest = np.unique(spans.trace[tops], return_index=True)
    root = np.full(len(bounds) - 1, -1)
    root[rooted] = tops[earliest]
    loose = np.flatnonzero(parent < 0)
    adopter = root[spans.trace[loose]]
    adopted = (adopter >= 0) & (adopter != loose)
    done[ROOTLESS] = len(root) - len(rooted)
    done.update({label: int((parent[loose[adopted]] == why).sum()) for why, label in _ADOPTED.items()})
    twins = np.flatnonzero(namesake != np.arange(len(namesake)))
    clashes = spans.link[twins] == spans.link[namesake[twins]]
    done[_REUSED_IDS] = int(clashes.sum())
    parent[loose[adopted]] = adopter[adopted]
    return parent, root[rooted]


@cache
def _no_parent() -> Ints:
    """Hash the ways in which exports spell the parent of a root."""
    words = ["null", "none", "nil", "nan", "na", "n/a", "root", "undefined", "<na>", "(null)", "#n/a"]
    cased = [spell(word) for word in words for spell in (str.lower, str.upper, str.title)]
    zeros = [prefix + "0" * count for count in range(1, 12) for prefix in ("", "0x")]
    others = ["", "-", "-1", "NaN", "\\N", "00000000-0000-0000-0000-000000000000"]
    return ids.hashes(pa.array([*cased, *zeros, *others], pa.string()))


JOINED = note("joined-runs", "Runs joined from rows in several files")
RESTARTED = note("restarted-runs", "Joined runs that begin with the same component in each file")
SEPARATE = note("separate-runs", "Run ids used in several files, and counted as a separate run in each")


class TwoOutcomes(InputError):
    """A run is said both to pass and to fail. The arguments are its id and two (file, line) pairs."""


def runs_of_visits(batch: pa.RecordBatch, options: Options) -> Runs:
    """Turn the rows of whole runs into runs."""
    component, names = coded(batch["component"])
    operation, entry_names = coded(batch["operation"])
    row, bounds, done = _in_order(batch, component, options)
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
        sampling=np.zeros(len(row)),
        trace=batch["trace"].take(row[bounds[:-1]]),
        kept=np.zeros(len(outcome)),
        tail_sampled=np.zeros(len(outcome), bool),
        caller=np.full(len(row), -1),
        operation=operation[row],
        erred=status > OK,
        began=began,
        ended=np.where((began == NO_TIME) | (duration < 0), NO_TIME, began + duration),
        asynchronous=np.zeros(len(row), bool),
        notes=treated(done),
    )


def _in_order(
    batch: pa.RecordBatch, component: Ints, options: Options
) -> tuple[Ints, Ints, dict[Finding, int]]:
    """Sort rows by run, time and place. Without times, a run can't reach beyond its file."""
    trace, bounds = traces_of(batch)
    start, file, line = (values(batch, name) for name in ("start", "file", "line"))
    if file.min() == file.max():
        return np.lexsort((line, start, trace)), bounds, {}
    untimed = np.bincount(trace, start == NO_TIME) > 0
    apart = untimed | (not options.join_files)
    _, run = np.unique(trace << 31 | np.where(apart[trace], file, 0), return_inverse=True)
    row = np.lexsort((line, file, start, run))
    _, heads = np.unique(trace[row] << 31 | file[row], return_index=True)
    owner, opening = trace[row[heads]], component[row[heads]]
    spread = np.bincount(owner) > 1
    differs = np.zeros(len(spread), bool)
    differs[owner[1:][(owner[1:] == owner[:-1]) & (opening[1:] != opening[:-1])]] = True
    flags = {SEPARATE: spread & apart, JOINED: spread & ~apart, RESTARTED: spread & ~apart & ~differs}
    return row, bounds_of(np.bincount(run)), {label: int(flag.sum()) for label, flag in flags.items()}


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
