"""Other ways to solve a chain for each draw. Whatever can be done once is done outside the timing."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from bayesrel._structures.chain.structure import Chain
from bayesrel._support.arrays import Floats, Ints

Solver = Callable[[Floats], Floats]


class _Equations:
    """``(I - Q) f = q`` with the states numbered by `place`, and its entries in compressed column order."""

    def __init__(self, chain: Chain, place: Ints) -> None:
        layout, self.size = chain.layout, len(chain.rows)
        inner = np.flatnonzero(layout.targets < self.size)
        self.start, self.parameters = place[0], len(chain.components) + inner
        self.owners, self.sources = layout.owners[np.argsort(place)], place[layout.sources[inner]]
        keys = np.concatenate(
            [place[layout.targets[inner]] * self.size + self.sources, place * (self.size + 1)]
        )
        cells, slots = np.unique(keys, return_inverse=True)
        self.columns, self.rows = np.divmod(cells, self.size)
        self.edge_slots, self.diagonal = slots[: len(inner)], slots[len(inner) :]

    def values(self, x: Floats) -> tuple[Floats, Floats]:
        """Give the entries of I - Q, and q, with a row for each draw."""
        q = np.where(self.owners[:, None] < 0, 0.0, x[self.owners])
        entries = np.zeros((len(self.rows), x.shape[1]))
        entries[self.edge_slots] = (q - 1)[self.sources] * x[self.parameters]
        entries[self.diagonal] += 1
        return np.ascontiguousarray(entries.T), np.ascontiguousarray(q.T)


def dense(chain: Chain) -> Solver:
    """Solve with `numpy.linalg.solve`, in batches that fit in the cache."""
    equations = _Equations(chain, np.arange(len(chain.rows)))
    size = equations.size
    batch = max(1, 2**17 // size**2)
    matrices = np.zeros((batch, size, size)).transpose(0, 2, 1)  # By column, as LAPACK wants them.

    def solve(x: Floats) -> Floats:
        entries, q = equations.values(x)
        failure = np.empty(len(q))
        for first in range(0, len(q), batch):
            part = slice(first, first + batch)
            filled = matrices[: len(q[part])]
            filled[:, equations.rows, equations.columns] = entries[part]
            failure[part] = np.linalg.solve(filled, q[part, :, None])[:, equations.start, 0]
        return failure

    return solve


def plain_splu(chain: Chain) -> Solver:
    """Solve with `splu` at its defaults, which order the columns afresh for each draw."""
    return _superlu(_Equations(chain, np.arange(len(chain.rows))), {})


def tuned_splu(chain: Chain, panels: bool) -> Solver:
    """Solve with `splu`, given our own order of elimination, with no pivoting and no scaling.

    Without `panels` it also skips the supernodes, which cost more than they save where there is little fill.
    """
    settings = {
        "permc_spec": "NATURAL",
        "diag_pivot_thresh": 0,
        "options": {"SymmetricMode": True, "Equil": False},
    }
    equations = _Equations(chain, chain.elimination.place[: len(chain.rows)])
    return _superlu(equations, {**settings, "relax": 1, **({} if panels else {"panel_size": 1})})


def _superlu(equations: _Equations, settings: dict) -> Solver:
    cells = equations.rows.astype(np.int32), equations.columns.astype(np.int32)
    matrix = csc_array((np.ones(len(equations.rows)), cells), shape=(equations.size,) * 2)

    def solve(x: Floats) -> Floats:
        failure = []
        for matrix.data, q in zip(*equations.values(x), strict=True):
            failure.append(splu(matrix, **settings).solve(q)[equations.start])
        return np.array(failure)

    return solve


def storm(chain: Chain, method: str | None = None) -> Solver:
    """Solve with Storm, at its default precision of 1e-6, by its default method or a named one.

    The chain is instantiated straight from each draw's doubles. Storm's parametric route goes through
    rational numbers, and is far slower.
    """
    import stormpy
    from stormpy import datastructures, environments, models

    layout, size = chain.layout, len(chain.rows)
    # The edges to failure, those of the rows, and a loop at the end (`size`) and at failure (`size + 1`).
    failing = np.flatnonzero(layout.owners >= 0)
    sources = np.concatenate([failing, layout.sources, [size, size + 1]])
    targets = np.concatenate([np.full(len(failing), size + 1), layout.targets, [size, size + 1]])
    order = np.lexsort((targets, sources))
    rows, columns = sources[order].tolist(), targets[order].tolist()
    labels = models.StateLabeling(size + 2)
    for label, state in (("init", 0), ("failed", size + 1)):
        labels.add_label(label)
        labels.add_label_to_state(label, state)
    formula, environment = stormpy.parse_properties('P=? [F "failed"]')[0], stormpy.Environment()
    if method:
        environment.solver().set_linear_equation_solver_type(getattr(environments.EquationSolverType, method))

    def check(weights: list[float]) -> float:
        builder = datastructures.SparseMatrixBuilder[float](size + 2, size + 2, len(rows))
        builder.add_next_values(rows, columns, weights)
        model = models.SparseDtmc[float](models.SparseModelComponents[float](builder.build(), labels))
        result = stormpy.model_checking(model, formula, only_initial_states=True, environment=environment)
        return result.get_value(0)

    def solve(x: Floats) -> Floats:
        q = np.where(layout.owners[:, None] < 0, 0.0, x[layout.owners])
        moves = (1 - q)[layout.sources] * x[len(chain.components) :]
        weights = np.vstack([q[failing], moves, np.ones((2, x.shape[1]))])
        return np.array([check(draw) for draw in weights[order].T.tolist()])

    return solve
