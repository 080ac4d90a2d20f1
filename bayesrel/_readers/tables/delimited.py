"""CSV and its kin, streamed. Arrow parses the regular stretches, and Python's csv module the others."""

from __future__ import annotations

import copy
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bayesrel._evidence import EvidenceData
from bayesrel._evidence.findings import note
from bayesrel._readers import encoding as text
from bayesrel._readers import limits
from bayesrel._readers.batches import remark, treated, unfinished
from bayesrel._readers.sources import Source
from bayesrel._readers.tables.base import HEADER_ROWS, Chunk, Known, Table, find_header, is_type_name, key
from bayesrel._support.errors import InputError

_SEPARATORS = ",\t;| "
_PADDING = "\0\u200b\ufeff" + "".join(filter(str.isspace, map(chr, range(0x3001))))
_END = "\ue000"  # Put after the text: an unclosed quote swallows it.
ABOVE_HEADER = note("lines-above-header", "Lines above a table's header, skipped")
_HASHED = note(
    "hash-rows", "Rows that begin with #, but have every column and so were not taken for comments"
)


class Delimited(Table):
    """A text table. Its separator and header are those under which most column names are expected."""

    def __init__(self, source: Source, known: Known) -> None:
        self.source, self.name, self.size = source, source.name, source.size
        head = text.unix_lines(next(text.narrowed([source.head(1 << 18)], source.name)))
        lines = head.split(b"\n")[:HEADER_ROWS]
        decoded = [_lenient(line) for line in lines]
        best: tuple[int, ...] = (-1,)
        for separator in (mark for mark in _SEPARATORS if mark == "," or mark in "".join(decoded)):
            rows = [_cells(line, separator) for line in decoded]
            score, place = find_header(rows, known)
            if score > best and (separator != " " or (score[0] > 2 and best[0] < 2)):
                best, self.separator, self.header_line = score, separator, place + 1
                self.header = [cell.strip().lstrip("\ufeff") for cell in rows[place]]
                self.lines_above = sum(1 for row in rows[:place] if any(row))

    def continued_in(self, source: Source) -> Delimited | None:
        """Read under this header a file that rotation left with none, if its first row fits."""
        line = _lenient(text.unix_lines(next(text.narrowed([source.head()], source.name))).split(b"\n")[0])
        if len(_cells(line, self.separator or ",")) != len(self.header):
            return None
        rest = copy.copy(self)
        rest.source, rest.name, rest.size = source, source.name, source.size
        rest.header_line = rest.lines_above = 0
        return rest

    def chunks(
        self, wanted: Sequence[int], advance: Callable[[float], None]
    ) -> Iterator[Chunk | EvidenceData]:
        """Yield the rows below the header, stripped of spaces."""
        yield treated({ABOVE_HEADER: self.lines_above})
        line, cleaner = 1, Cleaner(self.header)
        for stretch in self._stretches(advance):
            data = text.as_utf8(stretch, self.name, line)
            if data is not stretch:
                yield remark(text.recoded(self.name))
            while line <= self.header_line and data:
                data, line = data.partition(b"\n")[2], line + 1
            if not data:
                continue
            regular = self._regular(data, line, wanted)
            for item in [regular] if regular else self._irregular(data, line, wanted):
                if isinstance(item, Chunk) and 0 in item.columns:
                    yield treated({_HASHED: pc.starts_with(item.columns[0], "#").true_count})
                yield from cleaner.cleaned(item) if isinstance(item, Chunk) else [item]
            line += data.count(b"\n")

    def _stretches(self, advance: Callable[[float], None]) -> Iterator[bytes]:
        """Cut the text at line breaks outside quotes. A last line without a break comes alone."""
        held = b""
        for block in text.narrowed(self.source.blocks(advance), self.name):
            held += block
            whole = held.rstrip(b"\r")  # A line feed may be about to follow.
            held = text.unix_lines(whole) + held[len(whole) :]
            cut = _last_break(held)
            if cut:
                yield held[:cut]
                held = held[cut:]
            elif len(held) > limits.MOST_LINE_BYTES:
                raise InputError(
                    f"{self.name}: a row is longer than the limit of {limits.MOST_LINE_BYTES >> 20} MiB."
                )
        yield text.unix_lines(held).rstrip(b"\x1a")

    def _regular(self, data: bytes, line: int, wanted: Sequence[int]) -> Chunk | None:
        """Parse text in which every line is one full row, or give None."""
        if not data.endswith(b"\n") or self.separator == " " or (b'"' in data and b' "' in data):
            return None
        names = [str(place) for place in range(len(self.header))]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(column_names=names),
                pyarrow.csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=[names[place] for place in wanted],
                ),
            )
        except pa.ArrowException:
            return None
        if table.num_rows != data.count(b"\n") or data[data.rfind(b"\n", 0, -1) + 1 :].count(b'"') % 2:
            return None
        columns = {place: table[str(place)].combine_chunks() for place in wanted}
        return Chunk(columns, line + np.arange(table.num_rows))

    def _irregular(self, data: bytes, line: int, wanted: Sequence[int]) -> Iterator[Chunk | EvidenceData]:
        rows, lines, comments = [], [], 0
        open_line = None if data.endswith(b"\n") else line + data.count(b"\n")
        width, least = len(self.header), max(wanted) + 1
        for number, row in self._rows(data, line):
            if row is not None and (len(row) == width or (len(row) >= least and not any(row[width:]))):
                rows.append(row)
                lines.append(number)
            elif row is not None and not "".join(row).strip():
                continue
            elif row is not None and row[0].startswith("#"):
                comments += 1
            elif number == open_line and (row is None or len(row) < width):
                yield unfinished(self.name, f"line {number}")
            else:
                raise InputError(f"{self.name}, line {number}: {self._misfit(row)}")
        yield treated({note("comment-lines", "Comment lines skipped"): comments})
        if rows:
            columns = {place: pa.array([row[place] for row in rows], pa.string()) for place in wanted}
            yield Chunk(columns, np.array(lines), open_ended=lines[-1] == open_line)

    def _rows(self, data: bytes, line: int) -> Iterator[tuple[int, list[str] | None]]:
        """Yield each row with its first line; None for a row whose quotes don't match."""
        csv.field_size_limit(max(csv.field_size_limit(), 2 * limits.MOST_LINE_BYTES))
        source = io.StringIO(data.decode(), newline="\n").readlines()
        dialect = {"delimiter": self.separator, "skipinitialspace": True}
        reader = csv.reader(itertools.chain(source, [_END]), **dialect)  # type: ignore[arg-type]
        done = 0
        for row in reader:
            if done == len(source):
                return
            spanned = source[done : reader.line_num]
            sound = reader.line_num <= len(source) and (len(spanned) == 1 or self._well_quoted(spanned))
            yield line + done, row if sound else None
            done = reader.line_num

    def _well_quoted(self, lines: list[str]) -> bool:
        """Tell a cell with line breaks from a stray quote that swallows the rows after it."""
        outside = re.escape(self.separator or "")
        cell = f'(?: *"(?:[^"]|"")*+" *|[^"\n{outside}]*+)'
        return re.fullmatch(f"{cell}(?:{outside}{cell})*+\n?", "".join(lines)) is not None

    def _misfit(self, row: list[str] | None) -> str:
        if row is None:
            return "a quotation mark opens here, and is not closed."
        hint = (
            f" Put quotes round a cell that holds {self.separator!r}." if len(row) > len(self.header) else ""
        )
        sample = (self.separator or "").join(row)[:60]
        return f"{sample!r} has {len(row)} cells, but the header has {len(self.header)}.{hint}"


class Cleaner:
    """Cleans the chunks of one table in turn, keeping count of the headers that joining files leaves."""

    def __init__(self, header: Sequence[str]) -> None:
        self.header, self.section, self.fresh = header, 0, True

    def cleaned(self, chunk: Chunk) -> Iterator[Chunk | EvidenceData]:
        """Strip cells of text, and drop blank rows and repeated headers."""
        columns = {place: pc.utf8_trim(cells, _PADDING) for place, cells in chunk.columns.items()}
        filled = np.any([pc.binary_length(cells).to_numpy() for cells in columns.values()], axis=0)
        last = max(columns)
        spellings = pa.array([spell(self.header[last]) for spell in (str, str.lower, str.upper, str.title)])
        repeated = pc.is_in(columns[last], spellings).to_numpy(zero_copy_only=False)
        repeated &= len(columns) > 1
        for row in np.flatnonzero(repeated):
            repeated[row] = all(
                key(cells[row].as_py()) == key(self.header[at]) for at, cells in columns.items()
            )
        headers = int(repeated.sum())
        sections = self.section + np.cumsum(repeated) if headers or self.section else None
        chunk, self.section = Chunk(columns, chunk.lines, chunk.open_ended, sections), self.section + headers
        yield treated({note("repeated-headers", "Repeated header rows skipped"): headers})
        filled &= ~repeated
        if self.fresh and len(filled) and len(columns) > 2:
            filled[0] &= not all(is_type_name(cells[0].as_py()) for cells in columns.values())
        self.fresh = False
        if filled.any():
            yield chunk if filled.all() else chunk.only(filled)


def _last_break(data: bytes) -> int:
    """Give the length of the longest stretch of whole lines that leaves no quote open, if one is near."""
    cut = end = data.rfind(b"\n") + 1
    quotes = data.count(b'"', 0, cut)
    for _ in range(10_000):
        if quotes % 2 == 0 or not cut:
            break
        earlier = data.rfind(b"\n", 0, cut - 1) + 1
        cut, quotes = earlier, quotes - data.count(b'"', earlier, cut)
    return cut if cut and quotes % 2 == 0 else end


def _lenient(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
