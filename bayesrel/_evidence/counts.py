"""What is counted in a set of runs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from bayesrel._evidence.mappings import Frozen, Tally, grouped

END = "end"
"""The target of the transition that ends a run. No component has this name."""

SYSTEM = ""
"""What a test of the whole system is a test of. No component has this name."""

MOST_WINDOWS = 128

Visits = tuple[tuple[str, int], ...]
"""How often one run visited each component, sorted by name."""

K = TypeVar("K")


def summed_fields(kind: Any, parts: Sequence[Any]) -> dict[str, Any]:
    """Add dataclasses field by field, so that a new field needs only its declaration.

    A field is added by the `summed` in its metadata, or that of its `default_factory`, or else as a number.
    """
    totals = {}
    for item in fields(kind):
        add = item.metadata.get("summed") or getattr(item.default_factory, "summed", sum)
        totals[item.name] = add([getattr(part, item.name) for part in parts])
    return totals


@dataclass(frozen=True)
class Counts:
    """The sufficient statistics of a set of runs. They are whole numbers, so they add in any order.

    Attributes
    ----------
    runs, failed_runs
        Both 0 where the counts don't come from whole runs. Failed runs include unattributed ones.
    executions
        Counted visits: those that succeeded, were handled, failed, or were in an unattributed run.
    transitions
        By (from, to), where `to` may be `END`.
    unattributed
        Failed runs with no culprit, by the visits that they made.
    timed, nanoseconds
        The executions whose duration is known, and the time spent in them, less that in their callees.
    cut, cut_errors
        The visits after a culprit, which are not executions, and those of them that had an error.
    slow
        The failures that are runs with no error, which missed their deadline.
    tests
        Runs that say nothing of the parts, by (`SYSTEM` or a composite, failed). They are not among `runs`.
    """

    runs: int = 0
    failed_runs: int = 0
    executions: Tally[str] = field(default_factory=Tally)
    failures: Tally[str] = field(default_factory=Tally)
    handled: Tally[str] = field(default_factory=Tally)
    starts: Tally[str] = field(default_factory=Tally)
    transitions: Tally[tuple[str, str]] = field(default_factory=Tally)
    unattributed: Tally[Visits] = field(default_factory=Tally)
    timed: Tally[str] = field(default_factory=Tally)
    nanoseconds: Tally[str] = field(default_factory=Tally)
    cut: Tally[str] = field(default_factory=Tally)
    cut_errors: Tally[str] = field(default_factory=Tally)
    tests: Tally[tuple[str, bool]] = field(default_factory=Tally)
    slow: Tally[str] = field(default_factory=Tally)

    def __add__(self, other: Counts) -> Counts:
        return Counts.summed((self, other))

    @staticmethod
    def summed(parts: Iterable[Counts]) -> Counts:
        """Add any number of counts in one pass."""
        every = list(parts)
        if len(every) == 1:
            return every[0]
        return Counts(**summed_fields(Counts, every))

    def successes(self) -> Tally[str]:
        """Count the executions known to have succeeded: not failed, and not in an unattributed run."""
        known = {name: count - self.failures[name] for name, count in self.executions.items()}
        for visits, runs in self.unattributed.items():
            for name, count in visits:
                known[name] = known.get(name, 0) - runs * count
        return Tally(known)


def summed_by_key(pairs: Iterable[tuple[K, Counts]]) -> Frozen[K, Counts]:
    """Add up the counts that share a key."""
    return Frozen({key: Counts.summed(parts) for key, parts in grouped(pairs).items()})


@dataclass(frozen=True)
class Timeline:
    """Counts by the time at which runs started.

    Window `i` starts at `i << shift` nanoseconds after 1970. The shift is the least that leaves at most
    `MOST_WINDOWS` windows with runs in them, so timelines add to the same result in any order. `entries`
    counts the runs by window, entry point, and whether they failed.
    """

    shift: int = field(default=0, metadata={"scaled": False})
    windows: Mapping[int, Counts] = field(default_factory=Frozen)
    entries: Tally[tuple[int, str, bool]] = field(default_factory=Tally)

    def __add__(self, other: Timeline) -> Timeline:
        return Timeline.summed((self, other))

    @staticmethod
    def summed(parts: Iterable[Timeline]) -> Timeline:
        """Add timelines, widening the windows as far as needed."""
        every = [part for part in parts if part.windows]
        shift = max((part.shift for part in every), default=0)
        starts = [(index << part.shift, counts) for part in every for index, counts in part.windows.items()]
        while len({start >> shift for start, _ in starts}) > MOST_WINDOWS:
            shift += 1
        entries: dict[tuple[int, str, bool], int] = defaultdict(int)
        for part in every:
            for (index, entry, failed), runs in part.entries.items():
                entries[index >> (shift - part.shift), entry, failed] += runs
        return Timeline(
            shift, summed_by_key((start >> shift, counts) for start, counts in starts), Tally(entries)
        )
