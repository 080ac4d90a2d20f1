"""Runs one by one, in the order that they happened: for models to which the order matters."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa

from bayesrel._evidence import EvidenceData
from bayesrel._evidence.findings import Finding
from bayesrel._readers import sources
from bayesrel._readers.batches import NO_TIME
from bayesrel._readers.counting import rule
from bayesrel._readers.counting.local import Local
from bayesrel._readers.counting.runs import Runs, values
from bayesrel._readers.counting.visits import TwoOutcomes
from bayesrel._readers.options import Options
from bayesrel._readers.reading import Inputs
from bayesrel._readers.tables.columnar import from_frame, is_frame
from bayesrel._readers.tables.roles import stated_role
from bayesrel._support.arrays import Ints
from bayesrel._support.errors import InputError

MOST_ROWS = 5_000_000
_ONLY_RUNS = "this must be one visit table, or traces. Counts have lost the order of the runs."


def ordered_runs(source: Any, columns: Mapping[str, str]) -> tuple[Runs, Ints, tuple[Finding, ...]]:
    """Read a file or a data frame, in memory. Give its runs, the place of each in time, and findings."""
    for role in columns:
        stated_role(role)  # Refuses one that is unknown.
    options = Options(columns=dict(columns), join_files=False)
    name = os.fsdecode(source) if isinstance(source, str | os.PathLike) else "The table"
    batch, notes = _rows(source, name, options)
    try:
        runs = rule.runs_of(batch, options)
    except TwoOutcomes as error:
        raise InputError(f"{name}: run {error.args[0]!r} is said both to pass and to fail.") from None
    untimed = runs.start == NO_TIME
    if untimed.any() and not untimed.all():
        raise InputError(f"{name}: only some runs have a time, so their order is unknown.")
    keys = [runs.row] if "line" not in batch.schema.names else [values(batch, "line")[runs.row]]
    keys += [values(batch, "file")[runs.row]] if "file" in batch.schema.names else []
    order = np.lexsort([*(np.minimum.reduceat(each, runs.bounds[:-1]) for each in keys), runs.start])
    return runs, np.argsort(order), EvidenceData.summed([*notes, runs.notes]).findings


def _rows(source: Any, name: str, options: Options) -> tuple[pa.RecordBatch, list[EvidenceData]]:
    def refuse(_: str = "") -> NoReturn:
        raise InputError(f"{name}: {_ONLY_RUNS}")

    inputs, batches, rows = Inputs(options, refuse), [], 0
    with ExitStack() as scratch:
        if is_frame(source):
            inputs.add_table(from_frame(source))
        elif isinstance(source, str | os.PathLike):
            for file in sources.find(source, scratch):
                inputs.add_file(file)
        inputs.require_stated_columns()
        kinds = list(inputs.parts(Local(progressbar=False), options).values())
        if inputs.counted or len(kinds) != 1:
            refuse()
        for piece in (piece for part in kinds[0] for piece in part.pieces(lambda amount: None)):
            if isinstance(piece, EvidenceData):
                inputs.notes.append(piece)
                continue
            batches.append(piece)
            if (rows := rows + len(piece)) > MOST_ROWS:
                raise InputError(
                    f"{name}: it has more than {MOST_ROWS:,} rows, the most that are kept in order."
                )
    if not rows:
        raise InputError(f"{name}: there are no runs in it.")
    return pa.concat_batches(batches), inputs.notes
