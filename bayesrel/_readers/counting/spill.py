"""Spill rows to disk in hash partitions by trace, so that each partition can be grouped alone.

Sorting everything at once costs more for each row as the input outgrows memory. Partitions of one size don't.
"""

from __future__ import annotations

import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import numpy as np
import pyarrow as pa

from bayesrel._readers import ids
from bayesrel._support.arrays import Ints

SHARE_ROWS = 250_000
_BUCKETS = 128


class SpillPartitions:
    """Writes batches to a file in `folder`, each cut into one piece for every bucket."""

    def __init__(self, batches: Iterable[pa.RecordBatch], folder: str) -> None:
        self._path = os.path.join(folder, "rows.arrow")
        rest = iter(batches)
        first = next(rest)
        with pa.OSFile(self._path, "wb") as file, pa.ipc.new_file(file, first.schema) as writer:
            sizes = overlapped(partial(_write, writer), itertools.chain([first], rest))
            self._sizes = sum(sizes, np.zeros(_BUCKETS, np.int64))
        self.rows = int(self._sizes.sum())

    def __iter__(self) -> Iterator[tuple[int, Iterator[pa.RecordBatch]]]:
        """Yield partitions of whole traces: the number of rows, and batches of a bounded size."""
        partition = (np.cumsum(self._sizes) - self._sizes) // SHARE_ROWS
        for index in np.unique(partition[self._sizes > 0]):
            buckets = np.flatnonzero(partition == index)
            yield int(self._sizes[buckets].sum()), self._batches(buckets.tolist())

    def _batches(self, buckets: list[int]) -> Iterator[pa.RecordBatch]:
        held, rows = [], 0
        with pa.OSFile(self._path) as file:
            reader = pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(use_threads=False))
            for begin, bucket in itertools.product(range(0, reader.num_record_batches, _BUCKETS), buckets):
                held.append(reader.get_batch(begin + bucket))
                rows += len(held[-1])
                if rows >= SHARE_ROWS:
                    yield pa.concat_batches(held)
                    held, rows = [], 0
        if rows:
            yield pa.concat_batches(held)


def _write(writer: pa.RecordBatchFileWriter, batch: pa.RecordBatch) -> Ints:
    """Write a piece for every bucket, and give their sizes."""
    hashes = batch["family"].to_numpy() if "family" in batch.schema.names else ids.hashes(batch["trace"])
    bucket = (hashes % _BUCKETS).astype(np.uint8)
    sizes = np.bincount(bucket, minlength=_BUCKETS)
    ordered = batch.take(np.argsort(bucket, kind="stable"))
    empty = batch.take(np.zeros(0, np.int64))  # An empty slice would be written with its parent's text.
    for end, size in zip(np.cumsum(sizes).tolist(), sizes.tolist(), strict=True):
        writer.write_batch(ordered.slice(end - size, size) if size else empty)
    return sizes


T = TypeVar("T")
R = TypeVar("R")


def overlapped(work: Callable[[T], R], items: Iterable[T], threads: int = 1) -> Iterator[R]:
    """Map `work` over the items, in order, on other threads. At most one more item than threads is held.

    Arrow, DuckDB and our loops release the GIL. The items are made on this thread, since making one may wait
    for input, and only here can that be interrupted.
    """
    with ThreadPoolExecutor(threads) as workers:
        pending: deque[Future[R]] = deque()
        for item in items:
            done = [pending.popleft().result()] if len(pending) == threads else []
            pending.append(workers.submit(work, item))
            yield from done
        while pending:
            yield pending.popleft().result()
