"""Random chains, and their answers in exact rational arithmetic by textbook Gaussian elimination."""

from fractions import Fraction

import numpy as np

from bayesrel._evidence import END, Counts, Declared, EvidenceData, Frozen, Like, Tally
from bayesrel._public_evidence import Evidence, data_of
from bayesrel._structures.base import Options
from bayesrel._structures.chain.layout import lay_out
from bayesrel._structures.chain.structure import Chain


def chain_of(evidence, core=None, **options):
    data = data_of(evidence) if isinstance(evidence, Evidence) else evidence
    return Chain(lay_out(data, Options(**options)), core)


def random_chain(rng, size, degree=3, core=None):
    """A chain with loops, several starts, and a unit that is like another."""
    names = [f"c{i:03}" for i in range(size)]
    edges = dict.fromkeys(zip(names, [*names[1:], END], strict=True), 1)
    edges.update({(a, str(b)): 1 for a in names for b in rng.choice([*names, END], rng.integers(degree + 1))})
    starts = Tally({names[0]: 1, str(rng.choice(names)): 1})
    like = Frozen({names[-1]: Like(names[0])} if size > 2 else {})
    return chain_of(EvidenceData(Counts(starts=starts, transitions=Tally(edges)), Declared(like)), core)


def random_point(rng, chain, scale=0.1):
    """Values whose rows sum to exactly 1 in binary."""
    parts = [scale * rng.integers(1, 1024, len(chain.components)) / 1024]
    for row in chain.rows:
        cuts = np.sort(rng.choice(np.arange(1, 1024), len(row.targets) - 1, replace=False))
        parts.append(np.diff([0, *cuts, 1024]) / 1024)
    return np.concatenate(parts)


def random_direction(rng, chain):
    """A direction that keeps every row's sum exactly."""
    direction = rng.integers(-8, 9, chain.size).astype(float)
    for first, last in zip(chain.parameters.row_bounds[:-1], chain.parameters.row_bounds[1:], strict=True):
        direction[first] -= direction[first:last].sum()
    return direction


def solve(matrix, rhs):
    rows = [[*row, value] for row, value in zip(matrix, rhs, strict=True)]
    for k in reversed(range(len(rows))):
        rows[k] = pivot = [value / rows[k][k] for value in rows[k]]
        for i, row in enumerate(rows):
            if i != k and row[k]:
                rows[i] = [a - row[k] * b if b else a for a, b in zip(row, pivot, strict=True)]
    return [row[-1] for row in rows]


def system(chain, point):
    """I - Q, and each state's probabilities of failing and of ending. It reads only the public rows."""
    values = [Fraction(value) for value in point]
    number = {row.name: index for index, row in enumerate(chain.rows)}
    matrix = [[Fraction(i == j) for j in range(len(number))] for i in range(len(number))]
    failing, ending = [], [Fraction(0)] * len(number)
    for i, row in enumerate(chain.rows):
        failing.append(
            Fraction(0) if row.component is None else values[chain.components.index(row.component)]
        )
        for target, p in zip(row.targets, values[chain.parameters.row_bounds[i] :], strict=False):
            if target == END:
                ending[i] = (1 - failing[i]) * p
            else:
                matrix[i][number[target]] -= (1 - failing[i]) * p
    return matrix, failing, ending


def failure(chain, point):
    matrix, failing, _ = system(chain, point)
    return solve(matrix, failing)[0]


def success(chain, point):
    matrix, _, ending = system(chain, point)
    return solve(matrix, ending)[0]


def visits(chain, point):
    matrix = system(chain, point)[0]
    return solve(list(zip(*matrix, strict=True)), [Fraction(i == 0) for i in range(len(matrix))])


STEP = Fraction(1, 2**250)


def moved(point, *directions):
    return [
        Fraction(value) + STEP * sum(map(Fraction, steps))
        for value, *steps in zip(point, *directions, strict=True)
    ]


def slope(function, chain, point, direction):
    """A derivative, by an exact difference over a step so small that its error is far below a double's."""
    return float((function(chain, moved(point, direction)) - function(chain, point)) / STEP)


def bend(chain, point, u, v):
    corners = [failure(chain, moved(point, *steps)) for steps in ((u, v), (u,), (v,), ())]
    return float((corners[0] - corners[1] - corners[2] + corners[3]) / STEP**2)
