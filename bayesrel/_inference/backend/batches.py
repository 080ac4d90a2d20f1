"""How the PyMC model batches a structure's parameters into its free variables. This needs no PyMC."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrel._inference.labelled import labels
from bayesrel._inference.system import System
from bayesrel._support.arrays import Ints, Mask


@dataclass(frozen=True)
class Batch:
    """A variable: its labels by dimension, and where its entries are among the structure's parameters."""

    name: str
    coords: dict[str, Sequence[Any]]
    places: Ints

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the dimensions."""
        return tuple(self.coords)


def component_batch(system: System, group: str, chosen: Mask) -> Batch:
    """Give the variable of some components: all with a rate, or all with a failure probability."""
    names = np.array(labels(system.structure.components), dtype=object)
    kind = "rate" if system.components.rate[chosen].any() else "failure"
    return Batch(f"{group}_{kind}", {f"{group}_component": list(names[chosen])}, np.flatnonzero(chosen))


def row_batches(system: System) -> list[Batch]:
    """Give a variable for the Dirichlet rows of each length, and the same for the starts."""
    structure, members = system.structure, defaultdict(list)
    for row, start in zip(structure.rows, system.rows.bounds.tolist(), strict=False):
        if np.isnan(system.rows.known[start]):
            kind = "starts" if row.component is None else "rows"
            members[kind, len(row.targets)].append((row.name, start))
    found = []
    for (kind, length), rows in members.items():
        name, (sources, starts) = f"{kind}_of_{length}", zip(*rows, strict=True)
        coords: dict[str, Sequence[Any]] = {f"{name}_from": labels(sources), f"{name}_choice": range(length)}
        found.append(Batch(name, coords, len(structure.components) + np.add.outer(starts, np.arange(length))))
    return found


def all_batches(system: System) -> list[Batch]:
    """Give those of the whole model."""
    groups = system.components.groups
    components = [component_batch(system, group, chosen) for group, chosen in groups.items() if chosen.any()]
    return components + row_batches(system)
