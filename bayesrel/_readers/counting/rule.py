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
from bayesrel._readers.batches import NO_TIME, SHARED, TAIL, treated
from bayesrel._readers.counting import parents, walk
from bayesrel._readers.counting.parents import in_order
from bayesrel._readers.counting.runs import (
    Runs,
    bounds_of,
    coded,
    traces_of,
    values,
)
from bayesrel._readers.counting.tally import tally
from bayesrel._readers.counting.visits import runs_of_visits
from bayesrel._readers.options import Options
from bayesrel._support.arrays import Ints, Mask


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
