"""Twenty correlated components exactly, a fit of them, and systems too large to solve exactly."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import combinations

import numpy as np

import bayesrel as br
from bayesrel._evidence import Counts, Declared, EvidenceData, Frozen, Gate, Known, Tally
from bayesrel._public_evidence import Evidence, data_of
from bayesrel._support.arrays import Floats
from benchmarks.harness import Result, best_of, faster, figure

TITLE = "Correlated failures"
PATIENCE = 30.0


def system(size: int, needed: int, scale: float = 0.02, counted: bool = False) -> Evidence:
    """Simulate units of which some are needed, with unequal reliabilities and every pair correlated."""
    rng = np.random.default_rng(size)
    names = [f"u{i:02}" for i in range(size)]
    failure = dict(zip(names, (scale * rng.uniform(0.5, 1.5, size)).tolist(), strict=True))
    correlations = Frozen({pair: rng.uniform(0.02, 0.08) for pair in combinations(names, 2)})
    diagram = Gate(needed, tuple(names))
    if not counted:
        known = Frozen({name: Known(value) for name, value in failure.items()})
        return Evidence(EvidenceData(Counts(), Declared(known, diagram=diagram, correlations=correlations)))
    failures = Tally({name: round(1e5 * value) for name, value in failure.items()})
    counts = Counts(executions=Tally(dict.fromkeys(names, 10**5)), failures=failures)
    return Evidence(EvidenceData(counts, Declared(diagram=diagram, correlations=correlations)))


def every_outcome(evidence: Evidence) -> tuple[float, Floats]:
    """Tabulate the probability of every outcome, adding bayesrel's shocks one at a time.

    Give the sum of those that fail, and the table.
    """
    declared, system = data_of(evidence).declared, br.Model(evidence)._system
    failure = system.observed_point()
    shocks = system.structure.units.groups[0].split(-np.log1p(-failure)[:, None])
    size = len(failure)
    outcomes, chances = np.arange(2**size), np.zeros(2**size)
    chances[0] = 1.0
    masks, hazards = np.r_[shocks.masks[:, 0], 1 << np.arange(size)], np.r_[shocks.hazards, shocks.left][:, 0]
    for mask, hazard in zip(masks, hazards, strict=True):
        chances = chances * np.exp(-hazard) + np.bincount(
            outcomes | mask, chances * -np.expm1(-hazard), 2**size
        )
    down = sum(outcomes >> unit & 1 for unit in range(size))
    return float(chances[size - down < declared.diagram.k].sum()), chances


def _require_moments(evidence: Evidence, chances: Floats) -> None:
    """Check a table of all outcomes against every stated probability and correlation."""
    failure, stated = br.Model(evidence)._system.observed_point(), data_of(evidence).declared.correlations
    down = (np.arange(len(chances))[:, None] >> np.arange(len(failure)) & 1).astype(np.uint8)
    both = sum(
        (down[i : i + 2**16].T * chances[i : i + 2**16]) @ down[i : i + 2**16]
        for i in range(0, len(down), 2**16)
    )
    spread = np.sqrt(failure * (1 - failure))
    correlations = (both - np.outer(failure, failure)) / np.outer(spread, spread)
    np.testing.assert_allclose(np.diag(both), failure, rtol=1e-9)
    np.testing.assert_allclose(
        correlations[np.triu_indices(len(failure), 1)], list(stated.values()), rtol=1e-8
    )


def verdict(evidence: Evidence) -> str:
    """Solve, and say how that ended."""
    try:
        notes = br.solve(evidence).notes
    except br.InputError as refusal:
        return "refused, with bounds" if "is from" in str(refusal) else "refused"
    return "bounded" if any("left out" in note for note in notes) else "exact"


def measure(quick: bool) -> Iterable[Result]:
    """Yield the rows of the table."""
    size = 12 if quick else 20
    br.solve(system(10, 5))  # Loads the compiled loops.
    evidence = system(size, size // 2)
    ours, solution = best_of(lambda: br.solve(evidence))
    peer, (expected, chances) = best_of(lambda: every_outcome(evidence))
    _require_moments(evidence, chances)
    np.testing.assert_allclose(solution.failure_probability, expected, rtol=1e-10)
    assert verdict(evidence) == "exact"
    work = f"{size // 2} of {size} components, every pair correlated, exactly"
    yield faster(work, "a table of all outcomes, in numpy", ours, peer)

    model = br.Model(system(size, size * 3 // 4, 0.002, counted=True))
    draws = 50 if quick else 1000
    seconds, _ = best_of(lambda: model.fit(draws, random_seed=1, progressbar=False), 1)
    yield Result(
        f"A fit of {4 * draws:,} draws, {size} components, every pair correlated", ours=figure(seconds)
    )

    for count, scale in [(100, 0.02)] if quick else [(40, 0.002), (60, 0.2), (100, 0.02)]:
        evidence = system(count, count // 2, scale)
        seconds, ending = best_of(lambda evidence=evidence: verdict(evidence), 1)
        yield Result(
            f"{count} components, every pair correlated",
            target=f"bounds or a refusal within {PATIENCE:g} s",
            ours=f"{figure(seconds)}, {ending}",
            met=seconds < PATIENCE,
        )
