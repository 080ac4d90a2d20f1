"""Small models from text, and checks that any structure's derivatives must pass."""

import numpy as np

import bayesrel as br
from bayesrel._readers.modelfile.toml import read_model


def table(values):
    return "{ " + ", ".join(f"{key} = {value!r}" for key, value in values.items()) + " }"


def model_text(components, *, rows=None, start=None, structure=None, correlations=None, causes=None):
    """Components are dictionaries of keys, or failure probabilities."""
    lines = [f'structure = "{structure}"' if structure else f'start = "{start or next(iter(rows))}"']
    lines.append("[components]")
    for name, spec in components.items():
        lines.append(f"{name} = {table(spec if isinstance(spec, dict) else {'failure_probability': spec})}")
    if rows:
        lines.append("[transitions]")
        lines += [f"{name} = {{ probabilities = {table(row)} }}" for name, row in rows.items()]
    for (a, b), value in (correlations or {}).items():
        lines += ["[[correlations]]", f'between = ["{a}", "{b}"]', f"value = {value!r}"]
    for cause, victims in (causes or {}).items():
        lines += ["[[common_causes]]", f'component = "{cause}"', f"takes_down = {list(victims)!r}"]
    return "\n".join(lines) + "\n"


def evidence(components, **parts):
    return br.Evidence(read_model(model_text(components, **parts), "model.toml"))


def rate(failure_rate, mean_time=None):
    return {"failure_rate": failure_rate} | ({"mean_time": mean_time} if mean_time else {})


def at_point(source, **options):
    system = br.Model(source, **options)._system
    return system.structure, system.observed_point()


def random_rows(rng, names, ends=True):
    """Each state leads to the next and to some others, and the last to the end or to the first."""
    rows = {}
    for name, after in zip(names, [*names[1:], "end" if ends else names[0]], strict=True):
        targets = sorted({after, *rng.choice(names, 2).tolist()})
        rows[name] = dict(zip(targets, rng.dirichlet([2] * len(targets)).tolist(), strict=True))
    return rows


def assert_derivatives(structure, point, seed=0, rel=2e-6):
    """Hold the gradient and the curvature to central differences, along directions that keep rows' sums."""
    directions = np.random.default_rng(seed).normal(size=(len(point), 3)) * point[:, None]
    for start, stop in zip(
        structure.parameters.row_bounds[:-1], structure.parameters.row_bounds[1:], strict=True
    ):
        directions[start:stop] -= point[start:stop, None] * directions[start:stop].sum(axis=0)
    step, x = 1e-5, point[:, None]
    above, below = x + step * directions, x - step * directions
    failure, slope = structure.gradient(x)
    np.testing.assert_allclose(failure, structure.failure(x), rtol=1e-12)
    expected = (structure.failure(above) - structure.failure(below)) / (2 * step)
    np.testing.assert_allclose(slope[:, 0] @ directions, expected, rtol=rel, atol=1e-9 * failure[0])
    bent = directions.T @ (structure.gradient(above)[1] - structure.gradient(below)[1]) / (2 * step)
    found = directions.T @ structure.curvature(point)(directions)
    np.testing.assert_allclose(found, bent, rtol=rel, atol=1e-8 * failure[0])
