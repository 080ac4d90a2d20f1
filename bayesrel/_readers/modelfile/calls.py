"""The counts of calls in a model file: a table `calls`, and one under `experiments` for each of those."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from bayesrel._evidence import Counts, EvidenceData, Frozen, Tally
from bayesrel._evidence.calls import GIVEN_UP, KEYS, NOBODY, OK, TRY_OUTCOMES, VISIT_OUTCOMES, Calls
from bayesrel._evidence.validation import unbalanced
from bayesrel._readers.modelfile.values import Fields, Value
from bayesrel._support.errors import listed, suggestion

_CHOICES = {"try outcome": TRY_OUTCOMES, "visit outcome": VISIT_OUTCOMES}


def call_tables(evidence: EvidenceData) -> Iterator[tuple[tuple[str, ...], dict[str, Any]]]:
    """Yield each table's path, and its lists of rows. A row is a key of `Calls`, and then its count."""
    experiments = [(("experiments", name), calls) for name, calls in sorted(evidence.experiments.items())]
    for path, calls in [(("calls",), evidence.calls), *experiments]:
        table = {name: [(*key, n) for key, n in sorted(getattr(calls, name).items())] for name in KEYS}
        table["examples"] = [(name, one) for name, ids in calls.examples.items() for one in ids]
        if calls.starts:
            yield path, {name: rows for name, rows in table.items() if rows}


def read_calls(fields: Fields, counts: Counts) -> dict[str, Any]:
    """Give the `calls` and the `experiments` of a model's evidence."""
    experiments = fields["experiments"].table() if "experiments" in fields else {}
    calls = Calls()
    if "calls" in fields:
        _require_current(fields["calls"], calls := _calls(fields["calls"]), counts)
    return {
        "calls": calls,
        "experiments": Frozen({entry.as_name(name): _calls(entry) for name, entry in experiments.items()}),
    }


def _calls(table: Value) -> Calls:
    fields = table.fields((*KEYS, "examples"), ("starts",))
    tallies: dict[str, Any] = {}
    for name, kinds in KEYS.items():
        tally: Counter[tuple[Any, ...]] = Counter()
        for row in fields[name].items("a list of rows") if name in fields else ():
            *cells, count = row.items(f"a list of {len(kinds) + 1} values", len(kinds) + 1)
            tally[tuple(map(_cell, cells, kinds))] += count.count()
        tallies[name] = Tally(+tally)
    examples: dict[str, tuple[str, ...]] = {}
    for row in fields["examples"].items("a list of rows") if "examples" in fields else ():
        name, one = (cell.text("text in quotes") for cell in row.items("a component and a trace's id", 2))
        examples[name] = (*examples.get(name, ()), one)
    calls = Calls(**tallies, examples=Frozen(examples))
    if not _consistent(calls):
        table.refuse(
            "these counts name calls that `tries` lacks. Count the traces again, or delete the table."
        )
    return calls


def _cell(cell: Value, kind: str) -> str | int:
    if kind == "number":
        return cell.count()
    word = cell.text(f"the {kind}, in quotes")
    if word not in _CHOICES.get(kind, (word,)):
        cell.refuse(f"unknown {kind} {word!r}. {suggestion(word, _CHOICES[kind])}")
    return word


def _consistent(calls: Calls) -> bool:
    awaited = {key[:4] for key in calls.tries if key[5] in TRY_OUTCOMES[:5]}
    given_up = {key[:4] for key in calls.tries if key[5] in GIVEN_UP}
    moved, blamed = _named(calls.moves, (2, 5, 9)), _named(calls.give_ups, (2, 5, 8))
    callers = {key[:2] for tally in (calls.tries, calls.moves, calls.visits) for key in tally}
    return moved <= awaited and blamed <= given_up and callers <= calls.nodes()


def _named(keys: Iterable[tuple[Any, ...]], places: tuple[int, ...]) -> set[tuple[Any, ...]]:
    """Give each caller with the callees at these places, but for the blanks of a start or a return."""
    return {(*key[:2], *key[at : at + 2]) for key in keys for at in places if any(key[at : at + 3])}


def _require_current(table: Value, calls: Calls, counts: Counts) -> None:
    """Refuse the calls of all the runs if an edit has left them behind, as they would answer in its place."""
    if sum(calls.starts.values()) != counts.runs or unbalanced(counts):
        return
    called = {component for component, _ in calls.nodes()}
    failed = sum(n for (*_, caller, outcome), n in calls.visits.items() if caller == NOBODY and outcome != OK)
    remedy = "If you changed the counts or the names, delete this table."
    if absent := sorted(name for name, n in counts.executions.items() if n and name not in called):
        table.refuse(f"it has no visits to {listed(absent)}, and the other counts do. {remedy}")
    if failed != counts.failed_runs:
        table.refuse(f"it has {failed:,} failed runs, and the other counts {counts.failed_runs:,}. {remedy}")
