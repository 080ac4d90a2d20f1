"""Reliability allocation: the cheapest improvements that reach a target, on any structure.

A knapsack on the effect of each improvement alone proposes designs. That is exact where effects add, as
in a series. Elsewhere a branch and bound follows, which needs only that improving a component does no harm.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesrel._analysis.allocation.knapsack import Budgets, Choice, Clock, Limit, choose, total
from bayesrel._analysis.allocation.redundancy import loss_of
from bayesrel._evidence.allocation import Improvement, ImprovementProblem
from bayesrel._evidence.findings import Finding
from bayesrel._structures.base import Structure
from bayesrel._support.arrays import Floats, Ints
from bayesrel._support.errors import InputError, require_choice

MOST_IMPROVEMENTS = 2_000
_BATCH = 2_000_000  # Parameters, times draws, times designs.
_MOST_WORK = 600_000_000
_MOST_ROUNDS = 8
_ROUNDING = 1e-12


class Candidates:
    """The improvements on offer, by component. In a design, 0 leaves a component as it is.

    A design's score is its failure probability: the mean over the draws `x`, or their `confidence` quantile.
    """

    def __init__(
        self, problem: ImprovementProblem, structure: Structure, x: Floats, confidence: float | None
    ) -> None:
        if len(problem.improvements) > MOST_IMPROVEMENTS:
            raise InputError(f"The problem is too large: it has over {MOST_IMPROVEMENTS:,} improvements.")
        self.goal, self.structure, self.x, self._confidence = problem.goal, structure, x, confidence
        groups: dict[str, list[Improvement]] = {}
        for offer in problem.improvements:
            _require_applicable(offer, structure)
            groups.setdefault(offer.component, []).append(offer)
        # Those that matter most come first, where the branch and bound gains most from deciding them.
        critical = (x * structure.gradient(x)[1]).mean(axis=1)
        block = structure.parameters.components
        names = sorted(groups, key=lambda name: (-critical[block.place(name)], block.place(name)))
        self.places, self.offers = [block.place(name) for name in names], [groups[name] for name in names]
        self.values = [
            np.array([x[place], *(offer.factor * x[place] + offer.value for offer in offers)])
            for place, offers in zip(self.places, self.offers, strict=True)
        ]
        self.budgets = Budgets.of(self.goal, (offer.uses for offer in problem.improvements))
        tables = (self.budgets.table(offer.uses for offer in offers) for offers in self.offers)
        self.uses = [np.vstack([np.zeros_like(table[:1]), table]) for table in tables]
        self.batch = max(1, _BATCH // x.size)

    def failure(self, values: Sequence[Floats]) -> Floats:
        """Give the failure probability, (designs, draws), from each component's values in that shape."""
        x = np.repeat(self.x[:, None], len(values[0]), axis=1)
        x[self.places] = values
        return self.structure.failure(x.reshape(len(x), -1)).reshape(len(values[0]), -1)

    def findings_at(self, design: Choice) -> tuple[Finding, ...]:
        """Give what the structure has to say of a design, such as correlations that it can't keep."""
        x = self.x.copy()
        x[self.places] = [values[item] for values, item in zip(self.values, design, strict=True)]
        return self.structure.findings_at(x)

    def taken(self, designs: Ints) -> list[Floats]:
        """Give the values of the components that some designs, or their beginnings, have decided."""
        return [values[column] for values, column in zip(self.values, designs.T, strict=False)]

    def score(self, values: Sequence[Floats]) -> Floats:
        """Score designs by their components' values."""
        failure = self.failure(values)
        if self._confidence is None:
            return failure.mean(axis=1)
        return np.quantile(failure, self._confidence, axis=1)

    def scores(self, designs: Any) -> Floats:
        """Score whole designs, a batch at a time."""
        batches = np.split(np.array(designs), range(self.batch, len(designs), self.batch))
        return np.concatenate([self.score(self.taken(batch)) for batch in batches])


def _require_applicable(offer: Improvement, structure: Structure) -> None:
    require_choice("component to improve,", offer.component, structure.components)
    has_rate = offer.component in structure.rates
    if offer.is_rate != has_rate and (offer.value or offer.is_rate):
        wanted = "`failure_rate`" if has_rate else "`reliability` or `failure_probability`"
        raise InputError(
            f"The improvement {offer.name!r} to {offer.component!r} needs `factor`, or {wanted}."
        )


class Search:
    """Finds the cheapest design that reaches `allowed` or, if that is None, the one with the best score."""

    def __init__(self, candidates: Candidates, allowed: float | None, clock: Clock) -> None:
        self._candidates, self._clock = candidates, clock
        self._allowed = None if allowed is None else allowed * (1 + _ROUNDING)
        self._limits = list(candidates.budgets.limits(candidates.uses).values())
        # Without a target, the first resource breaks ties.
        self._priced = candidates.goal.resources.index(
            candidates.goal.minimize or candidates.goal.resources[0]
        )
        self._prices = [use[:, self._priced] for use in candidates.uses]
        self._best: Choice | None = None
        self._price, self._score = math.inf, math.inf

    def best(self) -> tuple[Choice | None, bool]:
        """Give the best design found, or None, and whether every other was ruled out."""
        design: Choice | None = (0,) * len(self._prices)
        tried: set[Choice] = set()
        while design is not None and design not in tried and len(tried) < _MOST_ROUNDS:
            tried.add(design)
            base, effects = self._effects(design)
            proposal = self._proposal(base, effects)
            self._consider([design] if proposal is None else [design, proposal])
            if len(tried) == 1 and self._effects_add(base, effects) and proposal == self._best:
                self._local_search()  # Among ties.
                return self._best, True
            design = proposal
        if self._best is None:
            self._consider([tuple(int(values.mean(axis=1).argmin()) for values in self._candidates.values)])
        self._local_search()
        return self._branch_and_bound()

    def _single_changes(self, design: Choice) -> list[Choice]:
        sizes = enumerate(map(len, self._prices))
        return [(*design[:i], item, *design[i + 1 :]) for i, size in sizes for item in range(size)]

    def _effects(self, design: Choice) -> tuple[float, list[Floats]]:
        """Give -log R of a design, and what each change to one component would add to it."""
        self._clock.left()
        losses = loss_of(self._candidates.scores([design, *self._single_changes(design)]))
        return float(losses[0]), np.split(losses[1:] - losses[0], np.cumsum([*map(len, self._prices)])[:-1])

    def _proposal(self, base: float, effects: list[Floats]) -> Choice | None:
        if self._allowed is None:
            return choose(effects, self._limits, self._clock)
        losses = [effects[0] + base, *effects[1:]]
        reach = Limit(losses, float(loss_of(self._allowed)) + base * 1e-14)
        return choose(self._prices, [*self._limits, reach], self._clock)

    def _effects_add(self, base: float, effects: list[Floats]) -> bool:
        """Tell whether effects add, to rounding. An interaction would show in the best or a random design."""
        rng = np.random.default_rng(0)
        designs = rng.integers([*map(len, effects)], size=(32, len(effects))).tolist()
        designs.append([int(effect.argmin()) for effect in effects])
        added = [base + total(effects, design) for design in designs]
        return bool(
            np.allclose(loss_of(self._candidates.scores(designs)), added, rtol=1e-11, atol=1e-14 * base)
        )

    def _beats_incumbent(self, price: Any, score: Any) -> Any:
        if self._allowed is None:
            return (score < self._score) | ((score == self._score) & (price < self._price))
        cheaper = (price < self._price) | ((price == self._price) & (score < self._score))
        return cheaper & (score <= self._allowed)

    def _consider(self, designs: list[Choice]) -> None:
        for design, score in zip(designs, self._candidates.scores(designs), strict=True):
            price = total(self._prices, design)
            if self._beats_incumbent(price, score) and all(limit.holds(design) for limit in self._limits):
                self._best, self._price, self._score = design, price, float(score)

    def _local_search(self) -> None:
        before = None
        while self._best is not None and self._best != before:
            self._clock.left()
            before = self._best
            self._consider(self._single_changes(before))

    def _branch_and_bound(self) -> tuple[Choice | None, bool]:
        """Extend beginnings of designs, dropping those that can't win even with all they can still afford."""
        candidates, work = self._candidates, 0
        pending = [np.zeros((1, 0), dtype=np.int64)]
        while pending and work < _MOST_WORK and not self._clock.is_over():
            starts = pending.pop()
            size = len(self._prices[starts.shape[1]])
            starts = np.column_stack([np.repeat(starts, size, axis=0), np.tile(np.arange(size), len(starts))])
            for batch in np.split(starts, range(candidates.batch, len(starts), candidates.batch)):
                work += max(len(batch) * max(candidates.x.size, 400), 100_000)
                if not len(kept := self._unpruned(batch)):
                    continue
                if kept.shape[1] == len(candidates.places):
                    self._consider([tuple(design) for design in kept.tolist()])
                else:
                    pending.append(kept)
        return self._best, not pending

    def _unpruned(self, starts: Ints) -> Ints:
        candidates, room = self._candidates, self._candidates.budgets.room
        if self._allowed is not None and self._best is not None:
            room[self._priced] = int(self._price)
        capped, most = list(room), np.array(list(room.values()), dtype=candidates.budgets.dtype)
        used: Any = sum(use[column] for use, column in zip(candidates.uses, starts.T, strict=False))
        fits = (used[:, capped] <= most).all(axis=1)
        starts, used = starts[fits], used[fits]
        if not len(starts):
            return starts
        values = candidates.taken(starts)
        for i in range(len(values), len(candidates.places)):
            affordable = (used[:, None, capped] + candidates.uses[i][:, capped] <= most).all(axis=2)
            values.append(np.where(affordable[:, :, None], candidates.values[i], np.inf).min(axis=1))
        return starts[self._beats_incumbent(used[:, self._priced], candidates.score(values))]
