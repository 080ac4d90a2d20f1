"""Tell whether typed counts are those of whole runs."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from bayesrel._evidence import END, Counts


def unbalanced(counts: Counts) -> list[str]:
    """List the components whose executions differ from the times that control arrived or left."""
    arrived, left = Counter(counts.starts), Counter(counts.failures)
    for (source, target), count in counts.transitions.items():
        left[source] += count
        arrived[target] += count
    names = {*arrived, *left, *counts.executions} - {END}
    return sorted(name for name in names if not arrived[name] == left[name] == counts.executions[name])


def with_runs(counts: Counts) -> Counts:
    """Fill in the runs and failed runs where the counts balance, and else set both to 0."""
    runs = sum(counts.starts.values())
    failed = sum(counts.failures.values()) + sum(counts.unattributed.values())
    if failed > runs or unbalanced(counts):
        runs = failed = 0
    return replace(counts, runs=runs, failed_runs=failed)
