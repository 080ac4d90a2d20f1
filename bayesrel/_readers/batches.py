"""What every format is turned into for the counting rule: Arrow batches, and findings that add."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesrel._evidence import EvidenceData
from bayesrel._evidence.findings import Finding, counted, merged, note
from bayesrel._readers import ids
from bayesrel._readers.options import Options


def remark(*findings: Finding) -> EvidenceData:
    """Give evidence that holds only these findings."""
    return EvidenceData(findings=merged([findings]))


def treated(counts: Mapping[Finding, int]) -> EvidenceData:
    """Give evidence that holds only how often each thing was done, by its label."""
    return remark(*(counted(label, count) for label, count in counts.items() if count))


def unfinished(source: str, place: str) -> EvidenceData:
    """Note that the end of a file that is still being written was left out."""
    sentence = (
        f"{source}: the last line or record ({place}) is incomplete, as in a file that is still being "
        "written, and was left out."
    )
    return remark(note("incomplete-record", sentence))


BATCH_ROWS = 250_000
NO_TIME = np.iinfo(np.int64).max

# How a span relates to its parent: its child, a mere sequel, or the server half of a span with its own id.
CHILD, FOLLOWS, SHARED = 0, 1, 2
# The status of a visit, or the outcome of a run.
UNSTATED, OK, HANDLED, FAILED = -1, 0, 1, 2

SPANS = pa.schema(
    [
        *((name, pa.string()) for name in ("trace", "span", "parent", "component", "operation")),
        ("start", pa.int64()),  # Nanoseconds after 1970, or NO_TIME.
        ("end", pa.int64()),
        ("error", pa.bool_()),
        ("link", pa.int8()),
        ("sampling", pa.float32()),  # The share of such spans that were kept; 0 if that is not stated.
    ]
)
VISITS = pa.schema(
    [
        *((name, pa.string()) for name in ("trace", "component", "operation")),
        ("start", pa.int64()),
        ("duration", pa.int64()),  # Negative if unknown.
        ("status", pa.int8()),
        ("outcome", pa.int8()),
        ("file", pa.int32()),
        ("line", pa.int64()),
    ]
)

UNKNOWN_SERVICE = "unknown_service"
_NAMELESS = note("spans-without-service", f"Spans without a service, counted as {UNKNOWN_SERVICE}")
WITH_ATTRIBUTE = note("spans-with-attribute", "", "Spans named by the {component} attribute")
WITHOUT_ATTRIBUTE = note(
    "spans-without-attribute", "", "Spans without the {component} attribute, named by their service"
)

Pieces = Iterator[pa.RecordBatch | EvidenceData]
"""Batches of rows, mixed with notes on how they were read."""
Advance = Callable[[float], None]


class Part(Protocol):
    """A share of the input that one worker can parse alone."""

    @property
    def size(self) -> int:
        """Its weight in a progress bar."""

    def pieces(self, advance: Advance) -> Pieces:
        """Parse it, advancing a bar by `size` in all."""


def span_pieces(columns: dict[str, pa.Array], options: Options) -> Pieces:
    """Make a batch of `SPANS` from columns that have `service`, `attribute` and the W3C trace `state`."""
    rows = len(columns["trace"])
    operation = columns["operation"].fill_null("")
    if options.component == "operation":
        component = _or_else(operation, "unknown_operation")
    else:
        component = _or_else(columns["service"], UNKNOWN_SERVICE)
        nameless = rows - (pc.sum(pc.not_equal(columns["service"], "")).as_py() or 0)
        yield treated({_NAMELESS: nameless})
    if options.attribute is not None:
        named = pc.sum(pc.not_equal(columns["attribute"], "")).as_py() or 0
        yield treated({WITH_ATTRIBUTE: named, WITHOUT_ATTRIBUTE: rows - named})
        component = _or_else(columns["attribute"], component)
    arrays = [
        *(ids.canonical(columns[name]) for name in ("trace", "span", "parent")),
        component,
        operation,
        *(columns[name].fill_null(NO_TIME) for name in ("start", "end")),
        columns["error"],
        columns["link"],
        by_value(columns["state"], _share_kept, pa.float32()),
    ]
    yield pa.RecordBatch.from_arrays(arrays, schema=SPANS)


def by_value(texts: pa.Array, convert: Callable[[str], Any], kind: pa.DataType) -> pa.Array:
    """Apply a Python function once to each distinct text. Null is taken as the empty text."""
    encoded = pc.dictionary_encode(texts.fill_null(""))
    return pa.array(map(convert, encoded.dictionary.to_pylist()), kind).take(encoded.indices)


def _or_else(names: pa.Array, fallback: pa.Array | str) -> pa.Array:
    blank = pc.equal(names.fill_null(""), "")
    return pc.if_else(blank, fallback, names) if pc.any(blank).as_py() else names


_THRESHOLD = re.compile(r"(?:^|,)\s*ot=(?:[^,]*;)?th:([0-9a-fA-F]{1,14})")


def _share_kept(state: str) -> float:
    """Decode OpenTelemetry's rejection threshold: the leading hex digits of a fraction of 2**56."""
    found = _THRESHOLD.search(state)
    return (2**56 - int(found[1].ljust(14, "0"), 16)) / 2**56 if found else 0.0
