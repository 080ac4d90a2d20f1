"""What counted runs say of the units of a diagram.

Runs are counted by the rule of a chain, in which an error that the run survived is a success, and a failed
run ends at its culprit. A diagram does the masking itself, so each visit to a unit is a trial of that unit.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from bayesrel._evidence.counts import SYSTEM, Counts
from bayesrel._evidence.declared import Composite, Declared
from bayesrel._evidence.evidence import EvidenceData
from bayesrel._evidence.findings import merged, note
from bayesrel._evidence.mappings import Tally

STATUSES_ASSUMED = "statuses-assumed"
"""The code of the note that runs had no statuses. It changes what their counts are evidence of."""

_CHAIN_RULE = ("handled-errors", "visits-after-culprit")


def as_trials(evidence: EvidenceData) -> EvidenceData:
    """Give the evidence with the counts that the likelihood of its structure takes."""
    evidence = outcomes_as_tests(evidence)
    counts, declared = evidence.counts, evidence.declared
    units = {*counts.executions, *counts.cut} if declared.diagram else _parts(declared, counts)
    passed = counts.successes()
    masked = {name: min(n, max(passed[name], 0)) for name, n in counts.handled.items() if name in units}
    cut, errors = ({k: n for k, n in t.items() if k in units} for t in (counts.cut, counts.cut_errors))
    if not (masked or cut):
        return evidence
    handled, others, other_errors = (
        Tally({name: n for name, n in tally.items() if name not in units})
        for tally in (counts.handled, counts.cut, counts.cut_errors)
    )
    tried = replace(
        counts,
        executions=counts.executions + cut,
        failures=counts.failures + masked + errors,
        handled=handled,
        cut=others,
        cut_errors=other_errors,
    )
    sentence = (
        "Every visit to a unit of a diagram is a trial of it, and every error a failure. So "
        f"{sum(masked.values()):,.0f} errors that were masked count as failures, and "
        f"{sum(cut.values()):,.0f} visits after a run's culprit count too."
    )
    kept = [found for found in evidence.findings if not (declared.diagram and found.code in _CHAIN_RULE)]
    return replace(evidence, counts=tried, findings=merged([kept, [note("units-tried", sentence)]]))


def _parts(declared: Declared, counts: Counts) -> set[str]:
    """Name the units of the composite components, but those of one that no route mentions."""
    routed = {*counts.executions, *declared.rows}
    for row in (*declared.rows.values(), declared.start):
        routed.update(row.probabilities if row else ())
    return {part for name in routed for part in declared.parts_of(name)}


def outcomes_as_tests(evidence: EvidenceData) -> EvidenceData:
    """Take a diagram's failed runs with no culprit as tests of the whole system.

    Where no run shows any error, though some failed, the statuses are not records of the units. Then the
    runs that passed are such tests too, as they are where a table had no statuses. A plain series needs none
    of this: its runs fail by what they visit.
    """
    counts, declared = evidence.counts, evidence.declared
    failed = sum(counts.unattributed.values())
    no_statuses = counts.runs and any(found.code == STATUSES_ASSUMED for found in evidence.findings)
    if not (failed or no_statuses) or declared.diagram is None or _plain_series(declared):
        return evidence
    visits: Counter[str] = Counter()
    passed, transitions = 0, counts.transitions
    if transitions and abs(counts.failed_runs - failed) <= 1e-9 * failed and not any(counts.handled.values()):
        passed, transitions = counts.runs - counts.failed_runs, Tally()
        for (source, _), count in counts.transitions.items():
            visits[source] += count
        cause = f"No run shows an error, though {failed:,.0f} failed" if failed else "Runs have no statuses"
        sentence = (
            f"{cause}. So all {counts.runs:,.0f} are taken as tests of the whole system, which say nothing "
            "of single units."
        )
    elif not failed:
        return evidence
    else:
        for made, runs in counts.unattributed.items():
            visits.update({name: runs * count for name, count in made})
        sentence = (
            f"The {failed:,.0f} failed runs with no culprit are taken as tests of the whole system. Any "
            "other run counts as a record of each unit: if it gives only its outcome, put it under [[tests]]."
        )
    tested = replace(
        counts,
        executions=Tally({name: max(n - visits[name], 0) for name, n in counts.executions.items()}),
        transitions=transitions,
        unattributed=Tally(),
        tests=counts.tests + {(SYSTEM, True): failed, (SYSTEM, False): passed},
    )
    findings = merged([evidence.findings, [note("outcomes-as-tests", sentence)]])
    return replace(evidence, counts=tested, findings=findings)


def _plain_series(declared: Declared) -> bool:
    if declared.correlations or declared.common_causes:
        return False
    pending = [declared.diagram]
    while pending:
        if (gate := pending.pop()) is None or gate.k < len(gate.inputs):
            return False
        for item in gate.inputs:
            if not isinstance(item, str):
                pending.append(item)
            elif isinstance(declared.components.get(declared.source_of(item)), Composite):
                return False
    return True
