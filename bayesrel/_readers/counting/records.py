"""From records to spans: sort them, and merge those that describe one span."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesrel._evidence.findings import Finding, note
from bayesrel._readers import ids
from bayesrel._readers.batches import FRAGMENT, NARROW, NO_TIME, PLAIN_ROWS, SHARED, UNENDED
from bayesrel._readers.counting.runs import bounds_of, coded, traces_of, values
from bayesrel._readers.meaning import CLIENT, SERVER, UNSPECIFIED
from bayesrel._support.arrays import Ints, Mask
from bayesrel._support.jit import compiled, jitable

_REPEATED = note("repeated-spans", "Repeated spans merged")
_FRAGMENTS = note("late-fragments", "Late fragments merged into their spans")
_JOINED = note("short-trace-ids", "Trace ids of 64 bits joined to the longer id that they end")
_UNKNOWN_END = np.iinfo(np.int64).min  # While records merge, so that any known end is later.


@dataclass
class Spans:
    """Columns of spans, sorted by trace and start. Ids are hashed, and names are numbered by `Names`."""

    row: Ints
    trace: Ints
    start: Ints
    end: Ints
    error: Mask
    kind: Any
    flags: Any
    own_id: Ints
    parent_id: Ints
    service: Ints
    component: Ints
    operation: Ints
    peer: Ints
    address: Ints
    kept: Any

    def __len__(self) -> int:
        return len(self.row)

    def only(self, chosen: Any) -> Spans:
        """Select spans by a mask, or by their places."""
        return Spans(*(getattr(self, item.name)[chosen] for item in fields(self)))

    def bounds(self) -> Ints:
        """Give the bounds of the traces."""
        return bounds_of(np.bincount(self.trace))

    def flagged(self, flag: int) -> Mask:
        """Tell which spans have a flag."""
        return self.flags & flag != 0


@dataclass
class Names:
    """What the numbers in `Spans` stand for. The peer and the address 0 are the empty text."""

    components: list[str]
    operations: list[str]
    peers: list[str]
    addresses: list[str]


def spans_of(batch: pa.RecordBatch, done: Counter[Finding]) -> tuple[Spans, Names]:
    """Give each span of a batch once, whatever the order of its records."""
    (component, components), (operation, operations) = coded(batch["component"]), coded(batch["operation"])
    (peer, peers), (address, addresses) = _optional(batch["peer"]), _optional(batch["address"])
    trace, done[_JOINED] = joined_traces(batch)
    start, end, flags, service = (values(batch, name) for name in ("start", "end", "flags", "service"))
    end, parent_id = np.where(end == NO_TIME, _UNKNOWN_END, end), ids.hashes(batch["parent"])
    ties = np.array([flags & SHARED, service, end, parent_id, component, operation], np.int64)
    bounds, grouped = bounds_of(np.bincount(trace)), np.argsort(trace, kind="stable")
    order, superseded = _in_order(bounds, start.copy(), *ids.buffers(batch["span"]), ties, grouped)
    spans = Spans(
        *(np.arange(len(batch)), trace, start, end, values(batch, "error"), values(batch, "kind"), flags),
        *(ids.hashes(batch["span"]), parent_id, service, component, operation, peer, address),
        values(batch, "sampling"),
    ).only(order)
    names = Names(components, operations, peers, addresses)
    earlier = np.flatnonzero(superseded)
    done[_REPEATED] = len(earlier)
    if len(earlier):
        latest = np.flatnonzero(~superseded)
        spans = _merged(spans, earlier, latest[np.searchsorted(latest, earlier)], names)
    if (spans.start == NO_TIME).any() or spans.flagged(FRAGMENT).any():
        parts, wholes = _fragments(spans)
        done[_FRAGMENTS] = len(parts)
        spans = _merged(spans, parts, wholes, names)
    spans.end[spans.end == _UNKNOWN_END] = NO_TIME
    return spans, names


def _optional(texts: pa.Array) -> tuple[Ints, list[str]]:
    offsets = ids.buffers(texts)[1]
    if offsets[0] == offsets[-1]:
        return np.zeros(len(texts), np.int32), [""]
    codes, names = coded(texts)
    return (codes + 1, ["", *names]) if names[0] else (codes, names)


def joined_traces(batch: pa.RecordBatch) -> tuple[Ints, int]:
    """Number each row's trace, joining a 64-bit id to the one longer id that it ends. Count those joined."""
    trace, _ = traces_of(batch)
    narrow = values(batch, "flags") & NARROW != 0
    if not narrow.any():
        return trace, 0
    _, example = np.unique(trace, return_index=True)
    _, family = np.unique(values(batch, "family")[example], return_inverse=True)
    long = np.flatnonzero(pc.binary_length(batch["trace"]).to_numpy()[example] > 16)
    target = np.full(len(example), -1)
    target[family[long]] = np.where(np.bincount(family[long])[family[long]] == 1, long, -1)
    joining = (np.bincount(trace, narrow) > 0) & (target[family] >= 0)
    _, numbers = np.unique(np.where(joining, target[family], np.arange(len(example))), return_inverse=True)
    return numbers[trace], int(joining.sum())


def _plain_order(bounds: Any, start: Any, data: Any, offsets: Any, ties: Any, order: Any) -> tuple[Any, Any]:
    trace = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    order = order[np.lexsort((start[order], trace))]
    with_next = (np.diff(trace) == 0) & (start[order[1:]] == start[order[:-1]])
    tied = np.flatnonzero(np.r_[with_next, False] | np.r_[False, with_next])
    rows = order[tied]
    keys = np.vstack([trace[tied], start[rows], ids.ranks(data, offsets, rows), ties[:, rows]])
    by_keys = np.lexsort(keys[::-1])
    order[tied], keys = rows[by_keys], keys[:5, by_keys]
    superseded = np.zeros(len(order), np.bool_)
    superseded[tied[:-1]] = (keys[:, 1:] == keys[:, :-1]).all(axis=0)
    return order, superseded


@compiled(PLAIN_ROWS, lambda bounds, start, *_: len(start), _plain_order)
def _in_order(bounds: Any, start: Any, data: Any, offsets: Any, ties: Any, order: Any) -> tuple[Any, Any]:
    """Sort each trace's stretch of `order` by start, span id and the rows of `ties`.

    It is a bottom-up merge sort. Returns the order, and flags for the records that describe the same span as
    the next: they agree up to the second row of `ties`.
    """
    spare = np.empty_like(order)
    superseded = np.zeros(len(order), np.bool_)
    for trace in range(len(bounds) - 1):
        first, last = bounds[trace], bounds[trace + 1]
        width = 1
        while width < last - first:
            for low in range(first, last - width, 2 * width):
                middle, high = low + width, min(low + 2 * width, last)
                left, right = low, middle
                for place in range(low, high):
                    if left == middle or right == high:
                        from_left = right == high
                    elif start[order[left]] != start[order[right]]:
                        from_left = start[order[left]] < start[order[right]]
                    else:
                        from_left = _tie(data, offsets, ties, order[left], order[right]) <= 0
                    spare[place] = order[left if from_left else right]
                    left, right = left + from_left, right + 1 - from_left
                for place in range(low, high):
                    order[place] = spare[place]
            width *= 2
        for place in range(first, last - 1):
            a, b = order[place], order[place + 1]
            if start[a] == start[b] and ties[0, a] == ties[0, b] and ties[1, a] == ties[1, b]:
                superseded[place] = ids.compare(data, offsets, a, b) == 0
    return order, superseded


@jitable()
def _tie(data: Any, offsets: Any, ties: Any, a: int, b: int) -> int:
    by_id = ids.compare(data, offsets, a, b)
    if by_id:
        return by_id
    for row in range(ties.shape[0]):
        if ties[row, a] != ties[row, b]:
            return -1 if ties[row, a] < ties[row, b] else 1
    return 0


def _merged(spans: Spans, parts: Ints, wholes: Ints, names: Names) -> Spans:
    """Fold each of `parts` into the span that it belongs to, which takes from it whatever it lacks."""
    if not len(parts):
        return spans
    for column in (spans.error, spans.end, spans.kind, spans.peer, spans.address, spans.kept):
        np.maximum.at(column, wholes, column[parts])
    np.bitwise_or.at(spans.flags, wholes, spans.flags[parts])
    spans.flags[spans.end != _UNKNOWN_END] &= ~UNENDED
    lacks = (
        (spans.parent_id == ids.EMPTY_HASH, (spans.parent_id,)),
        (spans.operation == (-1 if names.operations[0] else 0), (spans.operation,)),
        (spans.service == 0, (spans.service, spans.component)),
    )
    for blank, columns in lacks:
        gives = blank[wholes] & ~blank[parts]
        for column in columns:
            column[wholes[gives]] = column[parts[gives]]
    return spans.only(np.delete(np.arange(len(spans)), parts))


def _fragments(spans: Spans) -> tuple[Ints, Ints]:
    """Pair each fragment with the span that it adds to, as Zipkin does with data that comes in parts."""
    by_id = np.lexsort((spans.service, spans.own_id, spans.trace))
    a, b = by_id[:-1], by_id[1:]
    same_id = (spans.own_id[a] == spans.own_id[b]) & (spans.trace[a] == spans.trace[b])
    alike = (spans.service[a] == spans.service[b]) | (spans.service[a] == 0) | (spans.service[b] == 0)
    bounds = np.flatnonzero(np.concatenate(([True], ~same_id, [True])))
    pairs = []
    for group in np.unique(np.searchsorted(bounds, np.flatnonzero(same_id & alike), "right")):
        records = by_id[bounds[group - 1] : bounds[group]].tolist()
        records.sort(key=lambda at: (spans.start[at] == NO_TIME, not _is_whole(spans, at), at))
        wholes: list[int] = []
        for record in records:
            # Only the nearest few are tried, so that an id that fills a trace takes no quadratic time.
            fitting = [whole for whole in wholes[-8:] if _adds_to(spans, record, whole)]
            fitting.sort(key=lambda whole: (spans.flags[whole] ^ spans.flags[record]) & SHARED)
            if fitting:
                pairs.append((record, fitting[0]))
            else:
                wholes.append(record)
    return tuple(np.array(pairs, np.int64).reshape(-1, 2).T)  # type: ignore[return-value]


def _is_whole(spans: Spans, at: int) -> bool:
    return bool(spans.start[at] != NO_TIME and spans.end[at] != _UNKNOWN_END and spans.service[at])


def _adds_to(spans: Spans, part: int, whole: int) -> bool:
    """Tell whether a record is more of a span with the same id, and not its other half or a namesake."""
    service, kind = spans.service[[part, whole]], spans.kind[[part, whole]]
    if (service.all() and service[0] != service[1]) or (UNSPECIFIED not in kind and kind[0] != kind[1]):
        return False
    if not spans.flags[part] & FRAGMENT:
        return bool(spans.start[part] == NO_TIME and service[0] == service[1])
    shared = spans.flags[[part, whole]] & SHARED
    if _is_whole(spans, part):
        parents = set(spans.parent_id[[part, whole]]) - {ids.EMPTY_HASH}
        return bool(shared[0] == shared[1] and len(parents) < 2 and spans.start[part] < spans.end[whole])
    if shared[0] > shared[1]:
        return bool(kind[1] == SERVER)
    return bool(shared[0] == shared[1] or kind[0] != CLIENT)
