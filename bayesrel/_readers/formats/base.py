"""What a format provides, and where it puts the spans that it reads."""

from __future__ import annotations

import base64
import binascii
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Set
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec import Meta

from bayesrel._evidence.findings import Finding, caution, note
from bayesrel._readers.batches import Pieces, meant_pieces, remark, treated
from bayesrel._readers.meaning import ADDRESS_KEYS, KEYS, Meaning, authority, meaning_of, tag_name
from bayesrel._readers.options import Options
from bayesrel._readers.slices import keys_seen

_ROW = {
    **dict.fromkeys(("trace", "span", "parent", "service", "operation"), pa.string()),
    **dict.fromkeys(("start", "end"), pa.int64()),
    "meaning": pa.int64(),
    "flags": pa.int8(),
    "attribute": pa.string(),
}
_ROWS_HELD = 20_000
_MOST_KEYS = 1000
LATEST = 9 * 10**18
"""In nanoseconds: the year 2255, just short of what 64 bits hold."""
Id = Annotated[str, Meta(min_length=1)]
Microseconds = Annotated[int, Meta(ge=0, le=LATEST // 2000)]  # Half, so that a start and a duration add.
DEFAULT_LIMITS = (20, 100)
"""How many traces Jaeger returns unless told otherwise: in its own page, and from its API."""
NOT_TRACES = note("not-traces", "Records of logs, metrics or profiles, skipped")


class Malformed(ValueError):
    """A record that is of a format, but breaks its rules. The reader adds where it is."""


class _ReadAs(dict[str, str]):
    """For each attribute's key, its name among those that the rule reads, or the empty text."""

    def __missing__(self, key: str) -> str:
        if len(self) > 10_000:
            self.clear()
        self[key] = name = tag_name(key) if tag_name(key) in KEYS else ""
        return name


READ_AS = _ReadAs()


class Spans:
    """Collects the spans that a format reads.

    For each, a format calls `add` with one tuple: trace id, span id, parent id, service, operation, start
    and end in nanoseconds, what `meaning` gives for it, its flags, and its value of `attribute`. What is
    unknown is None. `done` counts what was done, and `findings` holds what is said only once. If there are
    `keys`, it calls `label` after each `add`.
    """

    def __init__(self, options: Options) -> None:
        self.options = options
        self.attribute, self.keys = options.attribute, options.keys
        self._labels: dict[int, list[str | None]] = {}
        self._keys_seen: set[str] = set()
        self.done: Counter[Finding] = Counter()
        self.findings: list[Finding] = []
        self._cells: list[Any] = []
        self.add = self._cells.extend
        self._meanings: list[Meaning] = []
        self._numbers: dict[Hashable, int] = {}
        self.shortcuts: dict[Any, int] = {}  # Where a format may keep those numbers, by keys of its own.

    def meaning(self, status: int, tags: Mapping[str, Any]) -> int:
        """Number the meaning of a span's own status and its attributes, until the next `drain`.

        A kind or a trace state that the format holds apart goes among them, as `span.kind` or
        `w3c.tracestate`.
        """
        facts: list[Any] = [status]
        for key, value in tags.items():
            if (name := READ_AS[key]) and value is not None:
                facts += name, authority(str(value)) if name in ADDRESS_KEYS else str(value)
        number = self._numbers.setdefault(tuple(facts), len(self._meanings))
        if number == len(self._meanings):
            read = dict(zip(facts[1::2], facts[2::2], strict=True))
            self._meanings.append(meaning_of(status, read, self.options))
        return number

    def label(self, attributes: Mapping[str, Any], text: Callable[[Any], str | None] | None = None) -> None:
        """Keep the last span's values of `keys`, from its attributes and those of its resource."""
        values = [
            (text or attribute_text)(attributes[key]) if key in attributes else None for key in self.keys
        ]
        self._labels[len(self._cells) // len(_ROW) - 1] = values
        if len(self._keys_seen) < _MOST_KEYS:
            self._keys_seen.update(attributes)

    @property
    def full(self) -> bool:
        """Whether it is time to `drain`."""
        return len(self._cells) >= _ROWS_HELD * len(_ROW)

    def drain(self) -> Pieces:
        """Yield what has been collected, and forget it."""
        if self.done:
            yield treated(self.done)
            self.done.clear()
        if self.findings:
            yield remark(*self.findings)
            self.findings.clear()
        if self._cells:
            width = len(_ROW)
            columns = {
                name: pa.array(self._cells[place::width], kind, from_pandas=False)
                for place, (name, kind) in enumerate(_ROW.items())
            }
            self._cells.clear()
            if self._labels:
                blank = [None] * len(self.keys)
                rows = [self._labels.pop(row, blank) for row in range(len(columns["trace"]))]
                by_key = zip(self.keys, zip(*rows, strict=True), strict=True)
                columns["labels"] = {key: pa.array(values, pa.string()) for key, values in by_key}
                yield keys_seen(self._keys_seen)
            columns.update({name: _without_base64(columns[name]) for name in ("trace", "span", "parent")})
            meanings, self._meanings, self._numbers, self.shortcuts = self._meanings, [], {}, {}
            yield from meant_pieces(columns, meanings, np.asarray(columns["meaning"]), self.options)


@dataclass(frozen=True)
class JsonFormat:
    """A format whose records are JSON objects: alone, one after another, or in lists.

    `recognises` is given an object's keys. `read` is given the object's bytes, and must raise msgspec's
    ValidationError, before it adds any span, for an object of another format. The next format that
    recognises the keys is then tried. Where those keys are common words, an object that does not fit is
    blamed on this format only if it holds the bytes of `mark`.
    """

    name: str
    recognises: Callable[[Set[str]], bool]
    read: Callable[[Any, Spans], None]
    mark: bytes = b""


@dataclass(frozen=True)
class FileFormat:
    """Any other format, text or binary.

    `recognises` is given a file's first bytes, before JSON, TOML and tables are tried. `read` is given its
    blocks, its name and a collector, and should ``yield from spans.drain()`` whenever that is `full`.
    """

    name: str
    recognises: Callable[[bytes], bool]
    read: Callable[[Iterator[bytes], str, Spans], Pieces]


def at_limit(traces: int) -> Finding:
    """Word the caution for a reply of Jaeger's that holds as many traces as a search may return."""
    sentence = (
        f"a reply from Jaeger holds exactly {traces:,} traces, and looks cut at the limit of its search. "
        "It then holds only some of the period's traces, and may miss the failures. Search again with a "
        "higher limit, or give the URL of Jaeger's query API as the input."
    )
    return caution("reply-at-limit", sentence, traces=traces)


def attribute_text(value: Any) -> str | None:
    """Write an attribute's value as the name of a component, the same way from every format."""
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, str | int | float) else None


def _without_base64(texts: pa.Array) -> pa.Array:
    """Rewrite base64 ids as hex. Those of 8 or 16 bytes always end in padding, which hex never does."""
    if not pc.any(pc.ends_with(texts, "=")).as_py():
        return texts
    return pa.array(map(_hex, texts.to_pylist()), pa.string())


def _hex(text: str | None) -> str | None:
    try:
        return base64.b64decode(text, b"-_").hex() if text and text.endswith("=") else text
    except (binascii.Error, ValueError):
        return text
