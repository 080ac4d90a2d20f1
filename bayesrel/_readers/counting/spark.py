"""The engine for a cluster: Spark groups by trace, its workers count, and only counts come back.

Workers need bayesrel installed, and must see any files at the paths that the driver does. What they send
back is pickled: evidence, or the InputError that stopped them, which is raised again here.
"""

from __future__ import annotations

import os
import pickle
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial, reduce
from operator import getitem
from pathlib import Path
from typing import Any

import pyarrow as pa

from bayesrel._evidence import EvidenceData
from bayesrel._readers.batches import Part, Pieces
from bayesrel._readers.counting import rule
from bayesrel._readers.counting.engine import KEY, added, grouped_by, whole_traces
from bayesrel._readers.options import Options
from bayesrel._readers.tables import conventions
from bayesrel._readers.tables.base import Table
from bayesrel._readers.tables.columnar import InMemory
from bayesrel._readers.tables.roles import Layout
from bayesrel._readers.tables.rows import TablePart
from bayesrel._support.arguments import Spelling, advice, spelled_by, spelling
from bayesrel._support.errors import InputError

Batches = Iterator[pa.RecordBatch]
_RESULT = "result"


class Distributed(Table):
    """A Spark DataFrame. Only workers see its rows, as tables of one batch each."""

    name = "the Spark DataFrame"
    place_word = "row id"

    def __init__(self, frame: Any) -> None:
        self.frame = frame
        leaves = [(at, path) for at, each in enumerate(frame.schema) for path in _leaves(each.dataType)]
        self.paths = [(at, *path) for at, path in leaves]
        self.header = [".".join([frame.columns[at].strip(), *path]) for at, path in leaves]

    def columns(self, layout: Layout) -> Any:
        """Select the columns that have a role, named by their places, and a number for each row."""
        from pyspark.sql import functions

        numbered = self.frame.toDF(*map(str, range(len(self.frame.columns))))
        columns = [
            reduce(getitem, map(str, self.paths[place]), numbered).alias(str(place))
            for place in sorted(set(layout.places.values()))
        ]
        return numbered.select(*columns, functions.monotonically_increasing_id().alias("line"))


def _leaves(kind: Any) -> list[tuple[str, ...]]:
    """Give the path to each column within a struct. That of any other column is empty."""
    if kind.typeName() != "struct":
        return [()]
    return [(field.name, *path) for field in kind for path in _leaves(field.dataType)]


class Cluster:
    """Reads in a Spark session."""

    def __init__(self, session: Any) -> None:
        self.session = session

    def survey(self, tables: Sequence[tuple[Table, Layout]]) -> conventions.Facts:
        """Gather the facts of all tables."""
        files = [pair for pair in tables if not isinstance(pair[0], Distributed)]
        jobs = [(self._spread(files), _survey_files)] if files else []
        for table, layout in tables:
            if isinstance(table, Distributed):
                jobs.append((table.columns(layout), partial(_survey_rows, table.header, layout)))
        return set().union(*(facts for frame, work in jobs for facts in _results(frame, work)))

    def count(self, parts: Sequence[Part], schema: pa.Schema, options: Options) -> EvidenceData:
        """Parse on the workers, shuffle by trace, and count there."""
        from pyspark.sql import functions
        from pyspark.sql.pandas.types import from_arrow_schema

        files: list[Part] = []
        jobs: list[tuple[Any, Callable[[Batches], Pieces]]] = []
        for part in parts:
            if isinstance(part, TablePart) and isinstance(part.table, Distributed):
                work = partial(_parse_rows, part.table.header, replace(part, table=Table()))
                jobs.append((part.table.columns(part.layout), work))
            else:
                files.append(part)
        jobs += [(self._spread(files), _parse_files)] if files else []
        wide = schema.append(pa.field(_RESULT, pa.binary()))
        rows, *others = (
            frame.mapInArrow(
                partial(_spelled, spelling(), partial(_with_notes, work, wide, options)),
                from_arrow_schema(wide),
            )
            for frame, work in jobs
        )
        for other in others:
            rows = rows.union(other)
        keyed = rows.withColumn(KEY, functions.xxhash64(grouped_by(schema)))
        grouped = keyed.repartition(KEY).sortWithinPartitions(KEY)
        return added(_results(grouped, partial(_count, schema, options)), options)

    def _spread(self, items: Sequence[Any]) -> Any:
        """Make a DataFrame of pickled tasks."""
        tasks = pa.table({"task": pa.array(map(pickle.dumps, items), pa.binary())})
        return self.session.createDataFrame(tasks).repartition(min(len(items), 2000))


@contextmanager
def connected(frames: Sequence[Any]) -> Iterator[Cluster]:
    """Use the DataFrames' session, or the active one, or else one that lasts for this reading."""
    try:
        from pyspark.errors import PySparkException
        from pyspark.sql import SparkSession
    except ImportError as error:
        raise InputError(
            advice(
                "{engine=spark} needs an extra: pip install 'bayesrel[spark]', or 'bayesrel[spark-connect]' "
                "for Spark Connect."
            )
        ) from error
    try:
        from py4j.protocol import Py4JError
    except ImportError:  # pyspark-client has no bridge to a JVM.
        Py4JError = None
    failures = (PySparkException, Py4JError or PySparkException)
    try:
        existing = frames[0].sparkSession if frames else SparkSession.active()
    except PySparkException:
        existing = None
    remote = "SPARK_REMOTE" in os.environ
    if existing is None and Py4JError is None and not remote:
        raise InputError(
            "pyspark-client needs a Spark Connect server. Set SPARK_REMOTE to it, as in sc://localhost:15002."
        )
    try:
        session = existing or _builder(SparkSession).getOrCreate()
    except failures as error:
        hint = "Check SPARK_REMOTE" if remote else "It needs Java 17 or later"
        raise InputError(f"Spark did not start. {hint}. It says: {error}") from error
    try:
        yield Cluster(session)
    except failures as error:
        cause = (re.findall(r"\w+(?:Error|Exception): .*", str(error)) or [str(error)])[-1][:500]
        hint = " Install bayesrel on its workers." if "ModuleNotFound" in cause else ""
        raise InputError(f"Spark could not finish: {cause}{hint}") from error
    finally:
        if existing is None:
            session.stop()


def _builder(sessions: Any) -> Any:
    """Leave a configured cluster as it is. Without one, run on this machine and listen only to it."""
    builder = sessions.builder.appName("bayesrel")
    folder = os.environ.get("SPARK_CONF_DIR") or os.path.join(
        os.environ.get("SPARK_HOME", os.devnull), "conf"
    )
    defaults = Path(folder, "spark-defaults.conf")
    if {"SPARK_REMOTE", "MASTER", "PYSPARK_SUBMIT_ARGS", "PYSPARK_GATEWAY_PORT"} & os.environ.keys() or (
        defaults.is_file() and re.search(r"(?m)^\s*spark\.master\b", defaults.read_text())
    ):
        return builder
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    addresses = dict.fromkeys(("spark.driver.host", "spark.driver.bindAddress"), "127.0.0.1")
    quiet = {"spark.ui.enabled": "false", "spark.log.level": "ERROR"}
    return builder.master("local[*]").config(map={**addresses, **quiet})


def _results(frame: Any, work: Callable[[Batches], Any]) -> list[Any]:
    """Run `work` on each partition, and collect what it returns."""
    rows = frame.mapInArrow(
        partial(_spelled, spelling(), partial(_pickled, work)), f"{_RESULT} binary"
    ).collect()
    results = [pickle.loads(row[0]) for row in rows]
    if errors := [result for result in results if isinstance(result, InputError)]:
        raise min(errors, key=str)
    return results


# What follows runs on the workers.


def _spelled(driver: Spelling, work: Callable[[Batches], Batches], batches: Batches) -> Batches:
    """Have a worker's errors name arguments as the driver does."""
    with spelled_by(driver):
        yield from work(batches)


def _pickled(work: Callable[[Batches], Any], batches: Batches) -> Batches:
    try:
        result = work(batches)
    except InputError as error:
        result = error
    yield pa.record_batch({_RESULT: pa.array([pickle.dumps(result)], pa.binary())})


def _tasks(batches: Batches) -> Iterator[Any]:
    return (pickle.loads(task) for batch in batches for task in batch["task"].to_pylist())


def _tables(header: list[str], batches: Batches) -> Iterator[Table]:
    for batch in batches:
        columns: Any = {int(name): batch[name] for name in batch.schema.names[:-1]}
        table = InMemory(Distributed.name, header, columns, batch["line"].to_numpy())
        table.place_word = Distributed.place_word
        yield table


def _survey_files(batches: Batches) -> conventions.Facts:
    return set().union(*(conventions.survey(*pair) for pair in _tasks(batches)))


def _survey_rows(header: list[str], layout: Layout, batches: Batches) -> conventions.Facts:
    return set().union(*(conventions.survey(table, layout) for table in _tables(header, batches)))


def _parse_files(batches: Batches) -> Pieces:
    for part in _tasks(batches):
        yield from part.pieces(lambda amount: None)


def _parse_rows(header: list[str], part: TablePart, batches: Batches) -> Pieces:
    for table in _tables(header, batches):
        yield from replace(part, table=table).pieces(lambda amount: None)


def _with_notes(
    parse: Callable[[Batches], Pieces], wide: pa.Schema, options: Options, batches: Batches
) -> Batches:
    """Yield parsed rows, then one row that carries the notes or the error.

    Unlike an accumulator, a row is counted once however often a task is retried.
    """
    notes: Any = []
    try:
        for piece in parse(batches):
            if isinstance(piece, EvidenceData):
                notes.append(piece)
            else:
                yield piece.append_column(_RESULT, pa.nulls(len(piece), pa.binary()))
        notes = added(notes, options)
    except InputError as error:
        notes = error
    yield pa.RecordBatch.from_pylist([{_RESULT: pickle.dumps(notes)}], wide)


def _count(schema: pa.Schema, options: Options, batches: Batches) -> EvidenceData:
    notes = []

    def rows() -> Iterable[pa.RecordBatch]:
        for batch in batches:
            for note in map(pickle.loads, batch[_RESULT].drop_null().to_pylist()):
                if isinstance(note, InputError):
                    raise note
                notes.append(note)
            kept = batch.filter(batch[_RESULT].is_null()).drop_columns(_RESULT)
            yield kept.cast(schema.append(pa.field(KEY, pa.int64())))

    counted = added((rule.count(batch, options) for batch in whole_traces(rows())), options)
    return EvidenceData.summed([counted, *notes])
