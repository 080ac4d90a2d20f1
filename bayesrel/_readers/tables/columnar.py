"""Tables whose columns have types: Parquet files, and data frames."""

from __future__ import annotations

import copy
import itertools
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesrel._evidence import EvidenceData
from bayesrel._readers.batches import BATCH_ROWS
from bayesrel._readers.sources import Source
from bayesrel._readers.tables.base import Chunk, Table, key
from bayesrel._support.errors import InputError

PARQUET = b"PAR1"
_SHARE_ROWS = 4_000_000


class Parquet(Table):
    """A Parquet file, or some of its row groups."""

    place_word = "row"

    def __init__(self, source: Source) -> None:
        self.source, self.name, self.size = source, source.name, source.size
        with self._open() as file:
            self.paths = [path for field in file.schema_arrow for path in leaves(field.name, field.type)]
            self.header = [".".join(path) for path in self.paths]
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
        names = list(dict.fromkeys(self.paths[place][0] for place in wanted))
        try:
            with self._open() as file:
                for batch in file.iter_batches(BATCH_ROWS, self.groups, names):
                    batch.validate(full=True)  # Arrow takes a file's text for UTF-8 unseen.
                    columns = {at: _field(batch[self.paths[at][0]], self.paths[at][1:]) for at in wanted}
                    yield Chunk(columns, row + np.arange(len(batch)))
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


class Partitioned(Table):
    """A table, with the columns that it lacks and the names of its folders state."""

    def __init__(self, table: Table, partitions: Mapping[str, str]) -> None:
        own = set(map(key, table.header))
        self.table, self.stated = (
            table,
            {name: text for name, text in partitions.items() if key(name) not in own},
        )
        self.name, self.size, self.header = table.name, table.size, [*table.header, *self.stated]
        self.place_word, self.separator = table.place_word, table.separator
        self.partitions = frozenset(range(len(table.header), len(self.header)))

    def shares(self) -> Sequence[Table]:
        """Split it as its table splits."""
        return [Partitioned(share, self.stated) for share in self.table.shares()]

    def chunks(
        self, wanted: Sequence[int], advance: Callable[[float], None]
    ) -> Iterator[Chunk | EvidenceData]:
        """Yield the wanted columns."""
        texts = {at: self.stated[self.header[at]] for at in self.partitions.intersection(wanted)}
        for chunk in self.table.chunks([at for at in wanted if at not in texts] or [0], advance):
            if isinstance(chunk, Chunk):
                stated = {at: pa.repeat(text, len(chunk.lines)) for at, text in texts.items()}
                yield replace(chunk, columns={**chunk.columns, **stated})
            else:
                yield chunk


def is_frame(value: Any) -> bool:
    """Tell a data frame of pandas, or any that can give itself as Arrow, such as one of Polars."""
    return (hasattr(type(value), "iloc") and hasattr(value, "columns")) or hasattr(
        value, "__arrow_c_stream__"
    )


def from_frame(frame: Any, name: str = "the DataFrame") -> InMemory:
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
    flat = [
        pair for name, cells in zip(header, columns, strict=True) for pair in _flat(str(name).strip(), cells)
    ]
    names, columns = [name for name, _ in flat], [cells for _, cells in flat]
    return InMemory(name, names, columns, 1 + np.arange(len(frame)))


def leaves(name: str, kind: pa.DataType) -> Iterator[tuple[str, ...]]:
    """Give the path to each column within a struct, at any depth, or to any other column itself."""
    if not pa.types.is_struct(kind):
        yield (name,)
        return
    for field in kind:
        yield from ((name, *path) for path in leaves(field.name, field.type))


def _field(cells: Any, path: Sequence[str]) -> Any:
    for name in path:
        cells = pc.struct_field(cells, cells.type.names.index(name))
    return cells


def _flat(name: str, cells: Any) -> list[tuple[str, Any]]:
    """Give a column, or the columns within one of structs or dictionaries."""
    if isinstance(cells, pa.ChunkedArray):
        return [(".".join(path), _field(cells, path[1:])) for path in leaves(name, cells.type)]
    if not isinstance(next(iter(cells.dropna()), None) if cells.dtype.kind in "OV" else None, dict):
        return [(name, cells)]
    records = [{name: cell if isinstance(cell, dict) else None} for cell in cells]
    return [(".".join(path), partial(column_of, records, path)) for path in paths_in(records)]


def paths_in(records: list[dict[Any, Any]]) -> Iterator[tuple[str, ...]]:
    """Give the path to every value in some dictionaries, and in those within them."""
    inner: dict[Any, list[Any]] = defaultdict(list)
    for name, value in ((n, v) for record in records for n, v in record.items() if type(v) is dict):
        inner[name].append(value)
    for name in dict.fromkeys(itertools.chain.from_iterable(records)):
        below = [(name, *path) for path in paths_in(inner[name])] if name in inner else []
        if isinstance(name, str):
            plain = not below or any(not isinstance(each.get(name), dict | None) for each in records)
            yield from [(name,)] * plain + below


def column_of(records: list[Any], path: Sequence[str]) -> pa.Array:
    """Make a column of the values at one path: of their type if they share a plain one, or else of text."""
    values = records
    for name in path:
        values = [value.get(name) if type(value) is dict else None for value in values]
    kinds = set(map(type, values)) - {type(None), dict}
    values = [None if type(value) is dict else value for value in values]
    if len(kinds) == 1 and kinds < {str, int, float, bool}:
        with suppress(pa.ArrowException, OverflowError):
            return pa.array(values, from_pandas=True)
    return pa.array((None if value is None else cell_text(value) for value in values), pa.string())


def _arrow(cells: Any) -> Any:
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        return cells
    if isinstance(cells, partial):  # Made only if it is wanted.
        return cells()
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
    if isinstance(value, list | dict):
        return json.dumps(value, default=str)
    return "" if value is None else str(value)


def _joined(cells: Any) -> pa.Array:
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
