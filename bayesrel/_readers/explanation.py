"""One trace's visits, and why blame fell where it did."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from bayesrel._evidence import EvidenceData
from bayesrel._evidence.durations import duration_text
from bayesrel._evidence.findings import Finding, Result, to_json
from bayesrel._readers import ids, limits, slices
from bayesrel._readers.batches import Part
from bayesrel._readers.counting import deadlines, gaps, peers, records, rule
from bayesrel._readers.counting.durations import Times, times_of
from bayesrel._readers.counting.local import Local
from bayesrel._readers.counting.runs import (
    BY_ADDRESS,
    BY_OTHER_TRACES,
    BY_PEER,
    CARRIED,
    CLIENT_ERROR,
    CULPRIT,
    CUT,
    HANDLED,
    Runs,
)
from bayesrel._readers.counting.tally import select
from bayesrel._readers.counting.visits import TwoOutcomes
from bayesrel._readers.options import Options
from bayesrel._readers.reading import Inputs, count_spans, count_visits
from bayesrel._support import text
from bayesrel._support.errors import InputError, listed
from bayesrel._support.progress import progress

if TYPE_CHECKING:
    import pandas as pd

_MOST_VISITS = 200
_MOST_INDENT = 12
_ORIGINS = {
    CLIENT_ERROR: "the error is that of its client's span",
    BY_PEER: "it has no span, and its client's names it",
    BY_OTHER_TRACES: "it has no span, and the same call reached it in other traces",
    BY_ADDRESS: "it has no span, and is named for the call's address or operation",
}


@dataclass(frozen=True)
class Visit:
    """A visit, how it was counted, and the reason where it had an error or was cut."""

    depth: int
    component: str
    operation: str
    place: str
    error: bool
    counted: str
    why: str


@dataclass(frozen=True, repr=False)
class Explanation(Result):
    """How one trace was counted.

    Attributes
    ----------
    trace
        Its id.
    outcome
        "passed", "failed" or "left out".
    culprit
        The component that failed it, if any did.
    findings
        What was done to its spans.
    """

    trace: str
    outcome: str
    culprit: str | None
    findings: tuple[Finding, ...]
    _visits: tuple[Visit, ...]

    @property
    def visits(self) -> pd.DataFrame:
        """Its visits in order, each with how it was counted and why."""
        import pandas as pd

        return pd.DataFrame(map(asdict, self._visits), columns=list(Visit.__annotations__))

    def to_dict(self) -> dict[str, Any]:
        """Give it as ``bayesrel count --explain ID --json`` prints it."""
        head = {"trace": self.trace, "outcome": self.outcome, "culprit": self.culprit}
        return {**head, "visits": [dict(vars(visit)) for visit in self._visits], **to_json(self.findings)}

    def _text(self) -> str:
        return _explanation_text(self)


def explanation_of(trace: str, inputs: Inputs) -> Explanation:
    """Find one trace among the inputs, and put it through the counting rule."""
    inputs.require_stated_columns()
    options = inputs.options
    engine = Local(options.progressbar)
    parts = inputs.parts(engine, options)
    batch = _rows_of(trace, [part for some in parts.values() for part in some], options)
    if "file" in batch.schema.names and len(batch["file"].unique()) > 1:  # All runs decide if files join.
        _, options = count_visits(parts["visits"], engine, options)
    try:
        runs = rule.runs_of(batch, options)
    except TwoOutcomes:
        raise InputError(
            f"Run {trace!r} is said both to pass and to fail. Give only the file that holds it."
        ) from None
    if peers.sought_in(runs.notes.findings):  # All traces decide what a failed call was meant to reach.
        runs = rule.runs_of(batch, count_spans(parts["spans"], engine, options)[1])
    if len(runs.failed) > 1:
        raise InputError(
            f"{len(runs.failed)} runs have the id {trace!r}. Give only the file, or the rows, that you mean."
        )
    chosen, left_out = select(runs, options)
    times = times_of(runs)
    if options.deadlines and deadlines.with_deadlines(runs, times, chosen, options).slow.any():
        kind, count = ("spans", count_spans) if runs.nested else ("visits", count_visits)
        options = count(parts[kind], engine, options)[1]  # All runs decide what is usual.
    timed = deadlines.with_deadlines(runs, times, chosen, options)
    visits, runs = _visits(replace(timed, error=runs.error), batch, times, options), timed
    outcome = "left out" if not chosen.any() else "failed" if runs.failed[0] else "passed"
    culprit = next((visit.component for visit in visits if visit.counted == "failure"), None)
    notes = gaps.without_roles(
        peers.without_reports(deadlines.without_matches(runs.notes))
    ) + slices.without_matches(left_out)
    return Explanation(trace, outcome, culprit, notes.findings, visits)


def _rows_of(trace: str, parts: list[Part], options: Options) -> pa.RecordBatch:
    wanted = ids.canonical(pa.array([trace.encode(errors="replace")], pa.string()))
    found: list[pa.RecordBatch] = []
    examples: list[str] = []
    with progress("Searching", sum(part.size for part in parts), options.progressbar) as advance:
        for piece in (piece for part in parts for piece in part.pieces(advance)):
            if isinstance(piece, EvidenceData):
                continue
            examples = examples or piece["trace"].unique()[:3].to_pylist()
            key = "family" if "family" in piece.schema.names else "trace"
            sought = ids.families(wanted)[0] if key == "family" else wanted[0]
            if len(rows := piece.filter(pc.equal(piece[key], sought))):
                found.append(rows)
                limits.require_short_trace(sum(map(len, found)), trace)
    if not any(pc.equal(rows["trace"], wanted[0]).true_count for rows in found):
        hint = f"Ids there include {listed(examples)}." if examples else "They hold no single traces."
        raise InputError(f"No input has a trace or run with the id {trace!r}. {hint}")
    if any(rows.schema != found[0].schema for rows in found):
        raise InputError(
            f"Both spans and a visit table have the id {trace!r}. Give only the file that you mean."
        )
    batch = pa.concat_batches(found)
    if "family" not in batch.schema.names:
        return batch
    number, _ = records.joined_traces(batch)
    return batch.filter(number == number[pc.index(batch["trace"], wanted[0]).as_py()])


def _visits(runs: Runs, batch: pa.RecordBatch, times: Times, options: Options) -> tuple[Visit, ...]:
    spans = "span" in batch.schema.names
    rows = batch.take(runs.row).to_pylist()
    visits = []
    for index, row in enumerate(rows):
        counted, why = _how_counted(runs, index, spans)
        name = runs.names[runs.component[index]]
        if runs.failed[0] and not runs.erred[0]:
            usual = deadlines.usual_of(name, runs.entry_names[runs.operation[index]], options.usual or {})
            why = _why_slow(runs, index, times, usual[0]) or why
        place = f"span {row['span']}" if spans else f"line {row['line']}"
        if runs.origin is not None and runs.origin[index] in _ORIGINS:
            why = "; ".join(filter(None, (why, _ORIGINS[runs.origin[index]])))
        error = bool(runs.error[index])
        operation = "" if row["operation"] == row["component"] else row["operation"]
        visits.append(Visit(int(runs.depth[index]), name, operation, place, error, counted, why))
    return tuple(visits)


def _why_slow(runs: Runs, index: int, times: Times, usual: float) -> str:
    if runs.fate[index] == CARRIED:
        return "blame for the missed deadline passed through it"
    if runs.fate[index] != CULPRIT:
        return "it did not fail the run, which was only slow" * bool(runs.fate[index] == HANDLED)
    whole, critical = (duration_text(each / 1e9) for each in (times.duration[0], times.critical[index]))
    against = f"a visit usually takes {duration_text(usual / 1e9)}" if usual else "what is usual is unknown"
    return f"the run took {whole}, with {critical} of its critical path here; {against}"


def _how_counted(runs: Runs, index: int, spans: bool) -> tuple[str, str]:
    fate = runs.fate[index]
    if fate == CUT:
        retry = ", and a later call to the same component succeeded" if runs.retried[index] else ""
        return "not counted", f"it comes after the culprit{retry}"
    if fate == CARRIED:
        return "success", "blame passed through it, to the failed call that ended last"
    if fate == CULPRIT and spans:
        return "failure", "blame stops here: no call that it waited for failed without a later success"
    if fate == CULPRIT:
        return "failure", "it is the first failed visit that was not made good"
    if fate != HANDLED:
        return "success", ""
    if not runs.failed[0]:
        return "handled", "the run passed"
    if runs.asynchronous[index]:
        return "handled", "its caller did not wait: it is a consumer, or began after the caller ended"
    if runs.retried[index]:
        return "handled", "a later call to the same component succeeded"
    return "handled", "it is off the path that blame took" if spans else "its status says so"


def _explanation_text(explanation: Explanation) -> str:
    """Say how the run ended, then show its visits as a tree. A long one keeps the visits with errors."""
    every = explanation._visits
    by_interest = sorted(
        range(len(every)), key=lambda at: (every[at].counted != "failure", not every[at].error)
    )
    rows = [
        [
            "  " * min(visit.depth, _MOST_INDENT) + visit.component,
            visit.operation[:40],
            visit.place,
            visit.counted + (f": {visit.why}" if visit.why else ""),
        ]
        for visit in (every[at] for at in sorted(by_interest[:_MOST_VISITS]))
    ]
    header = ["Visit", "Operation", "Where", "Counted as"]
    used = [at for at in range(len(header)) if any(row[at] for row in rows)]
    table = text.table([header[at] for at in used], ([row[at] for at in used] for row in rows), left=4)
    return text.sections(
        text.paragraph(f"Run {explanation.trace} {_ending(explanation)}."),
        table + text.more(len(every) - len(rows)) if rows else "",
        text.notes(explanation.notes),
    )


def _ending(explanation: Explanation) -> str:
    if explanation.outcome != "failed":
        return "passed" if explanation.outcome == "passed" else "was left out"
    if explanation.culprit is None:
        return "failed with no culprit, so its visits count as executions, but not as successes"
    return f"failed, and the culprit is {explanation.culprit}"
