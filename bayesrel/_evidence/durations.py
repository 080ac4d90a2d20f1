"""Histograms of how long runs and visits took. Their bins are fixed, so they add in any order."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from bayesrel._evidence.counts import summed_fields
from bayesrel._evidence.mappings import Frozen, Tally

BINS_PER_DOUBLING = 8
ANY = "*"
"""Stands for all the names in one place of a component's keys, where it has too many."""
MOST_KEYS = 200
"""A component has at most so many histograms of each kind."""
MOST_PERIODS = 16
DEADLINE = "deadline"
"""The code of the note that evidence has if it was counted with a deadline."""

Key = tuple[str, str, str]
"""A component, and two names that divide its times."""


def middle_of(bins: Any) -> Any:
    """Give the geometric middle of a bin, in nanoseconds."""
    return 2.0 ** ((bins + 0.5) / BINS_PER_DOUBLING)


@dataclass(frozen=True)
class Histograms:
    """Times by key. A run counts once under a key, with the mean of its times there, as they are correlated.

    Attributes
    ----------
    bins
        Runs by bin. Bin `i` begins at ``2 ** (i / BINS_PER_DOUBLING)`` nanoseconds.
    times, nanoseconds
        How many times there were, and their exact sum.
    """

    bins: Mapping[Key, Tally[int]] = field(default_factory=Frozen)
    times: Tally[Key] = field(default_factory=Tally)
    nanoseconds: Tally[Key] = field(default_factory=Tally)

    @staticmethod
    def summed(parts: Iterable[Histograms]) -> Histograms:
        """Add any number."""
        every = [part for part in parts if part.bins]
        return every[0] if len(every) == 1 else _bounded(every)


def _bounded(parts: list[Histograms]) -> Histograms:
    """Add histograms. A component with too many keys loses their last name, and then both."""
    keys = defaultdict(set)
    for key in set().union(*(part.bins for part in parts)):
        keys[key[0]].add(key)
    kept = {component: _names_kept(own) for component, own in keys.items()}
    if min(kept.values(), default=3) == 3:
        return regrouped(parts, None)
    return regrouped(parts, lambda key: (*key[: kept[key[0]]], ANY, ANY)[:3])


def _names_kept(keys: set[Key]) -> int:
    for place in (1, 2):
        if len({key[: place + 1] for key in keys}) > MOST_KEYS or any(key[place] == ANY for key in keys):
            return place
    return 3


def regrouped(parts: Iterable[Histograms], rename: Callable[[Key], Any] | None) -> Histograms:
    """Add up the histograms whose keys are the same once renamed."""
    bins = defaultdict(list)
    times: dict[Key, int] = defaultdict(int)
    nanoseconds: dict[Key, int] = defaultdict(int)
    for part in parts:
        for key, counts in part.bins.items():
            name = key if rename is None else rename(key)
            bins[name].append(counts)
            times[name] += part.times[key]
            nanoseconds[name] += part.nanoseconds[key]
    totals = {key: some[0] if len(some) == 1 else Tally.summed(some) for key, some in bins.items()}
    return Histograms(Frozen(totals), Tally(times), Tally(nanoseconds))


@dataclass(frozen=True)
class Periods:
    """Whole runs, with the number of the period in which they started in place of a component.

    Period `i` starts at ``i << shift`` nanoseconds, for the least shift that leaves at most `MOST_PERIODS`.
    """

    shift: int = field(default=0, metadata={"scaled": False})
    runs: Histograms = field(default_factory=Histograms)

    @staticmethod
    def summed(parts: Iterable[Periods]) -> Periods:
        """Add any number, widening the periods as far as needed."""
        every = [part for part in parts if part.runs.bins]
        starts = {int(key[0]) << part.shift for part in every for key in part.runs.bins}
        shift = max((part.shift for part in every), default=0)
        while len({start >> shift for start in starts}) > MOST_PERIODS:
            shift += 1
        widened = [part._widened(shift - part.shift) for part in every]
        return Periods(
            shift,
            _bounded(widened) if any(part.shift < shift for part in every) else Histograms.summed(widened),
        )

    def _widened(self, by: int) -> Histograms:
        return regrouped([self.runs], lambda key: (str(int(key[0]) >> by), *key[1:])) if by else self.runs


@dataclass(frozen=True)
class Durations:
    """The times of the runs that did not end in an error.

    A run's kind is its entry and the operation of its first call, which tells requests apart behind a
    gateway that gives them all one name.

    Attributes
    ----------
    runs
        Whole runs, by the root's component and the kind.
    path
        A component's time on a run's critical path, by component and kind.
    own, waits
        By component, operation and caller: a visit's time outside its calls, and how much longer than the
        visit its client waited.
    periods
        Whole runs again, by their start, to show how far times drift.
    erred
        How many runs had a duration, but ended in an error.
    """

    runs: Histograms = field(default_factory=Histograms)
    path: Histograms = field(default_factory=Histograms)
    own: Histograms = field(default_factory=Histograms)
    waits: Histograms = field(default_factory=Histograms)
    periods: Periods = field(default_factory=Periods)
    erred: int = 0

    @staticmethod
    def summed(parts: Iterable[Durations]) -> Durations:
        """Add any number."""
        return Durations(**summed_fields(Durations, list(parts)))


def duration_text(seconds: float) -> str:
    """Write a time, or a change in one, to three digits in a unit that suits it."""
    unit, size = next(
        (pair for pair in (("s", 1), ("ms", 1e-3)) if abs(seconds) >= 0.9995 * pair[1]), ("us", 1e-6)
    )
    value = seconds / size
    return f"{value:,.0f} {unit}" if abs(value) >= 100 else f"{round(value, 3) + 0.0:.3g} {unit}"
