"""Redundancy allocation (the problem of Fyffe, Hines and Lee, 1968).

First come the ways to fill one subsystem, with their exact moments; then the optima, and the frontier.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrel._analysis.allocation.knapsack import (
    MOST_UNITS,
    Budgets,
    Choice,
    Clock,
    Limit,
    choose,
    conflict,
    require_each_budget,
    total,
)
from bayesrel._evidence import BetaPrior, Known
from bayesrel._evidence.allocation import RedundancyProblem, Subsystem
from bayesrel._support.arrays import Floats, Ints
from bayesrel._support.errors import InputError

MOST_WAYS = 500_000
"""To fill the subsystems, summed over them."""
MOST_CANDIDATES = 20_000
"""The same, once those that another beats in every respect are dropped."""
_MOST_TERMS = 1e9
_MOST_NEEDED = 100  # Beyond it, binomial coefficients overflow.
MOST_FRONTIER = 24
_LEAST_CUT = 1e-4


@dataclass(frozen=True)
class Ways:
    """Ways to fill a subsystem, a row each.

    Attributes
    ----------
    counts, uses
        The units of each option, and the steps of each resource.
    loss, spread
        -log E[R] and log(1 + Var[R] / E[R]^2). Both add over independent subsystems in series.
    """

    counts: Ints
    uses: Any
    loss: Floats
    spread: Floats

    def __getitem__(self, rows: Any) -> Ways:
        return Ways(self.counts[rows], self.uses[rows], self.loss[rows], self.spread[rows])


def too_large(subsystem: Subsystem, why: str) -> InputError:
    """Word the refusal of a problem past a limit."""
    return InputError(
        f"The problem is too large to solve exactly: at subsystem {subsystem.name!r}, {why}. "
        "Give a lower `units = [least, most]`, offer fewer options, or set `mixing = false`."
    )


def fillings(subsystem: Subsystem, table: Any, room: dict[int, int], mixing: bool, allowance: int) -> Ints:
    """List the counts of each option that keep to the number of units and to the room in each budget."""
    size = len(table)
    most = MOST_UNITS + 1 if subsystem.most is None else min(subsystem.most, MOST_UNITS + 1)
    counts = np.zeros((1, size), dtype=np.int64)
    used = np.zeros_like(table[:1])
    for option, use in enumerate(table):
        held = counts.sum(axis=1)
        fit = most - held if mixing else np.where(held == 0, most, 0)
        for i, left in room.items():
            if use[i]:
                fit = np.minimum(fit, (left - used[:, i]) // use[i]).astype(np.int64)
        if fit.max() > MOST_UNITS:
            raise too_large(subsystem, f"nothing stops more than {MOST_UNITS:,} units being used")
        if (fit + 1).sum() > min(allowance, 20 * MOST_WAYS // size):
            raise too_large(
                subsystem, f"there are too many ways to fill it (the limit is {MOST_WAYS:,} in all)"
            )
        rows = np.repeat(np.arange(len(fit)), fit + 1)
        counts = counts[rows]
        counts[:, option] = np.arange(len(rows)) - np.searchsorted(rows, rows)
        used = used[rows] + counts[:, option, None] * use
    return counts[counts.sum(axis=1) >= subsystem.least]


def with_moments(subsystem: Subsystem, counts: Ints, table: Any) -> Ways:
    """Work out the exact mean and variance of each filling's reliability."""
    beliefs = [option.belief for option in subsystem.options]
    uncertain = [isinstance(belief, BetaPrior) for belief in beliefs]
    cells = subsystem.needed ** (2 if any(uncertain) else 1)
    sizes = sum(len(np.unique(column)) for column in counts.T)
    if subsystem.needed > _MOST_NEEDED or cells * (cells * counts.size + 2000 * sizes) > _MOST_TERMS:
        raise too_large(subsystem, f"`needed = {subsystem.needed}` is too many to work out")
    failure = np.minimum(_moment(beliefs, counts, subsystem.needed, 1), 1.0)
    variance = np.zeros_like(failure)
    if any(uncertain):
        square = _moment(beliefs, counts, subsystem.needed, 2)
        variance = np.maximum(square - failure**2, 0.0) * counts[:, uncertain].any(axis=1)
    spread = np.log1p(variance / np.maximum(1 - failure, 1e-150) ** 2)
    return Ways(counts, counts @ table, loss_of(failure), spread)


def loss_of(failure: Any) -> Any:
    """Give -log(1 - failure), kept finite for a sure failure."""
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-np.minimum(failure, 1.0)), 750.0)


def _moment(beliefs: Sequence[Known | BetaPrior], counts: Ints, needed: int, order: int) -> Floats:
    """Give E[F^order]: the chance that `order` copies, with the same unknown reliabilities, all fail.

    The state is the chance of each number of working units, short of `needed`, in each copy.
    """
    cells = list(itertools.product(range(needed), repeat=order))
    state = np.zeros((len(counts),) + (needed,) * order)
    state.reshape(len(counts), -1)[:, 0] = 1.0
    for belief, column in zip(beliefs, counts.T, strict=True):
        sizes, which = np.unique(column, return_inverse=True)
        after = np.zeros_like(state)
        for cell in cells:
            chance = np.array([_chance(belief, int(size), cell) for size in sizes])[which]
            source = state[(slice(None), *(slice(needed - working) for working in cell))]
            target = (slice(None), *(slice(working, None) for working in cell))
            after[target] += source * chance.reshape((-1,) + (1,) * order)
        state = after
    return state.reshape(len(counts), -1).sum(axis=1)


def _chance(belief: Known | BetaPrior, units: int, working: tuple[int, ...]) -> float:
    """Give the chance that just so many of `units` work in each copy."""
    if max(working) > units:
        return 0.0
    good = sum(working)
    bad = units * len(working) - good
    orders = float(math.prod(math.comb(units, count) for count in working))
    if isinstance(belief, Known):
        return orders * (1 - belief.failure) ** good * belief.failure**bad
    tops = np.concatenate([belief.successes + np.arange(good), belief.failures + np.arange(bad)])
    return float(np.prod(tops / (belief.successes + belief.failures + np.arange(good + bad)), initial=orders))


def sampled_loss(needed: int, counts: Ints, failures: Sequence[Floats]) -> Floats:
    """Give -log R of one filling, for draws of each option's failure probability."""
    short = np.zeros((needed, len(failures[0])))
    short[0] = 1.0
    for count, failure in zip(counts, failures, strict=True):
        for _ in range(count):
            short[1:] = short[1:] * failure + short[:-1] * (1 - failure)
            short[0] *= failure
    return loss_of(short.sum(axis=0))


def undominated(subsystem: Subsystem, every: Ways, allowance: int) -> Ways:
    """Drop each way that another matches or beats in loss, in spread and in every resource."""
    columns = [every.loss, every.spread, *every.uses.T]
    ranks = np.array([np.unique(column, return_inverse=True)[1] for column in columns], dtype=np.int32)
    # A way comes after any that beats it. The cheap come first, as they rule out the most.
    left = np.argsort(ranks.sum(axis=0), kind="stable")
    ranks, kept, work = ranks[:, left], [], 0
    while len(left):
        kept.append(left[0])
        work += ranks.size
        if len(kept) > allowance or work > _MOST_TERMS / 2:
            raise too_large(
                subsystem, f"too many ways are worth trying (the limit is {MOST_CANDIDATES:,} in all)"
            )
        better = (ranks < ranks[:, :1]).any(axis=0)
        left, ranks = left[better], ranks.compress(better, axis=1)
    return every[np.sort(kept)]


@dataclass(frozen=True)
class DesignSpace:
    """The designs of a problem. A design is a choice of one of the `ways` of each subsystem.

    `every` also has the ways that are beaten in mean, variance and use: one may yet have the best quantile.
    """

    problem: RedundancyProblem
    budgets: Budgets
    ways: list[Ways]
    every: list[Ways]
    clock: Clock

    @staticmethod
    def of(problem: RedundancyProblem, clock: Clock) -> DesignSpace:
        """List the ways to fill each subsystem, refusing budgets that nothing fits."""
        parts = problem.subsystems
        budgets = Budgets.of(problem.goal, (option.uses for part in parts for option in part.options))
        tables = [budgets.table(option.uses for option in part.options) for part in parts]
        least = [table.min(axis=0) * part.least for part, table in zip(parts, tables, strict=True)]
        smallest = np.sum(least, axis=0)
        require_each_budget(budgets, smallest)
        counts, allowance = [], MOST_WAYS
        for part, table, own in zip(parts, tables, least, strict=True):
            room = {i: int(most - smallest[i] + own[i]) for i, most in budgets.room.items()}
            counts.append(fillings(part, table, room, problem.mixing, allowance))
            allowance -= len(counts[-1])
        if not all(map(len, counts)):
            raise _conflict(problem, budgets, clock)
        every = [with_moments(*each) for each in zip(parts, counts, tables, strict=True)]
        kept, allowance = [], MOST_CANDIDATES
        for part, ways in zip(parts, every, strict=True):
            clock.left()
            kept.append(undominated(part, ways, allowance))
            allowance -= len(kept[-1].loss)
        return DesignSpace(problem, budgets, kept, every, clock)

    def column(self, name: str) -> list[Any]:
        """Give one attribute of the ways of each subsystem."""
        return [getattr(ways, name) for ways in self.ways]

    def least(self, costs: list[Any], *further: Limit) -> Choice | None:
        """Give the design of least cost within the budgets and any further limits."""
        return choose(costs, [*self.budgets.limits(self.column("uses")).values(), *further], self.clock)

    def widened(self, design: Choice) -> Choice:
        """Give the same design as a choice among `every` way."""
        parts = zip(self.every, self.ways, design, strict=True)
        return tuple(
            int((every.counts == ways.counts[way]).all(axis=1).argmax()) for every, ways, way in parts
        )

    def moments(self, design: Choice) -> tuple[float, float]:
        """Give the mean and variance of a design's failure probability, for independent subsystems."""
        loss, spread = total(self.column("loss"), design), total(self.column("spread"), design)
        return -math.expm1(-loss), math.exp(spread - 2 * loss) * -math.expm1(-spread)


def _conflict(problem: RedundancyProblem, budgets: Budgets, clock: Clock) -> InputError:
    """Explain an infeasible budget. Only the fewest units matter, as more never use less."""
    tables = []
    for part in problem.subsystems:
        table = budgets.table(option.uses for option in part.options)
        fewest = replace(part, most=part.least)
        tables.append(fillings(fewest, table, {}, problem.mixing, MOST_WAYS) @ table)
    return conflict(budgets, tables, clock)


def most_reliable(space: DesignSpace) -> Choice:
    """Give the design with the greatest mean reliability."""
    design = space.least(space.column("loss"))
    if design is None:
        raise _conflict(space.problem, space.budgets, space.clock)
    return design


def cheapest(space: DesignSpace, allowed_failure: float) -> Choice | None:
    """Give the cheapest design whose mean reaches a target and, of several, the most reliable."""
    losses, prices = space.column("loss"), space.budgets.price(space.column("uses"))
    design = space.least(prices, Limit(losses, float(loss_of(allowed_failure)) * (1 + 1e-12)))
    return None if design is None else space.least(losses, Limit(prices, total(prices, design)))


def frontier(space: DesignSpace, first: Choice) -> tuple[list[Choice], float]:
    """Walk from the design with the best mean to that with the least variance relative to its mean squared.

    Each step takes the best mean among the designs that cut the relative variance by some fraction (the
    epsilon-constraint method). Also gives the largest such fraction, which is the walk's resolution.
    """
    losses, spreads = space.column("loss"), space.column("spread")
    floor = total(spreads, space.least(spreads) or first)
    designs, coarsest = [first], 0.0
    while (spread := total(spreads, designs[-1])) > floor * (1 + 1e-9):
        steps = MOST_FRONTIER - len(designs)
        cut = max(1 - max(floor / spread, 1e-6) ** (1 / steps), _LEAST_CUT) if steps > 1 else 1.0
        most = max(spread * (1 - cut), floor * (1 + 1e-10))
        if (design := space.least(losses, Limit(spreads, most))) is None:
            break
        coarsest = max(coarsest, 1 - most / spread)
        if total(losses, design) <= total(losses, designs[-1]):
            designs.pop()  # The same mean with more variance.
        designs.append(design)
    return designs, coarsest
