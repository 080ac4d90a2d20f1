"""Work on one batch while the next is being made. Arrow, DuckDB and our loops release the GIL."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def overlapped(work: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Map `work` over the items, in order, on one other thread. At most two items are held.

    The items are made on this thread, since making one may wait for input, and only here can that be
    interrupted.
    """
    with ThreadPoolExecutor(1) as worker:
        pending: Future[R] | None = None
        for item in items:
            done = [] if pending is None else [pending.result()]
            pending = worker.submit(work, item)
            yield from done
        if pending is not None:
            yield pending.result()
