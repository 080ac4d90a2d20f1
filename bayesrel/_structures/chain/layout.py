"""From evidence to the rows of a chain, and the rules that let every run end."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from bayesrel._evidence.findings import Finding, note
from bayesrel._evidence import END, Declared, EvidenceData, Known
from bayesrel._structures.base import Options, Row
from bayesrel._structures.chain.states import START, State, States, list_states
from bayesrel._support.arrays import Ints
from bayesrel._support.errors import InputError, listed

K = TypeVar("K", bound=Hashable)


@dataclass(frozen=True, eq=False)
class Layout:
    """The states of a chain, each with a row. Every run starts in state 0.

    Attributes
    ----------
    units, owners
        By state: the unit that runs there, and the place in `components` of the one whose reliability it
        has. They are None and -1 for a state that chooses how a run starts.
    sources, targets
        The two states of each edge, in the order of the rows' parameters. `len(rows)` stands for `END`.
    entries
        The state in which each entry point starts, if the chain is split by them.
    """

    components: tuple[str, ...]
    rows: tuple[Row, ...]
    units: tuple[str | None, ...]
    owners: Ints
    sources: Ints
    targets: Ints
    entries: Mapping[str, int]
    findings: tuple[Finding, ...]


def lay_out(evidence: EvidenceData, options: Options, ends: bool = True) -> Layout:
    """Lay out the chain that the evidence describes.

    With `ends` false the chain may run for ever: only a state with no moves at all gets an edge to `END`.
    """
    declared = evidence.declared
    states, findings = list_states(evidence, options)
    _make_labels_unique(states)
    findings += _reconcile(states)
    known = {key: _known_failure(declared, state) for key, state in states.items()}
    findings += _add_unseen_ends(states, known, ends)
    edges = [(key, target) for key, state in states.items() if known[key] != 1 for target in state.counts]
    live = reached([START], edges)
    if ends:
        findings += _check_exits(states, known, edges, live)
    components = tuple(sorted({declared.source_of(name) for name in evidence.names}))
    used = {state.unit for key, state in states.items() if key in live and state.unit is not None}
    if idle := sorted(set(evidence.names) - used - {declared.source_of(unit) for unit in used}):
        sentence = f"No run can reach {listed(idle)}, so the system does not depend on them."
        findings.append(note("unreachable-components", sentence, components=idle))
    return _numbered(states, declared, components, findings)


def reached(origins: Iterable[K], edges: Iterable[tuple[K, K]]) -> set[K]:
    """Give the origins, and all that the edges lead to from them."""
    onward = defaultdict(list)
    for source, target in edges:
        onward[source].append(target)
    found = set(origins)
    pending = list(found)
    while pending:
        fresh = set(onward[pending.pop()]) - found
        found |= fresh
        pending.extend(fresh)
    return found


def _make_labels_unique(states: States) -> None:
    taken = {END}
    for state in sorted(
        states.values(), key=lambda state: state.unit is None
    ):  # Components keep their names.
        while state.label in taken:
            state.label = f"({state.label})"
        taken.add(state.label)


def _reconcile(states: States) -> list[Finding]:
    """Leave in each state's counts just the edges that are possible, given what is stated."""
    overruled = []
    for state in states.values():
        if state.stated is None:
            continue
        possible = [target for target, share in state.stated.probabilities.items() if share > 0]
        seen = {target: count for target, count in state.counts.items() if count}
        if state.stated.concentration is None:
            if impossible := seen.keys() - possible:
                labels = sorted(END if key == END else states[key].label for key in impossible)
                raise InputError(
                    f"Runs went from {state.label!r} to {listed(labels)}, but the probabilities stated for "
                    f"{state.label!r} make that impossible. Correct them, or give them a `concentration` so "
                    "that the counts can update them."
                )
            if seen and len(possible) > 1:
                overruled.append(state.label)
        state.counts = {**dict.fromkeys(possible, 0), **seen}
    if not overruled:
        return []
    sentence = f"The transitions from {listed(overruled)} are stated as known, so their counts are not used."
    return [note("transition-counts-unused", sentence, states=overruled)]


def _known_failure(declared: Declared, state: State) -> float | None:
    spec = None if state.unit is None else declared.components.get(declared.source_of(state.unit))
    return spec.failure if isinstance(spec, Known) else None


def _add_unseen_ends(states: States, known: Mapping[Any, float | None], ends: bool) -> list[Finding]:
    """Let runs end wherever none was seen to: else one failed run would prove that all runs fail."""
    backward = (
        (target, key)
        for key, state in states.items()
        for target, count in state.counts.items()
        if count or state.stated
    )
    ending = reached([END], backward)
    added = []
    for key, state in states.items():
        unfinished = ends and key not in ending and state.unit is not None and state.stated is None
        if END not in state.counts and (unfinished or not state.counts):
            state.counts, state.stated = {**state.counts, END: 0}, None
            if known[key] != 1:
                added.append(state.label)
    if not added:
        return []
    sentence = f"No counted transitions lead from {listed(added)} to `end`, so each gets `end` as an unseen edge."
    return [note("unseen-end", sentence, states=added)]


def _check_exits(
    states: States, known: Mapping[Any, float | None], edges: list[tuple[Any, Any]], live: set[Any]
) -> list[Finding]:
    """Refuse states that are kept from `end`, unless failure is meant to be their way out.

    It is meant where it is certain, or where it is known and the row says ``end = 0``, as an edge table's
    row with `failed` does. Any other loop has more likely lost its `end` by mistake.
    """
    explicit = {key for key, state in states.items() if state.stated and END in state.stated.probabilities}
    exits = [key for key, failure in known.items() if failure == 1 or (failure and key in explicit)]
    backward = [(target, source) for source, target in edges]
    leaving = reached([END, *exits], backward)
    units = {key: state for key, state in states.items() if key in live and state.unit is not None}
    if trapped := [state.label for key, state in units.items() if key not in leaving]:
        raise InputError(
            f"A run can loop for ever: the stated transitions never lead from {listed(trapped)} to `end`. "
            "Give one of them a way out."
        )
    ending = reached([END], backward)
    if doomed := [state.label for key, state in units.items() if key not in ending and known[key] != 1]:
        sentence = f"Nothing leads from {listed(doomed)} to `end`, so every run that gets there fails."
        return [note("no-way-to-end", sentence, states=doomed)]
    return []


def _numbered(states: States, declared: Declared, components: tuple[str, ...], findings: list[Finding]) -> Layout:
    number = {key: index for index, key in enumerate([*states, END])}
    labels = [*(state.label for state in states.values()), END]
    place: dict[str | None, int] = {name: index for index, name in enumerate(components)}
    rows, targets = [], []
    for state in states.values():
        keys, stated = sorted(state.counts, key=number.__getitem__), state.stated
        targets += [number[key] for key in keys]
        rows.append(
            Row(
                state.label,
                tuple(labels[number[key]] for key in keys),
                tuple(state.counts[key] for key in keys),
                tuple(stated.probabilities.get(key, 0.0) for key in keys) if stated else None,
                stated.concentration if stated else None,
                None if state.unit is None else declared.source_of(state.unit),
            )
        )
    return Layout(
        components,
        tuple(rows),
        tuple(state.unit for state in states.values()),
        np.array([place.get(row.component, -1) for row in rows], dtype=np.int64),
        np.repeat(np.arange(len(rows), dtype=np.int64), [len(row.targets) for row in rows]),
        np.array(targets, dtype=np.int64),
        {state.entry: number[key] for key, state in states.items() if state.entry is not None},
        tuple(findings),
    )
