"""The counts as ``bayesrel count`` prints them."""

from __future__ import annotations

from bayesrel._evidence import END, EvidenceData, Tally
from bayesrel._evidence.findings import by_severity
from bayesrel._evidence.reweighting import is_unequal
from bayesrel._support import text

_MOST_ROWS = 40


def count_text(evidence: EvidenceData, written: str | None = None) -> str:
    """Lead with the runs, then list the components and the commonest transitions."""
    cautions, notes = by_severity(evidence.findings)
    return text.sections(
        _headline(evidence),
        *map(text.paragraph, cautions),
        _rates(evidence),
        _components(evidence),
        _transitions(evidence),
        _calls(evidence),
        text.notes(notes),
        f"The counts are in {text.plain(written)}." if written else "",
    )


def _headline(evidence: EvidenceData) -> str:
    size = _some(len(evidence.names), "component")
    if tests := sum(evidence.counts.tests.values()):
        size += f" (with {_some(tests, 'test')} of the system or of a subsystem)"
    if not evidence.runs:
        return f"A model of {size}, with no count of whole runs."
    share = f" ({text.share(evidence.failed_runs / evidence.runs)})" if evidence.failed_runs else ""
    share = "" if is_unequal(evidence) else share
    blameless = (
        f", {evidence.unattributed_runs:,} of them with no culprit" if evidence.unattributed_runs else ""
    )
    words = (
        f"{_some(evidence.runs, 'run')} through {size}: {evidence.failed_runs:,} failed{share}{blameless}."
    )
    slow = evidence.slow_runs
    return (
        words
        + f" {evidence.failed_runs - slow:,} had an error, and {slow:,} were too slow."
        * evidence.has_deadline
    )


def _rates(evidence: EvidenceData) -> str:
    if not is_unequal(evidence):
        return ""
    strata = sorted(evidence.strata.items(), key=lambda pair: -pair[1].runs)
    rows = [
        [f"{rate:.3g}", f"{part.runs:,}", f"{part.failed_runs:,}"] for (rate, _), part in strata[:_MOST_ROWS]
    ]
    table = text.table(["Share kept", "Runs", "Failed"], rows) + text.more(len(strata) - len(rows))
    return f"These are the runs that were kept, at unequal rates. A fit undoes the sampling.\n{table}"


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _components(evidence: EvidenceData) -> str:
    counts = evidence.counts
    tallies = {"Executions": counts.executions, "Failures": counts.failures}
    if evidence.has_deadline:
        errors = Tally({name: count - counts.slow[name] for name, count in counts.failures.items()})
        tallies |= {"Errors": errors, "Slow": counts.slow}
    tallies |= {"Handled": counts.handled, "Starts": counts.starts}
    names = sorted(evidence.names, key=lambda name: (-counts.failures[name], -counts.executions[name]))
    rows = [
        [name, *(f"{tally[name]:,}" for tally in tallies.values()), f"{counts.transitions[name, END]:,}"]
        for name in names[:_MOST_ROWS]
    ]
    header = ["Component", *tallies, "Ends"]
    return text.table(header, rows) + text.more(len(names) - len(rows))


def _transitions(evidence: EvidenceData) -> str:
    moves = sorted((-count, a, b) for (a, b), count in evidence.counts.transitions.items() if b != END)
    rows = [[a, b, f"{-count:,}"] for count, a, b in moves[:_MOST_ROWS]]
    return (
        text.table(["From", "To", "Count"], rows, left=2) + text.more(len(moves) - len(rows)) if rows else ""
    )


def _calls(evidence: EvidenceData) -> str:
    edges = sorted(evidence.calls.edges(), key=lambda edge: (-edge["errors"], -edge["count"]))
    rows = [[a, b, *(f"{n:,}" for n in counts)] for a, b, *counts in (edge.values() for edge in edges)]
    header = [
        "Caller",
        "Callee",
        "Calls",
        "Errors or slow" if evidence.has_deadline else "Errors",
        "Passed on",
    ]
    return text.first_rows(header, rows, _MOST_ROWS, left=2) if rows else ""
