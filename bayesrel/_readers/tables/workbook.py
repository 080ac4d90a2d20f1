"""Excel workbooks."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pyarrow as pa

from bayesrel._readers.common import limits
from bayesrel._readers.common.notes import treated
from bayesrel._readers.files.sources import Source, Unrecognised
from bayesrel._readers.tables.base import HEADER_ROWS, Known, find_header
from bayesrel._readers.tables.columnar import InMemory, cell_text
from bayesrel._readers.tables.delimited import cleaned
from bayesrel._support.errors import InputError


class Sheet(InMemory):
    """A worksheet. `score` says how much its header looks like the expected one."""

    def __init__(self, name: str, rows: dict[int, list[str]], known: Known) -> None:
        lines, cells = list(rows), list(rows.values())
        self.score, self.above = find_header(cells[:HEADER_ROWS], known)
        header, body = [cell.strip() for cell in cells[self.above]], cells[self.above + 1 :]
        columns = [
            pa.array([row[place] if place < len(row) else "" for row in body], pa.string())
            for place in range(len(header))
        ]
        super().__init__(name, header, columns, np.array(lines[self.above + 1 :], np.int64))

    def chunks(self, wanted: Sequence[int], advance: Callable[[float], None]) -> Iterator[Any]:
        """Yield the rows below the header, stripped of spaces."""
        yield treated({"Lines above a table's header, skipped": self.above})
        for chunk in super().chunks(wanted, advance):
            yield from cleaned(chunk, self.header)


def sheets(source: Source, known: Known) -> list[Sheet]:
    """Read every worksheet that is not empty."""
    import openpyxl

    content = io.BytesIO(source.whole())
    try:
        merged = _inspect(content, source.name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of styles and extensions, which don't matter here.
            book = openpyxl.load_workbook(content, read_only=not merged, data_only=True)
            found = {sheet.title: _rows(sheet, merged) for sheet in book.worksheets}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Damage surfaces as errors of zip, zlib, XML or lookup.
        raise InputError(f"{source.name}: the workbook is damaged: {error}.") from error
    if not any(found.values()):
        raise Unrecognised(f"{source.name}: the workbook is empty.")
    return [Sheet(f"{source.name}, sheet {title!r}", rows, known) for title, rows in found.items() if rows]


def _inspect(content: io.BytesIO, name: str) -> bool:
    """Refuse what is no workbook or is too large, and tell whether any cells are merged."""
    with zipfile.ZipFile(content) as archive:
        if not any(member.startswith("xl/") for member in archive.namelist()):
            raise Unrecognised(f"{name}: this is a zip archive, not an xlsx workbook. Unpack it first.")
        if sum(member.file_size for member in archive.infolist()) > limits.MOST_VALUE_BYTES:
            most = limits.MOST_VALUE_BYTES >> 20
            raise InputError(f"{name}: unpacked, it passes the limit of {most:,} MiB. Save it as CSV.")
        pages = (member for member in archive.namelist() if member.startswith("xl/worksheets/"))
        return any(b"mergeCell " in archive.read(member) for member in pages)


def _rows(sheet: Any, merged: bool) -> dict[int, list[str]]:
    """Give the rows that are not blank, by number. A cell merged down a column fills its rows."""
    if not merged:
        sheet.reset_dimensions()  # Some writers state them wrongly.
    numbered = enumerate(sheet.iter_rows(values_only=True), 1)
    rows = {
        number: [_text(cell) for cell in row] for number, row in numbered if any(c is not None for c in row)
    }
    for area in sheet.merged_cells.ranges if merged else ():
        for number in range(area.min_row + 1, area.max_row + 1):
            if number in rows and area.min_row in rows:
                rows[number][area.min_col - 1] = rows[area.min_row][area.min_col - 1]
    return {number: row for number, row in rows.items() if "".join(row).strip()}


def _text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        return f"{cell.total_seconds():f} s"
    if isinstance(cell, int) and abs(cell) >= 10**15:
        rounded = cell % 10 ** (len(str(abs(cell))) - 15) == 0  # Excel keeps 15 digits.
        return f"{cell:.14e}" if rounded else str(cell)
    return cell_text(cell)
