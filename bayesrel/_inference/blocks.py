"""The log likelihood of counts, where the model has none for a whole run.

The model takes each counted execution, transition and test as an independent trial. They are dealt at random
into blocks, whose log likelihoods add up to that of all the counts. LOO then leaves out a block at a time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayesrel._evidence import Counts, Frozen
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.system import System, describe
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError

MOST_BLOCKS = 1009
"""No round number, so that ArviZ, which looks only at sizes, refuses to compare blocks with runs."""
_MOST_SHUFFLED = 1_000_000
_OUTCOME, _MOVE, _EXPOSURE = "outcome", "move", "exposure"


@dataclass(frozen=True)
class _Trials:
    """Trials that are all alike, with the log probability of one under each draw."""

    kind: str
    label: tuple[str, ...]
    count: float
    log_probability: Callable[[Floats], Floats]


def has_counts(system: System) -> bool:
    """Tell whether anything was observed."""
    return bool(_trials(system, earlier=False))


def by_block(posterior: Posterior) -> Floats:
    """Give the log likelihood as (draws, blocks). The same counts are always dealt alike."""
    trials = _trials(posterior.system, earlier=False)
    kinds = {kind: [each for each in trials if each.kind == kind] for kind in (_OUTCOME, _MOVE, _EXPOSURE)}
    enough = sum(each.count for each in kinds[_OUTCOME] or kinds[_MOVE])
    blocks = MOST_BLOCKS if kinds[_EXPOSURE] else min(MOST_BLOCKS, max(1, round(enough)))
    total = np.zeros((posterior.sampling.total, blocks))
    for seed, (kind, alike) in enumerate(kinds.items()):
        if alike:
            counts = np.array([each.count for each in alike])
            shares = (
                np.full((len(alike), blocks), 1 / blocks)
                if kind == _EXPOSURE
                else _dealt(counts, blocks, seed)
            )
            total += _log_probabilities(alike, posterior.x).T @ (counts[:, None] * shares)
    return total


def of_earlier_evidence(posterior: Posterior) -> Floats:
    """Give the log likelihood of the discounted evidence, which is part of the prior, for each draw."""

    def total(earlier: bool) -> Floats:
        trials = _trials(posterior.system, earlier)
        return np.array([each.count for each in trials]) @ _log_probabilities(trials, posterior.x)

    return total(True) - total(False)


def _log_probabilities(trials: list[_Trials], x: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        found = np.array([each.log_probability(x) for each in trials]).reshape(-1, x.shape[1])
    return np.maximum(found, np.log(np.finfo(float).tiny), where=np.isinf(found), out=found)


def _dealt(counts: Floats, blocks: int, seed: int) -> Floats:
    """Give the share of each count that falls in each block. Weighted counts are not whole numbers."""
    rng, whole = np.random.default_rng(seed), np.maximum(np.round(counts), 1).astype(np.int64)
    if whole.sum() > _MOST_SHUFFLED:
        return rng.multinomial(whole, np.full(blocks, 1 / blocks)) / whole[:, None]
    shuffled = rng.permutation(np.repeat(np.arange(len(whole)), whole))
    dealt = np.zeros((len(whole), blocks))
    np.add.at(dealt, (shuffled, np.arange(len(shuffled)) % blocks), 1)
    return dealt / whole[:, None]


def _trials(system: System, earlier: bool) -> list[_Trials]:
    """List what was counted, not allowing for bursts, in an order that no prior changes."""
    evidence, counted = system.evidence, system
    settings = replace(system.settings, bursts=False)
    if evidence.earlier and not earlier:
        try:
            counted = describe(replace(evidence, earlier=Frozen()), settings)
        except InputError:
            if evidence.counts != Counts():
                raise
            return []
    elif system.dispersion > 1:
        counted = describe(evidence, settings, system.structure)
    found = [*_executions(system, counted), *_moves(system, counted), *_tests(system, counted)]
    return sorted((each for each in found if each.count > 0), key=lambda each: each.label)


def _executions(system: System, counted: System) -> Iterator[_Trials]:
    block, parts = system.structure.parameters.components, counted.components
    names = counted.structure.parameters.components.labels
    place = dict(zip(block.labels, block.places.tolist(), strict=True))
    places = np.array([place[name] for name in names], dtype=np.int64)

    def of(name: str, at: int, failures: float, exposure: float, rate: bool) -> Iterator[_Trials]:
        yield _Trials(_OUTCOME, ("failed", name), failures, lambda x: np.log(x[at]))
        if rate:
            yield _Trials(_EXPOSURE, ("time", name), exposure, lambda x: -x[at])
        else:
            yield _Trials(_OUTCOME, ("passed", name), exposure, lambda x: np.log1p(-x[at]))

    def unattributed(visits: Floats, runs: float) -> _Trials:
        seen = np.flatnonzero(visits)
        label = ("no culprit", *(f"{names[at]} {visits[at]}" for at in seen))
        return _Trials(
            _OUTCOME, label, runs, lambda x: np.log(-np.expm1(visits[seen] @ np.log1p(-x[places[seen]])))
        )

    for entry in zip(names, places, parts.failures, parts.exposure, parts.rate, strict=True):
        yield from of(*entry)
    yield from map(unattributed, parts.visits, parts.runs)


def _moves(system: System, counted: System) -> Iterator[_Trials]:
    block = system.structure.parameters.rows
    place = dict(zip(block.labels, block.places.tolist(), strict=True))

    def move(label: str, count: float) -> _Trials:
        return _Trials(_MOVE, ("move", label), count, lambda x: np.log(x[place[label]]))

    return map(move, counted.structure.parameters.rows.labels, counted.rows.counts)


def _tests(system: System, counted: System) -> Iterator[_Trials]:
    failure = {test.of: test.failure for test in system.tests}

    def outcomes(of: str, failures: float, successes: float) -> Iterator[_Trials]:
        yield _Trials(_OUTCOME, ("test failed", of), failures, lambda x: np.log(failure[of](x)))
        yield _Trials(_OUTCOME, ("test passed", of), successes, lambda x: np.log1p(-failure[of](x)))

    for test in counted.tests:
        yield from outcomes(test.of, test.failures, test.successes)
