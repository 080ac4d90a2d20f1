"""Simulated systems, with and without the faults that the checks look for."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrel._evidence import Declared, EvidenceData, Known, RowSpec
from bayesrel._inference.settings import Settings
from bayesrel._inference.system import describe
from bayesrel._readers.batches import NO_TIME
from bayesrel._structures.runs import batches
from tests.checks.simulated_evidence import counted, simulated_evidence

EPOCH = 1_700_000_000 * 10**9
DAY = 86_400 * 10**9


def stated(start, rows, failure):
    """The structure and parameters of a chain. `failure` is one probability, or one for each component."""
    chances = failure if isinstance(failure, dict) else dict.fromkeys(rows, failure)
    declared = Declared(
        {name: Known(chances[name]) for name in rows},
        {name: RowSpec(row) for name, row in rows.items()},
        RowSpec(start),
    )
    system = describe(EvidenceData(declared=declared), Settings())
    return system.structure, system.observed_point()


SHOP = {
    "web": {"cart": 0.5, "search": 0.4, "end": 0.1},
    "api": {"cart": 0.3, "db": 0.7},
    "search": {"search": 0.3, "db": 0.5, "end": 0.2},
    "cart": {"db": 0.8, "web": 0.2},
    "db": {"db": 0.2, "cart": 0.2, "end": 0.6},
}


def shop(failure=0.01):
    """Five components with loops, and two entry points."""
    return stated({"web": 0.6, "api": 0.4}, SHOP, failure)


def tangle(size, entries, ending, failure, seed=0):
    """A random graph with uneven rows, in which each component ends a run with probability `ending`."""
    rng, names = np.random.default_rng(seed), [f"c{i}" for i in range(size)]
    rows = {}
    for name in names:
        shares = rng.dirichlet([0.7] * 4) * (1 - ending)
        rows[name] = {
            **dict(zip(rng.choice(names, 4, replace=False).tolist(), shares, strict=True)),
            "end": ending,
        }
    return stated(dict.fromkeys(names[:entries], 1 / entries), rows, failure)


def retries():
    """A hundred entry points with a run or two each, all into one long loop."""
    rows = {f"e{i}": {"loop": 1.0} for i in range(100)}
    return stated(dict.fromkeys(rows, 0.01), {**rows, "loop": {"loop": 0.95, "end": 0.05}}, 0.005)


def draw(system, runs, rng, scales=(1.0,), uneven=False):
    """Runs over a day, whose equal parts multiply the failure probabilities by `scales`."""
    structure, point = system
    points = np.tile(point[:, None], len(scales))
    count = len(structure.components)
    points[:count] = np.minimum(points[:count] * scales, 1.0)
    when = rng.beta(0.5, 4, runs) if uneven else rng.random(runs)
    periods, times = (when * len(scales)).astype(int), EPOCH + (when * DAY).astype(np.int64)
    return simulated_evidence(structure, points, runs, rng, periods=periods, times=times)


def disguised(system, runs, rng):
    """Runs in which `name#state` is counted as `name`, which hides that part of the state."""
    (paths,) = batches(system[0].simulator(system[1][:, None]), runs, rng)
    names, place = np.unique([name.partition("#")[0] for name in paths.names], return_inverse=True)
    return counted(
        replace(paths, names=tuple(names.tolist()), unit=place[paths.unit]), np.full(runs, NO_TIME)
    )


def remembering(strength=0.3):
    """`db` tends to go on to `x` after `a`, and to `y` after `b`."""
    rows = {
        "web": {"a": 0.5, "b": 0.5},
        "a": {"db#a": 1.0},
        "b": {"db#b": 1.0},
        "db#a": {"x": 0.5 + strength / 2, "y": 0.5 - strength / 2},
        "db#b": {"x": 0.5 - strength / 2, "y": 0.5 + strength / 2},
        "x": {"web": 0.3, "end": 0.7},
        "y": {"end": 1.0},
    }
    return stated({"web": 1.0}, rows, 0.01)


def two_kinds(named=True, loops=(0.3, 0.7), failures=(0.01, 0.01)):
    """Two kinds of request that share `db`, and start at different components only if `named`."""
    heads = ("read", "write") if named else ("web#0", "web#1")
    rows, chances = {}, dict.fromkeys(heads, 0.01)
    for kind, head in enumerate(heads):
        rows[head] = {f"db#{kind}": 1.0}
        rows[f"db#{kind}"] = {f"db#{kind}": loops[kind], "end": 1 - loops[kind]}
        chances[f"db#{kind}"] = failures[kind]
    return stated(dict.fromkeys(heads, 0.5), rows, chances)


def fixed_loop():
    """A loop that always runs five times."""
    rows = {f"db#{i}": {f"db#{i + 1}" if i < 4 else "end": 1.0} for i in range(5)}
    return stated({"db#0": 1.0}, rows, 0.01)


def outcomes_only(runs, rng, failure=0.03):
    """A visit table of the shop, in which failed runs go on to their end and name no culprit."""
    structure, point = shop(0.0)
    (paths,) = batches(structure.simulator(point[:, None]), runs, rng)
    lengths = np.diff(paths.bounds)
    failed = rng.random(runs) > (1 - failure) ** lengths
    by_run = {
        "run": np.arange(runs),
        "outcome": np.where(failed, "fail", "pass"),
        "time": EPOCH + (rng.random(runs) * DAY).astype(np.int64),
    }
    columns = {name: np.repeat(values, lengths) for name, values in by_run.items()}
    return pd.DataFrame({**columns, "component": np.array(paths.names)[paths.unit], "status": "ok"})
