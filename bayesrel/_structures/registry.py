"""Pick the structure that some evidence describes.

Each module or package in `kinds` has a `RANK`, and ``build(evidence, options)``, which returns a
structure, or None where the evidence is not of its kind. They are asked from the lowest rank up. One
that wraps another structure removes what it handles from the evidence, and calls `build_structure`.

A kind that needs a new key in model files also needs a field in `Declared`, and a reader for that key.
"""

from __future__ import annotations

import importlib
import pkgutil

from bayesrel._evidence import Evidence
from bayesrel._structures import kinds
from bayesrel._structures.base import Options, Structure
from bayesrel._support.errors import InputError


def build_structure(evidence: Evidence, options: Options) -> Structure:
    """Build the structure of the first kind that accepts the evidence."""
    if not evidence._names:
        raise InputError("The evidence names no component, so there is no system to solve.")
    names = [module.name for module in pkgutil.iter_modules(kinds.__path__)]
    modules = [importlib.import_module(f"{kinds.__name__}.{name}") for name in names]
    for module in sorted(modules, key=lambda module: module.RANK):
        if (structure := module.build(evidence, options)) is not None:
            return structure
    raise InputError(
        "The evidence has components, but no `transitions`, `structure` or `paths` to join them."
    )
