"""How unpredictable the flow of control is, in bits (Goseva-Popstojanova and Hamill, equation 7)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrel._analysis.row_visits import LEAK, row_visits
from bayesrel._structures.base import Structure
from bayesrel._support.arrays import Floats

_ENDLESS = 1e100


@dataclass(frozen=True, eq=False)
class Entropies:
    """Entropies when nothing fails. They are NaN where there is no row.

    Attributes
    ----------
    components
        That of a component's row or, if it has several, their mean over its visits.
    visits
        Of each row in a run.
    per_run, per_visit
        The entropy of a run's whole path, and that divided by its expected length.
    """

    rows: Floats
    components: Floats
    visits: Floats
    per_run: float
    per_visit: float


def entropies(structure: Structure, point: Floats) -> Entropies:
    """Give the entropy of each row, each component and the whole chain at a point."""
    count, rows = len(structure.components), structure.rows
    if not rows:
        return Entropies(np.zeros(0), np.full(count, np.nan), np.zeros(0), np.nan, np.nan)
    own = np.add.reduceat(special.entr(point[count:]), structure.offsets[:-1] - count) / np.log(2)
    visits = row_visits(structure, point[count:])
    place: dict[str | None, int] = {name: index for index, name in enumerate(structure.components)}
    owners = np.array([place.get(row.component, count) for row in rows])
    weights = visits + LEAK  # Rows that no run reaches count alike.
    bits, total = (np.bincount(owners, values, count + 1)[:count] for values in (weights * own, weights))
    per_run, length = float(visits @ own), visits[[row.component is not None for row in rows]].sum()
    return Entropies(
        own,
        np.divide(bits, total, out=np.full(count, np.nan), where=total > 0),
        np.where(visits > _ENDLESS, np.inf, visits),
        np.inf if per_run > _ENDLESS else per_run,
        per_run / float(length) if length else np.nan,
    )
