"""Files of exported traces, in any of the formats."""

from __future__ import annotations

from dataclasses import dataclass

from bayesrel._readers import formats
from bayesrel._readers.common.batches import Advance, Pieces
from bayesrel._readers.common.options import Options
from bayesrel._readers.files import text
from bayesrel._readers.files.sources import Source, Unrecognised, passed_over
from bayesrel._readers.formats.base import BinaryFormat, Spans
from bayesrel._readers.formats.json_records import looks_like_json, read_json


@dataclass(frozen=True)
class Export:
    """One file of spans. Without a `binary` format, it is JSON."""

    source: Source
    options: Options
    binary: str | None = None

    @staticmethod
    def recognised(source: Source, head: bytes, options: Options) -> Export | None:
        """Tell from its first bytes whether a file is such an export."""
        if text.is_text(head):
            is_json = looks_like_json(next(text.narrowed([head], source.name)))
            return Export(source, options) if is_json else None
        found = (item.name for item in formats.known(BinaryFormat) if item.recognises(head))
        return next((Export(source, options, name) for name in found), None)

    @property
    def size(self) -> int:
        """Its weight in a progress bar."""
        return self.source.size

    def pieces(self, advance: Advance) -> Pieces:
        """Read it."""
        spans, blocks, name = Spans(self.options), self.source.blocks(advance), self.source.name
        readers = {item.name: item.read for item in formats.known(BinaryFormat)}
        try:
            if self.binary:
                yield from readers[self.binary](blocks, name, spans)
            else:
                yield from read_json(text.narrowed(blocks, name), name, spans)
        except Unrecognised as error:
            yield passed_over(self.source, error)
        yield from spans.drain()
