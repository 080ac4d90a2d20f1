"""Turn what people hold in Python into the keys of a model file, so that one reader checks them all."""

from __future__ import annotations

import difflib
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from bayesrel._evidence import END, EvidenceData
from bayesrel._evidence.findings import Finding, merged, note
from bayesrel._readers.modelfile.edges import FAILED, START, edge_model
from bayesrel._readers.modelfile.toml import model_of
from bayesrel._readers.modelfile.values import COMPONENT_KEYS, Value, as_typed
from bayesrel._support.errors import InputError, listed

MAPPING, MATRIX, GRAPH, FRAME = "the mapping", "the matrix", "the graph", "the DataFrame"
_NAME_COLUMNS = ("component", "name", "service", "unit")
_KINDS = {"count": "counts", "probability": "probabilities"}
_EDGE_KEYS = (*_KINDS, "weight")

Cells = dict[str, dict[str, Any]]
"""Numbers by the state that an edge leaves, and then by its target."""


def is_component_frame(item: Any) -> bool:
    """Tell whether this is a pandas frame with a row for each component, and not a table of runs."""
    return _is_pandas(item) and {"executions", "failures"} <= {_key(column) for column in item.columns}


def component_frame(frame: Any, source: str = FRAME) -> EvidenceData:
    """Read a frame whose columns are the keys of a component. Rows of one component add."""
    keys = [_key(column) for column in frame.columns]
    if repeated := [key for key, n in Counter(keys).items() if n > 1]:
        raise InputError(f"{source}: two columns are named {repeated[0]!r}.")
    naming = next((key for key in _NAME_COLUMNS if key in keys), None)
    if not len(frame):
        raise InputError(f"{source}: the table of components is empty.")
    if naming is None and frame.index.name is None and frame.index.dtype.kind in "iu":
        raise InputError(f"{source}: name the components in a column `component`, or in the index.")
    parts = []
    for label, *cells in frame.itertuples(name=None):
        row = dict(zip(keys, cells, strict=True))
        if _is_missing(name := label if naming is None else row[naming]):
            raise InputError(f"{source}: row {label!r} names no component.")
        entry = {key: cell for key, cell in row.items() if key in COMPONENT_KEYS and not _is_missing(cell)}
        parts.append(model_of({"components": {_name(name, source): entry}}, source))
    unused = [key for key in keys if key not in COMPONENT_KEYS and key != naming]
    return EvidenceData.summed([*parts, _remarks(_unused(source, "columns", unused))])


def mapping_model(content: Mapping[str, Any], source: str = MAPPING) -> EvidenceData:
    """Read the keys of a model file, of which `components` may be a frame."""
    if not _is_pandas(content.get("components")):
        return model_of(content, source)
    parts = component_frame(content["components"], "components")
    names: dict[str, Any] = {name: {} for name in (*parts.counts.executions, *parts.declared.components)}
    return EvidenceData.summed([model_of({**content, "components": names}, source), parts])


def matrix_model(matrix: Any, components: Any, start: Any) -> EvidenceData:
    """Read a labelled matrix of probabilities or counts. A cell that is 0 or empty is no edge."""
    if not _is_pandas(matrix):
        raise InputError(
            f"A matrix must be a pandas DataFrame, not {type(matrix).__name__}: "
            'pd.DataFrame(values, index=names, columns=[*names, "end"]).'
        )
    origins, targets = _labels(matrix.index, "rows", MATRIX), _labels(matrix.columns, "columns", MATRIX)
    if END not in targets:
        raise InputError(f"{MATRIX}: it needs a column {END!r}, for the runs that end after each component.")
    cells = {
        origin: {to: cell for to, cell in zip(targets, row, strict=True) if _is_edge(cell)}
        for origin, row in zip(origins, matrix.itertuples(index=False, name=None), strict=True)
    }
    for outcome in (END, FAILED):  # A square matrix has them as absorbing states.
        if cells.get(outcome, {}).keys() <= {outcome}:
            cells.pop(outcome, None)
    names = dict.fromkeys(name for name in (*origins, *targets) if name not in (START, END, FAILED))
    return _chain(cells, _kind(cells), list(names), components, start, FAILED in targets, MATRIX)


def graph_model(graph: Any, components: Any, start: Any) -> EvidenceData:
    """Read a directed graph of networkx, which is known by its methods and never imported."""
    if not hasattr(graph, "is_directed") or not graph.is_directed() or graph.is_multigraph():
        raise InputError(f"A graph must be a networkx DiGraph, not {type(graph).__name__}.")
    nodes = dict(zip(_labels(graph.nodes, "nodes", GRAPH), graph.nodes.values(), strict=True))
    edges = [(str(a), str(b), held) for a, b, held in graph.edges(data=True)]
    given = {str(key) for _, _, held in edges for key in held}
    key = next((key for key in _EDGE_KEYS if key in given), None)
    if key is None and given:
        raise InputError(
            f"{GRAPH}: its edges have {listed(sorted(given))}, but none of {listed(_EDGE_KEYS)}."
        )
    cells: Cells = defaultdict(dict)
    for origin, target, held in edges:
        only = origin == START and sum(edge[0] == START for edge in edges) == 1
        if only and key not in held and start is None:
            start = target
        elif key is not None and key not in held:
            raise InputError(f"{GRAPH}: the edge from {origin!r} to {target!r} has no `{key}`, as others do.")
        else:
            cells[origin][target] = held.get(key, 0)
    names = [name for name in nodes if name not in (START, END, FAILED)]
    attributes = {str(key) for name in names for key in nodes[name]}
    # What looks like a misspelt key is passed on, to be refused with a suggestion.
    known = {key for key in attributes if difflib.get_close_matches(_key(key), COMPONENT_KEYS, cutoff=0.85)}
    stated = {name: {k: v for k, v in nodes[name].items() if k in known} for name in names}
    if components is not None and known:
        raise InputError(f"{GRAPH}: its nodes have {listed(sorted(known))}, so leave out `components`.")
    kind = _kind(cells) if key == "weight" else key or "count"
    start = graph.graph.get(START) if start is None else start
    unused = _unused(GRAPH, "attributes", sorted((attributes - known) | (given - {key})))
    components = stated if known else components
    return _chain(cells, kind, names, components, start, FAILED in nodes, GRAPH) + _remarks(unused)


def visit_table(paths: Iterable[Iterable[Any]], failed: Iterable[Any] | None) -> pa.Table:
    """Give paths as a table of visits, in which a failed run ends at its culprit."""
    runs = [_path(path, f"paths[{i}]") for i, path in enumerate(_sequence(paths, "paths", "paths"))]
    if not runs:
        raise InputError("paths: there are no runs to count.")
    lengths = np.array([len(path) for path in runs])
    columns = {
        "run": pa.array(np.repeat(np.arange(len(runs)), lengths)),
        "component": pa.array([name for path in runs for name in path], pa.string()),
    }
    if failed is None:
        return pa.table(columns)
    outcomes = _sequence(failed, "failed", "True or False, one for each path")
    if len(outcomes) != len(runs):
        raise InputError(f"There are {len(runs):,} paths, but `failed` has {len(outcomes):,} outcomes.")
    for i, outcome in enumerate(outcomes):
        if not isinstance(outcome, Real | np.bool_) or outcome not in (0, 1):
            raise InputError(f"failed[{i}]: expected True or False, but found {outcome!r}.")
    culprits = np.zeros(lengths.sum(), dtype=bool)
    culprits[np.cumsum(lengths) - 1] = outcomes
    return pa.table({**columns, "status": pa.array(np.where(culprits, "failed", "ok"))})


def _path(path: Any, place: str) -> list[str]:
    names = _sequence(path, place, 'names, such as ["a", "b"]')
    if not names or any(map(_is_missing, names)):
        raise InputError(f"{place}: a run must visit at least one component, and each must have a name.")
    return [_name(name, place) for name in names]


def _sequence(given: Any, place: str, what: str) -> list[Any]:
    if isinstance(given, str | bytes | Mapping | set | frozenset) or not np.iterable(given):
        raise InputError(f"{place}: expected a list of {what}, but found {type(given).__name__}.")
    return list(given)


def _chain(
    cells: Cells, kind: str, names: list[str], components: Any, start: Any, has_failures: bool, source: str
) -> EvidenceData:
    """Read the edges as an edge table if some lead to `failed`, and else as a model's `transitions`."""
    findings: list[Finding] = []
    content: dict[str, Any] = {}
    if cells.get(START) and start is not None:
        raise InputError(f"{source}: it has edges from {START!r}, so leave out `start`.")
    if start is None and not cells.get(START):
        reached = {target for origin, row in cells.items() for target in row if target != origin}
        if len(first := [name for name in names if name not in reached and cells.get(name)]) == 1:
            start = first[0]
            findings.append(
                note("start-assumed", f"Runs are taken to start at {start!r}: nothing leads to it.")
            )
    if start is not None:
        content[START] = str(start) if isinstance(start, Real) else start
    if has_failures:
        if components is not None:
            raise InputError(
                f"{source}: {FAILED!r} gives the components' failures, so leave out `components`."
            )
        rows = [
            (a, b, _number(n, source, f"{a!r} to {b!r}")) for a, row in cells.items() for b, n in row.items()
        ]
        edges = edge_model(rows, kind, source)
        return EvidenceData.summed(
            [edges, *([model_of(content, source)] if content else []), _remarks(findings)]
        )
    # A row of zeros is passed on among probabilities, where it is a slip, and among counts was never left.
    table = {name: {_KINDS[kind]: row or {END: 0}} for name, row in cells.items() if row or name != START}
    if START in table:
        content[START] = table.pop(START)
    stuck = sorted({target for row in cells.values() for target in row} - {*table, END, START})
    if kind == "probability" and stuck:
        raise InputError(f"{source}: no edge leaves {listed(stuck)}. If runs end there, add one to {END!r}.")
    if components is None:
        components = {name: {} for name in names}
        findings.append(note("routes-only", f"{source} gives the routes, and no reliability."))
    model = mapping_model({**content, "components": components, "transitions": table}, source)
    return EvidenceData.summed([model, _remarks(findings)])


def _number(cell: Any, source: str, place: str) -> Value:
    typed = Value(as_typed(cell), source, place)
    typed.number()
    return Value(Decimal(typed.raw), source, place)


def _kind(cells: Cells) -> str:
    """Take numbers as counts if all are whole, unless every row sums to 1."""
    rows: list[list[Any]] = [
        [cell for cell in row.values() if isinstance(cell, Real)] for row in cells.values() if row
    ]
    whole = all(abs(cell) < math.inf and cell == math.floor(cell) for row in rows for cell in row)
    return "count" if whole and any(sum(map(math.floor, row)) != 1 for row in rows) else "probability"


def _labels(labels: Iterable[Any], what: str, source: str) -> list[str]:
    names = [str(label) for label in labels]
    names = [_key(name) if _key(name) in (START, END, FAILED) else name for name in names]
    if repeated := [name for name, n in Counter(names).items() if n > 1]:
        raise InputError(f"{source}: two {what} are named {repeated[0]!r}.")
    return names


def _unused(source: str, what: str, names: list[str]) -> list[Finding]:
    return [note("values-unused", f"{source}: these {what} are not used: {listed(names)}.")] if names else []


def _remarks(findings: list[Finding]) -> EvidenceData:
    return EvidenceData(findings=merged([findings]))


def _key(label: Any) -> str:
    return str(label).strip().lower()


def _is_pandas(item: Any) -> bool:
    return hasattr(type(item), "iloc") and hasattr(type(item), "columns")


def _is_edge(cell: Any) -> bool:
    return not _is_missing(cell) and not (np.isscalar(cell) and cell == 0)


def _name(given: Any, place: str) -> str:
    """Read the name of a component. A pair such as a name and a status must not pass for one."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        raise InputError(f"{place}: expected a component's name, but found {given!r:.60}.")
    return Value(given, place).as_name(str(given))


def _is_missing(cell: Any) -> bool:
    return (
        cell is None
        or type(cell).__name__ in ("NAType", "NaTType")
        or (isinstance(cell, Real) and cell != cell)
    )
