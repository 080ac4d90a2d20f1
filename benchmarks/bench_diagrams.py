"""Block diagrams: a posterior's draws through 500 units, beside RePyability; and what is too large."""

from __future__ import annotations

import importlib.util
import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from bayesrel._evidence import Declared, EvidenceData, Gate
from bayesrel._structures.base import Options, Structure
from bayesrel._structures.registry import build_structure
from bayesrel._support.errors import InputError
from benchmarks.harness import Result, best_of, faster, figure, under
from benchmarks.rbd import as_rbd

TITLE = "Block diagrams"
DRAWS = 4000

Case = tuple[Gate, Callable[[], tuple[Any, list[int]]]]


def _built(gate: Gate) -> Structure:
    return build_structure(EvidenceData(declared=Declared(diagram=gate)), Options())


def _names(units: int, size: int) -> list[tuple[str, ...]]:
    return [tuple(f"u{start + i}" for i in range(size)) for start in range(0, units, size)]


def _in_series(stages: list[Gate]) -> Gate:
    return Gate(len(stages), tuple(stages))


def _pairs(units: int) -> Case:
    gate = _in_series([Gate(1, pair) for pair in _names(units, 2)])
    return gate, partial(as_rbd, gate)


def _mixed(units: int) -> Case:
    stages = [
        (Gate(1, u[:2]), Gate(2, u[2:5]), Gate(1, (Gate(2, u[5:7]), Gate(3, u[7:]))))
        for u in _names(units, 10)
    ]
    gate = _in_series(list(itertools.chain(*stages)))
    return gate, partial(as_rbd, gate)


def _bridges(units: int) -> Case:
    stages, edges = [], []
    for i, (a, b, c, d, e) in enumerate(_names(units, 5)):
        stages.append(Gate(1, (Gate(2, (a, d)), Gate(2, (b, e)), Gate(3, (a, c, e)))))
        edges += [(i, a), (i, b), (a, d), (b, e), (a, c), (c, e), (d, i + 1), (e, i + 1)]

    def peer() -> tuple[Any, list[int]]:
        from repyability import RBD

        return RBD(edges), list(range(1, len(stages)))

    return _in_series(stages), peer


def _through(title: str, case: Case) -> Result:
    """Time the draws alone. Each side has built its diagram, and gets all draws at once in its own layout."""
    structure = _built(case[0])
    x = np.random.default_rng(0).beta(2, 200, (structure.size, DRAWS))
    ours, failure = best_of(lambda: structure.failure(x), 30)
    work = f"{DRAWS:,} draws through {structure.size} units: {title}"
    if importlib.util.find_spec("repyability") is None:
        return Result(work, "RePyability", ours=figure(ours), peer="not installed")
    rbd, junctions = case[1]()
    given = dict(zip(structure.components, 1 - x, strict=True)) | dict.fromkeys(junctions, np.ones(DRAWS))
    rbd.system_probability(given)
    peer, reliability = best_of(lambda: rbd.system_probability(given), 30)
    np.testing.assert_allclose(1 - reliability, failure, rtol=1e-9)
    return faster(work, "RePyability", ours, peer, None)


def _refusal() -> Result:
    rng = np.random.default_rng(0)
    paths = tuple(Gate(6, tuple(f"u{i}" for i in rng.choice(200, 6, replace=False))) for _ in range(400))

    def refused() -> bool:
        try:
            _built(Gate(1, paths))
        except InputError:
            return True
        return False

    seconds, was_refused = best_of(refused, 1)
    assert was_refused
    return under("Refusing 400 random paths over 200 units, too tangled to solve exactly", seconds, 10, "s")


def measure(quick: bool) -> Iterator[Result]:
    units = 50 if quick else 500
    yield _through("duplicated stages", _pairs(units))
    yield _through("pairs, votes and lanes", _mixed(units))
    yield _through("bridges", _bridges(units))
    if not quick:
        yield _refusal()
