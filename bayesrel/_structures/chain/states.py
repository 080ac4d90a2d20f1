"""Which states a chain has: one for each component, each pair of them, or each entry point's use of one."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from bayesrel._evidence.findings import Finding, note
from bayesrel._evidence import END, Counts, EvidenceData, RowSpec
from bayesrel._structures.base import Options
from bayesrel._support.errors import InputError, listed, require_choice

START = ()
"""The key of the state in which every run starts. Other keys are names, or tuples of them."""


@dataclass
class State:
    """A state, and what is counted and stated of its moves, by the keys of their targets.

    `unit` is None for a state that only chooses how a run starts, or how those of `entry` do.
    """

    label: str
    unit: str | None = None
    counts: dict[Any, int] = field(default_factory=dict)
    stated: RowSpec | None = None
    entry: str | None = None


States = dict[Hashable, State]


def list_states(evidence: EvidenceData, options: Options) -> tuple[States, list[Finding]]:
    """Give the states, those that start a run first, and findings on them."""
    if options.order not in (1, 2):
        raise InputError(f"The order of a chain is 1 or 2, not {options.order!r}.")
    by_entry = options.by_entry or options.mix is not None
    if by_entry and options.order == 2:
        raise InputError(
            "A chain can have order 2 or be split by entry point, but not both: the counts of three "
            "components in a row are not kept by entry point."
        )
    if by_entry:
        return _by_entry(evidence, options.mix)
    return (_pairs(evidence) if options.order == 2 else _plain(evidence)), []


def _plain(evidence: EvidenceData) -> States:
    start, stated = _start(evidence), evidence.declared.rows
    moves = _by_source(evidence.counts.transitions)
    names = {*moves, *stated, *start.counts}
    names.update(*moves.values(), *(row.probabilities for row in (*stated.values(), start.stated) if row))
    states = {
        name: State(name, name, moves.get(name, {}), stated.get(name)) for name in sorted(names - {END})
    }
    return {START: start, **states}


def _start(evidence: EvidenceData) -> State:
    counts, declared = evidence.counts, evidence.declared
    if counts.starts or declared.start:
        return State("start", counts=dict(counts.starts), stated=declared.start)
    edges = [*counts.transitions, *((a, b) for a, row in declared.rows.items() for b in row.probabilities)]
    first = sorted({a for a, _ in edges} - {b for a, b in edges if a != b})
    hint = f" Nothing leads to {listed(first)}, so runs may start there." if first else ""
    raise InputError(
        'The evidence has transitions, but does not say where runs start. Give a model `start = "NAME"`, '
        f"or give an edge table a row from `start`.{hint}"
    )


def _pairs(evidence: EvidenceData) -> States:
    """Make a state of each (component before, component), with END before a run's first."""
    what = "A chain of order 2"
    _require_covered(what, evidence, (((b, c), n) for (_, b, c), n in evidence.triples.items()))
    start, moves = _start(evidence), _by_source(evidence.counts.transitions)
    seen = _by_source({((a, b), c): n for (a, b, c), n in evidence.triples.items()})

    def onward(unit: str, values: Mapping[str, Any]) -> dict[Any, Any]:
        return {END if target == END else (unit, target): value for target, value in values.items()}

    start.counts = onward(END, start.counts)
    if start.stated:
        start.stated = RowSpec(onward(END, start.stated.probabilities), start.stated.concentration)
    keys = {*start.counts, *(start.stated.probabilities if start.stated else ()), *seen}
    keys.update(*(onward(unit, row) for unit, row in moves.items()))
    states: States = {START: start}
    for before, unit in sorted(keys - {END}, key=lambda key: key[::-1]):
        label = f"{unit} at the start" if before == END else f"{unit} after {before}"
        row = _with_unseen(seen.get((before, unit), {}), moves.get(unit, {}))
        states[before, unit] = State(label, unit, onward(unit, row))
    return states


def _by_entry(evidence: EvidenceData, mix: Mapping[str, float] | None) -> tuple[States, list[Finding]]:
    """Give each entry point a start, keyed (entry,), and its own states, keyed (entry, component)."""
    what = "A chain for each entry point"
    entries = {name: part for name, part in sorted(evidence.entries.items()) if any(part.starts.values())}
    total = Counts.summed(entries.values())
    _require_covered(what, evidence, total.transitions.items())
    if evidence.declared.start:
        raise InputError(f"{what} takes its starts from the runs, so a model can't state `start`.")
    if not entries or any(total.starts[name] != n for name, n in evidence.counts.starts.items()):
        raise InputError(f"{what} needs whole runs, but some starts were given only as totals.")
    runs = {(name,): sum(part.starts.values()) for name, part in entries.items()}
    first = State("start", counts=runs) if mix is None else State("start", stated=_mixed(mix, entries))
    starts: States = {START: first}
    others: States = {}
    moves = _by_source(evidence.counts.transitions)
    for name, part in entries.items():
        begin, rest = _entry_states(name, part, evidence.counts.starts, moves)
        starts[name,] = begin
        others.update(rest)
    left_out = [name for name in entries if mix is not None and not mix.get(name)]
    sentence = f"The stated mix gives no weight to the entry points {listed(left_out)}."
    return {**starts, **others}, [note("entries-without-weight", sentence, entries=left_out)] if left_out else []


def _entry_states(
    entry: str, part: Counts, starts: Mapping[str, int], moves: Mapping[str, Mapping[str, int]]
) -> tuple[State, States]:
    def keyed(row: Mapping[str, int]) -> dict[Any, int]:
        return {END if target == END else (entry, target): count for target, count in row.items()}

    seen, first = _by_source(part.transitions), _with_unseen(part.starts, starts)
    rows: dict[str, dict[str, int]] = {}
    pending = [*first, *seen]
    while pending:
        if (unit := pending.pop()) != END and unit not in rows:
            rows[unit] = _with_unseen(seen.get(unit, {}), moves.get(unit, {}))
            pending.extend(rows[unit])
    states: States = {
        (entry, unit): State(f"{entry}: {unit}", unit, keyed(rows[unit])) for unit in sorted(rows)
    }
    return State(f"{entry}: start", counts=keyed(first), entry=entry), states


def _mixed(mix: Mapping[str, float], entries: Iterable[str]) -> RowSpec:
    for name, weight in mix.items():
        require_choice("entry point", name, entries)
        if not 0 <= weight < math.inf:
            raise InputError(f"The weight of the entry point {name!r} must be 0 or more, not {weight!r}.")
    if not any(mix.values()):
        raise InputError("The mix must give at least one entry point a weight above 0.")
    largest = max(mix.values())
    total = math.fsum(weight / largest for weight in mix.values())
    shares: dict[Any, float] = {(name,): weight / largest / total for name, weight in mix.items()}
    return RowSpec(shares)


def _with_unseen(seen: Mapping[str, int], overall: Mapping[str, int]) -> dict[str, int]:
    """Add to one state's counts the edges declared for its component; or all of them, if it has no counts."""
    unseen = {target: 0 for target, count in overall.items() if not (count and seen)}
    return {**unseen, **seen}


def _require_covered(what: str, evidence: EvidenceData, parts: Iterable[tuple[tuple[str, str], int]]) -> None:
    if evidence.declared.rows:
        raise InputError(
            f"{what} is estimated from runs, so it can't use the probabilities stated for the "
            f"transitions of {listed(sorted(evidence.declared.rows))}."
        )
    rest = defaultdict(int, evidence.counts.transitions)
    for edge, count in parts:
        rest[edge] -= count
    if uncovered := sorted({source for (source, _), count in rest.items() if count}):
        raise InputError(
            f"{what} needs whole runs, from traces or visit tables, but some transitions from "
            f"{listed(uncovered)} were given only as totals."
        )


def _by_source(edges: Mapping[Any, int]) -> dict[Any, dict[str, int]]:
    rows: dict[Any, dict[str, int]] = defaultdict(dict)
    for (source, target), count in edges.items():
        rows[source][target] = count
    return dict(rows)
