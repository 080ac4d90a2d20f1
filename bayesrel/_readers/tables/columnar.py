"""Tables whose columns have types: Parquet files, and data frames."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from bayesrel._readers.batches import BATCH_ROWS
from bayesrel._readers.sources import Source
from bayesrel._readers.tables.base import Chunk, Table
from bayesrel._support.errors import InputError

_SHARE_ROWS = 4_000_000


class Parquet(Table):
    """A Parquet file, or some of its row groups."""

    place_word = "row"

    def __init__(self, source: Source) -> None:
        self.source, self.name, self.size = source, source.name, source.size
        with self._open() as file:
            self.header = file.schema_arrow.names
            self.rows = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
        self.groups = list(range(len(self.rows)))

    def _open(self) -> Any:
        import pyarrow.parquet

        try:
            return pyarrow.parquet.ParquetFile(self.source.seekable(), pre_buffer=False, buffer_size=1 << 20)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise self._damage(error) from error

    def _damage(self, error: Exception) -> InputError:
        return InputError(f"{self.name}: the Parquet file is damaged, or still being written: {error}")

    def shares(self) -> Sequence[Table]:
        """Split it between row groups."""
        before = np.cumsum([0, *self.rows[:-1]]) // _SHARE_ROWS
        shares = []
        for index in np.unique(before):
            share = copy.copy(self)
            share.groups = [group for group in self.groups if before[group] == index]
            share.size = max(1, self.size * len(share.groups) // max(1, len(self.groups)))
            shares.append(share)
        return shares

    def chunks(self, wanted: Sequence[int], advance: Callable[[float], None]) -> Iterator[Chunk]:
        """Yield the wanted columns."""
        total = sum(self.rows[group] for group in self.groups)
        if not total:
            return
        row = 1 + sum(self.rows[: self.groups[0]])
        names = [self.header[place] for place in wanted]
        try:
            with self._open() as file:
                for batch in file.iter_batches(BATCH_ROWS, self.groups, names):
                    batch.validate(full=True)  # Arrow takes a file's text for UTF-8 unseen.
                    yield Chunk({at: batch[self.header[at]] for at in wanted}, row + np.arange(len(batch)))
                    row += len(batch)
                    advance(self.size * len(batch) / total)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise self._damage(error) from error


class InMemory(Table):
    """Columns that are already loaded: a data frame's, a worksheet's, or a batch on a Spark worker."""

    place_word = "row"

    def __init__(self, name: str, header: list[str], columns: Sequence[Any], lines: Any) -> None:
        self.name, self.header, self.columns, self.lines = name, header, columns, lines
        self.size = 100 * len(lines)

    def chunks(self, wanted: Sequence[int], advance: Callable[[float], None]) -> Iterator[Chunk]:
        """Yield the wanted columns."""
        columns = {place: _arrow(self.columns[place]) for place in wanted}
        for begin in range(0, len(self.lines), BATCH_ROWS):
            rows = slice(begin, begin + BATCH_ROWS)
            yield Chunk({at: _joined(cells[rows]) for at, cells in columns.items()}, self.lines[rows])
            advance(100 * len(self.lines[rows]))


def is_frame(value: Any) -> bool:
    """Tell a data frame of pandas, or any that can give itself as Arrow, such as one of Polars."""
    return (hasattr(type(value), "iloc") and hasattr(value, "columns")) or hasattr(
        value, "__arrow_c_stream__"
    )


def from_frame(frame: Any) -> InMemory:
    """View a data frame. The named levels of a pandas index count as columns, and rows count from 1."""
    if hasattr(type(frame), "iloc") and hasattr(frame, "columns"):
        levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
        header = [*levels, *frame.columns]
        columns = [*map(frame.index.get_level_values, levels), *(cells for _, cells in frame.items())]
    else:
        try:
            frame = pa.table(frame)
        except (pa.ArrowException, TypeError, ValueError) as error:
            raise InputError(f"A {type(frame).__name__} can't be read as a table: {error}") from error
        header, columns = frame.column_names, frame.columns
    return InMemory(
        "the DataFrame", [str(name).strip() for name in header], columns, 1 + np.arange(len(frame))
    )


def _arrow(cells: Any) -> Any:
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        return cells
    try:
        if cells.dtype != object or len({type(cell) for cell in cells.dropna()}) == 1:
            return pa.array(cells, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        pass  # Integers too large for 64 bits, or objects that Arrow doesn't know.
    pairs = zip(cells, cells.isna(), strict=True)
    return pa.array((None if absent else cell_text(cell) for cell, absent in pairs), pa.string())


def cell_text(value: Any) -> str:
    """Write one typed cell as text. A float too large to be exact keeps its exponent, and so stays marked."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value)) if abs(value) < 1e15 else f"{value:.16e}"
    return "" if value is None else str(value)


def _joined(cells: Any) -> pa.Array:
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
