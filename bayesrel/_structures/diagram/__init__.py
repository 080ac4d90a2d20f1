"""Block diagrams: series, parallel, k-of-n and path sets, evaluated exactly.

`units` expands the names. `bdd` splits the diagram into modules that share nothing, each with a decision
diagram, and `circuit` lays those end to end and replays them, behind `structure`. The same modules give
`cut_sets` with Fussell-Vesely importance, and the exact mean and `variance` of uncertain `beliefs`.
"""

from __future__ import annotations

from bayesrel._evidence import Composite, EvidenceData
from bayesrel._evidence.findings import Finding, note
from bayesrel._structures.base import Builder, Options
from bayesrel._structures.diagram.structure import Diagram
from bayesrel._structures.diagram.units import Units, expand
from bayesrel._support.errors import InputError, listed


def build(evidence: EvidenceData, options: Options, build_inner: Builder) -> Diagram | None:
    """Build the diagram that a model declares, if it declares one."""
    declared, counts = evidence.declared, evidence.counts
    if declared.diagram is None:
        return None
    if options.order != 1 or options.by_entry or options.mix:
        raise InputError("A block diagram has no transitions, so memory and entry points don't apply to it.")
    units = expand(declared.diagram, declared)
    # The likelihood of an unattributed run needs every component that the run visited.
    suspects = {declared.source_of(name) for visits in counts.unattributed for name, _ in visits}
    return Diagram(units, suspects, (*composite_findings(evidence), *_unused(evidence, units)))


def composite_findings(evidence: EvidenceData) -> tuple[Finding, ...]:
    """Say what becomes of the counts of components that are diagrams, or refuse them."""
    declared, counts = evidence.declared, evidence.counts
    composites = {
        name
        for name in declared.components
        if isinstance(declared.components.get(declared.source_of(name)), Composite)
    }
    if suspects := sorted({name for visits in counts.unattributed for name, _ in visits} & composites):
        raise InputError(
            f"Failed runs with no culprit visited {listed(suspects)}. Their blame can't be shared with a "
            "component that has a `structure`: give those runs a culprit, or drop the structure."
        )
    counted = sorted(name for name in composites if counts.executions[name])
    if not counted:
        return ()
    sentence = (
        f"The counted executions and failures of {listed(counted)} were not used: "
        "a component with a `structure` takes its reliability from its parts. To count tests of it as a "
        "whole, give them under [[tests]] with `of`."
    )
    return (note("composite-counts-unused", sentence, components=counted),)


def _unused(evidence: EvidenceData, units: Units) -> list[Finding]:
    declared, used = evidence.declared, {*units.sources, *units.composites}
    unused = [name for name in evidence.names if declared.source_of(name) not in used]
    sentence = f"Not in the diagram, and so left out of the system: {listed(unused)}."
    found = [note("components-not-in-diagram", sentence, components=unused)] if unused else []
    if evidence.counts.transitions or declared.rows:
        sentence = "The transitions were not used, because the model's diagram takes their place."
        found.append(note("transitions-unused", sentence))
    return found
