"""The exact ways of putting shocks on a structure.

On a diagram they are further units, each in series with every unit that it takes down. On a continuous-time
chain they are Poisson processes whose components stay down.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesrel._evidence import EvidenceData, Frozen, Known, KnownRate
from bayesrel._evidence.findings import Finding
from bayesrel._structures.correlated.units import Units
from bayesrel._structures.diagram.units import put_in_series
from bayesrel._structures.timed.chain import Flow, TimedChain
from bayesrel._structures.timed.mission import Mission
from bayesrel._structures.timed.network import FAILED, ORIGIN, Edge, Network
from bayesrel._support.arrays import Floats, Ints
from bayesrel._support.errors import InputError


@dataclass(frozen=True)
class Slots:
    """Which units each slot's shock takes down.

    `which` (slots, draws) indexes `sets`, whose first is empty. `is_rate` tells for each slot whether its
    hazard is a rate. In `aligned` slots, each has one set in all the draws in which it is not empty.
    """

    sets: tuple[frozenset[str], ...]
    which: Ints
    is_rate: tuple[bool, ...]

    @property
    def aligned(self) -> bool:
        return bool(np.all((self.which == 0) | (self.which == self.which.max(axis=1, keepdims=True))))

    @property
    def by_slot(self) -> tuple[frozenset[str], ...]:
        return tuple(self.sets[index] for index in self.which.max(axis=1))


class Carrier(ABC):
    """A structure under shocks. Its parameters `y` are the structure's own, then each slot's hazard."""

    @abstractmethod
    def failure(self, y: Floats) -> Floats:
        """Give the failure probability of each draw."""

    @abstractmethod
    def gradient(self, y: Floats) -> tuple[Floats, Floats]:
        """Give the failure probability and its derivatives."""

    @abstractmethod
    def curvature(self, point: Floats) -> Callable[[Floats], Floats]:
        """Give the function that multiplies by the Hessian."""

    @abstractmethod
    def cost(self, point: Floats) -> float:
        """Estimate the work of one draw, as a structure does."""

    def row_sensitivity(self, point: Floats) -> Floats | None:
        """Give the rows' sensitivities, where the structure has a convention of its own for them."""
        return None

    def measures(self, y: Floats) -> dict[str, Floats]:
        """Give further results, as a structure does."""
        return {}

    def findings_at(self, y: Floats) -> tuple[Finding, ...]:
        """Say where the answer is not exact."""
        return ()


class Rewritten(Carrier):
    """The diagram with its shocks, solved exactly as any other diagram with shared units is."""

    def __init__(self, units: Units, slots: Slots) -> None:
        evidence, inner = units.evidence, units.inner
        prefix = "shock " + "#" * max(map(len, evidence.names))  # Longer than any name, so none clashes.
        names = [f"{prefix}{slot}" for slot in range(len(slots.is_rate))]
        self._diagram = units.build(_with_shocks(evidence, names, slots), units.options)
        places = {name: i for i, name in enumerate((*inner.components, *names))}
        self._order = np.array([places[name] for name in self._diagram.components])
        drawn = frozenset(name for name, is_rate in zip(names, slots.is_rate, strict=True) if not is_rate)
        self._by_hazard = Mission(self._diagram, drawn, 1.0)

    def _placed(self, values: Floats, size: int) -> Floats:
        result = np.zeros((size, values.shape[1]))
        result[self._order] = values
        return result

    def failure(self, y: Floats) -> Floats:
        return self._by_hazard.failure(y[self._order])

    def gradient(self, y: Floats) -> tuple[Floats, Floats]:
        failure, slope = self._by_hazard.gradient(y[self._order])
        return failure, self._placed(slope, len(y))

    def curvature(self, point: Floats) -> Callable[[Floats], Floats]:
        product = self._by_hazard.curvature(point[self._order])
        return lambda directions: self._placed(product(directions[self._order]), len(point))

    def cost(self, point: Floats) -> float:
        return self._diagram.cost(point[self._order])

    def measures(self, y: Floats) -> dict[str, Floats]:
        return self._diagram.measures(self._by_hazard.component_failure(y[self._order].T).T)


def _with_shocks(evidence: EvidenceData, names: list[str], slots: Slots) -> EvidenceData:
    declared, specs = evidence.declared, dict(evidence.declared.components)
    threats: dict[str, list[str]] = {}
    for name, units, is_rate in zip(names, slots.by_slot, slots.is_rate, strict=True):
        specs[name] = KnownRate(1.0) if is_rate else Known(0.5)
        for unit in units:
            threats.setdefault(unit, []).append(name)
    return replace(evidence, declared=put_in_series(replace(declared, components=Frozen(specs)), threats))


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
