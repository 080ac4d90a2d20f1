"""The cost of a test of each component, from a mapping or a table."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayesrel._readers.tables import column_named, numbers, read_table
from bayesrel._support.errors import InputError

_UNTESTABLE = ("inf", "infinity")


def read_costs(source: Any) -> tuple[dict[str, float], list[str]]:
    """Give the costs by component, and notes on how a table was read."""
    if source is None or isinstance(source, Mapping | pd.Series):
        return ({} if source is None else dict(source)), []
    if isinstance(source, pd.DataFrame) and source.index.name == "component":
        source = source.reset_index()
    table = read_table(source, ("component", "cost"))
    label = os.fsdecode(source) if isinstance(source, str | os.PathLike) else "The table of costs"
    names = table[column_named(table, "component", label)]
    finite = ~table[column_named(table, "cost", label)].str.lower().isin(_UNTESTABLE)
    by_line = dict(zip(table.index[finite], numbers(table[finite], "cost", label).tolist(), strict=True))
    costs: dict[str, float] = {}
    for line, name in names.items():
        if not name or name in costs:
            raise InputError(
                f"{label}, line {line}: " + (f"{name!r} has a second cost." if name else "no component.")
            )
        costs[name] = by_line.get(line, math.inf)
        if costs[name] <= 0:
            raise InputError(
                f"{label}, line {line}: the cost of {name!r} must be above 0, not {costs[name]:g}."
            )
    if not costs:
        raise InputError(f"{label}: the table has no costs.")
    return costs, list(table.attrs.get("notes", ()))
