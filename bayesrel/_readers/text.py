"""Counts, and the explanation of one trace, for people."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bayesrel._analysis import phrases
from bayesrel._evidence import END, EvidenceData
from bayesrel._support import text

if TYPE_CHECKING:
    from bayesrel._readers.explanation import Explanation

_MOST_ROWS = 40
_MOST_VISITS = 200
_MOST_INDENT = 12


def count_text(evidence: EvidenceData, written: str | None = None) -> str:
    """Lead with the runs, then list the components and the commonest transitions."""
    cautions, notes = phrases.split_notes(evidence.notes)
    return text.sections(
        _headline(evidence),
        *map(text.paragraph, cautions),
        _components(evidence),
        _transitions(evidence),
        text.notes(notes),
        f"The counts are in {text.plain(written)}." if written else "",
    )


def _headline(evidence: EvidenceData) -> str:
    size = _some(len(evidence.names), "component")
    if not evidence.runs:
        return f"A model of {size}, with no count of whole runs."
    share = f" ({text.share(evidence.failed_runs / evidence.runs)})" if evidence.failed_runs else ""
    blameless = (
        f", {evidence.unattributed_runs:,} of them with no culprit" if evidence.unattributed_runs else ""
    )
    return f"{_some(evidence.runs, 'run')} through {size}: {evidence.failed_runs:,} failed{share}{blameless}."


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _components(evidence: EvidenceData) -> str:
    counts = evidence.counts
    tallies = (counts.executions, counts.failures, counts.handled, counts.starts)
    names = sorted(evidence.names, key=lambda name: (-counts.failures[name], -counts.executions[name]))
    rows = [
        [name, *(f"{tally[name]:,}" for tally in tallies), f"{counts.transitions[name, END]:,}"]
        for name in names[:_MOST_ROWS]
    ]
    header = ["Component", "Executions", "Failures", "Handled", "Starts", "Ends"]
    return text.table(header, rows) + text.more(len(names) - len(rows))


def _transitions(evidence: EvidenceData) -> str:
    moves = sorted((-count, a, b) for (a, b), count in evidence.counts.transitions.items() if b != END)
    rows = [[a, b, f"{-count:,}"] for count, a, b in moves[:_MOST_ROWS]]
    return (
        text.table(["From", "To", "Count"], rows, left=2) + text.more(len(moves) - len(rows)) if rows else ""
    )


def explanation_text(explanation: Explanation) -> str:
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
