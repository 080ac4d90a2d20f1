"""A table of code metrics: one row a component, and one column a metric."""

from __future__ import annotations

import os
from typing import Any

from bayesrel._evidence import END, Frozen
from bayesrel._readers.tables import numbers, read_table
from bayesrel._readers.tables.base import key
from bayesrel._support.errors import InputError, listed

_NAME_COLUMNS = ("component", "service", "module", "file", "name")
_MISSING = {"", "na", "n/a", "nan", "null", "none", "-", "?"}


def read_metrics(source: Any) -> Frozen[str, Frozen[str, float]]:
    """Read the metrics of a file or a DataFrame, by metric and then by component, without the blanks."""
    place = os.fsdecode(source) if isinstance(source, str | os.PathLike) else "The table of metrics"
    if key(str(getattr(getattr(source, "index", None), "name", ""))) in _NAME_COLUMNS:
        source = source.reset_index()
    table = read_table(source, _NAME_COLUMNS)
    found = [column for wanted in _NAME_COLUMNS for column in table.columns if key(column) == wanted]
    if not found:
        raise InputError(f"{place}: no column names the components. Call it one of {listed(_NAME_COLUMNS)}.")
    names = table[found[0]].replace(END, f"{END}_")
    for line, name in names[names.duplicated() | (names == "")].items():
        raise InputError(
            f"{place}, line {line}: " + (f"{name!r} has two rows." if name else "no component is named.")
        )
    metrics = {}
    for column in table.columns.drop(found[0]):
        given = table[~table[column].str.lower().isin(_MISSING)]
        try:
            metrics[column] = Frozen(
                zip(names[given.index], numbers(given, column, place).tolist(), strict=True)
            )
        except InputError as error:
            raise InputError(f"{error} Every column but {found[0]!r} must be a metric.") from error
    if not metrics:
        raise InputError(f"{place}: there is no column of metrics beside {found[0]!r}.")
    return Frozen(metrics)
