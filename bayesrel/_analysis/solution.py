"""The plug-in answer, with no uncertainty."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrel._analysis.overview import MEASURE_NAMES, nested
from bayesrel._evidence import Frozen
from bayesrel._evidence.findings import Finding, Result, note, to_json
from bayesrel._inference.system import System
from bayesrel._structures.base import Structure
from bayesrel._support import text
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import listed


@dataclass(frozen=True, repr=False)
class Solution(Result):
    """A system solved at one point.

    Attributes
    ----------
    failure_probability : float
        With full relative precision, however small.
    measures : mapping
        What else the structure gives, such as ``mttf``.
    """

    failure_probability: float
    measures: Mapping[str, float]
    findings: tuple[Finding, ...]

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
            **to_json(self.findings),
        }

    def _text(self) -> str:
        failure = self.failure_probability
        lines = [
            ("Reliability", text.reliability(failure, failure / 1e4)),
            ("Failure probability", text.number(failure, 6)),
        ]
        for key, value in self.measures.items():
            label = f"Failure of {key.partition('.')[2]}" if "." in key else MEASURE_NAMES.get(key, key)
            lines.append((label, text.number(value, 6)))
        caveat = "Solved at the observed fractions and stated means. For an interval, use `bayesrel fit`."
        return text.sections(text.labelled(lines), caveat, text.notes(self.notes))


def solution(system: System) -> Solution:
    """Solve a system at its observed fractions and stated means."""
    structure, point = system.structure, system.observed_point()
    structure.require_point(point)
    x = point[:, None]
    measures = Frozen({name: float(values[0]) for name, values in structure.measures(x).items()})
    findings = (*system.findings, *_unobserved_rows(structure, point), *structure.findings_at(x))
    return Solution(min(float(structure.failure(x)[0]), 1.0), measures, findings)


def _unobserved_rows(structure: Structure, point: Floats) -> list[Finding]:
    """Name the rows that matter, but of which nothing is counted or stated."""
    blank = {
        row.name: places
        for row, places in zip(structure.rows, structure.parameters.each_row(), strict=True)
        if len(row.targets) > 1 and row.probabilities is None and not any(row.counts)
    }
    if not blank:
        return []
    slope = structure.gradient(point[:, None])[1][:, 0]
    names = [name for name, places in blank.items() if np.ptp(slope[places]) > 0]
    sentence = f"No transition from {listed(names)} is counted or stated, so each is taken as equally likely."
    return [note("unobserved-rows", sentence, rows=names)] if names else []
