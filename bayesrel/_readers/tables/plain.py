"""Open the tables in a file, and read a small one whole, as text: code metrics, costs, joint outcomes."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from bayesrel._evidence.findings import Finding
from bayesrel._readers import encoding, foreign, sources
from bayesrel._readers.sources import Source, Unrecognised
from bayesrel._readers.tables import cells, numerals
from bayesrel._readers.tables.base import Chunk, Known, Table, as_text, key
from bayesrel._readers.tables.columnar import PARQUET, Parquet, from_frame, is_frame
from bayesrel._readers.tables.delimited import Delimited
from bayesrel._readers.tables.workbook import sheets
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, suggestion

if TYPE_CHECKING:
    import pandas as pd


def read_table(source: Any, expected: Sequence[str] = ()) -> pd.DataFrame:
    """Read a file or a data frame as stripped strings, indexed by line. `expected` helps find the header.

    Blank rows and blank columns are dropped. ``attrs["findings"]`` says what else was done.
    """
    with opened(source, expected) as table:
        return frame_of(table)


@contextmanager
def opened(source: Any, expected: Sequence[str]) -> Iterator[Table]:
    """Open the one table of a file or a data frame."""
    if is_frame(source):
        yield from_frame(source)
        return
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A table must be a path or a DataFrame, not {type(source).__name__}.")
    keys = {key(name) for name in expected}
    with ExitStack() as scratch:
        found = sources.find(source, scratch)
        if len(found) > 1:
            raise InputError(
                f"{os.fsdecode(source)}: one table is needed, and this names {len(found)} files."
            )
        yield tables_in(found[0], found[0].head(), lambda cell: key(cell) in keys)[0]


def frame_of(table: Table, wanted: Sequence[int] | None = None) -> pd.DataFrame:
    """Load some or all columns of a table as text."""
    import pandas as pd

    places = [at for at, name in enumerate(table.header) if name] if wanted is None else wanted
    names = [table.header[at] for at in places]
    if not names:
        raise InputError(f"{table.name}: the table is empty.")
    if len(set(names)) < len(names):
        raise InputError(f"{table.name}: two columns are named {max(names, key=names.count)!r}.")
    rows, lines = [], []
    findings: list[Finding] = []
    for chunk in table.chunks(sorted(places), lambda amount: None):
        if not isinstance(chunk, Chunk):
            findings += chunk.findings
            continue
        texts = (as_text(chunk.columns[at]) for at in places)
        columns = [(cells.unguarded(text) if table.separator else text).to_pylist() for text in texts]
        for line, *row in zip(chunk.lines.tolist(), *columns, strict=True):
            if "".join(row).strip():
                rows.append([unicodedata.normalize("NFC", cell.strip()) for cell in row])
                lines.append(line)
    frame = pd.DataFrame(rows, index=pd.Index(lines, name="line", dtype="int64"), columns=names, dtype=object)
    frame.attrs.update(separator=table.separator, findings=tuple(findings))
    return frame


def column_named(table: pd.DataFrame, name: str, source: str) -> str:
    """Find a column whatever its letter case, spaces and underscores."""
    found = [column for column in table.columns if column == name]
    found = found or [column for column in table.columns if key(column) == key(name)]
    if not found:
        raise InputError(f"{source}: there is no column {name!r}. {suggestion(name, table.columns)}")
    return str(found[0])


def numbers(table: pd.DataFrame, column: str, source: str) -> Floats:
    """Parse a column of `read_table`'s as finite floats, with either decimal mark, or as percentages."""
    column = column_named(table, column, source)
    proven = numerals.marks(pa.array(table[column], pa.string()))
    proven = proven or numerals.marks(pa.array(table.to_numpy().ravel(), pa.string()))
    mark = numerals.decimal_mark(proven, "," if table.attrs.get("separator") in (",", None) else ";")

    values = []
    for line, text in table[column].items():
        try:
            values.append(_number(text, mark))
        except ValueError as error:
            raise InputError(f"{source}, line {line}, column {column!r}: {error}") from error
    return np.array(values, float)


def _number(text: str, mark: str) -> float:
    value = float(numerals.parse_number(text.removesuffix("%"), mark) / (100 if text.endswith("%") else 1))
    if not np.isfinite(value):
        raise ValueError(f"{text!r} is too large.")
    return value


def tables_in(source: Source, head: bytes, known: Known) -> Sequence[Table]:
    """Open the tables of a file: of a workbook's, the visible one whose header is likeliest first."""
    if head.startswith(PARQUET):
        sources.refuse_part_of_logged_table(source)
        return [Parquet(source)]
    if not head.strip():
        raise Unrecognised(f"{source.name}: the file is empty.")
    if head.startswith(b"PK\x03\x04") and b"opendocument" not in head[:100]:
        return sorted(sheets(source, known), key=lambda sheet: (sheet.hidden, -sheet.score[0]))
    what = foreign.kind_of(head)
    if what or not encoding.is_text(head):
        raise Unrecognised(f"{source.name}: this is {what or 'binary data in no known format'}.")
    return [Delimited(source, known)]
