"""The parameters of a structure: one vector of named blocks. Nothing else knows where a block lies."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from bayesrel._support.arrays import Floats, Ints, Mask

BETA, GAMMA, DIRICHLET = "beta", "gamma", "dirichlet"
Array = TypeVar("Array", Floats, Mask)


@dataclass(frozen=True)
class Block:
    """Parameters of one meaning: their place in the vector, and the label and conjugate family of each."""

    name: str
    slice: slice
    labels: tuple[str, ...]
    families: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def places(self) -> Ints:
        """The index of each entry in the vector."""
        return np.arange(self.slice.start, self.slice.stop)

    def of(self, x: Array) -> Array:
        """Give a view of this block's lines of a point, or of a batch (parameters, draws)."""
        return x[self.slice]

    def place(self, label: str) -> int:
        """Give the index in the vector of the entry with this label."""
        return self._places[label]

    def has_family(self, family: str) -> Mask:
        """Mark the entries of the block that are of one conjugate family."""
        return np.array([own == family for own in self.families], dtype=bool)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {label: place for place, label in enumerate(self.labels, self.slice.start)}


class Parameters:
    """The blocks `components`, of failure probabilities or rates, and `rows`, of probabilities that sum to 1.

    `rows` gives each row's name and targets.
    """

    def __init__(
        self, components: Sequence[str], rates: frozenset[str], rows: Iterable[tuple[str, Sequence[str]]]
    ) -> None:
        self.blocks: dict[str, Block] = {}
        self.size = 0
        families = [GAMMA if name in rates else BETA for name in components]
        self.components = self._add("components", components, families)
        every = list(rows)
        edges = [f"{name} -> {target}" for name, targets in every for target in targets]
        self.rows = self._add("rows", edges, [DIRICHLET] * len(edges))
        self.row_lengths: Ints = np.array([len(targets) for _, targets in every], dtype=np.int64)
        # Where each row starts in the vector, and then where the last one stops.
        self.row_bounds: Ints = self.rows.slice.start + np.r_[0, np.cumsum(self.row_lengths)]

    def _add(self, name: str, labels: Sequence[str], families: Sequence[str]) -> Block:
        place = slice(self.size, self.size + len(labels))
        self.blocks[name], self.size = Block(name, place, tuple(labels), tuple(families)), place.stop
        return self.blocks[name]

    def row(self, index: int) -> slice:
        """Give the place in the vector of one row."""
        return slice(int(self.row_bounds[index]), int(self.row_bounds[index + 1]))

    def each_row(self) -> Iterator[slice]:
        """Yield the place in the vector of each row."""
        return map(self.row, range(len(self.row_lengths)))

    def replaced(self, x: Floats, **blocks: Floats | float) -> Floats:
        """Copy a point or a batch, with new values in the named blocks."""
        result = np.array(x, dtype=np.float64, order="C")
        for name, values in blocks.items():
            result[self.blocks[name].slice] = values
        return result

    def joined(self, blocks: Mapping[str, Array]) -> Array:
        """Make a point or a batch from the values of every block."""
        return np.concatenate([blocks[name] for name in self.blocks])
