"""Block diagrams: series, parallel, k-of-n and path sets, evaluated exactly.

From a model to numbers: `units` expands the names, `modules` splits the diagram into parts that share
nothing, and each part gets a `bdd` in a good `ordering`. `circuit` lays those end to end for `kernels` to
replay, behind `structure`. The same modules give `cut_sets` and `fussell_vesely` importance, and the exact
mean and variance: `spread` carries `beliefs` up through their `layers`.
"""

from __future__ import annotations

from bayesrel._evidence import Composite, EvidenceData
from bayesrel._structures.base import Options
from bayesrel._structures.diagram.structure import Diagram
from bayesrel._structures.diagram.units import Units, expand
from bayesrel._support.errors import InputError, listed

__all__ = ["RANK", "Diagram", "build", "composite_notes"]

RANK = 50


def build(evidence: EvidenceData, options: Options) -> Diagram | None:
    """Build the diagram that a model declares, if it declares one."""
    declared, counts = evidence.declared, evidence.counts
    if declared.diagram is None:
        return None
    if options.order != 1 or options.by_entry or options.mix:
        raise InputError("A block diagram has no transitions, so memory and entry points don't apply to it.")
    units = expand(declared.diagram, declared)
    # The likelihood of an unattributed run needs every component that the run visited.
    suspects = {declared.source_of(name) for visits in counts.unattributed for name, _ in visits}
    return Diagram(units, suspects, (*composite_notes(evidence), *_unused(evidence, units)))


def composite_notes(evidence: EvidenceData) -> tuple[str, ...]:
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
    return (
        f"The counted executions and failures of {listed(counted)} were not used: "
        "a component with a `structure` takes its reliability from its parts.",
    )


def _unused(evidence: EvidenceData, units: Units) -> list[str]:
    declared, used = evidence.declared, {*units.sources, *units.composites}
    unused = [name for name in evidence.names if declared.source_of(name) not in used]
    notes = [f"Not in the diagram, and so left out of the system: {listed(unused)}."] if unused else []
    if evidence.counts.transitions or declared.rows:
        notes.append("The transitions were not used, because the model's diagram takes their place.")
    return notes
