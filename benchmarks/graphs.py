"""Simulated evidence for chains of four shapes, at any size."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from bayesrel._evidence import END, Counts, EvidenceData, Tally
from bayesrel._public_evidence import Evidence

Edges = set[tuple[int, int]]


def call_graph(size: int, seed: int = 0, edges: int | None = None) -> Evidence:
    """Make a tree of calls with shortcuts, shared hubs and loops. It has 5 edges a component by default.

    Each component is called from one of the 20 before it. Of the further edges, half go to hubs (one
    component in 50, some far busier than others), a fifth loop back to a caller up to three levels up,
    and the rest skip to one of the next 20. Hubs pass control on to their callers.
    """
    rng = np.random.default_rng(seed)
    caller = np.maximum(np.arange(size) - rng.integers(1, 21, size), 0)
    links = {(int(caller[i]), i) for i in range(1, size)}
    hubs = rng.choice(size, max(1, size // 50), replace=False)
    busy = np.cumsum(1 / np.arange(1, len(hubs) + 1))
    wanted = min(5 * size if edges is None else edges, size * size // 3)
    while len(links) < wanted:
        source, kind = int(rng.integers(size)), rng.random()
        if kind < 0.5:
            hub = int(hubs[np.searchsorted(busy, rng.random() * busy[-1])])
            links.add((source, hub) if kind < 0.4 else (hub, source))
        elif kind < 0.7:
            target = source
            for _ in range(rng.integers(4)):
                target = int(caller[target])
            links.add((source, target))
        else:
            links.add((source, min(source + int(rng.integers(1, 21)), size - 1)))
    return _counted(size, links, rng)


def long_chain(size: int, seed: int = 0) -> Evidence:
    """Make a pipeline in which each stage may send the work back a step."""
    links = {(i, j) for i in range(size) for j in (i - 1, i + 1) if 0 <= j < size}
    return _counted(size, links, np.random.default_rng(seed), exits=[size - 1])


def grid(size: int, seed: int = 0) -> Evidence:
    """Make a nearly square grid with moves to the four neighbours."""
    width = math.isqrt(size)
    pairs = [(i, i + 1) for i in range(size - 1) if (i + 1) % width]
    pairs += [(i, i + width) for i in range(size - width)]
    return _counted(size, {*pairs, *((j, i) for i, j in pairs)}, np.random.default_rng(seed))


def expander(size: int, seed: int = 0, degree: int = 4) -> Evidence:
    """Make a ring with further edges to components chosen at random: the worst case for elimination."""
    rng = np.random.default_rng(seed)
    links = {(i, (i + 1) % size) for i in range(size)}
    links.update((i, int(j)) for i in range(size) for j in rng.integers(size, size=degree - 1))
    return _counted(size, links, rng)


SHAPES = {"call graph": call_graph, "long chain": long_chain, "grid": grid, "expander": expander}


def _counted(size: int, links: Edges, rng: np.random.Generator, exits: Sequence[int] = ()) -> Evidence:
    """Put random counts on the edges. Without stated exits, a run may end at one component in five."""
    names = [f"c{i:0{len(str(size - 1))}}" for i in range(size)]
    if not exits:
        onward = {i for i, j in links if j > i}
        exits = [i for i in range(size) if i not in onward or rng.random() < 0.2]
    pairs = [(names[i], names[j]) for i, j in sorted(links)] + [(names[i], END) for i in exits]
    moves = dict(zip(pairs, rng.integers(200, 2000, len(pairs)).tolist(), strict=True))
    left = dict.fromkeys(names, 0)
    for (source, _), count in moves.items():
        left[source] += count
    rates = rng.lognormal(math.log(2e-4), 1.0, size)
    failures = dict(zip(names, rng.poisson(rates * list(left.values())).tolist(), strict=True))
    return Evidence(
        EvidenceData(
            Counts(
                executions=Tally({name: left[name] + failures[name] for name in names}),
                failures=Tally({name: count for name, count in failures.items() if count}),
                starts=Tally({names[0]: left[names[0]]}),
                transitions=Tally(moves),
            )
        )
    )
