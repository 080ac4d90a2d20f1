"""A table of covariances between components: a square matrix, or a line for each pair."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from bayesrel._readers.tables.base import key
from bayesrel._readers.tables.plain import frame_of, numbers, opened
from bayesrel._support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_EXPECTED = ("component", "other", "covariance")


Entries = dict[tuple[str, str], float]


def read_covariance(path: str | os.PathLike[str], names: Sequence[str]) -> tuple[Entries, tuple[str, ...]]:
    """Read covariances by pair of names, with notes. An empty cell of a matrix is left out."""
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
    return entries, table.attrs["notes"]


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
