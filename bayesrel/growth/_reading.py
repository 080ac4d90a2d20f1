"""Read a history: the tests by the one counting rule, and each component's complexity."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrel._evidence import END
from bayesrel._readers.counting.runs import CULPRIT, CUT, HANDLED
from bayesrel._readers.sequence import ordered_runs
from bayesrel._readers.side_tables import read_metrics
from bayesrel._readers.tables import column_named
from bayesrel._readers.tables.base import key
from bayesrel._support.errors import InputError, listed, suggestion
from bayesrel.growth._history import History

_TOTALS = ("total", "totals", "grandtotal", "sum")


def read(
    tests: Any, metrics: Any, *, metric: str | None = None, columns: Mapping[str, str] | None = None
) -> History:
    """Read the tests that have been run, and the complexity of the components.

    Parameters
    ----------
    tests : path or DataFrame
        A visit table, or traces, with a run for each test. Tests are in the order of their times or, if
        they have none, of their first rows.
    metrics : path, DataFrame, Series or mapping
        A table with a `component` column and columns of metrics; or complexities by component.
    metric : str, optional
        The column to use. By default it is `complexity`, or the only one.
    columns : mapping, optional
        Names of the visit table's columns by role, as for `bayesrel.read`.
    """
    complexity, said = _complexity(metrics, metric)
    runs, place, notes = ordered_runs(tests, columns or {})
    counted = runs.fate != CUT
    test = np.repeat(place, np.diff(runs.bounds))[counted]
    failed = runs.fate[counted] == CULPRIT
    if unblamed := int(runs.failed.sum() - failed.sum()):
        raise InputError(
            f"{_label(tests)}: failed tests that name no failed component: {unblamed:,}. The growth model "
            "needs the component that each failure was found in. `bayesrel fit` does not."
        )
    used, which = np.unique(runs.component[counted], return_inverse=True)
    ran = [f"{END}_" if runs.names[i] == END else runs.names[i] for i in used]
    if missing := [name for name in ran if name not in complexity.index]:
        hint = suggestion(missing[0], complexity.index)
        raise InputError(f"{_label(metrics)}: there is no complexity for {listed(missing)}. {hint}")
    # The model counts the tests that run a component, not its visits.
    cells, cell = np.unique(
        test * len(complexity) + complexity.index.get_indexer(ran)[which], return_inverse=True
    )
    done = {
        "Repeated visits within a test, not counted again": len(test) - len(cells),
        "Handled errors, counted as successes": int((runs.fate == HANDLED).sum()),
        "Visits after a test's failure, not counted": int((~counted).sum()),
    }
    said += (*notes, *(f"{label}: {count:,}." for label, count in done.items() if count))
    entries = *np.divmod(cells, len(complexity)), np.bincount(cell, failed) > 0
    return History(len(place), tuple(complexity.index), complexity.to_numpy(), *entries, said)


def _label(source: Any) -> str:
    return os.fsdecode(source) if isinstance(source, str | os.PathLike) else "The table"


def _complexity(metrics: Any, metric: str | None) -> tuple[pd.Series, tuple[str, ...]]:
    source = _label(metrics)
    if isinstance(metrics, Mapping | pd.Series):
        metrics = pd.Series(metrics, name=metric or "complexity").rename_axis("component").to_frame()
    table = pd.DataFrame(dict(read_metrics(metrics)))
    if metric is None and len(table.columns) > 1 and "complexity" not in map(key, table):
        raise InputError(f"{source}: choose the complexity among {listed(table)}, with --metric.")
    wanted = metric or (table.columns[0] if len(table.columns) == 1 else "complexity")
    column = table[column_named(table, wanted, source)].dropna()
    column = column.rename(lambda name: unicodedata.normalize("NFC", name))
    if column.index.has_duplicates:
        raise InputError(f"{source}: {listed(column.index[column.index.duplicated()])} has two rows.")
    # It would pass for a most complex component, and so move all the others on the curve.
    totals = [
        name for name in column.index if key(name) in _TOTALS and np.isclose(2 * column[name], column.sum())
    ]
    notes = tuple(
        f"{source}: the row {name!r} is the sum of the others, and was left out." for name in totals
    )
    return column.drop(totals).sort_index(), notes
