"""Tables as JSON: one row a line, a list of rows, or a list wrapped as ClickHouse and pandas do."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np

from bayesrel._evidence import EvidenceData
from bayesrel._readers import encoding as text
from bayesrel._readers import formats, limits
from bayesrel._readers.batches import remark, unfinished
from bayesrel._readers.formats.base import JsonFormat
from bayesrel._readers.sources import Source
from bayesrel._readers.tables.base import Chunk, Table, is_type_name
from bayesrel._readers.tables.columnar import column_of, paths_in
from bayesrel._support.errors import InputError

_ROWS_HELD = 20_000
_MOST_COLUMNS = 50_000
_WRAPPED = re.compile(r'"(data|rows|spans|records)"\s*:\s*\[\s*(?=\{)')
_NAMED = re.compile(r'\s*\{\s*"(?:meta|columns)"\s*:\s*(?=\[)')
_BETWEEN = re.compile(rb"(?<=[}\]])[ \t]*+\n\s*+(?=[{\[])")  # Within a value, a comma would come between.
_members = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_items = msgspec.json.Decoder(list[msgspec.Raw]).decode
_first_value = json.JSONDecoder().raw_decode
Rows = tuple[list[Any], list[int]]


def json_table(source: Source, start: str, roles_of: Callable[[Iterable[str]], Set[str]]) -> Records | None:
    """Open a file as a table if its first record is a row, and not an export of some tracer's.

    `start` is how its text begins, and `roles_of` gives the roles that some names of columns have.
    """

    def is_row(names: Iterable[str], beside_trace: Set[str] = frozenset(["component"])) -> bool:
        roles = roles_of(names)
        return {"from", "to"} <= roles or ("trace" in roles and bool(roles & beside_trace))

    opening = re.match(r"\s*(\[\s*(?=[{\[]))?", start)
    assert opening
    first, end = _value_at(start, opening.end())
    by_line = not opening[1] and "\n" not in start[opening.end() : end]
    either = {"component", "span"}
    if named := _NAMED.match(start):
        listed = _value_at(start, named.end())[0] or []
        names = [str(item.get("name") if isinstance(item, dict) else item) for item in listed]
        return Records(source, wrapper="data", names=names) if is_row(names, either) else None
    if isinstance(first, list) and all(isinstance(name, str) for name in first) and is_row(first, either):
        return Records(source, by_line, names=first) if by_line else None
    if isinstance(first, dict):
        claimed = any(item.recognises(first.keys()) for item in formats.known(JsonFormat))
        # Elastic nests its ids under a key that Tempo's replies have too.
        claimed &= not (isinstance(first.get("trace"), dict) and "id" in first["trace"])
        if is_row(_plain_keys(first)) or (not claimed and is_row(map(".".join, paths_in([first])), either)):
            return Records(source, by_line)
    if not opening[1] and (wrapped := _WRAPPED.search(start)):
        above = _value_at(start[: wrapped.start()] + '"":0}', opening.end())[0]
        rows = first.get(wrapped[1]) if isinstance(first, dict) else None
        inner = (
            rows[0]
            if isinstance(rows, list) and rows
            else _value_at(start, wrapped.end())[0]
            if above
            else None
        )
        if isinstance(inner, dict) and above and is_row(_plain_keys(inner)):
            return Records(source, wrapper=wrapped[1])
    return None


def _value_at(start: str, place: int) -> tuple[Any, int]:
    with suppress(
        msgspec.DecodeError, ValueError, RecursionError
    ):  # Faster, where the value is all the rest.
        return msgspec.json.decode(start[place:]), len(start.rstrip())
    try:
        return _first_value(start, place)
    except (ValueError, RecursionError):
        return None, place


def _plain_keys(record: dict[str, Any]) -> list[str]:
    return [name for name, value in record.items() if not isinstance(value, dict | list)]


class Records(Table):
    """Rows that are objects, or lists of cells under `names`. Objects within them give dotted columns."""

    def __init__(
        self, source: Source, by_line: bool = False, wrapper: str = "", names: list[str] | None = None
    ) -> None:
        self.source, self.name, self.size = source, source.name, source.size
        self.by_line, self.wrapper, self.names = by_line, wrapper, names
        self.place_word = "line" if by_line else "row"
        found: dict[tuple[str, ...], None] = {}
        for batch in self._batches(lambda amount: None):  # Writers leave out a key where it is empty.
            found.update(dict.fromkeys(paths_in(batch[0])) if isinstance(batch, tuple) else {})
            if len(found) > _MOST_COLUMNS:
                raise InputError(f"{self.name}: its rows have more than {_MOST_COLUMNS:,} keys, the limit.")
        self.paths = list(found) or [(name,) for name in names or ()]
        self.header = [".".join(path) for path in self.paths]

    def chunks(
        self, wanted: Sequence[int], advance: Callable[[float], None]
    ) -> Iterator[Chunk | EvidenceData]:
        """Yield the wanted columns."""
        for batch in self._batches(advance):
            if isinstance(batch, tuple):
                yield Chunk({at: column_of(batch[0], self.paths[at]) for at in wanted}, np.array(batch[1]))
            else:
                yield batch

    def _batches(self, advance: Callable[[float], None]) -> Iterator[Rows | EvidenceData]:
        rows, places = [], []
        for item in self._lines(advance) if self.by_line else self._listed(advance):
            if isinstance(item, EvidenceData):
                yield item
            elif (row := self._row(*item)) is not None:
                rows.append(row)
                places.append(item[0])
            if len(rows) == _ROWS_HELD:
                yield rows, places
                rows, places = [], []
        if rows:
            yield rows, places

    def _row(self, place: int, raw: Any) -> dict[str, Any] | None:
        try:
            row = _decoded(raw)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{self.name}, {self.place_word} {place}: the JSON is damaged: {error}."
            ) from error
        if type(row) is dict:
            return row or None
        if not isinstance(row, list) or self.names is None or len(row) != len(self.names):
            raise InputError(f"{self.name}, {self.place_word} {place}: this is not a row like the others.")
        heading = row == self.names or all(isinstance(cell, str) and is_type_name(cell) for cell in row)
        return None if heading else dict(zip(self.names, row, strict=True))

    def _lines(self, advance: Callable[[float], None]) -> Iterator[tuple[int, Any] | EvidenceData]:
        held, number = b"", 1
        for block in text.narrowed(self.source.blocks(advance), self.name):
            whole, mark, held = (held + block).rpartition(b"\n" if b"\n" in block else b"\r")
            if len(held) > limits.MOST_LINE_BYTES:
                most = limits.MOST_LINE_BYTES >> 20
                raise InputError(f"{self.name}: a row is longer than the limit of {most} MiB.")
            data = text.as_utf8(whole, self.name, number)
            if data is not whole:
                yield remark(text.recoded(self.name))
            lines = data.split(mark) if mark else []
            yield from ((place, line) for place, line in enumerate(lines, number) if line.strip())
            number += len(lines)
        if held := held.strip(b" \t\r\x1a"):
            try:
                _decoded(held := text.as_utf8(held, self.name, number))
            except (ValueError, RecursionError):
                yield unfinished(self.name, f"line {number}")
            else:
                yield number, held

    def _listed(self, advance: Callable[[float], None]) -> Iterator[tuple[int, Any] | EvidenceData]:
        content = b"".join(text.narrowed([self.source.whole()], self.name)).rstrip(b"\x1a")
        data = text.as_utf8(content, self.name)
        if data is not content:
            yield remark(text.recoded(self.name))
        advance(self.size)
        try:
            values = _items(b"[" + _BETWEEN.sub(b",", text.unix_lines(data)) + b"]")
            if self.wrapper:
                values = [self._unwrapped(_members(value)) for value in values]
            rows = [
                row for value in values for row in (_items(value) if memoryview(value)[0] == 91 else [value])
            ]
        except (msgspec.DecodeError, RecursionError) as error:
            cause = re.sub(r"^JSON is malformed: |\s*\(byte \d+\)", "", str(error))
            raise InputError(f"{self.name}: the JSON is damaged or cut short: {cause}.") from error
        yield from enumerate(rows, 1)

    def _unwrapped(self, members: dict[str, Any]) -> Any:
        if "exception" in members:  # ClickHouse closes the JSON of a query that failed halfway.
            raise InputError(
                f"{self.name}: the query that wrote it failed: {bytes(members['exception'])[:200]!r}"
            )
        if self.wrapper not in members:
            raise InputError(f"{self.name}: a JSON object in it has no {self.wrapper!r}, and so no rows.")
        return members[self.wrapper]


def _decoded(raw: Any) -> Any:
    try:
        return msgspec.json.decode(raw)
    except msgspec.DecodeError:
        row = json.loads(
            bytes(raw)
        )  # It takes the NaN that Python writes, and a mark where files were joined.
        json.dumps(row, ensure_ascii=False).encode()  # Refuses half a character.
        return row
