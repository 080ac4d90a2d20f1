"""What a posterior predicts of runs like those that were read: how many fail, and how long they are."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesrel._analysis.simulation.walks import as_chain
from bayesrel._inference.posterior import Posterior
from bayesrel._structures.base import Structure
from bayesrel._structures.chain.structure import Chain
from bayesrel._structures.registry import build_structure
from bayesrel._support.arrays import Floats, Ints
from bayesrel._support.jit import compiled

_DRAWS = 64
_MOST_LENGTH = 20_000
_MOST_WORK = 400_000_000
"""Lengths times edges times draws."""
_LEFT = 1e-4
"""Lengths are followed until this share of runs is still going."""


@dataclass(frozen=True)
class Lengths:
    """Runs of one outcome by their visits: 1, 2 and so on, the last place holding all that are longer.

    `observed` counts runs. `predicted` is (draws, lengths), and each draw sums to 1.
    """

    observed: Floats
    predicted: Floats


class Predictive:
    """The predictions of one posterior, each worked out once."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.system = posterior, posterior.system

    @cached_property
    def failure(self) -> Floats:
        """Draws of the probability that a run fails, under the observed traffic even if a mix is stated."""
        if self.system.settings.options.mix is None:
            return self.posterior.failure
        return self._structure.failure(self._draws(1000))

    @cached_property
    def lengths(self) -> dict[bool, Lengths]:
        """The lengths of runs, by whether they failed. Empty where the structure or the input has none."""
        evidence = self.system.evidence
        found = as_chain(self._structure, self._draws(_DRAWS)) if evidence.lengths else None
        if found is None:
            return {}
        result = {}
        for failed, mass in zip((False, True), length_distribution(*found), strict=True):
            observed, total = np.zeros(mass.shape[1]), mass.sum(axis=1, keepdims=True)
            for (visits, outcome), runs in evidence.lengths.items():
                observed[min(visits, len(observed)) - 1] += runs * (outcome == failed)
            # A run with no culprit is counted to its end, where the chain would have cut it.
            if observed.any() and total.all() and not (failed and evidence.unattributed_runs):
                result[failed] = Lengths(observed, mass / total)
        return result

    @cached_property
    def _structure(self) -> Structure:
        """The structure under the observed traffic. A stated mix changes only its first row."""
        options = self.system.settings.options
        if options.mix is None:
            return self.system.structure
        return build_structure(self.system.evidence, replace(options, mix=None, by_entry=True))

    def _draws(self, most: int) -> Floats:
        x, fitted = self.posterior.x, self.system.structure
        x = x[:, :: -(-x.shape[1] // most)]
        if self._structure is fitted:
            return x.copy()
        runs = np.array(self._structure.rows[0].counts, dtype=float)
        traffic = np.repeat(runs[:, None] / runs.sum(), x.shape[1], axis=1)
        return np.vstack([x[: fitted.offsets[0]], traffic, x[fitted.offsets[1] :]])


def length_distribution(chain: Chain, x: Floats) -> Floats:
    """Give the probability that a run passes, and fails, at each length: (2, draws, lengths).

    The last length stands for all that are longer.
    """
    layout, count = chain.layout, len(chain.components)
    x = np.ascontiguousarray(x)
    most = int(np.clip(_MOST_WORK // x.size, 2, _MOST_LENGTH))
    mass = np.zeros((2, most + 1, x.shape[1]))
    offsets = chain.offsets - count
    steps = _propagate(layout.owners, offsets, layout.targets, x[:count], x[count:], mass[0], mass[1])
    failure = chain.failure(x)
    mass[:, steps] = np.maximum(np.stack([1 - failure, failure]) - mass.sum(axis=1), 0.0)
    return mass[:, : steps + 1].transpose(0, 2, 1)


@compiled()
def _propagate(
    owners: Ints, offsets: Ints, targets: Ints, q: Floats, p: Floats, passed: Floats, failed: Floats
) -> int:
    """Move the runs' probability along the chain a visit at a time, and give the number of visits made."""
    states, draws = len(owners), p.shape[1]
    here, there = np.zeros((states + 1, draws)), np.zeros((states + 1, draws))
    here[0] = 1.0
    for state in range(states):  # Those that choose a start come first, and are no visit.
        if owners[state] < 0:
            for edge in range(offsets[state], offsets[state + 1]):
                for d in range(draws):
                    here[targets[edge], d] += here[state, d] * p[edge, d]
    for step in range(len(passed) - 1):
        there.fill(0.0)
        for state in range(states):
            if owners[state] < 0:
                continue
            now, risk = here[state], q[owners[state]]
            for d in range(draws):
                failed[step, d] += now[d] * risk[d]
                now[d] *= 1 - risk[d]
            for edge in range(offsets[state], offsets[state + 1]):
                onward, chance = there[targets[edge]], p[edge]
                for d in range(draws):
                    onward[d] += now[d] * chance[d]
        for d in range(draws):
            passed[step, d] = there[states, d]
        here, there = there, here
        if here[:states].sum() < _LEFT * draws:
            return step + 1
    return len(passed) - 1
