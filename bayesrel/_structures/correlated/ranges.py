"""How far the failure probability can move among shocks that give the same pairwise correlations.

Those shocks form a polytope, on which the failure probability is smooth but not convex. Both ends are
sought by Frank and Wolfe's method, so each is attained by some shocks. For three units the polytope is
one segment, which the search covers whole.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayesrel._structures.correlated.carrier import Carrier
from bayesrel._structures.correlated.encoding import Encoded
from bayesrel._structures.correlated.group import MOST_ALIGNED, Shocks
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError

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
