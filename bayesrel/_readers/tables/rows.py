"""Turn the chunks of a span or visit table into the batches that the counting rule takes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesrel._evidence.findings import Finding, note
from bayesrel._readers import batches, ids
from bayesrel._readers.batches import NO_TIME, UNSTATED, VISITS, Advance, Pieces, remark, unfinished
from bayesrel._readers.options import Options
from bayesrel._readers.tables import cells, statuses, times
from bayesrel._readers.tables.base import BadCell, Chunk, Table, as_text, converted, first
from bayesrel._readers.tables.conventions import Conventions
from bayesrel._readers.tables.roles import STATUS_ROLES, Layout, column_argument
from bayesrel._support.errors import InputError

_CODES = {None: UNSTATED, "ok": batches.OK, "handled": batches.HANDLED, "failed": batches.FAILED}
_UNORDERED = note(
    "unordered-rows",
    "The Spark DataFrame of visits has no time column, so rows were taken in the order that Spark gave "
    "them. A shuffle or a join changes that order: add a time column to be sure.",
)


@dataclass(frozen=True)
class TablePart:
    """A table of spans or visits, with all that is needed to read it. `file` numbers it among the others."""

    table: Table
    layout: Layout
    conventions: Conventions
    options: Options
    file: int

    @property
    def size(self) -> int:
        """Its weight in a progress bar."""
        return self.table.size

    def pieces(self, advance: Advance) -> Pieces:
        """Read it."""
        yield remark(*self.layout.findings, *self.conventions.findings)
        for chunk in self.table.chunks(sorted(set(self.layout.places.values())), advance):
            if not isinstance(chunk, Chunk):
                yield chunk
            elif (chunk := _without_blank_rows(chunk)).lines.size:
                yield from self._converted(chunk)

    def _converted(self, chunk: Chunk) -> Pieces:
        rows = _Rows(self, chunk)
        try:
            yield from list(rows.spans() if self.layout.kind == "spans" else rows.visits())
        except BadCell as error:
            place, line = self.layout.places[rows.role], int(chunk.lines[error.index])
            cut = chunk.open_ended and line == chunk.lines[-1] and place == len(self.table.header) - 1
            if cut and rows.role in (*STATUS_ROLES, "outcome"):
                cut = statuses.could_be_cut(chunk.columns[place][error.index].as_py())
            if not cut or "ambiguous" in error.cause:
                raise self.table.refusal(line, place, error.cause) from error
            yield unfinished(self.table.name, f"line {line}")
            if error.index:
                yield from self._converted(chunk.only(chunk.lines < line))


def _without_blank_rows(chunk: Chunk) -> Chunk:
    if not all(column.null_count or pa.types.is_floating(column.type) for column in chunk.columns.values()):
        return chunk
    blank = [
        column.is_null(nan_is_null=True).to_numpy(zero_copy_only=False) for column in chunk.columns.values()
    ]
    return chunk.only(~np.all(blank, axis=0))


class _Rows:
    """Reads one chunk. `role` is that of the column being read, for the message if a cell is bad."""

    def __init__(self, part: TablePart, chunk: Chunk) -> None:
        self.part, self.chunk, self.role = part, chunk, ""
        self.places, self.clocks = part.layout.places, part.conventions.clocks
        self.size = len(chunk.lines)
        self.findings: set[Finding] = set()

    def spans(self) -> Pieces:
        trace, (span, parent), (start, end) = self._id("trace"), self._span_and_parent(), self._times()
        status = self._status()
        if self.chunk.open_ended and status[-1] == UNSTATED:
            self.findings.add(
                note(
                    "open-last-line",
                    f"{self.part.table.name}: its last line has no line break and an empty status, which was "
                    "read as no error. If the file is still being written, that line may be incomplete.",
                )
            )
        columns = {
            "trace": trace,
            "span": span,
            "parent": parent,
            "service": self._names("component"),
            "operation": self._names("operation"),
            "attribute": self._attribute(),
            "start": start,
            "end": end,
            "status": status,
            "tags": {"w3c.tracestate": self._names("trace_state")},
        }
        yield from batches.span_pieces(columns, self.part.options)
        yield remark(*self.findings)

    def visits(self) -> Pieces:
        trace = self._id("trace")
        component = cells.require_filled(pc.utf8_trim_whitespace(self._names("component")), "component")
        status = self._status()
        if (index := first(status == UNSTATED)) >= 0:
            raise BadCell(index, "the status is empty. Write ok, failed or handled.")
        start, end = self._times()
        if "start" in self.clocks and start.null_count:
            self.role = "start"
            raise BadCell(
                first(start.is_null()), "it is empty, but other rows have a time, and are ordered by it."
            )
        if "start" not in self.clocks and self.part.table.place_word == "row id":
            self.findings.add(_UNORDERED)
        duration = pc.subtract(end, start) if "end" in self.clocks else self._duration()
        arrays = [
            ids.canonical(trace),
            component,
            self._names("operation") if "operation" in self.places else component,
            start.fill_null(NO_TIME),
            duration.fill_null(-1),
            pa.array(status),
            self._coded("outcome", _outcome),
            pa.array(np.full(self.size, self.part.file, np.int32)),
            pa.array(self.chunk.lines, pa.int64()),
            pa.array(np.full(self.size, self.part.file, np.int32)),
            pa.array(np.zeros(self.size) if self.chunk.sections is None else self.chunk.sections).cast(
                pa.int32()
            ),
            pa.array(np.zeros(self.size)),
        ]
        yield pa.RecordBatch.from_arrays(arrays, schema=VISITS)
        yield remark(*self.findings)

    def _column(self, role: str) -> pa.Array:
        if role not in self.places:
            return pa.nulls(self.size, pa.string())
        self.role = role
        column = self.chunk.columns[self.places[role]]
        return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column

    def _unguarded(self, texts: pa.Array) -> pa.Array:
        return cells.unguarded(texts) if self.part.table.separator else texts

    def _names(self, role: str) -> pa.Array:
        return self._unguarded(as_text(self._column(role)))

    def _id(self, role: str) -> pa.Array:
        what = "run" if self.part.layout.kind == "visits" else role
        texts = cells.require_filled(self._unguarded(cells.identifiers(self._column(role))), f"{what} id")
        for text in cells.missing_ids(texts) if role == "trace" else ():
            self.findings.add(
                note(
                    "id-looks-missing",
                    f"The {what} id {text!r} looks like a missing value. Its rows count as one run.",
                )
            )
        return texts

    def _span_and_parent(self) -> tuple[pa.Array, pa.Array]:
        span = self._id("span")
        parent = self._unguarded(cells.parent_identifiers(self._column("parent"), span))
        if "segment" not in self.places:
            return span, parent
        # SkyWalking numbers spans within a segment. A segment's first span has the parent -1.
        segment, other = self._id("segment"), cells.identifiers(self._column("parent_segment"))
        topmost = pc.is_in(parent, pa.array(["-1", ""]))
        elsewhere = pc.and_(pc.not_equal(other, ""), pc.or_(topmost, pc.equal(span, "0")))
        caller = pc.binary_join_element_wise(
            pc.if_else(elsewhere, other, segment), pc.if_else(topmost, "0", parent), "."
        )
        rootlike = pc.and_not(topmost, elsewhere)
        return pc.binary_join_element_wise(segment, span, "."), pc.if_else(rootlike, "", caller)

    def _attribute(self) -> pa.Array:
        named = self._names("attribute")
        for role in ("attributes", "resource"):
            if role in self.places:
                found = cells.attribute(self._column(role), self.part.options.component)
                named = pc.if_else(pc.equal(named, ""), found, named)
        return named

    def _times(self) -> tuple[pa.Array, pa.Array]:
        start = self._instants("start")
        if "end" in self.clocks or self.part.layout.kind == "visits":
            return start, self._instants("end")
        duration = self._duration()
        return start, pc.add(
            start, pc.min_element_wise(duration, pc.subtract(NO_TIME - 1, pc.abs(start)), skip_nulls=False)
        )

    def _instants(self, role: str) -> pa.Array:
        if role not in self.clocks:
            return pa.nulls(self.size, pa.int64())
        column = self._column(role)
        if (
            "date" in self.places
            and pc.any(pc.match_substring_regex(as_text(column[:50]), r"^\d\d?:\d")).as_py()
        ):
            day = pc.replace_substring_regex(as_text(self._column("date")), r" 00:00:00(\.0+)?$", "")
            column, self.role = pc.binary_join_element_wise(day, as_text(column), " "), role
        return times.nanoseconds(column, self.clocks[role])

    def _duration(self) -> pa.Array:
        if "duration" not in self.clocks:
            return pa.nulls(self.size, pa.int64())
        if self.clocks["duration"].unit != 0:
            return times.nanoseconds(self._column("duration"), self.clocks["duration"], duration=True)
        name = self.part.table.header[self.places["duration"]]
        doubt = f"the unit of the column {name!r} is ambiguous."
        if self.part.layout.kind == "spans" and "start" in self.clocks:
            example = column_argument("duration_ms", name)
            raise InputError(f"{self.part.table.name}: {doubt} Give it, as in {example} (or _s, _us, _ns).")
        quotable = "NAME" if {"{", "}"} & set(name) else name  # Braces would be read as part of the template.
        remedy = f"Give it, as in {{columns=duration_ms={quotable}}}."
        self.findings.add(note("durations-unused", f"Durations were not used, because {doubt}", remedy))
        return pa.nulls(self.size, pa.int64())

    def _coded(self, role: str, parse: Callable[[str], str | None]) -> pa.Array:
        def code(text: str) -> int:
            if statuses.is_http(text):
                self.findings.add(statuses.HTTP)
            return _CODES[parse(text)]

        column = self._column(role)
        if pa.types.is_struct(column.type) and "code" in column.type.names:
            column = pc.struct_field(column, "code")
        return converted(as_text(column), code, pa.int8())

    def _status(self) -> Any:
        """Read the status, error and success columns. A failure in any of them is a failure."""
        main, *others = (role for role in STATUS_ROLES if role in self.places)
        codes = self.part.conventions.codes
        failing = np.zeros(self.size, bool)
        for role in others:  # Beside a status, such a column may hold messages, which say nothing sure.
            flags = batches.by_value(as_text(self._column(role)), statuses.parse_flag, pa.bool_())
            failing |= pc.equal(flags, role == "error").fill_null(False).to_numpy(zero_copy_only=False)
        status = self._coded(main, lambda text: statuses.cell_status(text, main, codes)).to_numpy()
        return np.where(failing & (status != batches.HANDLED), batches.FAILED, status).astype(np.int8)


def _outcome(text: str) -> str | None:
    if statuses.is_blank(text):
        return None
    return "failed" if statuses.parse_status(text) == "failed" else "ok"
