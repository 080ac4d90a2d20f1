"""Hand a file of exported traces to the format that knows it. JSON is streamed, value by value."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from bayesrel._readers import encoding as text
from bayesrel._readers import formats, limits
from bayesrel._readers.batches import Advance, Pieces, remark, unfinished
from bayesrel._readers.formats.base import FileFormat, JsonFormat, Malformed, Spans
from bayesrel._readers.options import Options
from bayesrel._readers.sources import Source, Unrecognised, passed_over
from bayesrel._support.errors import InputError, listed
from bayesrel._support.jit import compiled


@dataclass(frozen=True)
class Export:
    """One file of spans. Without the name of a `FileFormat`, it is JSON."""

    source: Source
    format: str | None = None

    @staticmethod
    def recognised(source: Source, head: bytes) -> Export | None:
        """Tell from its first bytes whether a file is such an export."""
        for item in formats.known(FileFormat):
            if item.recognises(head):
                return Export(source, item.name)
        is_json = text.is_text(head) and looks_like_json(next(text.narrowed([head], source.name)))
        return Export(source) if is_json else None

    def read(self, spans: Spans, advance: Advance) -> Pieces:
        """Read it into a collector, which may still hold some of its spans afterwards."""
        blocks, name = self.source.blocks(advance), self.source.name
        try:
            if self.format:
                readers = {item.name: item.read for item in formats.known(FileFormat)}
                yield from readers[self.format](blocks, name, spans)
            else:
                yield from read_json(text.narrowed(blocks, name), name, spans)
        except Unrecognised as error:
            yield passed_over(self.source, error)
        except Malformed as error:
            raise InputError(f"{name}: can't be read as {self.format}: {error}.") from error


@dataclass(frozen=True)
class Bundle:
    """Exports that fill batches together, since making a batch costs as much as parsing many traces."""

    exports: tuple[Export, ...]
    size: int
    options: Options

    def pieces(self, advance: Advance) -> Pieces:
        """Read them."""
        spans = Spans(self.options)
        for export in self.exports:
            yield from export.read(spans, advance)
        yield from spans.drain()


_BUNDLE_BYTES = 4 << 20


def bundled(exports: Iterable[Export], options: Options) -> Iterator[Bundle]:
    """Bundle small files, in order. A large one stays alone, so that a cluster can share them out."""
    held: list[Export] = []
    total = 0
    for export in exports:
        size = export.source.size
        if held and total + size > _BUNDLE_BYTES:
            yield Bundle(tuple(held), total, options)
            held, total = [], 0
        held.append(export)
        total += size
    if held:
        yield Bundle(tuple(held), total, options)


MOST_NESTING = 200
_CONTENT = re.compile(rb"[^ \t\r\n\x1a\x1e\xef\xbb\xbf]")  # Joined files leave their marks between values.
_NOT_FINITE = re.compile(rb'"(?:[^"\\]|\\.)*+"?|(NaN|-?Infinity)')
_items = msgspec.json.Decoder(list[msgspec.Raw]).decode
_members = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


def looks_like_json(head: bytes) -> bool:
    """Tell an object, or a list of them, from a TOML table's name and from a CSV."""
    return re.match(rb'\s*(\[\s*)*(\{\s*("|\}|$)|\])', head) is not None


def read_json(blocks: Iterator[bytes], source: str, spans: Spans) -> Pieces:
    """Read every value of a file."""
    return _Reader(blocks, source, spans).pieces()


class _Reader:
    def __init__(self, blocks: Iterator[bytes], source: str, spans: Spans) -> None:
        self.blocks, self.source, self.spans = blocks, source, spans
        self.data, self.begin = b"", 0
        self.lines_before = 0
        self.format: JsonFormat | None = None
        self.values = 0
        self.by_line = True

    def pieces(self) -> Pieces:
        while self._find_value():
            if not (self.by_line and (yield from self._read_line())):
                end = self._find_end()
                if end is None:
                    yield self._cut_short()
                    return
                yield from self._read_whole(end)
            self.values += 1

    def _read_line(self) -> Any:
        """Take the rest of the line as one object, which is the usual case and needs no scan."""
        end = self.data.find(b"\n", self.begin)
        if end < 0 or self.format is None or self.data[self.begin] != ord("{"):
            return False
        try:
            self.format.read(memoryview(self.data)[self.begin : end], self.spans)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            return False
        except Malformed as error:
            raise self._refusal(f"{error}.") from error
        self.begin = end
        if self.spans.full:
            yield from self.spans.drain()
        return True

    def _read_whole(self, end: int) -> Pieces:
        raw: Any = memoryview(self.data)[self.begin : end]
        if np.frombuffer(raw, np.uint8).max() > 127 and not text.is_utf8(raw):
            raw = text.as_utf8(bytes(raw), self.source, self._line(self.begin))
            yield remark(text.recoded(self.source))
        yield from self._read_value(raw, end)
        self.by_line, self.begin = self.data.find(b"\n", self.begin, end) < 0, end

    def _read_value(self, raw: Any, end: int) -> Pieces:
        pending = [raw]
        try:
            while pending:
                item = memoryview(pending.pop())
                if item[0] == ord("["):
                    pending += reversed(_items(item))
                    continue
                self._read_object(item)
                if self.spans.full:
                    yield from self.spans.drain()
        except (msgspec.ValidationError, Malformed) as error:
            place = self.data.find(bytes(item[:4096]), self.begin, end)
            what = self.format.name if self.format else "a trace"
            raise self._refusal(f"can't be read as {what}: {error}.", max(place, self.begin)) from error
        except msgspec.DecodeError as error:
            if (mended := _without_nan(raw)) == raw:
                raise self._damage(error) from error
            yield from self._read_value(mended, end)  # Syntax is checked before any span is added.

    def _read_object(self, raw: memoryview) -> None:
        if self.format is not None:
            try:
                return self.format.read(raw, self.spans)
            except msgspec.ValidationError:
                pass
        keys = _members(raw).keys()
        if not keys:  # An export with nothing in it.
            return None
        known = formats.known(JsonFormat)
        found = [item for item in known if item.recognises(keys)]
        errors, settled = [], self.format
        for self.format in found:  # Keys such as "spans" and "data" are common to many formats.
            try:
                return self.format.read(raw, self.spans)
            except msgspec.ValidationError as error:
                if self.format is settled or self.format.mark in bytes(raw):
                    errors.append((self.format, error))
        if not errors:
            raise (InputError if settled else Unrecognised)(
                f"{self.source}, line {self._line(self.begin)}: a JSON object with the keys {listed(keys)} "
                f"is in no known format. These are: {'; '.join(item.name for item in known)}; and tables, "
                "with one flat object for each row."
            )
        self.format, first = errors[0]
        raise first

    def _find_value(self) -> bool:
        """Move to the start of the next value, if there is one."""
        while not (found := _CONTENT.search(self.data, self.begin)):
            if (block := next(self.blocks, None)) is None:
                return False
            self.begin = len(self.data)
            self._keep([block])
        self.begin = found.start()
        if self.data[self.begin] not in b"{[":
            sample = self.data[self.begin : self.begin + 40].splitlines()[0].decode(errors="replace")
            raise self._refusal(f"the JSON is damaged: {sample!r} is not the start of an object or a list.")
        return True

    def _find_end(self) -> int | None:
        """Find where the value ends, reading on as needed. None means that the file ends first."""
        state = np.zeros(3, np.int64)
        end = _scan(np.frombuffer(self.data, np.uint8), self.begin, state)
        more, size = [], len(self.data) - self.begin
        while end == _OPEN and size <= limits.MOST_VALUE_BYTES and (block := next(self.blocks, b"")):
            more.append(block)
            end = _scan(np.frombuffer(block, np.uint8), 0, state)
            end, size = end + size if end >= 0 else end, size + len(block)
        if end == _TOO_DEEP:
            raise self._refusal(
                f"the JSON is damaged here, or nested past the limit of {MOST_NESTING} levels."
            )
        if (size if end == _OPEN else end - (0 if more else self.begin)) > limits.MOST_VALUE_BYTES:
            raise self._refusal(
                f"the JSON is damaged here, or one value is larger than the limit of "
                f"{limits.MOST_VALUE_BYTES >> 20:,} MiB. Export one trace a line, or several files."
            )
        if more:
            self._keep(more)
        return None if end == _OPEN else end

    def _keep(self, more: list[bytes]) -> None:
        """Forget what has been read, and append more."""
        self.lines_before = self._line(self.begin) - 1 if self.begin else self.lines_before
        self.data, self.begin = b"".join([self.data[self.begin :], *more]), 0

    def _cut_short(self) -> Any:
        """Leave out the last value if it is only unfinished, and others came before it."""
        tail = self.data[self.begin :]
        try:
            msgspec.json.decode(_without_nan(tail.rstrip()), type=msgspec.Raw)
        except msgspec.DecodeError as error:
            if "truncated" not in str(error):
                raise self._damage(error) from error
        if self.values and (b"\n" not in tail or not self.by_line):
            return unfinished(self.source, f"line {self._line(self.begin)}")
        raise self._refusal(
            f"the JSON that begins here is cut short: the file ends at line {self._line(len(self.data))}."
        )

    def _damage(self, error: Exception) -> InputError:
        found = re.search(r"\s*\(byte (\d+)\)", str(error))
        place = self.begin + (int(found[1]) if found else 0)
        cause = str(error).replace(found[0] if found else "", "").removeprefix("JSON is malformed: ")
        if self.by_line and self.values:
            place = self.begin  # One value a line: what follows a broken line is not at fault.
        return self._refusal(f"the JSON is damaged: {cause}.", place)

    def _line(self, place: int) -> int:
        return self.lines_before + _breaks(np.frombuffer(self.data, np.uint8)[:place]) + 1

    def _refusal(self, cause: str, place: int | None = None) -> InputError:
        return InputError(
            f"{self.source}, line {self._line(self.begin if place is None else place)}: {cause}"
        )


def _without_nan(raw: Any) -> bytes:
    """Blank out the NaN and Infinity that Python writes for attributes, leaving every other byte in place."""
    return _NOT_FINITE.sub(lambda found: b"[]".ljust(len(found[0])) if found[1] else found[0], raw)


def _breaks(data: Any) -> int:
    """Count line breaks, several times faster than `bytes.count`."""
    return sum(int(np.count_nonzero(data[at : at + _WINDOW] == 10)) for at in range(0, len(data), _WINDOW))


_OPEN, _TOO_DEEP = -1, -2
_FIRST_WINDOW, _WINDOW = 1 << 13, 1 << 18  # Bytes that numpy takes at once.


def _plain_scan(data: Any, begin: int, state: Any) -> int:
    depth, in_string, escaped = state.tolist()
    size = _FIRST_WINDOW
    while len(window := data[begin : begin + size]):
        quotes, folded = window == 34, window | 32
        marks = np.flatnonzero((folded - np.uint8(123) <= 2) | (window == 10))  # Brackets and backslashes.
        slashes = np.r_[np.full(escaped, -1), marks[window[marks] == 92]]
        firsts = np.maximum.accumulate(np.where(np.diff(slashes, prepend=-3) > 1, slashes, -1))
        protected = slashes[(slashes - firsts) % 2 == 0] + 1  # Every other one of a run escapes a byte.
        quotes[protected[protected < len(window)]] = False
        quotes = np.flatnonzero(quotes)
        inside = (np.searchsorted(quotes, marks) + in_string) % 2 == 1
        opens, closes = ~inside & (folded[marks] == 123), ~inside & (folded[marks] == 125)
        depths = depth + np.cumsum(opens) - np.cumsum(closes)
        stops = (
            (closes & (depths == 0)) | (depths > MOST_NESTING) | (window[marks] == np.where(inside, 10, 92))
        )
        if stops.any():
            return _TOO_DEEP if opens[stops.argmax()] else begin + int(marks[stops.argmax()]) + 1
        depth, in_string = depths[-1] if len(marks) else depth, (in_string + len(quotes)) % 2
        escaped = int(len(window) in protected[-1:])
        begin, size = begin + size, min(2 * size, _WINDOW)
    state[:] = depth, in_string, escaped
    return _OPEN


@compiled(100_000_000, lambda data, begin, _: max(8 * _FIRST_WINDOW, 0 if begin else len(data)), _plain_scan)
def _scan(data: Any, begin: int, state: Any) -> int:
    """Find the end of a value by its brackets. `state` carries depth, string and escape between blocks."""
    depth, in_string, escaped = state[0], state[1] > 0, state[2] > 0
    for place in range(begin, len(data)):
        byte = data[np.uint64(place)]
        if in_string:
            if byte == 10:  # No string holds a line break: stop, and let the parser name the damage.
                return place + 1
            in_string = escaped or byte != 34
            escaped = byte == 92 and not escaped
        elif byte == 34:
            in_string = True
        elif byte == 92:  # Nor does a backslash stand outside one.
            return place + 1
        elif byte | 32 == 123:
            depth += 1
            if depth > MOST_NESTING:
                return _TOO_DEEP
        elif byte | 32 == 125:
            depth -= 1
            if depth == 0:
                return place + 1
    state[0], state[1], state[2] = depth, in_string, escaped
    return _OPEN
