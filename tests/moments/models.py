"""Small models for the tests, and ways to get their moments that share no code with the package's."""

import tempfile
from pathlib import Path

import numpy as np
from scipy import special

import bayesrel as br
from bayesrel._analysis.importance.sweeps import locate


def model(toml, prior="uniform", **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.toml")
        path.write_text(toml, encoding="utf-8")
        return br.Model(br.read(path), prior, **options)


def draws_of(fit, name):
    return fit._posterior.x[locate(fit._posterior.structure, name)[0]]


def random_chain(seed, size=3, rows="known", executions=30, prior="uniform"):
    """A chain with loops, whose rows are "known", counted "pairs" of edges, or counted and "wide"."""
    rng = np.random.default_rng(seed)
    names = [f"c{i}" for i in range(size)]
    lines = ['start = "c0"', "[components]"]
    for name in names:
        runs = int(rng.integers(executions // 3, executions))
        lines.append(f"{name} = {{ executions = {runs}, failures = {rng.integers(0, 4)} }}")
    lines.append("[transitions]")
    for i, name in enumerate(names):
        others = [] if rows == "pairs" else list(rng.choice(names, 2))
        targets = list(dict.fromkeys([names[(i + 1) % size], *others, "end"]))
        counts = rng.integers(1, max(4, executions // 15), len(targets))
        key, values = ("probabilities", counts / counts.sum()) if rows == "known" else ("counts", counts)
        cells = ", ".join(f"{target} = {value}" for target, value in zip(targets, values, strict=True))
        lines.append(f"{name} = {{ {key} = {{ {cells} }} }}")
    return model("\n".join(lines), prior)


def dense_reliability(structure, x):
    """Cheung's formula by a dense solve, for real or complex parameters that need not sum to 1."""
    number = {row.name: i for i, row in enumerate(structure.rows)}
    moves = np.zeros((len(number), len(number) + 1), dtype=x.dtype)
    for i, row in enumerate(structure.rows):
        works = 1 if row.component is None else 1 - x[structure.components.index(row.component)]
        for j, target in enumerate(row.targets):
            moves[i, number.get(target, -1)] += works * x[structure.parameters.row(i).start + j]
    return np.linalg.solve(np.eye(len(number)) - moves[:, :-1], moves[:, -1])[0]


def taylor(structure, point, step=1e-5):
    """The reliability, its gradient by the complex step, and its Hessian by differences of that."""
    axes = np.eye(len(point))

    def gradient(at):
        return np.array([dense_reliability(structure, at + 1e-30j * axis).imag / 1e-30 for axis in axes])

    hessian = np.array([gradient(point + step * axis) - gradient(point - step * axis) for axis in axes])
    return dense_reliability(structure, point), gradient(point), hessian / (2 * step)


def expansions(structure, point, x):
    """The first- and second-order expansions of the reliability about a point, at each draw."""
    value, gradient, hessian = taylor(structure, point)
    change = x - point[:, None]
    first = value + gradient @ change
    return first, first + ((hessian @ change) * change).sum(axis=0) / 2


def quadrature(system):
    """Points and weights that are exact to degree 9 for the Betas, and for rows broken like a stick."""
    parts, rows = system.components, system.rows
    shapes = list(zip(parts.alpha + parts.failures, parts.beta + parts.exposure, strict=True))
    for row in rows.uncertain:
        weights = (rows.alpha + rows.counts)[row]
        shapes += [(weights[i], weights[i + 1 :].sum()) for i in range(len(weights) - 1)]
    rules = [special.roots_jacobi(5, b - 1, a - 1) for a, b in shapes]
    grids = np.meshgrid(*((points + 1) / 2 for points, _ in rules), indexing="ij")
    weight = np.prod(np.meshgrid(*(w / w.sum() for _, w in rules), indexing="ij"), axis=0).ravel()
    values = iter(grid.ravel() for grid in grids)
    components = [next(values) for _ in parts.fixed]
    edges = np.tile(rows.stated[:, None], len(weight))
    for row in rows.uncertain:
        left = 1.0
        for edge in range(row.start, row.stop - 1):
            edges[edge] = left * next(values)
            left = left - edges[edge]
        edges[row.stop - 1] = left
    return np.vstack([components, edges]), weight


def four_moments(values, weights=None):
    mean = np.average(values, weights=weights)
    variance, third, fourth = (np.average((values - mean) ** n, weights=weights) for n in (2, 3, 4))
    return np.array([mean, variance, third / variance**1.5, fourth / variance**2])


def figures(shape):
    return np.array([shape.mean, shape.variance, shape.skewness, shape.kurtosis])


def assert_within_sampling_error(found, values, count=4):
    """Hold the first `count` figures to 4.5 standard errors, which come from 40 batches of the draws."""
    batches = np.array([four_moments(batch) for batch in np.array_split(values, 40)])
    gaps = (figures(found) - four_moments(values)) / (batches.std(axis=0, ddof=1) / np.sqrt(40))
    assert np.abs(gaps[:count]).max() < 4.5, gaps
