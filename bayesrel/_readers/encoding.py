"""Decode text in the encodings that people's programs save."""

from __future__ import annotations

import codecs
import itertools
import re
import struct
from collections.abc import Iterable, Iterator

import pyarrow as pa

from bayesrel._evidence.findings import Finding, note
from bayesrel._support.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")


def wide_encoding(head: bytes) -> str | None:
    """Name the encoding of UTF-16 or UTF-32 text, from its mark or its pattern of zero bytes."""
    if 0 not in head[:400] and head[:1] < b"\xfe":
        return None
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2], head[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros) and letters.count(0) < 0.05 * len(letters):
            return encoding
    return None


def is_text(head: bytes) -> bool:
    """Tell text from binary data by how it begins."""
    start = head[:512]
    zeros = 0 in start[:8] or start.count(0) > len(start) / 3  # A few pad the cells of fixed-width exports.
    return wide_encoding(head) is not None or not (zeros or _CONTROL.search(start))


def narrowed(blocks: Iterable[bytes], source: str) -> Iterator[bytes]:
    """Turn UTF-16 and UTF-32 into UTF-8, and drop a byte-order mark. Other bytes pass as they are."""
    rest = iter(blocks)
    first = next(rest, b"")
    encoding = wide_encoding(first)
    if encoding is None:
        yield first.removeprefix(codecs.BOM_UTF8)
        yield from rest
        return
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    for block in itertools.chain([first], rest):
        try:
            text = decoder.decode(block)
        except UnicodeError as error:
            line += block[: getattr(error, "start", 0)].count(b"\n")
            raise InputError(f"{source}, line {line}: the {encoding.upper()} text is damaged.") from error
        line += text.count("\n")
        yield text.encode()


def is_utf8(data: bytes | memoryview) -> bool:
    """Tell whether bytes are valid UTF-8, without making a string of them."""
    offsets = pa.py_buffer(struct.pack("=2q", 0, len(data)))
    try:
        pa.Array.from_buffers(pa.large_string(), 1, [None, offsets, pa.py_buffer(data)]).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def as_utf8(data: bytes, source: str, line: int = 1) -> bytes:
    """Return UTF-8 itself, and recode anything else as Windows-1252, unless it is damaged UTF-8."""
    try:
        data.isascii() or data.decode()
    except UnicodeDecodeError as error:
        lenient = data.decode(errors="replace")
        damaged = lenient.count("\ufffd")
        if len(lenient) - len(lenient.encode("ascii", "ignore")) - damaged < damaged:
            try:
                return data.decode("cp1252").encode()
            except UnicodeDecodeError:
                pass
        line += data[: error.start].count(b"\n")
        raise InputError(
            f"{source}, line {line}: the text is damaged, or in an unknown encoding. Save it as UTF-8."
        ) from error
    return data


def recoded(source: str) -> Finding:
    """Note that a file was not UTF-8."""
    return note(
        "not-utf-8",
        f"{source} is not UTF-8, and was read as Windows-1252. If names look wrong, save it as UTF-8.",
    )


def unix_lines(data: bytes) -> bytes:
    """End every line with a line feed alone."""
    if b"\r" not in data:
        return data
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def decode(data: bytes, source: str) -> str:
    """Decode a whole file: UTF-8 with or without a mark, UTF-16, UTF-32 or Windows-1252, any line ends."""
    return as_utf8(unix_lines(b"".join(narrowed([data], source))), source).decode().rstrip("\x1a")
