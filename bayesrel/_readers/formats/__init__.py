"""Formats of exported traces. To add one, add a module here that defines `FORMAT`.

`base` says what a format provides. `exports` hands a file to the formats that know it.
"""

from __future__ import annotations

import importlib
import pkgutil
from functools import cache
from typing import Any


@cache
def known(kind: type) -> tuple[Any, ...]:
    """List the formats of one kind: `JsonFormat` or `FileFormat`."""
    modules = (importlib.import_module(f"{__name__}.{item.name}") for item in pkgutil.iter_modules(__path__))
    return tuple(module.FORMAT for module in modules if isinstance(getattr(module, "FORMAT", None), kind))
