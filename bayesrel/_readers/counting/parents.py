"""Make each trace a tree. Spans are sorted by trace and start, and are then named by their place."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel._readers import ids
from bayesrel._readers.batches import NO_TIME, SHARED
from bayesrel._support.jit import compiled


@compiled()
def in_order(bounds: Any, start: Any, data: Any, offsets: Any, others: Any, order: Any) -> tuple[Any, Any]:
    """Sort each trace's stretch of `order` by start, span id and the columns of `others`.

    It is a bottom-up merge sort. Returns the order, and flags for the rows that repeat the one before.
    """
    spare = np.empty_like(order)
    repeats = np.zeros(len(order), np.bool_)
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
                        from_left = _tie(data, offsets, others, order[left], order[right]) <= 0
                    spare[place] = order[left if from_left else right]
                    left, right = left + from_left, right + 1 - from_left
                for place in range(low, high):
                    order[place] = spare[place]
            width *= 2
        for place in range(first + 1, last):
            if start[order[place]] == start[order[place - 1]]:
                repeats[place] = _tie(data, offsets, others, order[place], order[place - 1]) == 0
    return order, repeats


@compiled()
def _tie(data: Any, offsets: Any, others: Any, a: int, b: int) -> int:
    by_id = ids.compare(data, offsets, a, b)
    if by_id:
        return by_id
    for column in range(others.shape[0]):
        if others[column, a] != others[column, b]:
            return -1 if others[column, a] < others[column, b] else 1
    return 0


# In place of a parent.
NONE, ABSENT, SEQUEL, CIRCULAR = -1, -2, -3, -4


@compiled()
def match_ids(bounds: Any, own: Any, named: Any) -> tuple[Any, Any]:
    """Find the first span of the trace with each span's own id, and with its parent's, or -1."""
    namesake, parent = np.empty(len(own), np.int64), np.empty(len(own), np.int64)
    table = np.empty(4 * len(own) + 4, np.int64)  # Open addressing, at most half full.
    for trace in range(len(bounds) - 1):
        first, last = bounds[trace], bounds[trace + 1]
        mask = 1
        while mask < 2 * (last - first):
            mask = 2 * mask + 1
        for slot in range(mask + 1):
            table[slot] = -1
        for span in range(first, last):
            slot = own[span] & mask
            while table[slot] >= 0 and own[table[slot]] != own[span]:
                slot = (slot + 1) & mask
            if table[slot] < 0:
                table[slot] = span
            namesake[span] = table[slot]
        for span in range(first, last):
            slot = named[span] & mask
            while table[slot] >= 0 and own[table[slot]] != named[span]:
                slot = (slot + 1) & mask
            parent[span] = table[slot]
    return namesake, parent


@compiled()
def choose_parents(bounds: Any, start: Any, link: Any, namesake: Any, named: Any, blank: Any) -> Any:
    """Choose among spans that share an id: the last to start at or before the child, else the first.

    A server half is the child of the client half, and is preferred to it as a parent. `blank` marks
    parents spelt like "0" or "null", which mean none unless another span really has that id.
    """
    parent = np.empty(len(start), np.int64)
    best = np.full((2, len(start)), -1, np.int64)  # By server half or not, and id.
    for span in range(len(start) - 1, -1, -1):
        best[int(link[span] == SHARED), namesake[span]] = span
    for trace in range(len(bounds) - 1):
        ahead, last = bounds[trace], bounds[trace + 1]
        for span in range(bounds[trace], last):
            while ahead < last and start[ahead] <= start[span]:
                best[int(link[ahead] == SHARED), namesake[ahead]] = ahead
                ahead += 1
            target = named[span]
            if link[span] == SHARED and best[0, namesake[span]] >= 0:
                parent[span] = best[0, namesake[span]]
            elif blank[span] and (target < 0 or target == namesake[span]):
                parent[span] = NONE
            elif target < 0:
                parent[span] = ABSENT
            else:
                parent[span] = best[int(best[1, target] >= 0), target]
    return parent


@compiled()
def break_cycles(parent: Any) -> None:
    """Mark every span that is its own ancestor as `CIRCULAR`."""
    reached_from = np.full(len(parent), -1, np.int64)
    for origin in range(len(parent)):
        span = origin
        while span >= 0 and reached_from[span] < 0:
            reached_from[span] = origin
            span = parent[span]
        if span >= 0 and reached_from[span] == origin:
            while parent[span] >= 0:
                above = parent[span]
                parent[span] = CIRCULAR
                span = above


def fragments(start: Any, link: Any, component: Any, namesake: Any) -> list[tuple[Any, Any]]:
    """Pair each span without a start with the timed span that it adds to, as Zipkin's late data does."""
    untimed = np.flatnonzero((start == NO_TIME) & (start[namesake] != NO_TIME))
    if not len(untimed):
        return []
    wholes = np.flatnonzero((start != NO_TIME) & np.isin(namesake, namesake[untimed]))
    homes = {(namesake[span], link[span], component[span]): span for span in wholes[::-1]}
    found = ((span, homes.get((namesake[span], link[span], component[span]))) for span in untimed)
    return [(span, home) for span, home in found if home is not None]
