"""Name the components whose errors rose behind a retry or a fallback, where failed runs need not show it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from scipy import special

from bayesrel._evidence.calls import FAILED, NOBODY
from bayesrel._evidence.findings import Finding, note
from bayesrel._evidence.reweighting import thinned
from bayesrel._inference.system import System
from bayesrel._support import text

MASKED_ERRORS_ROSE = "masked-errors-rose"
_RISE = 2.0
"""The rise that has to be shown. Errors come in bursts, and two periods of one system differ by less."""


class _Errors(NamedTuple):
    """A component's own errors, its uses, how many of those may err together, and the runs that it failed."""

    errors: float
    uses: float
    cluster: float
    fatal: float


def masked_errors(a: System, b: System, confidence: float) -> Iterator[Finding]:
    """Give a note for each component shown to err over twice as often in B, mostly failing no run.

    It is the exact test of a ratio of two Poisson rates, with Bonferroni's allowance.
    """
    trees = all(side.evidence.calls.tries for side in (a, b))
    first, second = (_own_errors(side, trees) for side in (a, b))
    pairs = {name: (first[name], new) for name, new in second.items() if name in first and new.errors}
    for name, (old, new) in sorted(pairs.items(), key=lambda item: (-item[1][1].errors, item[0])):
        cluster = max(old.cluster, new.cluster)
        expected = _RISE * new.uses / (old.uses + _RISE * new.uses)
        p_value = float(special.betainc(new.errors / cluster, old.errors / cluster + 1, expected))
        if p_value <= (1 - confidence) / len(pairs) and new.fatal < new.errors / 2:
            before, after = old.errors / old.uses, new.errors / new.uses
            yield note(
                MASKED_ERRORS_ROSE,
                f"{name} errs in {text.share(after)} of its uses in B, up from {text.share(before)}. Most of "
                "these errors are retried or ignored, so failed runs understate the change.",
                component=name,
                error_rate_a=before,
                error_rate_b=after,
                p_value=p_value,
            )


def _own_errors(system: System, trees: bool) -> dict[str, _Errors]:
    """Count errors where they arise. In trees of spans, retries are left out: they are no fresh trials."""
    evidence = thinned(system.evidence)
    counts, errors, uses = evidence.counts, Counter[str](), Counter[str]()
    if trees:
        for (name, _, _, outcome), count in evidence.calls.visits.items():
            uses[name] += count
            errors[name] += count * (outcome == FAILED)
    else:
        uses.update(counts.executions)
        errors.update(counts.failures + counts.handled)
    # The mean of 2n - 1 over the n-th calls is the size of the group that a call is in, on average.
    calls, together = Counter[str](), Counter[str]()
    for (_, _, _, _, _, callee, _, number, *_), count in evidence.calls.moves.items():
        if callee != NOBODY:
            calls[callee] += count
            together[callee] += count * (2 * number - 1)
    return {
        name: _Errors(
            errors[name],
            used,
            system.dispersion * max(1.0, used / (evidence.runs or used), together[name] / (calls[name] or 1)),
            counts.failures[name],
        )
        for name, used in uses.items()
        if used
    }
