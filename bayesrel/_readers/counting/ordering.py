"""Put the spans of each trace in an order that owes nothing to the order of rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel._readers import ids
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
