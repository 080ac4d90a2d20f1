"""Park, Park and Shin's (1996) greedy split of pairwise rates into shocks."""

from __future__ import annotations

import numpy as np

from bayesrel._support.arrays import Floats, Ints
from bayesrel._support.jit import compiled

_ROUNDING = 1e-13


@compiled()
def greedy(pairs: Ints, shared: Floats, own: Floats) -> tuple[Ints, Floats]:
    """Give each draw's shocks, (draws, slots), as bit masks of units and their rates.

    `shared` (draws, pairs) is the rate at which each pair fails together, and `own` (draws, units) the
    whole rate of each unit. The smallest shared rate that is left becomes a shock on the pair and on
    every further unit that still shares something with all its members. Where a unit runs out of rate,
    the published method stops; this goes on without that unit, so that some pairs fall short.
    """
    draws, size = own.shape
    masks = np.zeros((draws, len(pairs) + size), dtype=np.int64)
    rates = np.zeros(masks.shape)
    left, whole = np.zeros((size, size)), np.zeros((size, size))
    members = np.empty(size, dtype=np.int64)
    for draw in range(draws):
        for k in range(len(pairs)):
            i, j = pairs[k, 0], pairs[k, 1]
            left[i, j] = left[j, i] = whole[i, j] = whole[j, i] = shared[draw, k]
        for i in range(size):
            left[i, i] = whole[i, i] = own[draw, i]
        for slot in range(masks.shape[1]):
            count = _next_shock(pairs, left, members)
            if count == 0:
                break
            rate = left[members[0], members[1]]
            for i in members[:count]:
                rate = min(rate, left[i, i])
                masks[draw, slot] |= 1 << i
            rates[draw, slot] = rate
            for i in members[:count]:
                for j in members[:count]:
                    rest = left[i, j] - rate
                    left[i, j] = rest if rest > _ROUNDING * whole[i, j] else 0.0
    return masks, rates


@compiled()
def _next_shock(pairs: Ints, left: Floats, members: Ints) -> int:
    """Fill in the members of the next shock, and count them."""
    least, count = np.inf, 0
    for k in range(len(pairs)):
        i, j = pairs[k, 0], pairs[k, 1]
        if 0 < left[i, j] < least * (1 - _ROUNDING) and left[i, i] > 0 and left[j, j] > 0:
            least, count, members[0], members[1] = left[i, j], 2, i, j
    if count == 0:
        return 0
    for i in range(len(left)):
        joins = left[i, i] > 0
        for j in members[:count]:
            joins = joins and j != i and left[i, j] > 0
        if joins:
            members[count] = i
            count += 1
    return count


@compiled()
def totals(wanted: Ints, masks: Ints, rates: Floats) -> Floats:
    """Add up, for each draw, the rates of the shocks that take all of each wanted set: (draws, sets)."""
    result = np.zeros((len(masks), len(wanted)))
    for draw in range(len(masks)):
        for slot in range(masks.shape[1]):
            mask, rate = masks[draw, slot], rates[draw, slot]
            for row in range(len(wanted)):
                result[draw, row] += rate if mask & wanted[row] == wanted[row] else 0.0
    return result
