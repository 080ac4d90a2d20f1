"""Pick the structure that some evidence describes.

A kind is a function ``build(evidence, options, build_inner)``, which gives a structure, or None where the
evidence is not of its kind. One that wraps another structure removes what it handles from the evidence, and
hands the rest to `build_inner`.

A kind that needs a new key in model files also needs a field in `Declared`, and a reader for that key.
"""

from __future__ import annotations

from collections.abc import Callable

from bayesrel._evidence import Declared, EvidenceData, Gate
from bayesrel._evidence.discounting import with_earlier
from bayesrel._structures import calls, chain, composite, correlated, diagram, timed
from bayesrel._structures.base import Builder, Options, Structure
from bayesrel._structures.diagram.structure import Diagram
from bayesrel._structures.diagram.units import causes_as_units, expand
from bayesrel._structures.timed.mission import Mission
from bayesrel._support.errors import InputError

KINDS: list[Callable[[EvidenceData, Options, Builder], Structure | None]] = [
    calls.build,
    correlated.build,
    timed.build,
    composite.build,
    diagram.build,
    chain.build,
]
"""In the order in which they are asked, and so the outermost first."""


def build_structure(evidence: EvidenceData, options: Options) -> Structure:
    """Build the structure of the first kind that accepts the evidence."""
    if not evidence.names:
        raise InputError("The evidence names no component, so there is no system to solve.")
    evidence = with_earlier(evidence)
    for build in KINDS:
        if (structure := build(evidence, options, build_structure)) is not None:
            return structure
    raise InputError(
        "The evidence has components, but no `transitions`, `structure` or `paths` to join them."
    )


def why_no_calls(evidence: EvidenceData, options: Options) -> str | None:
    """Say why the call model can't be built of this evidence, or give None if it can."""
    return calls.obstacle(with_earlier(evidence), options)


def build_diagram(declared: Declared, component: str | None, rates: frozenset[str], time: float) -> Structure:
    """Build the diagram of a component, or of the whole system, with the common causes as units."""
    declared = causes_as_units(declared)
    gate = declared.diagram if component is None else getattr(declared.components[component], "diagram", None)
    assert isinstance(gate, Gate)
    blocks = Diagram(expand(gate, declared))
    return Mission(blocks, rates.intersection(blocks.components), time)
