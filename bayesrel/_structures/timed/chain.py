"""A continuous-time chain as a structure."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayesrel._evidence.findings import Finding, note
from bayesrel._structures.base import LONG_RUN, Wrapper
from bayesrel._structures.chain.structure import Chain
from bayesrel._structures.runs import Simulator
from bayesrel._structures.timed.long_run import LongRun
from bayesrel._structures.timed.network import (
    ENDED,
    FAILED,
    ORIGIN,
    Network,
    StateElimination,
    Stay,
    blocks_of,
    network_of,
    reached,
)
from bayesrel._structures.timed.transient import Transient
from bayesrel._support.arguments import advice, argument
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError

# In multiplications: beyond the first, the long-run rate is tried first; beyond the second, it alone.
CHEAP_PRODUCTS, MOST_PRODUCTS = 5e9, 3e11
_FINE, _COARSE = 1e-3, 1e-2
_MOST_CURVED = 4e9
_STEP = 1e-60


class Flow:
    """The failure of a network by `time` or, without one, in a single run."""

    def __init__(self, network: Network, time: float | None) -> None:
        self.network, self.time = network, time
        self.long_run = LongRun(network)

    @cached_property
    def _transient(self) -> Transient:
        return Transient(self.network)

    @cached_property
    def _one_run(self) -> tuple[StateElimination, Any]:
        """The plan that removes every state, and the slot, if any, from the origin to failure."""
        network = self.network
        plan = StateElimination(network.sources, network.targets_of_one_run, range(ORIGIN + 1, len(network)))
        _, targets, slots = plan.remaining()
        return plan, slots[targets == FAILED]

    @cached_property
    def endless(self) -> list[str]:
        """The units that a run can reach and from which it never ends."""
        network = self.network
        ends = network.sources, network.targets_of_one_run
        stuck = reached(len(network), *ends, ORIGIN) & ~reached(len(network), *ends[::-1], ENDED)
        return sorted({unit for node in np.flatnonzero(stuck) if (unit := network.units[node])})

    def failure(self, x: Floats) -> Floats:
        """Give the probability of failure for each draw."""
        return self.run_failure(x) if self.time is None else self.over_time(x, [self.time])[0]

    def run_failure(self, x: Floats) -> Floats:
        """Give the probability that one run fails, however long it takes."""
        plan, slot = self._one_run
        parts = [
            plan.forward(self.network.weights(block))[slot].sum(axis=0) for block in blocks_of(x, plan.size)
        ]
        return np.minimum(np.concatenate(parts), 1.0)

    def over_time(self, x: Floats, times: Sequence[float]) -> Floats:
        """Give the probability of failure by each of some rising times: (times, draws)."""
        settled = self.settled(x, times)
        return self._transient.failure(x, times) if settled is None else settled[0]

    def settled(self, x: Floats, times: Sequence[float]) -> tuple[Floats, float] | None:
        """For a large chain: failure at the long-run rate alone, and a bound on its relative error."""
        products = self._transient.products(x, times[-1])
        if products <= (CHEAP_PRODUCTS if x.shape[1] > 1 else MOST_PRODUCTS):
            return None
        rate, bound = self.long_run.hazard(x)
        failure = -np.expm1(-np.outer(times, rate))
        least = failure[np.argmax(np.asarray(times) > 0)]
        error = float(np.max(np.where(rate > 0, bound, 0.0) / np.maximum(least, 1e-300)))
        if error <= (_FINE if products <= MOST_PRODUCTS else _COARSE) and np.isfinite(bound).all():
            if times[0] == 0:
                failure[0] = self._transient.failure(x, [0.0])[0]
            return failure, error
        self._require_small(products, x)
        return None

    def _require_small(self, products: float, x: Floats) -> None:
        if products > MOST_PRODUCTS:
            draws = int(x.shape[1] * MOST_PRODUCTS / products)
            fewer = f"at most {draws:,} draws in all, or " if draws else ""
            raise InputError(
                f"A chain of {self._transient.states - 1:,} states is too large to solve at this time for "
                f"{x.shape[1]:,} draws. Use {fewer}a coarser {argument('component')}."
            )

    def gradient(self, x: Floats) -> tuple[Floats, Floats]:
        """Give the probability of failure, and its derivatives. `x` may be complex."""
        if self.time is not None:
            self._require_small(self._transient.products(x, self.time), x)
            return self._transient.gradient(x, self.time)
        plan, slot = self._one_run
        failures, slopes = [], []
        for block in blocks_of(x, plan.size):
            joined = plan.forward(self.network.weights(block))
            slope = np.zeros_like(joined)
            slope[slot] = 1.0
            failures.append(joined[slot].sum(axis=0))
            slopes.append(self.network.pull(block, plan.backward(joined, slope)))
        return np.hstack(failures), np.hstack(slopes)

    def curvature(self, point: Floats) -> Callable[[Floats], Floats]:
        """Multiply by the Hessian: the gradient's complex step, which takes no difference and so is exact."""
        if (
            self.time is not None
            and self._transient.products(point[:, None], self.time) * len(point) > _MOST_CURVED
        ):
            raise InputError("The continuous-time chain has too many states for second derivatives.")

        def product(directions: Floats) -> Floats:
            length = np.abs(directions).max(axis=0, initial=1e-100)
            return self.gradient(point[:, None] + 1j * _STEP * (directions / length))[1].imag / _STEP * length

        return product

    def cost(self, point: Floats) -> float:
        """Estimate the work of one draw. That of a small matrix product goes by its entries."""
        if self.time is None:
            return len(point) + self._one_run[0].size
        return len(point) + self._transient.products(point[:, None], self.time) / self._transient.states / 3

    def measures(self, x: Floats, ends: bool) -> dict[str, Floats]:
        """Give the mean time to failure and the hazard; beside a time, one run's failure if runs can end."""
        found = {"mttf": self.long_run.mean_time_to_failure(x), "failure_rate": self.long_run.hazard(x)[0]}
        if self.time is not None and ends:
            found["run_failure_probability"] = self.run_failure(x)
        return found

    def findings_at(self, x: Floats, times: Sequence[float] = ()) -> tuple[Finding, ...]:
        """Say where the answer is not exact: at some rising times, or else at the flow's own."""
        later = [time for time in times or [self.time or 0.0] if time]
        if not later or (settled := self.settled(x, later)) is None:
            return ()
        sentence = (
            f"The chain is large, so the long-run failure rate gives the reliability. From time {later[0]:g} "
            f"on, the failure probability is within a relative {settled[1]:.1e} of the exact one in every "
            "draw."
        )
        return (note(LONG_RUN, sentence, error=settled[1]),)


class TimedChain(Wrapper):
    """A chain whose components take an exponential time at each visit, and fail at a rate meanwhile."""

    kind = "timed-chain"

    def __init__(
        self, chain: Chain, stays: Mapping[str, Stay], rates: frozenset[str], time: float | None
    ) -> None:
        super().__init__(chain)
        self.components = chain.components
        self.flow = Flow(network_of(chain, stays), time)
        self.rates = rates
        self._mean_times = np.array([float(name in rates) for name in self.components])
        for stay in stays.values():
            if stay.is_rate:
                self._mean_times[stay.parameter] = stay.mean_time

    def failure(self, x: Floats) -> Floats:
        return self.flow.failure(x)

    def gradient(self, x: Floats) -> tuple[Floats, Floats]:
        return self.flow.gradient(x)

    def curvature(self, point: Floats) -> Callable[[Floats], Floats]:
        return self.flow.curvature(point)

    def cost(self, point: Floats) -> float:
        return self.flow.cost(point)

    def component_failure(self, values: Any, math: Any = np) -> Any:
        """Give the probability that a visit fails: that the failure comes before the end of the stay."""
        odds = values * self._mean_times
        return math.where(self._mean_times > 0, odds / (1 + odds), values)

    def _per_visit(self, x: Floats) -> Floats:
        values = self.parameters.components.of(x)
        return self.parameters.replaced(x, components=self.component_failure(values.T).T)

    def sensitivity(self, point: Floats) -> Floats:
        result = super().sensitivity(point)
        if self.flow.time is None:
            rows = self.parameters.rows.slice
            result[rows] = self.inner.sensitivity(self._per_visit(point))[rows]
        return result

    def visits(self, point: Floats) -> Floats:
        """Give the visits of a run or, where it never ends, of the mission at their long-run pace."""
        if not self.flow.endless:
            return self.inner.visits(self._per_visit(point))
        network, count = self.flow.network, len(self.components)
        x = np.repeat(self.parameters.replaced(point, components=0.0)[:, None], count, axis=1)
        pace = np.bincount(network.sources, network.weights(x[:, :1])[:, 0], len(network))
        rewards = np.zeros((len(network), count))
        for edge in network.edges:
            if edge.target == FAILED:
                rewards[edge.source, edge.factor] = pace[edge.source]
        return self.flow.long_run.per_time(x, rewards) * (self.flow.time or 0.0)

    def blame(self, x: Floats) -> Floats:
        """Split by criticality or, where the long run gives the answer, by who fails first."""
        time = self.flow.time
        if time is None or (settled := self.flow.settled(x, [time])) is None:
            return super().blame(x)
        return settled[0] * self.flow.long_run.first_to_fail(x, len(self.components))

    def steady_state(self, x: Floats) -> dict[str, Floats]:
        """Give the failure rates weighted by share of time, as a measure."""
        return {"steady_state_failure_rate": self.flow.long_run.steady_state_rate(x, len(self.components))}

    def measures(self, x: Floats) -> dict[str, Floats]:
        return {**self.flow.measures(x, ends=not self.flow.endless), **self.steady_state(x)}

    def findings_at(self, x: Floats) -> tuple[Finding, ...]:
        return self.flow.findings_at(x)

    def over_time(self, x: Floats, times: list[float]) -> tuple[Floats, tuple[Finding, ...]]:
        return self.flow.over_time(x, times), self.flow.findings_at(x, times)

    def simulator(self, points: Floats) -> Simulator:
        if self.flow.time is not None:
            raise InputError(
                advice(
                    "With {time}, a chain describes a period of service and not a run, so it can't be "
                    "written as a visit table. Leave out {time} to simulate single runs of a program that "
                    "ends."
                )
            )
        return self.inner.simulator(self._per_visit(points))

    def length_distribution(self, x: Floats) -> Floats | None:
        return self.inner.length_distribution(self._per_visit(x)) if self.flow.time is None else None
