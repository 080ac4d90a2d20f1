"""The calibration study's cells for evidence that is not just whole runs of even components.

Each design draws a simulated system and its counts, and gives the truth from a formula of its own. To add a
cell, write such a function and name it in `DESIGNS`.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import bayesrel as br
from bayesrel._analysis.gate import monte_carlo_test
from bayesrel._analysis.gate.requirement import judge
from bayesrel._analysis.gate.verdicts import MET, TOO_CLOSE
from bayesrel._evidence import END, Counts, EvidenceData, Frozen, Tally
from bayesrel._readers.modelfile.toml import read_model

EXPECTED = (3.2, 7.0, 20.0)
"""Failures expected of the bad part. Just past 3, where none may be seen, a bound is hardest to keep."""
DRAWS = 2000
JUST_MISSES = 1.001


@dataclass(frozen=True)
class Trial:
    """Simulated evidence and its truth. `tests` and `q` are by component, in the order of `names`.

    With an `entry`, the truth is that entry point's. It has no gate, so its bound stands in for one.
    """

    evidence: br.Evidence
    failure: float
    tests: np.ndarray
    q: np.ndarray
    options: dict[str, Any] = field(default_factory=dict)
    entry: str | None = None


def names(count: int) -> list[str]:
    """Name so many components, in sorted order."""
    return [f"c{i:03}" for i in range(count)]


def _evidence(head: str, tests: np.ndarray, failed: np.ndarray, tail: str = "") -> br.Evidence:
    lines = zip(names(len(tests)), tests, failed, strict=True)
    counts = "".join(f"{name} = {{ executions = {n}, failures = {f} }}\n" for name, n, f in lines)
    return br.Evidence(read_model(f"{head}\n[components]\n{counts}{tail}", "simulated.toml"))


def _diagram(tests: np.ndarray, q: np.ndarray, width: int, rng: np.random.Generator) -> Trial:
    """Put groups of `width` parallel units in series, and test each unit alone."""
    groups = np.reshape(names(len(q)), (-1, width))
    blocks = [f"parallel({', '.join(group)})" if width > 1 else group[0] for group in groups]
    head = f'structure = "series({", ".join(blocks)})"'
    failure = 1 - np.prod(1 - q.reshape(-1, width).prod(axis=1))
    return Trial(_evidence(head, tests, rng.binomial(tests, q)), failure, tests, q)


def _entries(tests: np.ndarray, q: np.ndarray, mix: np.ndarray | None, rng: np.random.Generator) -> Trial:
    """Let each run visit one component: in a stated `mix`, or else as often as in the runs."""
    every, failed = names(len(q)), rng.binomial(tests, q)
    shares = ", ".join(f"{name} = {x}" for name, x in zip(every, tests if mix is None else mix, strict=True))
    head = f"start = {{ counts = {{ {shares} }} }}" if mix is None else f"start = {{ {shares} }}"
    rows = "".join(f"{name} = {{ probabilities = {{ end = 1.0 }} }}\n" for name in every)
    failure = np.average(q, weights=tests if mix is None else mix)
    return Trial(_evidence(head, tests, failed, f"[transitions]\n{rows}"), failure, tests, q)


def series(least: int, most: int, bad: int, expected: float, rng: np.random.Generator) -> Trial:
    """Ten in series with log-uniform numbers of tests. The one of rank `bad` in tests is bad."""
    tests = np.sort(np.geomspace(least, most, 1000)[rng.integers(1000, size=10)]).astype(int)
    q = np.full(10, 1e-6)
    q[bad] = expected / tests[bad]
    return _diagram(tests, q, 1, rng)


def uneven_rates(expected: float, rng: np.random.Generator) -> Trial:
    """Ten in series, whose tests and expected failures each vary a hundredfold."""
    tests = (10 ** rng.uniform(2, 4, 10)).astype(int)
    return _diagram(tests, expected * 10 ** rng.uniform(-2, 0, 10) / tests, 1, rng)


def redundant(groups: int, width: int, spread: float, expected: float, rng: np.random.Generator) -> Trial:
    """Groups of parallel units with up to `spread` times fewer tests than 3,000. The least tested is bad."""
    tests = (3000 / spread ** rng.random((groups, width))).astype(int)
    q, worst = np.full(tests.shape, 1e-5), tests.prod(axis=1).argmin()
    q[worst] = expected / tests[worst]
    q[worst, 1:] *= rng.uniform(0.1, 1, width - 1) * min(1, 5 / expected)  # Its partners may show no failure.
    return _diagram(tests.ravel(), q.ravel(), width, rng)


def new_mix(expected: float, rng: np.random.Generator) -> Trial:
    """Twenty entries with 1,000 runs each, and one with 60 that is to get half of the traffic."""
    tests, mix = np.r_[np.full(20, 1000), 60], np.r_[np.full(20, 0.025), 0.5]
    return _entries(tests, np.r_[np.full(20, 0.002), expected / 60], mix, rng)


def rare_bad(others: int, expected: float, rng: np.random.Generator) -> Trial:
    """Whole runs, in which one component of many alike is seldom run, and is bad."""
    tests = np.r_[np.full(others, 60_000 // others), 60]
    return _entries(tests, np.r_[np.full(others, 5e-4), expected / 60], None, rng)


def entries_differ(
    culprits: int, elsewhere: float, mixed: bool, expected: float, rng: np.random.Generator
) -> Trial:
    """Six entries share a path of eight components, of which so many fail more in the seldom-used one.

    The other entries expect `elsewhere` failures. If `mixed`, the rare entry is to get half of the traffic.
    """
    runs, path = np.array([60, 300, 1000, 2000, 5000, 10_000]), names(8)
    q = np.outer(np.ones(6), rng.dirichlet(np.ones(8))) * elsewhere / runs.sum()
    q[0, rng.choice(8, culprits, replace=False)] += 1 - (1 - expected / 60) ** (1 / culprits)
    parts = {}
    for index, count in enumerate(runs.tolist()):
        alive = [count]
        for chance in q[index]:
            alive.append(alive[-1] - int(rng.binomial(alive[-1], chance)))
        parts[f"e{index}"] = Counts(
            count,
            count - alive[-1],
            executions=Tally(dict(zip(path, alive, strict=False))),
            failures=Tally(
                {name: a - b for name, a, b in zip(path, alive, alive[1:], strict=False) if a > b}
            ),
            starts=Tally({path[0]: count}),
            transitions=Tally(dict(zip(zip(path, [*path[1:], END], strict=True), alive[1:], strict=True))),
        )
    evidence = br.Evidence(EvidenceData(Counts.summed(parts.values()), entries=Frozen(parts)))
    failure, unscored = 1 - np.prod(1 - q, axis=1), np.zeros(8)
    if not mixed:
        return Trial(evidence, failure[0], unscored, unscored, {"by_entry": True}, "e0")
    mix = np.r_[0.5, np.full(5, 0.1)]
    return Trial(evidence, mix @ failure, unscored, unscored, {"mix": dict(zip(parts, mix, strict=True))})


DESIGNS: dict[str, Callable[[float, np.random.Generator], Trial]] = {
    "Uneven tests, the least tested is bad": partial(series, 50, 10_000, 0),
    "Uneven tests, the second least tested is bad": partial(series, 50, 10_000, 1),
    "Uneven tests, the most tested is bad": partial(series, 50, 10_000, -1),
    "Nearly even tests, the least tested is bad": partial(series, 750, 1000, 0),
    "Uneven tests and uneven failure rates": uneven_rates,
    "A new mix that leans on a rare entry": new_mix,
    "Ten pairs, evenly tested, one bad": partial(redundant, 10, 2, 1),
    "Five pairs, unevenly tested": partial(redundant, 5, 2, 30),
    "Three in parallel": partial(redundant, 1, 3, 1),
    "Whole runs, a rare bad one among 30": partial(rare_bad, 30),
    "Whole runs, a rare bad one among 200": partial(rare_bad, 200),
    "Entries that differ, the rare one's own figure": partial(entries_differ, 1, 30, False),
    "Entries that differ throughout, the rare one's own figure": partial(entries_differ, 8, 30, False),
    "Entries that differ, a mix that leans on the rare one": partial(entries_differ, 1, 30, True),
    "Entries that differ throughout, the same mix": partial(entries_differ, 8, 30, True),
    "Entries that differ, the same mix, few other failures": partial(entries_differ, 1, 1, True),
}


def may_pass(fit: br.Fit, allowed: float) -> bool:
    """Ask the gate, with few further draws to save time. What is then too close to call counts as a pass."""
    if fit.failure_bound(0.9) > allowed:
        return False
    with mock.patch.object(monte_carlo_test, "MOST_DRAWS", 16_000):
        return judge(fit._posterior, allowed, 0.95).verdict in (MET, TOO_CLOSE)


def cell(design: str, expected: float, repeats: int) -> pd.DataFrame:
    """Give how often the interval, the bound and the components' intervals hold, and the gate passes."""
    rng, records = np.random.default_rng([zlib.crc32(design.encode()), round(10 * expected)]), []
    for seed in range(repeats):
        trial = DESIGNS[design](expected, rng)
        fit = br.Model(trial.evidence, **trial.options).fit(
            DRAWS, chains=1, random_seed=seed, progressbar=False
        )
        if trial.entry:
            draws = fit._posterior.measures[f"entries.{trial.entry}"]
            lower, bound, upper = np.quantile(draws, [0.025, 0.95, 0.975])
            passed = bound <= trial.failure / JUST_MISSES
            records.append((lower <= trial.failure <= upper, trial.failure <= bound, passed, 0, 0))
            continue
        interval, allowed = fit.failure_probability, trial.failure / JUST_MISSES
        often = np.flatnonzero(trial.tests * trial.q >= 5)
        parts = fit.summary().loc[[f"component_failure[{names(len(trial.q))[i]}]" for i in often]]
        held = (parts["lower"] <= trial.q[often]) & (trial.q[often] <= parts["upper"])
        passed = may_pass(fit, allowed)
        covered = interval.lower <= trial.failure <= interval.upper
        records.append((covered, trial.failure <= fit.failure_bound(0.95), passed, held.sum(), len(held)))
    coverage, bound, passes, held, asked = np.mean(records, axis=0)
    figures = {"coverage": coverage, "bound": bound, "component": held / asked if asked else np.nan}
    return pd.DataFrame(
        [{"design": design, "expected": expected, "repeats": repeats, **figures, "gate": passes}]
    )


def falls_short(table: pd.DataFrame) -> pd.Series:
    """Mark the cells that miss a target."""
    return (table["bound"] < 0.92) | (table["component"] < 0.9) | (table["gate"] > 0.07)
