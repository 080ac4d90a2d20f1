"""Files of exported traces, in any of the formats."""

from __future__ import annotations

from dataclasses import dataclass

from bayesrel._readers import encoding as text
from bayesrel._readers import formats
from bayesrel._readers.batches import Advance, Pieces
from bayesrel._readers.formats.base import FileFormat, Malformed, Spans
from bayesrel._readers.formats.json_records import looks_like_json, read_json
from bayesrel._readers.options import Options
from bayesrel._readers.sources import Source, Unrecognised, passed_over
from bayesrel._support.errors import InputError


@dataclass(frozen=True)
class Export:
    """One file of spans. Without the name of a `FileFormat`, it is JSON."""

    source: Source
    options: Options
    format: str | None = None

    @staticmethod
    def recognised(source: Source, head: bytes, options: Options) -> Export | None:
        """Tell from its first bytes whether a file is such an export."""
        for item in formats.known(FileFormat):
            if item.recognises(head):
                return Export(source, options, item.name)
        is_json = text.is_text(head) and looks_like_json(next(text.narrowed([head], source.name)))
        return Export(source, options) if is_json else None

    @property
    def size(self) -> int:
        """Its weight in a progress bar."""
        return self.source.size

    def pieces(self, advance: Advance) -> Pieces:
        """Read it."""
        spans, blocks, name = Spans(self.options), self.source.blocks(advance), self.source.name
        readers = {item.name: item.read for item in formats.known(FileFormat)}
        try:
            if self.format:
                yield from readers[self.format](blocks, name, spans)
            else:
                yield from read_json(text.narrowed(blocks, name), name, spans)
        except Unrecognised as error:
            yield passed_over(self.source, error)
        except Malformed as error:
            raise InputError(f"{name}: can't be read as {self.format}: {error}.") from error
        yield from spans.drain()
