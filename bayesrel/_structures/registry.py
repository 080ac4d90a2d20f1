"""Pick the structure that some evidence describes.

Each module or package in `kinds` has a `RANK`, and ``build(evidence, options)``, which returns a
structure, or None where the evidence is not of its kind. They are asked from the lowest rank up. One
that wraps another structure removes what it handles from the evidence, and calls `build_structure`.

A kind that needs a new key in model files also needs a field in `Declared`, and a reader for that key.
"""

from __future__ import annotations

import importlib

from bayesrel._evidence import Composite, EvidenceData
from bayesrel._structures.base import Options, Structure
from bayesrel._support.errors import InputError


def build_structure(evidence: EvidenceData, options: Options) -> Structure:
    """Build the structure of the first kind that accepts the evidence."""
    if not evidence.names:
        raise InputError("The evidence names no component, so there is no system to solve.")
    names = ("chain", "composite", "correlated", "diagram", "timed")
    modules = [importlib.import_module(f"bayesrel._structures.{name}") for name in names]
    for module in sorted(modules, key=lambda module: module.RANK):
        if (structure := module.build(evidence, options)) is not None:
            specs = evidence.declared.components.values()  # SHIM
            structure._holds_diagram = any(isinstance(spec, Composite) for spec in specs)  # SHIM
            return structure
    raise InputError(
        "The evidence has components, but no `transitions`, `structure` or `paths` to join them."
    )
