"""Mean time to failure and long-run failure rates, for a program that starts again when it ends."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from bayesrel._structures.chain.elimination import Elimination
from bayesrel._structures.timed.network import FAILED, ORIGIN, Network, blocks_of, classes, reached, summing
from bayesrel._support.arrays import Floats, Ints, Mask

# Every node fails at least at this rate, so that every total is finite. It is far too small to change a
# digit of anything else, and what it alone explains is reported as 0, or as infinite.
_FLOOR = 1e-150
_NOTHING = 1e-100
_MOST_ROUNDS = 200
_TOLERANCE = 1e-14


class _Killed:
    """Edges, and one more from each node to failure, planned for the removal of all nodes."""

    def __init__(self, size: int, sources: Ints, targets: Ints) -> None:
        self._elimination = Elimination(size, np.r_[sources, :size], np.r_[targets, np.full(size, size)])

    def earned(self, weights: Floats, killing: Floats, *rewards: Floats) -> list[Floats]:
        """Give, for each reward rate by node, what is earned from each node on until failure."""
        every = np.vstack([weights, killing + _FLOOR])
        return [self._elimination.solve(every, reward) for reward in rewards]

    def time_spent(self, weights: Floats, size: int) -> Floats:
        """Give the time spent in each node before failure; in one that takes no time, the visits."""
        start = np.zeros((size, weights.shape[1]))
        start[ORIGIN] = 1.0
        return self._elimination.solve(
            np.vstack([weights, np.full(start.shape, _FLOOR)]), start, transposed=True
        )


class LongRun:
    """What a network does over all time."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._plans: dict[bytes, _Killed] = {}
        self._last: tuple[Floats, Floats, Floats] | None = None

    @cached_property
    def _whole(self) -> _Killed:
        return _Killed(len(self._network), self._network.sources, self._network.targets)

    def _blocks(self, x: Floats) -> list[Floats]:
        return list(blocks_of(x, len(self._network.edges)))

    def _clock(self, draws: int) -> Floats:
        return np.repeat(self._network.lasting[:, None].astype(float), draws, axis=1)

    def mean_time_to_failure(self, x: Floats) -> Floats:
        """Give the mean time to failure, infinite where the program may never fail."""
        parts = []
        for block in self._blocks(x):
            clock = self._clock(block.shape[1])
            parts.append(self._whole.earned(self._network.weights(block), 0 * clock, clock)[0][ORIGIN])
        time = np.concatenate(parts)
        return np.where(time > 1 / _NOTHING, np.inf, time)

    def first_to_fail(self, x: Floats, components: int) -> Floats:
        """Give the probability that each component is the one that fails in the end: (components, draws)."""
        network, parts = self._network, []
        fails = network.targets == FAILED
        culprits = np.array([edge.factor for edge in network.edges if edge.target == FAILED])
        for block in self._blocks(x):
            weights = network.weights(block)
            flows = self._whole.time_spent(weights, len(network))[network.sources] * weights
            parts.append(summing(culprits, components) @ flows[fails])
        return np.hstack(parts)

    def per_time(self, x: Floats, rewards: Floats) -> Floats:
        """Give the long-run mean of the nodes' rewards, for parameters at which nothing fails."""
        clock = self._clock(x.shape[1])
        total, time = self._whole.earned(self._network.weights(x), 0 * clock, rewards, clock)
        mean = total[ORIGIN] / time[ORIGIN]
        return np.where(mean < _NOTHING, 0.0, mean)

    def steady_state_rate(self, x: Floats, components: int) -> Floats:
        """Weight the failure rates by the share of time spent in each state when nothing fails."""
        network, parts = self._network, []
        fails = network.targets == FAILED
        for block in self._blocks(x):
            rewards = summing(network.sources[fails], len(network)) @ network.weights(block)[fails]
            parts.append(self.per_time(np.vstack([0 * block[:components], block[components:]]), rewards))
        return np.concatenate(parts)

    def hazard(self, x: Floats) -> tuple[Floats, Floats]:
        """Give the limit of the hazard rate, and the most by which ``exp(-rate t)`` misses the reliability.

        The rate is the eigenvalue nearest to 0: the least over the classes of states that can be reached.
        """
        last = self._last
        if last is None or not np.array_equal(last[0], x):  # A fit asks several times of the same draws.
            parts = [self._hazard(self._network.weights(block)) for block in self._blocks(x)]
            rate, bound = np.hstack(parts)
            self._last = last = x.copy(), rate, bound
        return np.where(last[1] < _NOTHING, 0.0, last[1]), last[2]

    def _hazard(self, weights: Floats) -> tuple[Floats, Floats]:
        """Give the rate and the bound. To leave a class counts as failing, since there is no way back.

        The bound is finite only where all the time is spent in one class, from the start. The reliability
        is then ``exp(-rate t)`` to within the ratio of the eigenvector's greatest entry to its least.
        """
        network, size = self._network, len(self._network)
        used = weights.any(axis=1)
        ends = network.sources[used], network.targets[used]
        label, alive = classes(size, *ends), reached(size, *ends, ORIGIN)
        timed = np.unique(label[alive & network.lasting])
        if not len(timed):
            return np.full(weights.shape[1], np.inf), np.full(weights.shape[1], np.inf)
        inside = used & (label[network.sources] == label[network.targets])
        inside &= np.isin(label[network.sources], timed)
        killing = summing(network.sources[~inside], size) @ weights[~inside]
        lasting = alive & network.lasting
        rates, scale = self._slowest(inside, label, lasting, weights[inside], killing)
        entries = network.targets[network.sources == ORIGIN]
        if label[entries[0]] != timed[0]:  # A program that never ends does not come back to its start.
            entries = network.targets[used & (network.sources == entries[0])]
        if len(timed) > 1 or (label[entries] != timed[0]).any():
            return rates.min(axis=0), np.full(weights.shape[1], np.inf)
        scale = np.vstack([scale[lasting], scale[entries]])
        return rates[0], np.expm1(np.ptp(scale, axis=0)) + size * np.finfo(float).eps

    def _slowest(
        self, inside: Mask, label: Ints, lasting: Mask, weights: Floats, killing: Floats
    ) -> tuple[Floats, Floats]:
        """Give each class's rate, and the log of its eigenvector, by Noda's shifted inverse iteration.

        The matrix is kept as its moves and row sums, and rescaled by each iterate, so that the least and
        the greatest row sum enclose what is left of the eigenvalue, to full relative precision.
        """
        sources, targets = self._network.sources[inside], self._network.targets[inside]
        if (key := inside.tobytes()) not in self._plans:
            self._plans[key] = _Killed(len(label), sources, targets)
        nodes = np.flatnonzero(lasting)[np.argsort(label[lasting], kind="stable")]
        _, firsts, member = np.unique(label[nodes], return_index=True, return_inverse=True)
        clock = np.repeat(lasting[:, None].astype(float), weights.shape[1], axis=1)
        rates, scale = np.zeros((len(firsts), clock.shape[1])), np.zeros_like(clock)
        least = np.minimum.reduceat(killing[nodes], firsts)
        for _ in range(_MOST_ROUNDS):
            shift = least * (1 - 1e-6)
            rates += shift
            killing[nodes] -= shift[member]
            time = self._plans[key].earned(weights, killing, clock)[0]
            time[time == 0] = 1.0
            weights, killing = weights * (time[targets] / time[sources]), clock / time
            scale += np.log(time / time[nodes[0]])
            least = np.minimum.reduceat(killing[nodes], firsts)
            gap = np.maximum.reduceat(killing[nodes], firsts) - least
            if np.all(np.minimum(gap, least * 1e6) <= _TOLERANCE * (rates + least) + _NOTHING):
                break
        return rates + least, scale
