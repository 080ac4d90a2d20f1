"""The plug-in answer, with no uncertainty."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrel._analysis.overview import nested
from bayesrel._evidence import Frozen
from bayesrel._inference.system import System
from bayesrel._structures.base import Structure
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import listed


@dataclass(frozen=True)
class Solution:
    """A system solved at one point.

    Attributes
    ----------
    failure_probability : float
        With full relative precision, however small.
    measures : mapping
        What else the structure gives, such as ``mttf``.
    notes
        What was assumed, and what was done to the data, as sentences.
    """

    failure_probability: float
    measures: Mapping[str, float]
    notes: tuple[str, ...]

    @property
    def reliability(self) -> float:
        """One less the failure probability."""
        return 1 - self.failure_probability

    def to_dict(self) -> dict[str, Any]:
        """Give the solution as ``bayesrel solve --json`` prints it."""
        return {
            "reliability": self.reliability,
            "failure_probability": self.failure_probability,
            **nested(self.measures, lambda failure: 1 - failure),
            "notes": list(self.notes),
        }


def solution(system: System) -> Solution:
    """Solve a system at its observed fractions and stated means."""
    structure, point = system.structure, system.observed_point()
    structure.require_point(point)
    x = point[:, None]
    measures = Frozen({name: float(values[0]) for name, values in structure.measures(x).items()})
    notes = (*system.notes, *_guessed(structure, point), *structure.remarks(x))
    return Solution(min(float(structure.failure(x)[0]), 1.0), measures, notes)


def _guessed(structure: Structure, point: Floats) -> list[str]:
    """Name the rows that matter, but of which nothing is counted or stated."""
    blank = {
        row.name: slice(start, start + len(row.targets))
        for row, start in zip(structure.rows, structure.offsets.tolist(), strict=False)
        if len(row.targets) > 1 and row.probabilities is None and not any(row.counts)
    }
    if not blank:
        return []
    slope = structure.gradient(point[:, None])[1][:, 0]
    names = [name for name, places in blank.items() if np.ptp(slope[places]) > 0]
    note = f"No transition from {listed(names)} is counted or stated, so each is taken as equally likely."
    return [note] if names else []
