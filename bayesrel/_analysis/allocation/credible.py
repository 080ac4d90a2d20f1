"""The design with the best lower credible bound.

A quantile does not add over subsystems, so no knapsack gives it. Designs are compared on one set of
draws: first those of the frontier, then their neighbours, then all that a branch and bound can't rule out.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from bayesrel._analysis.allocation.knapsack import Choice
from bayesrel._analysis.allocation.redundancy import DesignSpace, sampled_loss
from bayesrel._evidence import Known
from bayesrel._evidence.allocation import RedundancyProblem
from bayesrel._support.arrays import Floats, Ints

_MOST_WORK = 1e9  # Designs tried, times draws.
_MOST_CACHED = 2e7  # Numbers.
_SHORTLIST = 48
_NEIGHBOURS = 400
_MOST_PAIRS = 500


class Draws:
    """Draws of the failure probability of each kind of unit, made when first needed."""

    def __init__(self, problem: RedundancyProblem, size: int, rng: np.random.Generator) -> None:
        self.size, self._parts = size, problem.subsystems
        beliefs = {option.kind: option.belief for part in self._parts for option in part.options}
        seeds = dict(zip(sorted(beliefs), rng.integers(2**63, size=len(beliefs)), strict=True))

        @lru_cache(maxsize=int(_MOST_CACHED // size))
        def of_kind(kind: str) -> Floats:
            belief = beliefs[kind]
            if isinstance(belief, Known):
                return np.full(size, belief.failure)
            return np.random.default_rng(seeds[kind]).beta(belief.failures, belief.successes, size)

        self._of_kind = of_kind

    def loss(self, subsystem: int, counts: Ints) -> Floats:
        """Give -log R of one subsystem, filled with these counts."""
        part, taken = self._parts[subsystem], np.flatnonzero(counts)
        return sampled_loss(part.needed, counts[taken], [self._of_kind(part.options[i].kind) for i in taken])

    def failure(self, space: DesignSpace, design: Choice) -> Floats:
        """Give the system's failure probability under a design."""
        return -np.expm1(-sum(self.loss(i, space.ways[i].counts[way]) for i, way in enumerate(design)))


class BoundSearch:
    """Looks for the design whose loss has the least `confidence` quantile on the draws."""

    def __init__(self, space: DesignSpace, draws: Draws, confidence: float) -> None:
        self._space, self._size = space, draws.size
        self._rank = min(math.ceil(confidence * draws.size), draws.size) - 1
        self._loss = lru_cache(maxsize=int(_MOST_CACHED // draws.size))(
            lambda i, way: draws.loss(i, space.ways[i].counts[way])
        )
        room = space.budgets.room
        self._room = np.array(list(room.values()), dtype=space.budgets.dtype)
        self._uses = [ways.uses[:, list(room)] for ways in space.ways]

    def quantile(self, design: Choice) -> float:
        """Score a design: less is better."""
        loss = sum(self._loss(i, way) for i, way in enumerate(design))
        return float(np.partition(loss, self._rank)[self._rank])

    def best(self, starts: Sequence[Choice]) -> tuple[Choice, bool]:
        """Give the best design found, and whether every other was ruled out."""
        design = min(starts, key=self.quantile)
        while (better := min([design, *self._neighbours(design)], key=self.quantile)) != design:
            design = better
            if self._space.clock.is_over():
                return design, False
        return self._branch_and_bound(design)

    def _neighbours(self, design: Choice) -> list[Choice]:
        """List affordable changes to one or two subsystems: the most promising by mean and variance."""
        ways, uses = self._space.ways, self._uses
        mean = sum(each.loss[way] for each, way in zip(ways, design, strict=True))
        spread = sum(each.spread[way] for each, way in zip(ways, design, strict=True))
        weight = max(self.quantile(design) - mean, 0.0) / (2 * spread) if spread else 0.0
        spare = self._room - sum(use[way] for use, way in zip(uses, design, strict=True))
        moves = []
        for each, use, way in zip(ways, uses, design, strict=True):
            score, extra = each.loss + weight * each.spread, use - use[way]
            distance = np.abs(extra / np.maximum(self._room, 1)).astype(float).sum(axis=1)
            near = np.lexsort((score, distance))[: _SHORTLIST * 4]
            near = np.union1d(near[np.argsort(score[near])[: _SHORTLIST * 2]], [way])
            moves.append((near, score[near] - score[way], extra[near]))
        found: list[tuple[float, int, int, int, int]] = []
        pairs = sorted(itertools.combinations(range(len(ways)), 2), key=lambda pair: pair[1] - pair[0])
        for i, j in pairs[:_MOST_PAIRS]:
            (first, gain, extra), (second, other_gain, other_extra) = moves[i], moves[j]
            rows, columns = np.nonzero((extra[:, None] + other_extra <= spare).all(axis=2))
            change = gain[rows] + other_gain[columns]
            found += [
                (change[k], i, first[rows[k]], j, second[columns[k]]) for k in change.argsort()[:_SHORTLIST]
            ]
        changed = ({i: int(a), j: int(b)} for _, i, a, j, b in sorted(found))
        designs = dict.fromkeys(tuple(new.get(i, way) for i, way in enumerate(design)) for new in changed)
        return list(designs)[:_NEIGHBOURS]

    def _branch_and_bound(self, design: Choice) -> tuple[Choice, bool]:
        """Try all designs, depth first. Later subsystems only add loss, so a poor start is dropped."""
        reached, last = self.quantile(design), len(design) - 1
        after = np.cumsum([use.min(axis=0) for use in self._uses[::-1]], axis=0)[::-1]

        def branches(start: Choice, loss: Floats, room: Ints) -> Iterator[tuple[Choice, Floats, Ints]]:
            i = len(start)
            fits = (self._uses[i] <= (room if i == last else room - after[i + 1])).all(axis=1)
            for way in np.flatnonzero(fits).tolist():
                yield (*start, way), loss + self._loss(i, way), room - self._uses[i][way]

        pending = [branches((), np.zeros(self._size), self._room)]
        for _ in range(int(_MOST_WORK // max(self._size, 10_000))):
            if not pending:
                return design, True
            if (branch := next(pending[-1], None)) is None:
                pending.pop()
            elif np.count_nonzero(branch[1] < reached) > self._rank:
                if len(branch[0]) > last:
                    design, reached = branch[0], self.quantile(branch[0])
                else:
                    pending.append(branches(*branch))
        return design, False
