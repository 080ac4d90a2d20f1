"""What every format is turned into for the counting rule: Arrow batches, and findings that add."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesrel._evidence import EvidenceData
from bayesrel._evidence.findings import Finding, counted, merged, note
from bayesrel._readers import ids, pods, slices
from bayesrel._readers.meaning import ADDRESS_KEYS, CALLING, NOISE, Meaning, kind_of, meaning_of
from bayesrel._readers.meaning import FAILED as FAILED
from bayesrel._readers.meaning import HANDLED as HANDLED
from bayesrel._readers.meaning import OK as OK
from bayesrel._readers.meaning import UNSTATED as UNSTATED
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
PLAIN_ROWS = 100_000
"""Counting compiles its loops only for more spans than this."""
NO_TIME = np.iinfo(np.int64).max

# A span's flags. SHARED: it is the server half of a span with its own id. REMOTE: its parent is in another
# process. UNENDED: it was exported while it ran. TAIL: it bears a sign of tail sampling. NARROW: its trace id
# may be the low 64 bits of a longer one. FRAGMENT: it may be one of several parts, as Zipkin's spans are.
SHARED, REMOTE, UNENDED, TAIL, NARROW, FRAGMENT = (1 << bit for bit in range(6))

SPANS = pa.schema(
    [
        *((name, pa.string()) for name in ("trace", "span", "parent", "component", "operation")),
        ("start", pa.int64()),  # Nanoseconds after 1970, or NO_TIME.
        ("end", pa.int64()),
        ("error", pa.bool_()),
        ("kind", pa.int8()),
        ("flags", pa.int8()),
        ("service", pa.int64()),  # A hash of its name, or 0 without one.
        ("peer", pa.string()),  # What a call names as its other end, and where that is. Either may be empty.
        ("address", pa.string()),
        ("sampling", pa.float64()),  # The share of such spans that were kept; 0 if that is not stated.
        ("family", pa.int64()),  # Engines must keep together the rows that share it.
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
        ("log", pa.int32()),  # Its file, or the first of the partitions that its run's rows are split among.
        ("section", pa.int32()),  # The number of repeated headers above it.
        ("sampling", pa.float64()),
    ]
)

UNKNOWN_SERVICE = "unknown_service"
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


def span_pieces(columns: Mapping[str, Any], options: Options) -> Pieces:
    """Make a batch of `SPANS` from what a table holds.

    The columns are `trace`, `span`, `parent`, `service`, `operation`, `attribute`, `start` and `end`; the
    span's own `status`, which is `UNSTATED` if unset; and optionally `flags`, and `tags`, which maps keys
    among `meaning.KEYS` to columns of text. `labels` does so for `options.keys`.
    """
    status, tags = np.asarray(columns["status"]), _reduced(columns.get("tags", {}))
    index, size = status.astype(np.int64) - UNSTATED, FAILED - UNSTATED + 1
    for texts in tags.values():
        encoded = pc.dictionary_encode(texts.fill_null(""))
        mixed = pc.dictionary_encode(pa.array(index * len(encoded.dictionary) + encoded.indices.to_numpy()))
        index, size = mixed.indices.to_numpy().astype(np.int64), len(mixed.dictionary)
    example = np.zeros(size, np.int64)
    example[index] = np.arange(len(index))
    cells = {key: texts.take(example).to_pylist() for key, texts in tags.items()}
    meanings = [
        meaning_of(int(status[row]), {key: some[place] for key, some in cells.items()}, options)
        for place, row in enumerate(example)
    ]
    return meant_pieces(columns, meanings, index, options)


def _reduced(tags: Mapping[str, pa.Array]) -> dict[str, pa.Array]:
    """Drop what differs from span to span but means nothing, so that few meanings need working out."""
    reduced = dict(tags)
    for key in NOISE.keys() & tags.keys():
        reduced[key] = pc.replace_substring_regex(tags[key], NOISE[key], r"\1")
    if "span.kind" in tags:
        calling = by_value(tags["span.kind"], lambda text: kind_of(text) in CALLING, pa.bool_())
        reduced |= {key: pc.if_else(calling, reduced[key], "") for key in ADDRESS_KEYS & tags.keys()}
    return reduced


def meant_pieces(
    columns: Mapping[str, Any], meanings: Sequence[Meaning], index: Any, options: Options
) -> Pieces:
    """Make a batch of `SPANS`, in which the row `r` has the meaning `meanings[index[r]]`."""
    rows = len(index)
    operation, service = columns["operation"].fill_null(""), columns["service"].fill_null("")
    nameless = pc.equal(service, "").to_numpy(zero_copy_only=False)
    done: Counter[Finding] = Counter()
    if options.component == "operation":
        component = _or_else(operation, "unknown_operation")
    else:
        component = _or_else(service, UNKNOWN_SERVICE)
    if options.attribute == pods.DEPLOYMENT:
        component = _or_else(columns["attribute"], pods.deployments(component))
    elif options.attribute is not None:
        named = pc.sum(pc.not_equal(columns["attribute"], "")).as_py() or 0
        done.update({WITH_ATTRIBUTE: named, WITHOUT_ATTRIBUTE: rows - named})
        component = _or_else(columns["attribute"], component)
    for meaning, count in zip(meanings, np.bincount(index, minlength=len(meanings)).tolist(), strict=True):
        if meaning.finding:
            done[meaning.finding] += count
    error, kind, peer, address, kept, tail, _ = zip(*meanings, strict=True)
    trace, span, parent = (ids.canonical(columns[name]) for name in ("trace", "span", "parent"))
    arrays = [
        *(trace, span, parent, component, operation),
        *(columns[name].fill_null(NO_TIME) for name in ("start", "end")),
        np.array(error, bool)[index],
        np.array(kind, np.int8)[index],
        (TAIL * np.array(tail, np.int8))[index] | np.asarray(columns.get("flags", 0), np.int8),
        np.where(nameless, 0, ids.hashes(service)),
        *(pa.array(texts, pa.string()).take(index) for texts in (peer, address)),
        np.array(kept, np.float64)[index],
        ids.families(trace),
    ]
    yield treated(done)
    yield slices.labelled(pa.record_batch(arrays, schema=SPANS), columns.get("labels", {}), service, options)


def by_value(texts: pa.Array, convert: Callable[[str], Any], kind: pa.DataType) -> pa.Array:
    """Apply a Python function once to each distinct text. Null is taken as the empty text."""
    encoded = pc.dictionary_encode(texts.fill_null(""))
    return pa.array(map(convert, encoded.dictionary.to_pylist()), kind).take(encoded.indices)


def _or_else(names: pa.Array, fallback: pa.Array | str) -> pa.Array:
    blank = pc.equal(names.fill_null(""), "")
    return pc.if_else(blank, fallback, names) if pc.any(blank).as_py() else names
