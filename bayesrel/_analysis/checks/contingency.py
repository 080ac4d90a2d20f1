"""A test of independence in many sparse tables at once.

Chi-square and G tests lose their size here twice over: most cells expect less than one count, and a loop
makes a line's total depend on its own outcomes. The tail of one cell against the rest of its table suffers
from neither, so each cell gets that test, and the many tests are then allowed for.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesrel._analysis.checks.result import Panel
from bayesrel._support.arrays import Floats, Ints

Cell = tuple[Any, Any, Any]
"""A table, a line of it, and a column."""

_SHOWN = 8


@dataclass(frozen=True)
class Excess:
    """A cell with `count` of its line's `total`, where the whole table has the `share` in that column."""

    cell: Cell
    count: float
    total: float
    share: float
    elsewhere: float


@dataclass(frozen=True)
class Association:
    """How far the columns of some tables depend on their lines.

    Attributes
    ----------
    moved
        The counts that would have to change column for the tables to be independent.
    excesses
        The cells that are furthest above independence, the furthest first.
    """

    p_value: float
    moved: float
    excesses: tuple[Excess, ...]

    def panel(self, title: str, x: str, labels: list[str]) -> Panel:
        """Set those cells' shares of their lines beside what independence predicts."""
        count, total, share = np.array([(e.count, e.total, e.share) for e in self.excesses]).T
        # The Beta quantiles that continue a binomial's between its whole numbers.
        ends = [special.betaincinv(total * share, total * (1 - share), level) for level in (0.025, 0.975)]
        lines = (tuple(line.tolist()) for line in (count / total, share, *ends))
        return Panel(title, x, "share of visits", tuple(labels), *lines)


def association(cells: Mapping[Cell, int]) -> Association | None:
    """Test that in every table the column is independent of the line. None if no table is 2 by 2 or more."""
    keys = sorted(key for key, count in cells.items() if count > 0)
    if not keys:
        return None
    count = np.array([cells[key] for key in keys], dtype=float)
    table = _numbered([key[0] for key in keys])
    line, column = _numbered([key[:2] for key in keys]), _numbered([key[::2] for key in keys])
    margins = np.array([np.bincount(group, count)[group] for group in (table, line, column)], dtype=float)
    lines, columns = (np.bincount(table[np.unique(part, return_index=True)[1]]) for part in (line, column))
    testable = (lines > 1) & (columns > 1)
    if not testable.any():
        return None
    kept = np.flatnonzero(testable[table])
    table, count, (total, across, down) = table[kept], count[kept], margins[:, kept]
    tests = np.where(lines * columns == 4, 2, lines * columns)  # Opposite cells of a 2 by 2 are one test.
    score = tail_score(count, across, down, total)
    by_table = np.ones(len(tests))
    np.minimum.at(by_table, table, special.ndtr(-score) * tests[table])
    share, elsewhere = down / total, (down - count) / (total - across)
    # Of two cells that are one test, the rarer column tells more.
    order = np.lexsort((share, -np.round(score, 6)))[:_SHOWN]
    return Association(
        combined(by_table[testable]),
        float(np.maximum(count - across * share, 0).sum()),
        tuple(Excess(keys[kept[i]], count[i], across[i], share[i], elsewhere[i]) for i in order),
    )


def _numbered(keys: list[Hashable]) -> Ints:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def tail_score(count: Floats, across: Floats, down: Floats, total: Floats) -> Floats:
    """Give the normal score of Fisher's exact upper tail, for a cell with these margins.

    This is the double saddlepoint approximation with a continuity correction, which takes the same time at
    any count. It is minus infinity for a cell that is not above its expectation.
    """
    a = count - 0.5
    gap = a - across * down / total
    score = np.full(len(a), -np.inf)
    above = gap > 0
    a, gap, across, down, total = (values[above] for values in (a, gap, across, down, total))
    margins = [(i, j) for i in (across, total - across) for j in (down, total - down)]
    expected = np.array([i * j / total for i, j in margins])
    sign = np.array([[1], [-1], [-1], [1]])
    observed = np.array([a, across - a, down - a, total - across - down + a])
    logs = np.log1p(sign * gap / expected)
    root = np.sqrt(np.maximum(2 * (observed * logs - sign * gap).sum(axis=0), 1e-6))
    information = np.exp(logs.sum(axis=0)) / (1 / expected).sum(axis=0)
    wald = 2 * np.sinh((sign * logs).sum(axis=0) / 2) * np.sqrt(information)
    score[above] = np.maximum(root + np.log(wald / root) / root, 0.0) * (root > 0.01)
    return score


def combined(p_values: Floats) -> float:
    """Join independent p-values, so as to notice one that is tiny, or many that are small.

    The k-th smallest of m uniforms is Beta(k, m - k + 1). The smallest gets half of the level, and the 2nd,
    4th, 8th and so on share the rest.
    """
    ordered, count = np.sort(p_values), len(p_values)
    ranks = 2 ** np.arange(count.bit_length())
    tails = special.betainc(ranks, count - ranks + 1, ordered[ranks - 1])
    weights = np.where(ranks == 1, max(len(ranks) - 1, 1), 1)
    return float(min(1.0, (tails * weights.sum() / weights).min()))
