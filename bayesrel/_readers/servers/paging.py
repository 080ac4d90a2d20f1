"""Page through a period with a search that has a limit, and no cursor.

Jaeger's search gives whole traces that have a span of the service starting in a window. Its stores differ in
which traces they keep at the limit, and in whether a window includes its ends. A short reply proves nothing:
a proxy may cap it, and Cassandra limits spans, not traces. So a window is split until asking for its parts
brings no trace that asking for the whole did not.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

_LARGEST_LIMIT = 100_000
_RESOLUTION = 1000
"""Elasticsearch matches times by the millisecond."""


class Window(NamedTuple):
    """Microseconds after 1970, with both ends included."""

    first: int
    last: int

    def padded(self, by: int) -> Window:
        """Widen it at both ends."""
        return Window(max(self.first - by, 0), self.last + by)

    def holds(self, instant: int) -> bool:
        """Tell whether an instant is in it."""
        return self.first <= instant <= self.last


Starts = dict[str, list[int]]
"""For each trace in a reply, when its spans of the service start."""


@dataclass
class _Page:
    window: Window
    starts: Starts

    def __post_init__(self) -> None:
        self.instants = sorted(
            filter(self.window.holds, (at for some in self.starts.values() for at in some))
        )

    def parts(self) -> list[Window]:
        """Split the window at its median span. There are no parts if times can't tell its traces apart."""
        (first, last), near = self.window, self.window.padded(_RESOLUTION)
        within = sum(any(map(near.holds, some)) for some in self.starts.values())
        if first == last or 2 * within < len(self.starts):
            return []
        if not self.instants:  # Traces just past its ends may have crowded out its own.
            inner = Window(first + 2 * _RESOLUTION, last - 2 * _RESOLUTION)
            edges = [Window(first, inner.first - 1), Window(inner.last + 1, last)]
            return [inner, *edges] if inner.first <= inner.last else []
        median = self.instants[len(self.instants) // 2]
        rest = [(median, last)] if self.instants[0] < median else [(median, median), (median + 1, last)]
        return [Window(*ends) for ends in [(first, median - 1), *rest] if ends[0] <= ends[1]]


class Pager:
    """Calls `search(window, limit)`, which keeps the traces, until it has seen every one."""

    def __init__(self, search: Callable[[Window, int], Starts], limit: int) -> None:
        self.search, self.limit = search, limit
        # A reply with fewer traces and fewer spans than one that proved whole is not cut.
        self.whole_traces, self.whole_spans = 2, limit
        self.largest = 0
        self.cut_sizes: set[int] = set()

    def read(self, period: Window, advance: Callable[[float], None]) -> int:
        """Cover the period. Give the size of a reply that may be cut and could not be split, or else 0."""
        pending, unsplit = [self._page(period, self.limit)], {0}
        while pending:
            page = pending.pop()
            if len(page.starts) >= self.whole_traces or len(page.instants) >= self.whole_spans:
                parts = [self._page(window, self.limit) for window in page.parts()]
                if not parts:
                    unsplit.add(self._size_without_limit(page))
                elif not self._is_whole(page, parts):
                    pending += parts
                    continue
            advance(page.window.last - page.window.first + 1)
        size = max(unsplit)
        if size < self.largest or not (size in self.cut_sizes or (size > 10 and size % 10 == 0)):
            return 0
        return size if len(self._page(period, size + 1).starts) <= size else 0  # A longer reply clears it.

    def _page(self, window: Window, limit: int) -> _Page:
        starts = self.search(window.padded(1), limit)
        self.largest = max(self.largest, len(starts))
        return _Page(window, starts)

    def _is_whole(self, page: _Page, parts: list[_Page]) -> bool:
        size = len(page.starts)
        if size >= self.limit:
            return False
        if any(part.starts.keys() - page.starts.keys() for part in parts):
            self.cut_sizes.add(size)
            return False
        if any(len(part.starts) == size for part in parts):  # It may be cut just as the whole was.
            return False
        self.whole_traces = max(self.whole_traces, size)
        self.whole_spans = max(self.whole_spans, len(page.instants))
        return True

    def _size_without_limit(self, page: _Page) -> int:
        """Raise the limit until the reply falls short of it."""
        limit = self.limit
        while len(page.starts) >= limit and limit < _LARGEST_LIMIT:
            limit *= 4
            page = self._page(page.window, limit)
        if len(page.starts) >= limit:
            self.cut_sizes.add(len(page.starts))
        return len(page.starts)
