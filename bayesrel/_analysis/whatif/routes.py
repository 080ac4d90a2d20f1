"""Changes to the rows of a chain: where control goes next, and how runs start."""

from __future__ import annotations

import itertools
import math
from collections.abc import Container, Mapping
from dataclasses import dataclass

from bayesrel._analysis.whatif.changes import Changes
from bayesrel._evidence import END
from bayesrel._structures.base import Row, Structure
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, listed, require_choice, suggestion

_SLACK = 1e-9


@dataclass(frozen=True)
class Rerouting:
    """The parameters of one row, and the new probabilities of some of them, by column."""

    place: slice
    stated: Mapping[int, float]

    def apply(self, x: Floats) -> None:
        """Set the stated probabilities in `x`, and scale the others to make up the rest."""
        row = x[self.place]
        if free := [column for column in range(len(row)) if column not in self.stated]:
            rest = row[free] + 1e-300
            row[free] = rest / rest.sum(axis=0) * max(0.0, 1 - math.fsum(self.stated.values()))
        for column, share in self.stated.items():
            row[column] = share


def new_edges(changes: Changes, structure: Structure, units: Container[str]) -> list[tuple[str | None, str]]:
    """Give the edges between units that the changes use and the structure lacks. None is the start."""
    rows, edges = _by_name(structure), []
    valid = {END, *_components(structure), *(row.name for row in structure.rows if row.component)}

    def unit(name: str) -> str | None:
        return name if name in units or name == END else rows[name].component

    for source, wanted in _wanted(changes, structure).items():
        for row, (target, share) in itertools.product(_states(source, structure), wanted.items()):
            if _column(row, target, rows) is not None:
                continue
            require_choice("target", target, valid)
            if row.component is None and target == END:
                raise InputError("A run can't end before it has visited a component.")
            if share:
                edges.append((row.component and unit(row.name), unit(target) or END))
    return list(dict.fromkeys(edges))


def reroutings(changes: Changes, structure: Structure) -> list[Rerouting]:
    """Place the changes in a structure that has all their edges."""
    rows, found = _by_name(structure), []
    number = {row.name: index for index, row in enumerate(structure.rows)}
    for source, wanted in _wanted(changes, structure).items():
        for row in _states(source, structure):
            stated: dict[int, float] = {}
            for target, share in wanted.items():
                if (column := _column(row, target, rows)) is not None:
                    stated[column] = share
                elif share:
                    raise InputError(f"This chain can't be given an edge from {row.name!r} to {target!r}.")
            _require_whole(row, stated)
            found.append(Rerouting(structure.parameters.row(number[row.name]), stated))
    return found


def _wanted(changes: Changes, structure: Structure) -> dict[str, Mapping[str, float]]:
    """Give the new probabilities by source and target, with the traffic as the whole first row."""
    wanted, first = dict(changes.route), structure.rows[0]
    if not changes.traffic:
        return wanted
    if first.name in wanted:
        raise InputError("How runs start is changed twice: by the traffic, and by a route from the start.")
    # By entry point, a way to start is labelled "ENTRY: start"; at order 2, "COMPONENT at the start".
    ways = {label.removesuffix(": start").removesuffix(" at the start"): label for label in first.targets}
    for name in changes.traffic:
        require_choice("entry point", name, ways)
    largest = max(changes.traffic.values())
    total = math.fsum(weight / largest for weight in changes.traffic.values())
    wanted[first.name] = {
        label: changes.traffic.get(name, 0) / largest / total for name, label in ways.items()
    }
    return wanted


def _by_name(structure: Structure) -> dict[str, Row]:
    return {row.name: row for row in structure.rows}


def _components(structure: Structure) -> set[str]:
    return {row.component for row in structure.rows if row.component is not None}


def _states(source: str, structure: Structure) -> list[Row]:
    """Give the row of this name or else, where a component has several states, all of theirs."""
    rows = [row for row in structure.rows if row.name == source]
    rows = rows or [row for row in structure.rows if row.component == source]
    if not rows:
        names = {*_by_name(structure), *_components(structure)}
        raise InputError(f"Unknown source of a route {source!r}. {suggestion(str(source), names)}")
    return rows


def _column(row: Row, target: str, rows: Mapping[str, Row]) -> int | None:
    if target in row.targets or target in rows:
        return row.targets.index(target) if target in row.targets else None
    owners = [rows[label].component if label in rows else None for label in row.targets]
    return owners.index(target) if target in owners else None


def _require_whole(row: Row, stated: Mapping[int, float]) -> None:
    total = math.fsum(stated.values())
    if total > 1 + _SLACK:
        raise InputError(f"The new probabilities from {row.name!r} sum to {total:g}, which is more than 1.")
    if total < 1 - _SLACK and len(stated) == len(row.targets):
        raise InputError(
            f"The new probabilities from {row.name!r} sum to {total:g}, and it goes nowhere but to "
            f"{listed(row.targets)}. Say where the rest goes."
        )
