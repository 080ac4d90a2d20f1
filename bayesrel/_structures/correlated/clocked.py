"""Shocks on a continuous-time chain: Poisson processes whose components stay down."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayesrel._evidence.findings import Finding, note
from bayesrel._structures.correlated.carrier import Carrier, Slots
from bayesrel._structures.timed.chain import Flow, TimedChain
from bayesrel._structures.timed.network import FAILED, ORIGIN, Edge, Network
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError

MOST_STATES = 2000

_State = tuple[int, frozenset[str]]


class Clocked(Carrier):
    """The larger chain whose state also holds the components that are down."""

    def __init__(self, chain: TimedChain, slots: Slots) -> None:
        self._chain, self._sets = chain, slots.by_slot
        self._flow = Flow(_with_outages(chain.flow.network, self._sets, chain.size), chain.flow.time)

    def failure(self, y: Floats) -> Floats:
        return self._flow.failure(y)

    def gradient(self, y: Floats) -> tuple[Floats, Floats]:
        return self._flow.gradient(y)

    def curvature(self, point: Floats) -> Callable[[Floats], Floats]:
        return self._flow.curvature(point)

    def cost(self, point: Floats) -> float:
        return self._flow.cost(point)

    def measures(self, y: Floats) -> dict[str, Floats]:
        chain = self._chain
        whole = y[: chain.size].copy()
        for place, name in enumerate(chain.components):
            if name in chain.rates:
                whole[place] += y[chain.size :][[name in units for units in self._sets]].sum(axis=0)
        # A run that is sure to meet a unit that is down never ends either, so the plain chain must say.
        return {**self._flow.measures(y, ends=not chain.flow.endless), **chain.steady_state(whole)}

    def findings_at(self, y: Floats) -> tuple[Finding, ...]:
        return self._flow.findings_at(y)


def _with_outages(network: Network, shocks: tuple[frozenset[str], ...], first_shock: int) -> Network:
    """Pair each node with each set of units that can be down. To be in a unit that is down is to fail."""
    present = frozenset(unit for unit in network.units if unit is not None)
    leaving: list[list[Edge]] = [[] for _ in network.units]
    for edge in network.edges:
        leaving[edge.source].append(edge)
    states: list[_State] = [(node, frozenset()) for node in range(ORIGIN + 1)]
    numbers = {state: number for number, state in enumerate(states)}

    def numbered(node: int, down: frozenset[str]) -> int:
        if node == FAILED or network.units[node] in down:
            return FAILED
        if (node, down) not in numbers:
            if len(states) > max(MOST_STATES, len(network)):
                raise InputError(
                    f"With its shocks, the continuous-time chain has more than {MOST_STATES:,} states. Keep "
                    "only the strongest correlations, or name their common causes instead."
                )
            numbers[node, down] = len(states)
            states.append((node, down))
        return numbers[node, down]

    edges = []
    for number, (node, down) in enumerate(states):
        edges += [edge._replace(source=number, target=numbered(edge.target, down)) for edge in leaving[node]]
        if network.lasting[node]:
            after = (numbered(node, down | (units & present)) for units in shocks)
            edges += [Edge(number, target, 1.0, first_shock + slot) for slot, target in enumerate(after)]
    nodes = np.array([node for node, _ in states])
    return Network(tuple(network.units[node] for node in nodes), network.lasting[nodes], tuple(edges))
