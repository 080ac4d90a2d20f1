"""A table in any container: a header, and chunks of cells that know their lines."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesrel._evidence import EvidenceData
from bayesrel._readers.tables.statuses import is_status
from bayesrel._support.arrays import Ints
from bayesrel._support.errors import InputError

HEADER_ROWS = 60
"""A header is looked for among this many rows."""
Known = Callable[[str], bool]
"""Tells whether a cell is the name of a column that is expected."""


class BadCell(ValueError):
    """A cell that can't be read, by its place in its column. The caller adds the file and the line."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(index, cause)
        self.index, self.cause = int(index), cause


@dataclass(frozen=True)
class Chunk:
    """Some rows: the wanted columns by their place in the header. `open_ended` if no line break follows.

    `sections` has the number of repeated headers above each row.
    """

    columns: dict[int, pa.Array]
    lines: Ints
    open_ended: bool = False
    sections: Ints | None = None

    def only(self, kept: Any) -> Chunk:
        """Keep the flagged rows."""
        columns = {place: cells.filter(kept) for place, cells in self.columns.items()}
        sections = None if self.sections is None else self.sections[kept]
        return Chunk(columns, self.lines[kept], self.open_ended and bool(kept[-1]), sections)


class Table:
    """The part that all containers share."""

    name: str
    header: list[str]
    size = 1
    place_word = "line"
    separator: str | None = None
    hidden = False
    shows_runs = False
    partitions: frozenset[int] = frozenset()
    """The places of the columns that its folders' names state."""

    def chunks(
        self, wanted: Sequence[int], advance: Callable[[float], None]
    ) -> Iterator[Chunk | EvidenceData]:
        """Yield the wanted columns, with notes on how they were read, advancing a bar by `size` in all."""
        raise NotImplementedError

    def shares(self) -> Sequence[Table]:
        """Split it into tables that can be read apart."""
        return [self]

    def refusal(self, line: int, column: int, cause: str) -> InputError:
        """Word what is wrong with a cell."""
        return InputError(f"{self.name}, {self.place_word} {line}, column {self.header[column]!r}: {cause}")


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """Reduce a column's name to its letters and digits, so that `Trace ID` is `trace_id`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def is_type_name(text: str) -> bool:
    """Tell a cell of the row of types that ClickHouse can write below a header."""
    return re.fullmatch(r"String|U?Int\d+|Float\d+|Bool|UUID|JSON|Date\w*|[A-Z]\w+\(.*\)", text) is not None


def find_header(rows: Sequence[Sequence[str]], known: Known) -> tuple[tuple[int, ...], int]:
    """Give a score and the place of the likeliest header: the first row with the most expected names.

    If no row has any, it is the first row that is as wide as rows commonly are.
    """
    names = [{key(cell) for cell in row if len(cell) < 200 and known(cell)} for row in rows]
    hits = [0 if all(map(is_status, found)) else len(found) for found in names]  # `ok` alone is a cell.
    widths = [sum(1 for cell in row if cell.strip()) for row in rows]
    if not any(widths):
        return (0, 0), 0
    if any(hits):
        place = max(range(len(rows)), key=lambda at: (hits[at], widths[at] > 1))
        return (hits[place], widths[place]), place
    common = max(set(widths) - {0}, key=lambda width: (widths.count(width), width))
    return (0, widths.count(common) * (common > 1), common), next(
        at for at, width in enumerate(widths) if width >= common
    )


def as_text(cells: pa.Array) -> pa.Array:
    """Give any column as strings, with null as the empty one."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    try:
        return cells.cast(pa.string()).fill_null("")
    except pa.ArrowException:
        return pa.array(("" if cell is None else str(cell) for cell in cells.to_pylist()), pa.string())


def first(flags: Any) -> int:
    """Give the place of the first true flag, or -1."""
    if isinstance(flags, np.ndarray):
        return int(flags.argmax()) if flags.any() else -1
    return int(pc.index(flags, True).as_py()) if pc.any(flags).as_py() else -1


def converted(texts: pa.Array, convert: Callable[[str], Any], kind: pa.DataType) -> pa.Array:
    """Convert each distinct text once. A ValueError from `convert` becomes a `BadCell`."""
    encoded = pc.dictionary_encode(texts)
    results = []
    for code, text in enumerate(encoded.dictionary.to_pylist()):
        try:
            results.append(convert(text))
        except ValueError as error:
            raise BadCell(first(pc.equal(encoded.indices, code)), str(error)) from error
    return pa.array(results, kind).take(encoded.indices)
