"""Choose one item from each group, for the least total, within limits: a multiple-choice knapsack.

HiGHS does the search. Its tolerances are absolute, and the logarithm of a reliability may be 1e-12, so
the objective is scaled to the best answer so far and solved again until that scale holds. Its answers
may also overstep a limit by a hair, so each is checked in exact arithmetic, and cut off if it does.

Budgets are counted in whole steps, so that their sums are exact.
"""

from __future__ import annotations

import ctypes
import math
import os
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from bayesrel._evidence.allocation import Goal
from bayesrel._support.arguments import argument
from bayesrel._support.arrays import Floats, Ints, Mask
from bayesrel._support.errors import InputError

Choice = tuple[int, ...]
"""The item taken from each group."""

_OBJECTIVE_SCALE = 1e6
_ROW_SCALE = 1e4
_OPTIONS = {"mip_rel_gap": 0.0, "mip_abs_gap": 0.0, "mip_feasibility_tolerance": 1e-8, "presolve": False}
MOST_UNITS = 1_000
"""In one subsystem."""


@dataclass(frozen=True)
class Limit:
    """The items' amounts, an array a group, may sum to `most`. Whole numbers are summed exactly."""

    amounts: Sequence[Any]
    most: Any

    def holds(self, choice: Choice) -> bool:
        """Tell whether a choice keeps to the limit."""
        return bool(total(self.amounts, choice) <= self.most)


class OutOfTime(InputError):
    """The time limit was reached."""


class Clock:
    """The time that all the solves of one problem may take together."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._end = seconds, time.monotonic() + seconds

    def left(self) -> float:
        """Give the seconds that remain, or refuse the problem if there are none."""
        left = self._end - time.monotonic()
        if left <= 0:
            raise self.refusal()
        return left

    def is_over(self) -> bool:
        """Tell whether the time is spent."""
        return time.monotonic() >= self._end

    def refusal(self) -> OutOfTime:
        """Word the refusal of a problem that took too long."""
        return OutOfTime(
            f"The problem is too hard to solve exactly in {self._seconds:g} seconds. "
            f"Raise {argument('time_limit')}, or offer fewer options, units or budgets."
        )


def total(amounts: Sequence[Any], choice: Choice) -> Any:
    """Sum the amounts of the chosen items."""
    taken = [group.item(item) for group, item in zip(amounts, choice, strict=True)]
    return math.fsum(taken) if isinstance(taken[0], float) else sum(taken)


def choose(costs: Sequence[Any], limits: Sequence[Limit], clock: Clock) -> Choice | None:
    """Give the choice with the least total cost, or None if none keeps to the limits."""
    starts = np.cumsum([0, *map(len, costs)])
    usable = np.ones(starts[-1], dtype=bool)
    rows = []
    for limit in limits:
        extra = np.concatenate([group - group.min() for group in limit.amounts])
        room = limit.most - total(limit.amounts, tuple(int(group.argmin()) for group in limit.amounts))
        if room < 0:
            return None
        if isinstance(room, float):
            room += 1e-13 * limit.most  # Rounding must not rule out what `holds` would accept.
        usable &= extra <= room
        if room > 0:
            scale = min(room, _ROW_SCALE) if isinstance(room, int) else _ROW_SCALE
            rows.append(((np.minimum(extra, room) / room).astype(float) * scale, float(scale)))
    if not np.logical_or.reduceat(usable, starts[:-1]).all():
        return None
    parts = zip(costs, np.split(usable, starts[1:-1]), strict=True)
    excess = np.concatenate([group - group[fits].min() for group, fits in parts]).astype(float)
    return _least(excess, usable, starts, rows, limits, clock)


def _least(
    excess: Floats,
    usable: Mask,
    starts: Ints,
    rows: list[tuple[Floats, float]],
    limits: Sequence[Limit],
    clock: Clock,
) -> Choice | None:
    """Solve at finer and finer scales. An item that costs more than a whole known answer is left out."""
    best, reached, scale = None, math.inf, float(excess[usable].max()) or 1.0
    while True:
        choice = _solve(excess, usable & (excess <= scale), scale, starts, rows, clock)
        if choice is None:
            return best
        if broken := [limit for limit in limits if not limit.holds(choice)]:
            # Whatever takes at least as much in every group breaks the limit too.
            cover = [group >= group[item] for group, item in zip(broken[0].amounts, choice, strict=True)]
            rows.append((np.concatenate(cover).astype(float), len(choice) - 1.0))
            continue
        value = float(excess[starts[:-1] + choice].sum())
        if value < reached:
            best, reached = choice, value
        if reached == 0 or reached > scale / 100:
            return best
        scale = reached


def _solve(
    excess: Floats, kept: Mask, scale: float, starts: Ints, rows: list[tuple[Floats, float]], clock: Clock
) -> Choice | None:
    items = np.flatnonzero(kept)
    groups = np.searchsorted(starts, items, side="right") - 1
    one_each = sparse.csr_matrix((np.ones(len(items)), (groups, np.arange(len(items)))))
    constraints = [LinearConstraint(one_each, 1, 1)]
    constraints += [LinearConstraint(row[items], -np.inf, most) for row, most in rows]
    with _silenced():
        answer = milp(
            excess[items] / scale * _OBJECTIVE_SCALE,
            constraints=constraints,
            integrality=np.ones(len(items)),
            bounds=Bounds(0, 1),
            options={**_OPTIONS, "time_limit": clock.left()},
        )
    if answer.status == 2:
        return None
    if answer.status == 1:
        raise clock.refusal()
    if answer.status != 0:
        raise RuntimeError(f"HiGHS gave no answer: {answer.message}")
    return tuple((items[answer.x > 0.5] - starts[:-1]).tolist())


@contextmanager
def _silenced() -> Iterator[None]:
    """Keep the lines that some builds of HiGHS print, whatever they are told, out of standard output."""
    _flush()
    saved, sink = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(sink, 1)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Unrecognized options")  # SciPy passes them on to HiGHS.
            yield
    finally:
        _flush()
        os.dup2(saved, 1)
        os.close(saved)
        os.close(sink)


def _flush() -> None:
    with suppress(OSError, TypeError, AttributeError):  # Windows has no C library under this name.
        ctypes.CDLL(None).fflush(None)


@dataclass(frozen=True)
class Budgets:
    """Counts each resource in a step that divides all of its amounts, so that sums are exact."""

    goal: Goal
    steps: Mapping[str, Fraction]
    dtype: Any

    @staticmethod
    def of(goal: Goal, uses: Iterable[Mapping[str, Fraction]]) -> Budgets:
        """Find the steps for these amounts."""
        every = list(uses)
        steps, largest = {}, 0
        for name in goal.resources:
            amounts = [use[name] for use in every]
            denominator = math.lcm(*(amount.denominator for amount in amounts))
            steps[name] = Fraction(math.gcd(*(int(a * denominator) for a in amounts)) or 1, denominator)
            largest = max(
                largest, int(max(sum(amounts) * MOST_UNITS, goal.budget.get(name, 0)) / steps[name])
            )
        return Budgets(goal, steps, np.int64 if largest < 2**62 else object)

    @property
    def room(self) -> dict[int, int]:
        """The limits in steps, by the position of the resource."""
        names = self.goal.resources
        return {names.index(name): most // self.steps[name] for name, most in self.goal.budget.items()}

    def table(self, uses: Iterable[Mapping[str, Fraction]]) -> Any:
        """Give amounts in steps: (items, resources)."""
        rows = [[int(use[name] / step) for name, step in self.steps.items()] for use in uses]
        return np.array(rows, dtype=self.dtype)

    def limits(self, tables: Sequence[Any]) -> dict[str, Limit]:
        """Give each budget as a limit on one row from each table."""
        names = self.goal.resources
        return {names[i]: Limit([table[:, i] for table in tables], most) for i, most in self.room.items()}

    def price(self, tables: Sequence[Any]) -> list[Any]:
        """Give each table's amounts of the resource to be minimised."""
        return [table[:, self.goal.resources.index(self.goal.minimize)] for table in tables]

    def used(self, tables: Sequence[Any], choice: Choice) -> dict[str, float]:
        """Give what a choice uses of each resource, in the user's units."""
        return {
            name: amount(total([table[:, i] for table in tables], choice) * step)
            for i, (name, step) in enumerate(self.steps.items())
        }


def amount(value: Fraction) -> float:
    """Give a whole amount as an integer, and any other as a float."""
    return int(value) if value.denominator == 1 else float(value)


def require_each_budget(budgets: Budgets, least: Any) -> None:
    """Refuse the budgets that are too small even alone, given the least use of each resource."""
    names, budget = budgets.goal.resources, budgets.goal.budget
    short = [
        f"{names[i]!r} is limited to {amount(budget[names[i]])}, and the smallest design needs "
        f"{amount(int(least[i]) * budgets.steps[names[i]])}"
        for i, most in budgets.room.items()
        if least[i] > most
    ]
    if short:
        raise InputError(f"No design fits the budget, which is infeasible: {'; '.join(short)}.")


def conflict(budgets: Budgets, tables: Sequence[Any], clock: Clock) -> InputError:
    """Name budgets that can't be met together, though any fewer can, and how far each would have to rise."""
    binding = budgets.limits(tables)
    free = [np.zeros(len(table)) for table in tables]
    for name in list(binding):
        if choose(free, [limit for other, limit in binding.items() if other != name], clock) is None:
            del binding[name]
    remedies = []
    for name, limit in binding.items():
        choice = choose(limit.amounts, [kept for other, kept in binding.items() if other != name], clock)
        assert choice is not None
        needed = budgets.used(tables, choice)[name]
        remedies.append(f"{name!r} from {amount(budgets.goal.budget[name])} to {needed}")
    return InputError(
        f"No design fits the budget, which is infeasible: the limits on {' and '.join(map(repr, binding))} "
        f"can each be met, but not together. To reconcile them, raise {', or '.join(remedies)}."
    )
