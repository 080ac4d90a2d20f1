"""How often a run in which nothing fails leaves each state of a chain."""

from __future__ import annotations

import numpy as np

from bayesrel._structures.base import Structure
from bayesrel._structures.chain.elimination import Elimination
from bayesrel._support.arrays import Floats

LEAK = 1e-120
"""Each row leaks this much, so that a run that never ends still has shares of visits."""


def row_visits(structure: Structure, probabilities: Floats) -> Floats:
    """Give the expected visits to each row, given the probabilities of all the rows. Row 0 starts a run."""
    rows = structure.rows
    end, number = len(rows), {row.name: index for index, row in enumerate(rows)}
    targets = [number.get(target, end) for row in rows for target in row.targets]
    sources = np.repeat(np.arange(end), np.diff(structure.offsets))
    solver = Elimination(end, np.r_[sources, :end], np.r_[targets, np.full(end, end)])
    weights = np.r_[probabilities, np.full(end, LEAK)]
    return solver.solve(weights[:, None], np.eye(end, 1), transposed=True)[:, 0]
