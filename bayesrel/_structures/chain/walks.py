"""The runs of a chain, one visit at a time: drawn at random, by their lengths, and as mean traffic."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel._structures.chain.layout import Layout
from bayesrel._structures.runs import Paths
from bayesrel._support.arrays import Floats, Ints, Mask
from bayesrel._support.errors import InputError
from bayesrel._support.jit import compiled

MOST_VISITS = 1_000_000
"""Of one run."""
_BATCH = 1_000_000
_MOST_LENGTH = 20_000
_MOST_WORK = 400_000_000
"""Lengths times edges times draws."""
_PLAIN_WORK = 1_000_000
"""Edges times draws."""
_LEFT = 1e-4
"""Lengths are followed until this share of runs is still going."""
_DAMPING = 1 - 1e-6
"""So that the traffic of a program that never ends is finite."""


class Walker:
    """Draws the runs of a chain.

    Parameters
    ----------
    q, p
        The components' failure probabilities, (components, periods), and the rows' for all the periods.
    """

    masks = False

    def __init__(self, layout: Layout, q: Floats, p: Floats) -> None:
        self._names = tuple(sorted({unit for unit in layout.units if unit is not None}))
        place: dict[str | None, int] = {name: index for index, name in enumerate(self._names)}
        self._unit = np.array([place.get(unit, -1) for unit in layout.units])
        self._entries = tuple(layout.entries)
        self._entry = np.zeros(len(layout.rows), dtype=np.int64)
        self._entry[list(layout.entries.values())] = np.arange(len(self._entries))
        offsets = _first_edges(layout)
        totals = [np.cumsum(row) for row in np.split(p, offsets[1:-1])]
        cumulative = np.concatenate([total / total[-1] for total in totals])
        self._chain = layout.owners, offsets, layout.targets, cumulative, q.T.copy()

    def draw(self, periods: Ints, rng: np.random.Generator) -> Paths:
        """Draw a run in each of these periods or, if that takes too much memory, the first few of them."""
        states = np.empty(_BATCH + MOST_VISITS + 1, dtype=np.int64)
        bounds, opening = np.zeros((2, len(periods) + 1), dtype=np.int64)
        failed = np.zeros(len(periods), dtype=bool)
        runs = _walk(*self._chain, periods, rng, states, bounds, opening, failed)
        bounds = bounds[: runs + 1]
        if (np.diff(bounds) > MOST_VISITS).any():
            raise InputError(
                f"A simulated run passed {MOST_VISITS:,} visits, which is the limit: the model has a loop "
                "that runs almost never leave. `solve` and `fit` have no such limit."
            )
        if not np.diff(bounds).all():
            raise InputError(
                "Some runs of this model end before any visit, and a visit table can't hold those."
            )
        unit = self._unit[states[: bounds[-1]]]
        handled = np.zeros(len(unit), dtype=bool)
        return Paths(
            self._names, bounds, unit, handled, failed[:runs], self._entries, self._entry[opening[:runs]]
        )


@compiled()
def _walk(
    owners: Ints,
    offsets: Ints,
    targets: Ints,
    cumulative: Floats,
    failure: Floats,
    periods: Ints,
    rng: np.random.Generator,
    states: Ints,
    bounds: Ints,
    opening: Ints,
    failed: Mask,
) -> int:
    """Fill the last four arrays until a batch is full or a run is too long, and give the runs made."""
    used = 0
    for run in range(len(periods)):
        state = 0
        while state < len(owners) and used - bounds[run] <= MOST_VISITS:
            if owners[state] < 0:
                opening[run] = state
            else:
                states[used] = state
                used += 1
                if rng.random() < failure[periods[run], owners[state]]:
                    failed[run] = True
                    break
            low, high = offsets[state], offsets[state + 1] - 1
            chance = rng.random() if low < high else 0.0
            while low < high:
                middle = (low + high) // 2
                if chance < cumulative[middle]:
                    high = middle
                else:
                    low = middle + 1
            state = targets[low]
        bounds[run + 1] = used
        if used >= _BATCH:
            return run + 1
    return len(periods)


def length_distribution(layout: Layout, q: Floats, p: Floats, failure: Floats) -> Floats:
    """Give the chance of passing and of failing at each length, from the draws of components and rows."""
    most = int(np.clip(_MOST_WORK // (q.size + p.size), 2, _MOST_LENGTH))
    mass = np.zeros((2, most + 1, q.shape[1]))
    steps = _propagate(layout.owners, _first_edges(layout), layout.targets, q, p, mass[0], mass[1])
    mass[:, steps] = np.maximum(np.stack([1 - failure, failure]) - mass.sum(axis=1), 0.0)
    return mass[:, : steps + 1].transpose(0, 2, 1)


def _plain_propagation(
    owners: Ints, offsets: Ints, targets: Ints, q: Floats, p: Floats, passed: Floats, failed: Floats
) -> int:
    from scipy import sparse

    states, draws, edges = len(owners), p.shape[1], np.arange(len(targets))
    sources = np.repeat(np.arange(states), np.diff(offsets))
    arrivals = sparse.csr_array((np.ones(len(edges)), (targets, edges)), (states + 1, len(edges)))
    here = np.zeros((states + 1, draws))
    here[0] = 1.0
    for edge in edges[owners[sources] < 0]:
        here[targets[edge]] += here[sources[edge]] * p[edge]
    here[:states][owners < 0] = 0.0
    risk = q[owners]
    for step in range(len(passed) - 1):
        failed[step] = (here[:states] * risk).sum(axis=0)
        here = arrivals @ ((here[:states] * (1 - risk))[sources] * p)
        passed[step] = here[states]
        if here[:states].sum() < _LEFT * draws:
            return step + 1
    return len(passed) - 1


@compiled(_PLAIN_WORK, lambda owners, offsets, targets, q, p, *_: p.size, _plain_propagation)
def _propagate(
    owners: Ints, offsets: Ints, targets: Ints, q: Floats, p: Floats, passed: Floats, failed: Floats
) -> int:
    """Move the runs' probability along the chain a visit at a time, and give the number of visits made."""
    states, draws = len(owners), p.shape[1]
    here, there = np.zeros((states + 1, draws)), np.zeros((states + 1, draws))
    here[0] = 1.0
    for state in range(states):  # Those that choose a start come first, and are no visit.
        if owners[state] < 0:
            for edge in range(offsets[state], offsets[state + 1]):
                for d in range(draws):
                    here[targets[edge], d] += here[state, d] * p[edge, d]
    for step in range(len(passed) - 1):
        there.fill(0.0)
        for state in range(states):
            if owners[state] < 0:
                continue
            now, risk = here[state], q[owners[state]]
            for d in range(draws):
                failed[step, d] += now[d] * risk[d]
                now[d] *= 1 - risk[d]
            for edge in range(offsets[state], offsets[state + 1]):
                onward, chance = there[targets[edge]], p[edge]
                for d in range(draws):
                    onward[d] += now[d] * chance[d]
        for d in range(draws):
            passed[step, d] = there[states, d]
        here, there = there, here
        if here[:states].sum() < _LEFT * draws:
            return step + 1
    return len(passed) - 1


def traffic(layout: Layout, probabilities: Floats) -> tuple[list[str], Any]:
    """Give the units, after a start, and the mean steps in a run from each to each and, last, to the end."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    rows, count, sources, targets = layout.rows, len(layout.rows), layout.sources, layout.targets
    seen = np.concatenate([np.add(row.counts, row.probabilities or 0.0) > 0 for row in rows])
    seen |= np.bincount(sources, seen, count)[sources] == 0
    chance = probabilities * seen
    moves = sparse.csc_array((chance, (targets, sources)), (count + 1, count + 1))
    visits = splu(sparse.eye_array(count + 1, format="csc") - _DAMPING * moves).solve(np.eye(1, count + 1)[0])
    owners = [
        unit if row.name == unit else row.component for row, unit in zip(rows, layout.units, strict=True)
    ]
    units = sorted({owner for owner in owners if owner is not None})
    place = {None: 0} | {unit: i + 1 for i, unit in enumerate(units)}
    node = np.array([*(place[owner] for owner in owners), len(units) + 1])
    steps = np.where(node[targets] > 0, np.maximum(visits[sources], 0) * chance, 0.0)
    return units, sparse.csr_array((steps, (node[sources], node[targets])), (len(units) + 1, len(units) + 2))


def _first_edges(layout: Layout) -> Ints:
    return np.searchsorted(layout.sources, np.arange(len(layout.rows) + 1))
