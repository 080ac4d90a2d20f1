"""Units that correlations join, and the independent shocks that give those correlations.

Pairwise rates are split into shocks by Park, Park and Shin's (1996) greedy way, or else by `packing`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrel._structures.correlated.packing import pack
from bayesrel._support.arrays import Floats, Ints, Mask
from bayesrel._support.errors import InputError, listed
from bayesrel._support.jit import compiled

MOST_UNITS = 62
MOST_COLUMNS = 2**21
"""The most possible shocks, summed over the draws, for which linear programmes are solved."""
MOST_ALIGNED = 256
MOST_STEPS = 10**9
_MET = 1e-8
_TIGHT = 1e-11


class Group:
    """Correlated units, all with failure probabilities or all with failure rates.

    A unit's hazard is its rate, or ``-log(1 - q)``. The `limits` of a draw are the hazard that each pair
    must share, then the hazard of each unit.
    """

    def __init__(self, correlations: Mapping[tuple[str, str], float], is_rate: bool) -> None:
        self.named_pairs, self.is_rate = sorted(correlations), is_rate
        self.units = sorted({unit for pair in correlations for unit in pair})
        self.pairs = np.array([[self.units.index(unit) for unit in pair] for pair in self.named_pairs])
        self.correlations = np.array([[correlations[pair]] for pair in self.named_pairs])
        size, (first, second) = len(self.units), self.pairs.T
        self.row_masks = np.r_[1 << first | 1 << second, 1 << np.arange(size)]
        self._rows = np.diag(len(self.pairs) + np.arange(size))
        self._rows[first, second] = self._rows[second, first] = np.arange(len(self.pairs))

    @property
    def cost(self) -> float:
        """Estimate the work of splitting one draw, as a structure does. It finds a shock for each pair."""
        return len(self.row_masks) * (len(self.row_masks) + 20)

    def coupling(self, hazards: Floats) -> Floats:
        """Give, for each pair, the geometric mean of the odds of failure, or of the rates."""
        roots = np.sqrt(hazards if self.is_rate else np.expm1(hazards))
        return roots[self.pairs[:, 0]] * roots[self.pairs[:, 1]]

    def limits(self, hazards: Floats, scale: float = 1.0) -> Floats:
        """Give the limits, (pairs + units, draws), by Park, Park and Shin (1996), for scaled correlations."""
        product = scale * np.maximum(self.correlations, 0.0) * self.coupling(hazards)
        return np.vstack([product if self.is_rate else np.log1p(product), hazards])

    def greatest(self, hazards: Floats) -> Floats:
        """Give the greatest correlation that each pair alone can have; 0 if one of them never fails."""
        shared, coupling = hazards[self.pairs].min(axis=1), self.coupling(hazards)
        most = shared if self.is_rate else np.expm1(shared)
        return np.divide(most, coupling, out=np.zeros_like(most), where=coupling > 0)

    def contradiction(self, hazards: Floats) -> list[str]:
        """Name units whose correlations no shocks give, at one point. This is quick, and may miss some.

        Mark some units plus and some minus. What the pairs of unlike marks share is at most what those of
        like marks share, plus the hazards of the minus units: a hypermetric inequality, and with one minus
        Bonferroni's. From each pair, the unit and the mark that leave the least room are added in turn.
        """
        size, own = len(self.units), hazards[:, 0] * (1 + _MET)
        minus, plus = np.vstack([self.pairs, self.pairs[:, ::-1]]).T
        shared, starts = np.zeros((size, size)), np.arange(len(minus))
        shared[minus, plus] = np.tile(self.limits(hazards)[: len(self.pairs), 0], 2)
        for price_of_minus in (np.inf, own):  # Bonferroni's first, since it names fewer units.
            marks = np.zeros((len(starts), size))
            marks[starts, minus], marks[starts, plus] = -1, 1
            room = own[minus] - shared[minus, plus]
            for _ in range(size - 2):
                if room.min() < 0:
                    break
                pull = marks @ shared
                changes = np.where(np.tile(marks, 2), np.inf, np.hstack([pull, price_of_minus - pull]))
                best = changes.argmin(axis=1)
                marks[starts, best % size] = np.where(best < size, 1, -1)
                room += changes[starts, best]
            if room.min() < 0:
                return [self.units[i] for i in np.flatnonzero(marks[room.argmin()])]
        return []

    @cached_property
    def cliques(self) -> Ints | None:
        """Every set of two or more units that are all correlated with each other, if not too many."""
        found = np.zeros(1, dtype=np.int64)
        for unit in range(len(self.units)):
            strangers = ~np.bitwise_or.reduce(self.row_masks[self.row_masks >> unit & 1 == 1])
            found = np.r_[found, found[found & strangers == 0] | 1 << unit]
            if len(found) > MOST_COLUMNS:
                return None
        return found[found & (found - 1) != 0]

    def incidence(self, masks: Ints) -> Mask:
        """Tell which limits each shock draws on: (pairs + units, shocks)."""
        return masks & self.row_masks[:, None] == self.row_masks[:, None]

    def split(self, hazards: Floats, scale: float = 1.0, thorough: bool = True) -> Shocks:
        """Find shocks for each draw. Where none give every correlation, some correlations fall short."""
        limits = self.limits(hazards, scale)
        count = len(self.pairs)
        if count**2 * hazards.shape[1] > MOST_STEPS:
            raise InputError(
                f"The {count:,} correlations among {listed(self.units)} can be solved for at most "
                f"{MOST_STEPS // count**2:,} draws in all. Use fewer draws, or `solve`."
            )
        possible = np.vstack([np.clip(limits[:count], 0.0, hazards[self.pairs].min(axis=1)), hazards])
        masks, rates = greedy(self.pairs, possible[:count].T.copy(), hazards.T.copy())
        failed = Shocks(self, possible, masks.T, rates.T).short.any(axis=0)
        searched = True
        if failed.any():
            searched = (
                thorough and self.cliques is not None and len(self.cliques) * failed.sum() <= MOST_COLUMNS
            )
            if searched:
                masks[failed], rates[failed] = pack(self._rows, possible.T[failed], self.cliques)
        used = masks.any(axis=0)
        return Shocks(self, limits, masks.T[used], rates.T[used], bool(searched)).aligned()


@dataclass(frozen=True)
class Shocks:
    """A group's shocks, (slots, draws), as masks and hazards. An empty slot has the mask 0.

    `searched` is false where the greedy way failed, and the linear programmes were too large.
    """

    group: Group
    limits: Floats
    masks: Ints
    hazards: Floats
    searched: bool = True

    @cached_property
    def taken(self) -> Floats:
        """How much of each limit the shocks take."""
        return totals(self.group.row_masks, self.masks.T.copy(), self.hazards.T.copy()).T

    @cached_property
    def short(self) -> Mask:
        """Which pairs are less correlated than was stated: (pairs, draws)."""
        return (self.taken < self.limits * (1 - _MET))[: len(self.group.pairs)]

    @property
    def left(self) -> Floats:
        """The hazard that is left to each unit alone."""
        whole, taken = (part[len(self.group.pairs) :] for part in (self.limits, self.taken))
        return np.where(taken < whole * (1 - 1e-13), whole - taken, 0.0)

    def aligned(self) -> Shocks:
        """Give each set of units a slot of its own, the same in all draws, unless the sets are too many."""
        slots, draws = np.nonzero(self.masks)
        kinds, places = np.unique(self.masks[slots, draws], return_inverse=True)
        if len(kinds) > max(MOST_ALIGNED, len(self.masks)):
            return self
        masks = np.zeros((len(kinds), self.masks.shape[1]), dtype=np.int64)
        hazards = np.zeros(masks.shape)
        masks[places, draws] = kinds[places]
        np.add.at(hazards, (places, draws), self.hazards[slots, draws])
        return Shocks(self.group, self.limits, masks, hazards, self.searched)

    @cached_property
    def _tight(self) -> Mask:
        """The limits that fix the shocks: pairs that are met and, where some are not, spent units."""
        count = len(self.group.pairs)
        spent = (self.taken[count:] >= self.limits[count:] * (1 - _MET)) & self.short.any(axis=0)
        return np.vstack([~self.short, spent]) & (self.limits > 0)

    def with_ties(self) -> Shocks:
        """Add, where more limits are tight than there are shocks, a shock of no hazard on each such pair.

        At such a tie, as among equal replicas, the split has a corner. These shocks let `pull` take the
        derivative that treats the tied pairs alike, and keeps every correlation as stated.
        """
        tied = self._tight.sum(axis=0) > (self.hazards > 0).sum(axis=0)
        if not tied.any():
            return self
        pairs = self.group.row_masks[: len(self.group.pairs)]
        present = np.array([(self.masks == pair).any(axis=0) for pair in pairs])
        extra = pairs[:, None] * (tied & self._tight[: len(pairs)] & ~present)
        masks, hazards = np.vstack([self.masks, extra]), np.vstack([self.hazards, np.zeros(extra.shape)])
        return Shocks(self.group, self.limits, masks, hazards, self.searched).aligned()

    def pull(self, by_left: Floats, by_shock: Floats) -> Floats:
        """Turn derivatives by `left` and by the shocks' hazards into derivatives by the limits.

        With one draw, there may be any number of columns.
        """
        count = len(self.group.pairs)
        result = np.vstack([np.zeros((count, by_left.shape[1])), by_left])
        for draw, columns in self._patterns():
            incidence = self.group.incidence(self.masks[:, draw]).astype(float)
            net = by_shock[:, columns] - incidence[count:].T @ by_left[:, columns]
            result[:, columns] += self._jacobian(draw, incidence).T @ net
        return result

    def _patterns(self) -> Iterator[tuple[int, list[int] | slice]]:
        """Yield a draw, and all the draws whose shocks are the same linear function of their limits."""
        if self.masks.shape[1] == 1:
            yield 0, slice(None)
            return
        alike: dict[bytes, list[int]] = {}
        for draw, key in enumerate(np.vstack([self.masks, self.hazards > 0, self._tight]).T):
            alike.setdefault(key.tobytes(), []).append(draw)
        yield from ((draws[0], draws) for draws in alike.values())

    def _jacobian(self, draw: int, incidence: Floats) -> Floats:
        live, tight = self.hazards[:, draw] > 0, self._tight[:, draw]
        jacobian = np.zeros(incidence.T.shape)
        system = incidence[np.ix_(tight, live)]
        square = system.shape[0] == system.shape[1] and np.linalg.slogdet(system)[1] > -1
        jacobian[np.ix_(live, tight)] = np.linalg.inv(system) if square else np.linalg.pinv(system)
        for slot in np.flatnonzero(~live & (self.masks[:, draw] != 0)):
            row = np.argmax(self.group.row_masks == self.masks[slot, draw])
            jacobian[slot] = -incidence[row, live] @ jacobian[live]
            jacobian[slot, row] += 1.0
        return np.where(np.abs(jacobian) < _TIGHT, 0.0, jacobian)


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
