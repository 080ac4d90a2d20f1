"""The small tables that some analyses take: costs of tests, covariances, joint outcomes and code metrics."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrel._evidence import END, Frozen
from bayesrel._evidence.findings import Finding, note
from bayesrel._evidence.joint import JointOutcomes
from bayesrel._readers.tables import column_named, statuses
from bayesrel._readers.tables.base import key
from bayesrel._readers.tables.plain import frame_of, numbers, opened, read_table
from bayesrel._support.arrays import Floats, Ints
from bayesrel._support.errors import InputError, listed

_UNTESTABLE = ("inf", "infinity")


def read_costs(source: Any) -> tuple[dict[str, float], list[Finding]]:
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
    return costs, list(table.attrs["findings"])


_EXPECTED = ("component", "other", "covariance")


Entries = dict[tuple[str, str], float]


def read_covariance(path: Any, names: Sequence[str]) -> tuple[Entries, tuple[Finding, ...]]:
    """Read covariances by pair of names from a file, a mapping or a DataFrame. An empty cell is left out."""
    if not isinstance(path, str | os.PathLike):
        return _entries(path), ()
    source, table = os.fsdecode(path), _table(path, (*_EXPECTED, *names))
    values = [column for column in table.columns if key(column) == "covariance"]
    if values and len(table.columns) == 3:
        first, second = (table[column] for column in table.columns if column != values[0])
        cells = zip(table.index, first, second, numbers(table, values[0], source).tolist(), strict=True)
        found = list(cells)
    else:
        found = _matrix(table, source)
    entries: Entries = {}
    for line, a, b, value in found:
        if entries.setdefault((a, b), value) != value:
            raise InputError(f"{source}, line {line}: {a!r} and {b!r} already have another covariance.")
    return entries, table.attrs["findings"]


def _entries(covariance: Any) -> Entries:
    """Give the covariances of a mapping or a DataFrame by pair of names."""
    try:
        if not isinstance(covariance, Mapping):
            cells = ((a, b, value) for b, column in covariance.items() for a, value in column.items())
            covariance = {(a, b): value for a, b, value in cells if value == value}
        if not all(isinstance(pair, tuple) for pair in covariance):
            raise TypeError
        return {(str(a), str(b)): float(value) for (a, b), value in covariance.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            "covariance: give numbers by pair of names, as in {('a', 'b'): 0.001}, a square DataFrame with "
            "components as its index and columns, or a file."
        ) from None


def _table(path: str | os.PathLike[str], headings: Sequence[str]) -> pd.DataFrame:
    """Read a table whose column of names may have no heading, as pandas and R write a matrix."""
    with opened(path, headings) as table:
        named = [at for at, name in enumerate(table.header) if name]
        if not named or not named[0]:
            return frame_of(table)
        frame = frame_of(table, [named[0] - 1, *named])
    return frame if any(frame[""]) else frame.drop(columns="")


def _matrix(table: pd.DataFrame, source: str) -> list[tuple[int, str, str, float]]:
    labels, *names = table.columns
    if set(table[labels]) != set(names):
        raise InputError(
            f"{source}: expected the columns `component,other,covariance`, or a square matrix whose first "
            "column holds the same names as the other headings."
        )
    found = []
    for name in names:
        filled = table[table[name] != ""]
        values = numbers(filled, name, source).tolist()
        found += [(line, a, name, v) for line, a, v in zip(filled.index, filled[labels], values, strict=True)]
    return found


MOST_COMPONENTS = 100
_LONG = ("run", "component", "status")
_LABELS = {"run", "runid", "id", "trace", "traceid", "time", "timestamp", "date", "outcome"}
_BLANK, _OK, _FAILED, _FALSE, _TRUE = range(5)


def read_joint_outcomes(source: Any) -> JointOutcomes:
    """Read a column for each component or, given `run`, `component` and `status`, a row for each visit."""
    table = read_table(source, (*_LONG, "count"))
    name = os.fsdecode(source) if isinstance(source, str | os.PathLike) else "the DataFrame"
    roles = {key(column): column for column in table.columns}
    notes = list(table.attrs["findings"])
    if table.empty:
        raise InputError(f"{name}: the table has no rows.")
    read = _from_visits if roles.keys() >= set(_LONG) else _from_columns
    components, codes, runs = read(table, roles, name, notes)
    if (codes >= _FALSE).any():
        if np.isin(codes, (_OK, _FAILED)).any():
            raise InputError(
                f"{name}: the table mixes words with 0 and 1, or true and false. Write ok or failed."
            )
        notes.append(
            note(
                "flags-read-as-failure",
                "1 or true was read as a failure. If it means success, the correlations are the same.",
            )
        )
    return JointOutcomes(components, codes != _BLANK, np.isin(codes, (_FAILED, _TRUE)), runs, tuple(notes))


def _from_columns(
    table: pd.DataFrame, roles: Mapping[str, str], name: str, notes: list[Finding]
) -> tuple[tuple[str, ...], Ints, Floats]:
    labels = [column for column in table.columns if key(column) in _LABELS]
    if labels:
        notes.append(note("label-columns", f"Columns that were not taken for components: {listed(labels)}."))
    components = _counted(set(table.columns) - {*labels, roles.get("count")}, name)
    runs = numbers(table, roles["count"], name) if "count" in roles else np.ones(len(table))
    if (bad := (runs < 0) | (runs % 1 != 0) | (runs > 1e15)).any():
        raise InputError(
            f"{name}, line {table.index[bad.argmax()]}, column {roles['count']!r}: a count of runs must be a "
            "whole number from 0 to 1e15."
        )
    return components, np.column_stack([_codes(table, column, name) for column in components]), runs


def _from_visits(
    table: pd.DataFrame, roles: Mapping[str, str], name: str, notes: list[Finding]
) -> tuple[tuple[str, ...], Ints, Floats]:
    for column in (roles["run"], roles["component"]):
        if (empty := table[column] == "").any():
            raise InputError(f"{name}, line {empty.idxmax()}, column {column!r}: the cell is empty.")
    components = _counted(set(table[roles["component"]]), name)
    run, labels = pd.factorize(table[roles["run"]])
    codes = np.zeros((len(labels), len(components)), dtype=np.int8)
    place = pd.Index(components).get_indexer(table[roles["component"]])
    np.maximum.at(codes, (run, place), _codes(table, roles["status"], name))
    notes.append(
        note(
            "outcomes-from-visits",
            "A component failed in a run if any of its visits did, handled or not. Each pair is judged on "
            "the runs that used both, so runs that stop at their first failure hide failures that would "
            "have come together.",
        )
    )
    return components, codes, np.ones(len(labels))  # type: ignore[return-value]


def _counted(components: set[str], name: str) -> tuple[str, ...]:
    if not 2 <= len(components) <= MOST_COMPONENTS:
        raise InputError(
            f"{name}: correlations need from 2 to {MOST_COMPONENTS} components, and the table has "
            f"{len(components):,}. Give a column for each, or the columns run, component and status."
        )
    return tuple(sorted(components))


def _codes(table: pd.DataFrame, column: str, name: str) -> Ints:
    which, texts = pd.factorize(table[column])
    codes = []
    for index, text in enumerate(texts):
        try:
            codes.append(_code(text))
        except ValueError as error:
            line = table.index[np.argmax(which == index)]
            raise InputError(f"{name}, line {line}, column {column!r}: {error}") from error
    return np.array(codes, dtype=np.int8)[which]


def _code(text: str) -> int:
    if statuses.is_blank(text):
        return _BLANK
    if (flag := statuses.parse_flag(text)) is not None:
        return _TRUE if flag else _FALSE
    return _OK if statuses.parse_status(text) == "ok" else _FAILED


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
