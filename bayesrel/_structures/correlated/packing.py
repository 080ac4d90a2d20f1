"""The linear programme that finds shocks where the greedy way fails.

No pair and no unit may get more than its rate. Within that, the programme first meets as much of each
pair's rate as it can, and then prefers large shocks, as the greedy way does. It is a revised simplex
method of our own because a fit solves thousands of them, over up to a million columns that are never
stored, with rates many orders apart.
"""

from __future__ import annotations

import numpy as np

from bayesrel._support.arrays import Floats, Ints
from bayesrel._support.jit import compiled

_TOLERANCE = 1e-10
_POOL = 256
_SLICE = 4096
_MOST_PREFERRING = 100  # Slices priced for the second aim, which is only a preference.
_PIVOTS_PER_ROW = 200


@compiled()
def pack(rows: Ints, limits: Floats, cliques: Ints) -> tuple[Ints, Floats]:
    """Give each draw's shocks, (draws, rows), as bit masks and rates.

    ``rows[i, j]`` is the place in `limits` (draws, rows) of a pair's rate, or, with i = j, a unit's.
    The units come last. `cliques` are the masks to choose from.
    """
    masks, rates = np.zeros(limits.shape, dtype=np.int64), np.zeros(limits.shape)
    for draw in range(len(limits)):
        _solve(rows, limits[draw], cliques, masks[draw], rates[draw])
    return masks, rates


@compiled()
def _solve(rows: Ints, limit: Floats, cliques: Ints, basis: Ints, level: Floats) -> None:
    """Run the simplex method from the slacks. Rows and columns are scaled to a largest entry of 1.

    `prices` has a row for each aim. The entering shock comes from a small pool, which is refilled from one
    slice of the cliques at a time. An aim is reached when every slice in turn has been barren.
    """
    size, pairs = len(limit), len(limit) - len(rows)
    inverse, prices, total = np.zeros((size, size)), np.zeros((2, size)), limit[pairs:].sum()
    for row in range(size):
        inverse[row, row] = level[row] = 1.0
        prices[0 if row < pairs else 1, row] = 1.0 if row < pairs else -limit[row] / total
    costs = prices.copy()
    used, column, worth = np.empty(size, dtype=np.int64), np.empty(size), np.empty(rows.shape)
    pool, budget = np.zeros(min(_POOL, len(cliques)), dtype=np.int64), _PIVOTS_PER_ROW * size
    slices = -(-len(cliques) // _SLICE) | 1  # Odd, so that a slice is not of masks that share their low bits.
    for phase in range(2):
        barren = priced = 0
        while budget > 0:
            _appraise(rows, limit, prices[phase], worth)
            mask, best = _best_shock(rows, limit, prices, worth, pool, phase, used)
            slack = _better_slack(prices, costs, phase, best)
            if slack >= 0:
                mask = 0
            elif mask == 0:
                if barren == slices or (phase == 1 and priced == _MOST_PREFERRING):
                    break
                _refill(
                    rows, limit, prices, worth, cliques[priced % slices :: slices].copy(), phase, used, pool
                )
                barren, priced = barren + 1, priced + 1
                continue
            first, second = _entering(rows, limit, prices, inverse, mask, slack, used, column)
            if slack >= 0:
                first, second = first - costs[0, slack], second - costs[1, slack]
            leaving = _pivot(inverse, level, column)
            if leaving < 0:
                break
            for row in range(size):
                prices[0, row] -= first * inverse[leaving, row]
                prices[1, row] -= second * inverse[leaving, row]
            basis[leaving], barren, budget = mask, 0, budget - 1
    for row in range(size):
        if level[row] <= 1e-12:
            basis[row] = 0
        level[row] = level[row] * _rows_of(rows, limit, basis[row], used)[1] if basis[row] else 0.0


@compiled()
def _appraise(rows: Ints, limit: Floats, price: Floats, worth: Floats) -> None:
    """Fill in what a unit of each pair's and each unit's rate is worth."""
    for i in range(len(rows)):
        for j in range(i + 1):
            worth[i, j] = price[rows[i, j]] / limit[rows[i, j]]


@compiled()
def _best_shock(
    rows: Ints, limit: Floats, prices: Floats, worth: Floats, masks: Ints, phase: int, used: Ints
) -> tuple[int, float]:
    """Give the shock of the greatest gain, or 0 if none gains. Most are ruled out by their worth alone."""
    found, best = 0, _TOLERANCE
    for mask in masks:
        count, total = 0, 0.0
        for i in range(len(rows)):
            used[count] = i
            count += mask >> i & 1
        for a in range(count):
            part = 0.0
            for b in range(a + 1):
                part += worth[np.uint64(used[a]), np.uint64(used[b])]  # Unsigned indices need no check.
            total += part
        gain = _gain(rows, limit, prices, mask, phase, used) if total > 0 else 0.0
        if gain > best:
            found, best = mask, gain
    return found, best


@compiled()
def _better_slack(prices: Floats, costs: Floats, phase: int, best: float) -> int:
    """Give the row whose slack gains most, if that is more than `best`, and else -1."""
    slack = -1
    for row in range(prices.shape[1]):
        gain = prices[phase, row] - costs[phase, row]
        if gain > best and (phase == 0 or prices[0, row] - costs[0, row] > -_TOLERANCE):
            slack, best = row, gain
    return slack


@compiled()
def _rows_of(rows: Ints, limit: Floats, mask: int, used: Ints) -> tuple[int, float]:
    """List the rows that a shock draws on. Give their number, and the least of their limits."""
    count, least = 0, np.inf
    for i in range(len(rows)):
        if mask >> i & 1:
            for j in range(i + 1):
                if mask >> j & 1:
                    used[count] = rows[i, j]
                    least = min(least, limit[rows[i, j]])
                    count += 1
    return count, least


@compiled()
def _gain(rows: Ints, limit: Floats, prices: Floats, mask: int, phase: int, used: Ints) -> float:
    """Give a shock's reduced cost; in the second phase, only if it loses nothing of the first."""
    count, least = _rows_of(rows, limit, mask, used)
    first = second = 0.0
    if least > 0:
        for row in used[:count]:
            entry = least / limit[row]
            first += prices[0, row] * entry
            second += prices[1, row] * entry
    return first if phase == 0 else second if first > -_TOLERANCE else 0.0


@compiled()
def _refill(
    rows: Ints, limit: Floats, prices: Floats, worth: Floats, masks: Ints, phase: int, used: Ints, pool: Ints
) -> None:
    """Price some shocks, and keep the best of each stretch of them."""
    for place in range(len(pool)):
        stretch = masks[place * len(masks) // len(pool) : (place + 1) * len(masks) // len(pool)]
        pool[place] = _best_shock(rows, limit, prices, worth, stretch, phase, used)[0]


@compiled()
def _entering(
    rows: Ints,
    limit: Floats,
    prices: Floats,
    inverse: Floats,
    mask: int,
    slack: int,
    used: Ints,
    column: Floats,
) -> tuple[float, float]:
    """Fill in the entering column in terms of the basis, and give its two prices."""
    count, least = _rows_of(rows, limit, mask, used)
    if slack >= 0:
        used[0], count = slack, 1
    first = second = 0.0
    column[:] = 0.0
    for row in used[:count]:
        entry = 1.0 if slack >= 0 else least / limit[row]
        first += prices[0, row] * entry
        second += prices[1, row] * entry
        for i in range(len(column)):
            column[i] += inverse[i, row] * entry
    return first, second


@compiled()
def _pivot(inverse: Floats, level: Floats, column: Floats) -> int:
    """Exchange by Harris's ratio test, which takes the largest pivot among near ties. Give the row, or -1."""
    reach, leaving, largest = np.inf, -1, 1e-9
    for i in range(len(level)):
        if column[i] > 1e-9:
            reach = min(reach, (level[i] + 1e-13) / column[i])
    for i in range(len(level)):
        if column[i] > largest and level[i] <= reach * column[i]:
            leaving, largest = i, column[i]
    if leaving < 0:
        return leaving
    level[leaving] /= largest
    for j in range(len(level)):
        inverse[leaving, j] /= largest
    for i in range(len(level)):
        if i != leaving and column[i] != 0:
            level[i] = max(level[i] - column[i] * level[leaving], 0.0)
            for j in range(len(level)):
                inverse[i, j] -= column[i] * inverse[leaving, j]
    return leaving
