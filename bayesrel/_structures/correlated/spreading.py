"""Enumerate the sets of units that shocks take down, pruning those that hold a cut set.

Shocks are added one at a time, and combinations that take down the same units are merged, so the work
grows with the number of such sets and not with the number of combinations.
"""

from __future__ import annotations

import numpy as np

from bayesrel._support.arrays import Floats, Ints, Mask
from bayesrel._support.jit import compiled

FATAL = 1 << 62
"""The bit of a shock that fails the system by itself."""
_LEAST_THRESHOLD = 1e-80


@compiled()
def _place(table: Ints, sets: Ints, wanted: int) -> int:
    """Find where a set is, or belongs, in an open hash table of indices into `sets`."""
    last = len(table) - 1
    place = (wanted + (wanted // len(table) * 0x2545F4914F6CDD1D >> 24)) & last
    while table[place] >= 0 and sets[table[place]] != wanted:
        place = (place + 40503) & last
    return place


@compiled()
def _is_cut(cuts: Mask, down: int) -> bool:
    return down >= FATAL or (len(cuts) > 0 and cuts[down])


@compiled()
def _spread_one(
    masks: Ints,
    hazards: Floats,
    cuts: Mask,
    threshold: float,
    most: int,
    table: Ints,
    sets: Ints,
    chances: Floats,
) -> tuple[int, float, float]:
    """Give the number of sets (-1 if over `most`), the chance of a cut, and that of the shocks ignored."""
    table[:] = -1
    sets[0], chances[0], table[0], count, cut, ignored = 0, 1.0, 0, 1, 0.0, 0.0
    for slot in range(len(masks)):
        if hazards[slot] == 0:
            continue
        strikes, spares = -np.expm1(-hazards[slot]), np.exp(-hazards[slot])
        for index in range(count):
            down, moved = sets[index] | masks[slot], chances[index] * strikes
            if down == sets[index]:
                continue
            if _is_cut(cuts, down):
                cut += moved
            else:
                place = _place(table, sets, down)
                if table[place] < 0:
                    if moved < threshold:
                        ignored += moved
                        continue
                    if count == most:
                        return -1, 0.0, 0.0
                    table[place], sets[count], chances[count] = count, down, 0.0
                    count += 1
                chances[table[place]] += moved
            chances[index] *= spares
    return count, cut, ignored


@compiled()
def _widen(masks: Ints, cuts: Mask, count: int, table: Ints, sets: Ints, chances: Floats) -> int:
    """Add, at no chance and while there is room, the sets that are one shock further."""
    for index in range(count):
        for mask in masks:
            down = sets[index] | mask
            if count == len(sets):
                return count
            place = _place(table, sets, down)
            if table[place] < 0 and not _is_cut(cuts, down):
                table[place], sets[count], chances[count] = count, down, 0.0
                count += 1
    return count


@compiled()
def spread(
    masks: Ints, hazards: Floats, cuts: Mask, most: int, room: int, order: int, threshold: float, table: Ints
) -> tuple[Ints, Floats, Ints, Floats, float]:
    """Enumerate each draw's sets, ignoring the rarest shocks as far as it takes to keep to `most` sets.

    Returns the sets and their chances, draw after draw; where each draw's start; each draw's chance of a
    cut and of an ignored shock; and the threshold to go on with. Derivatives of an `order` need that many
    further shocks, for which there is `room` in all.
    """
    draws = len(masks)
    sets, chances = np.empty(draws * room, dtype=np.int64), np.empty(draws * room)
    starts, lumped = np.zeros(draws + 1, dtype=np.int64), np.zeros((2, draws))
    for draw in range(draws):
        mine, weights = sets[starts[draw] :][:room], chances[starts[draw] :][:room]
        trial, falling = threshold, False
        while True:
            count, cut, ignored = _spread_one(
                masks[draw], hazards[draw], cuts, trial, most, table, mine, weights
            )
            if count < 0 and trial == 0:  # Come down from above, where trials are cheap.
                trial, falling = 1e-2, True
            elif count < 0:
                trial, falling = 3 * trial, False
            elif falling and count < most // 2 and trial > _LEAST_THRESHOLD:
                trial /= 10
            else:
                break
        threshold = trial
        if count < 0.7 * most:
            threshold /= 3
        for _ in range(order):
            count = _widen(masks[draw], cuts, count, table, mine, weights)
        starts[draw + 1], lumped[0, draw], lumped[1, draw] = starts[draw] + count, cut, ignored
    return sets[: starts[-1]], chances[: starts[-1]], starts, lumped, threshold


@compiled()
def _index(table: Ints, sets: Ints) -> None:
    table[:] = -1
    for index in range(len(sets)):
        table[_place(table, sets, sets[index])] = index


@compiled()
def _after(table: Ints, sets: Ints, cuts: Mask, index: int, mask: int) -> int:
    """Give the index of the set after one more shock: -1 for a cut, and its own if that is not kept."""
    down = sets[index] | mask
    if _is_cut(cuts, down):
        return -1
    found = table[_place(table, sets, down)]
    return found if found >= 0 else index


@compiled()
def moves(masks: Ints, cuts: Mask, sets: Ints, table: Ints) -> Ints:
    """Give, for one draw, where each shock leads from each set: (slots, sets)."""
    _index(table, sets)
    result = np.empty((len(masks), len(sets)), dtype=np.int64)
    for slot in range(len(masks)):
        for index in range(len(sets)):
            result[slot, index] = _after(table, sets, cuts, index, masks[slot])
    return result


@compiled()
def slopes(
    masks: Ints, cuts: Mask, sets: Ints, chances: Floats, starts: Ints, failures: Floats, table: Ints
) -> Floats:
    """Give the derivative by each shock's hazard, which is the mean harm of one more such shock."""
    result = np.zeros(masks.shape)
    for draw in range(len(masks)):
        first = starts[draw]
        mine = sets[first : starts[draw + 1]]
        _index(table, mine)
        for slot in range(masks.shape[1]):
            for index in range(len(mine) if masks[draw, slot] else 0):
                if chances[first + index] > 0:
                    after = _after(table, mine, cuts, index, masks[draw, slot])
                    harm = (1.0 if after < 0 else failures[first + after]) - failures[first + index]
                    result[draw, slot] += chances[first + index] * harm
    return result
