"""From components' values to independent shocks and what is left to each unit, with derivatives.

Other shocks give the same pairwise correlations, and `failure_range` finds how far they move the answer.
They form a polytope, on which the failure probability is smooth but not convex. Both ends are
sought by Frank and Wolfe's method, so each is attained by some shocks. For three units the polytope is
one segment, which the search covers whole.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from bayesrel._structures.correlated.carriers import Carrier, Slots
from bayesrel._structures.correlated.group import MOST_ALIGNED, Group, Shocks
from bayesrel._structures.correlated.units import Units
from bayesrel._support.arrays import Floats, Ints
from bayesrel._support.errors import InputError

_ALMOST_ONE = 1 - 2.0**-53
_NEVER = 1e-250  # Below this a unit counts as never failing, which keeps derivatives finite.


class Encoder:
    """Where the struck units are in the parameters of the whole, `x`, and in those of a carrier, `y`."""

    def __init__(self, units: Units, components: Sequence[str]) -> None:
        self.units, inner, struck = units, units.inner, units.struck
        place = {name: i for i, name in enumerate(components)}
        self.size = len(components) + inner.size - len(inner.components)
        own = [place[units.sources[unit]] for unit in inner.components]
        self.own = np.array([*own, *range(len(components), self.size)], dtype=np.int64)
        self.reads = np.array([place[units.sources[unit]] for unit in struck], dtype=np.int64)
        self.is_rate = np.array([unit in units.rates for unit in struck], dtype=bool)[:, None]
        self.members = [_positions(group.units, struck) for group in units.groups]
        self.held = _positions(units.held, struck)
        working = sorted(set(struck).intersection(inner.components))
        self.working, self.places = _positions(working, struck), _positions(working, inner.components)

    def hazards(self, x: Floats) -> Floats:
        """Give the struck units' hazards."""
        values = x[self.reads]
        hazards = np.where(self.is_rate, values, -np.log1p(-np.minimum(values, _ALMOST_ONE)))
        return np.where(hazards < _NEVER, 0.0, hazards)

    def encode(self, x: Floats) -> Encoded:
        """Find the shocks of each draw."""
        hazards = self.hazards(x)
        pairs = zip(self.units.groups, self.members, strict=True)
        return Encoded(self, x, [group.split(hazards[members]) for group, members in pairs])


def _positions(names: Sequence[str], among: Sequence[str]) -> Ints:
    place = {name: i for i, name in enumerate(among)}
    return np.array([place[name] for name in names], dtype=np.int64)


class Encoded:
    """Some draws with their shocks. The slots are each group's in turn, then one for each held unit."""

    def __init__(self, encoder: Encoder, x: Floats, shocks: Sequence[Shocks]) -> None:
        self.encoder, self.x, self.shocks = encoder, x, tuple(shocks)
        self.hazards = encoder.hazards(x)
        left = self.hazards.copy()
        for members, part in zip(encoder.members, shocks, strict=True):
            left[members] = part.left
        held = left[encoder.held]
        left[encoder.held] = 0.0
        own = x[encoder.own]
        own[encoder.places] = np.where(encoder.is_rate, left, -np.expm1(-left))[encoder.working]
        self.y = np.vstack([own, *(part.hazards for part in shocks), held])
        self._value_by_left = np.where(encoder.is_rate, 1.0, np.exp(-left))
        self._hazard_by_value = np.exp(np.where(encoder.is_rate, 0.0, self.hazards))

    def with_ties(self) -> Encoded:
        """Give the same shocks in the form that derivatives need."""
        shocks = [part.with_ties() for part in self.shocks]
        same = all(new is old for new, old in zip(shocks, self.shocks, strict=True))
        return self if same else Encoded(self.encoder, self.x, shocks)

    @cached_property
    def slots(self) -> Slots:
        """What each slot's shock takes down."""
        units, sets = self.encoder.units, [frozenset[str]()]
        which, is_rate = [np.zeros((0, self.x.shape[1]), dtype=np.int64)], []
        for part in self.shocks:
            kinds = np.unique(part.masks[part.masks != 0])
            which.append(np.where(part.masks != 0, len(sets) + np.searchsorted(kinds, part.masks), 0))
            names = list(enumerate(part.group.units))
            sets += [units.fallen([name for i, name in names if kind >> i & 1]) for kind in kinds.tolist()]
            is_rate += [part.group.is_rate] * len(part.masks)
        for unit in units.held:
            which.append(np.full((1, self.x.shape[1]), len(sets)))
            sets.append(units.fallen([unit]))
            is_rate.append(unit in units.rates)
        return Slots(tuple(sets), np.vstack(which), tuple(is_rate))

    def by_left(self, slope: Floats) -> Floats:
        """Turn derivatives by `y` into those by the hazard that is left to each struck unit."""
        encoder = self.encoder
        result = np.zeros((len(self.hazards), slope.shape[1]))
        result[encoder.working] = slope[encoder.places] * self._value_by_left[encoder.working]
        result[encoder.held] = slope[len(slope) - len(encoder.held) :]
        return result

    def by_group(self, slope: Floats) -> Iterator[tuple[Shocks, Ints, Floats]]:
        """Yield each group's shocks, its members, and the derivatives by its shocks' hazards."""
        start = len(self.encoder.own)
        for part, members in zip(self.shocks, self.encoder.members, strict=True):
            yield part, members, slope[start : (start := start + len(part.masks))]

    def by_limits(self, slope: Floats) -> tuple[Floats, list[Floats]]:
        """Give the derivatives by the units' hazards with the shared hazards fixed, and by those."""
        by_hazard, by_shared = self.by_left(slope), []
        for part, members, by_shock in self.by_group(slope):
            by_limit = part.pull(by_hazard[members], by_shock)
            by_shared.append(by_limit[: len(part.group.pairs)])
            by_hazard[members] = by_limit[len(part.group.pairs) :]
        return by_hazard, by_shared

    def pull(self, slope: Floats) -> Floats:
        """Turn derivatives by `y` into those by `x`. With one draw, there may be many columns."""
        encoder = self.encoder
        by_hazard, by_shared = self.by_limits(slope)
        for group, members, by_pair in zip(encoder.units.groups, encoder.members, by_shared, strict=True):
            first, _, spread = _shared_terms(group, self.hazards[members])
            for side in group.pairs.T:
                np.add.at(by_hazard, members[side], by_pair * first * spread[side])
        passed = slope[: len(encoder.own)].copy()
        passed[encoder.places] = 0.0
        result = np.zeros((encoder.size, slope.shape[1]))
        np.add.at(result, encoder.own, passed)
        np.add.at(result, encoder.reads, by_hazard * self._hazard_by_value)
        return result

    def chained(self, slope: Floats, inner: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
        """Give the Hessian by `x` at one point, from the gradient and the Hessian by `y`."""
        encoder = self.encoder
        moved = np.r_[encoder.places, len(encoder.own) : len(self.y)].astype(np.int64)
        basis = np.zeros((len(self.y), len(moved)))
        basis[moved, np.arange(len(moved))] = 1.0
        used = np.unique(encoder.reads)
        jacobian = self.pull(basis)[used].T
        own = jacobian[: len(encoder.places)]
        bend = (
            slope[encoder.places] * ~encoder.is_rate[encoder.working] / self._value_by_left[encoder.working]
        )
        reads = (encoder.reads[:, None] == used).astype(float)
        second = reads.T @ self._second(slope) @ reads - own.T @ (bend * own)

        def product(directions: Floats) -> Floats:
            moves = np.zeros((len(self.y), directions.shape[1]))
            moves[: len(encoder.own)] = directions[encoder.own]
            moves[moved] = jacobian @ directions[used]
            result = self.pull(inner(moves))
            result[used] += second @ directions[used]
            return result

        return product

    def _second(self, slope: Floats) -> Floats:
        """Give the limits' Hessians by the struck units' values, weighted by the slopes by the limits."""
        encoder, scale = self.encoder, self._hazard_by_value[:, 0]
        by_hazard, by_shared = self.by_limits(slope)
        result = np.diag(by_hazard[:, 0] * ~encoder.is_rate[:, 0] * scale**2)
        for group, members, by_pair in zip(encoder.units.groups, encoder.members, by_shared, strict=True):
            first, second, spread = (part[:, 0] for part in _shared_terms(group, self.hazards[members]))
            steep = spread * scale[members]
            bent = -2 * steep**2 * (1.0 if group.is_rate else 2 * np.exp(-self.hazards[members, 0]) - 1)
            for one in group.pairs.T:
                np.add.at(result, (members[one], members[one]), by_pair[:, 0] * first * bent[one])
                for other in group.pairs.T:
                    terms = by_pair[:, 0] * second * steep[one] * steep[other]
                    np.add.at(result, (members[one], members[other]), terms)
        return result


def _shared_terms(group: Group, hazards: Floats) -> tuple[Floats, Floats, Floats]:
    """Give two derivatives of the shared hazards by the log of their coupling, and its own by each hazard."""
    product = group.correlations * group.coupling(hazards)
    damping = 1.0 if group.is_rate else 1 + product
    values = hazards if group.is_rate else -np.expm1(-hazards)
    spread = np.divide(0.5, values, out=np.zeros_like(values), where=values > 0)
    return product / damping, product / damping**2, spread


MOST_SHOCKS = 1500
_ROUNDS = 8
_STEPS = np.linspace(0, 1, 9)


def failure_range(encoded: Encoded, carrier: Callable[[Encoded], Carrier]) -> tuple[float, float] | None:
    """Give the least and the greatest failure probability found at one point, if the shocks are few."""
    counts = [np.inf if part.group.cliques is None else len(part.group.cliques) for part in encoded.shocks]
    if not counts or max(counts) > MOST_ALIGNED or sum(counts) > MOST_SHOCKS:
        return None
    search = _Search(encoded, carrier)
    try:
        sizes = [-polytope.sizes for polytope in search.polytopes]
        starts = [[polytope.chosen for polytope in search.polytopes], search.corner(sizes, -1.0)]
        return min(search.end(start, 1.0) for start in starts), max(
            search.end(start, -1.0) for start in starts
        )
    except InputError:
        return None


class _Polytope:
    """The hazards of all of a group's possible shocks that share as much between each pair as given ones."""

    def __init__(self, shocks: Shocks) -> None:
        group, count = shocks.group, len(shocks.group.pairs)
        assert group.cliques is not None
        self._shocks, self._cliques = shocks, group.cliques
        self.chosen = (group.cliques[:, None] == shocks.masks[:, 0]) @ shocks.hazards[:, 0]
        incidence = group.incidence(group.cliques)
        self.members = incidence[count:].astype(float)
        self.sizes = incidence[:count].sum(axis=0) - 1.0
        limits = np.r_[shocks.taken[:count, 0], np.maximum(shocks.limits, shocks.taken)[count:, 0]]
        self._scale = np.where(incidence, limits[:, None], np.inf).min(axis=0)
        matrix = incidence * self._scale / np.where(limits > 0, limits, 1.0)[:, None]
        self._pairs, self._units = matrix[:count][limits[:count] > 0], matrix[count:]

    def corner(self, costs: Floats) -> Floats:
        """Give the hazards of least cost."""
        from scipy.optimize import linprog

        scaled = costs * self._scale
        if not scaled.any() or not self.sizes.any():
            return self.chosen
        found = linprog(
            scaled / np.abs(scaled).max(),
            A_ub=self._units,
            b_ub=np.ones(len(self._units)),
            A_eq=self._pairs,
            b_eq=np.ones(len(self._pairs)),
        )
        return np.maximum(found.x, 0.0) * self._scale if found.success else self.chosen

    def shocks(self, hazards: Floats) -> Shocks:
        """Give the shocks with these hazards, (cliques, draws)."""
        draws = hazards.shape[1]
        masks = np.repeat(self._cliques[:, None], draws, axis=1)
        return Shocks(self._shocks.group, np.repeat(self._shocks.limits, draws, axis=1), masks, hazards)


class _Search:
    def __init__(self, encoded: Encoded, carrier: Callable[[Encoded], Carrier]) -> None:
        self._encoded, self._carrier = encoded, carrier
        self.polytopes = [_Polytope(part) for part in encoded.shocks]

    def _at(self, hazards: list[Floats]) -> Encoded:
        shocks = [polytope.shocks(part) for polytope, part in zip(self.polytopes, hazards, strict=True)]
        return Encoded(self._encoded.encoder, np.repeat(self._encoded.x, hazards[0].shape[1], axis=1), shocks)

    def corner(self, costs: list[Floats], sign: float) -> list[Floats]:
        return [polytope.corner(sign * part) for polytope, part in zip(self.polytopes, costs, strict=True)]

    def _costs(self, hazards: list[Floats]) -> list[Floats]:
        """Give the derivative by each shock's hazard, which its members then lack."""
        encoded = self._at([part[:, None] for part in hazards])
        slope = self._carrier(encoded).gradient(encoded.y)[1]
        by_left = encoded.by_left(slope)
        return [
            (by_shock - polytope.members.T @ by_left[members])[:, 0]
            for polytope, (_, members, by_shock) in zip(self.polytopes, encoded.by_group(slope), strict=True)
        ]

    def end(self, hazards: list[Floats], sign: float) -> float:
        """Descend from some hazards, or with the sign -1 climb, and give the failure probability reached."""
        for _ in range(_ROUNDS):
            corner = self.corner(self._costs(hazards), sign)
            line = [
                np.outer(a, 1 - _STEPS) + np.outer(b, _STEPS) for a, b in zip(hazards, corner, strict=True)
            ]
            encoded = self._at(line)
            failures = self._carrier(encoded).failure(encoded.y)
            best = int(np.argmin(sign * failures))
            hazards = [part[:, best] for part in line]
            if abs(failures[best] - failures[0]) <= 1e-4 * failures[best]:
                break
        return float(failures[best])
