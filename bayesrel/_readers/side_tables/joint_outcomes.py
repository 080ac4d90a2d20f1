"""Read a table of several components' outcomes in the same runs."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrel._evidence.joint import JointOutcomes
from bayesrel._readers.tables import statuses
from bayesrel._readers.tables.base import key
from bayesrel._readers.tables.plain import numbers, read_table
from bayesrel._support.arrays import Floats, Ints
from bayesrel._support.errors import InputError, listed

MOST_COMPONENTS = 100
_LONG = ("run", "component", "status")
_LABELS = {"run", "runid", "id", "trace", "traceid", "time", "timestamp", "date", "outcome"}
_BLANK, _OK, _FAILED, _FALSE, _TRUE = range(5)


def read_joint_outcomes(source: Any) -> JointOutcomes:
    """Read a column for each component or, given `run`, `component` and `status`, a row for each visit."""
    table = read_table(source, (*_LONG, "count"))
    name = os.fsdecode(source) if isinstance(source, str | os.PathLike) else "the DataFrame"
    roles = {key(column): column for column in table.columns}
    notes = list(table.attrs["notes"])
    if table.empty:
        raise InputError(f"{name}: the table has no rows.")
    read = _from_visits if roles.keys() >= set(_LONG) else _from_columns
    components, codes, runs = read(table, roles, name, notes)
    if (codes >= _FALSE).any():
        if np.isin(codes, (_OK, _FAILED)).any():
            raise InputError(
                f"{name}: the table mixes words with 0 and 1, or true and false. Write ok or failed."
            )
        notes.append("1 or true was read as a failure. If it means success, the correlations are the same.")
    return JointOutcomes(components, codes != _BLANK, np.isin(codes, (_FAILED, _TRUE)), runs, tuple(notes))


def _from_columns(
    table: pd.DataFrame, roles: Mapping[str, str], name: str, notes: list[str]
) -> tuple[tuple[str, ...], Ints, Floats]:
    labels = [column for column in table.columns if key(column) in _LABELS]
    if labels:
        notes.append(f"Columns that were not taken for components: {listed(labels)}.")
    components = _counted(set(table.columns) - {*labels, roles.get("count")}, name)
    runs = numbers(table, roles["count"], name) if "count" in roles else np.ones(len(table))
    if (bad := (runs < 0) | (runs % 1 != 0) | (runs > 1e15)).any():
        raise InputError(
            f"{name}, line {table.index[bad.argmax()]}, column {roles['count']!r}: a count of runs must be a "
            "whole number from 0 to 1e15."
        )
    return components, np.column_stack([_codes(table, column, name) for column in components]), runs


def _from_visits(
    table: pd.DataFrame, roles: Mapping[str, str], name: str, notes: list[str]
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
        "A component failed in a run if any of its visits did, handled or not. Each pair is judged on the "
        "runs that used both, so runs that stop at their first failure hide failures that would have come "
        "together."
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
