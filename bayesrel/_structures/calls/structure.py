"""The call model as a structure."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from bayesrel._structures.base import Outage, Structure
from bayesrel._structures.calls.behaviour import AS_USUAL, EDGE, Behaviour
from bayesrel._structures.calls.equations import Equations
from bayesrel._structures.calls.tape import Tape
from bayesrel._support.arrays import Floats

_VALUES_AT_ONCE = 1 << 21
_OUTAGE_VALUES = 1 << 25
_STEP = 1e-40


class CallModel(Structure):
    """The probability that a root fails, where each call fails with its callee's own solved probability."""

    kind, sequential, redundant = "calls", True, False

    def __init__(
        self, behaviour: Behaviour, retries: Mapping[str, int] | None = None, persistent: float = 0.0
    ) -> None:
        self.behaviour, self.equations = behaviour, Equations(behaviour, retries or {}, persistent)
        self.components, self.rows = behaviour.components, tuple(behaviour.rows)
        self.findings, self.own_counts = tuple(behaviour.findings), behaviour.counts

    def with_retries(self, retries: Mapping[str, int], persistent: float) -> Structure:
        return CallModel(self.behaviour, retries, persistent)

    def _solved(
        self, x: Any, room: int = _VALUES_AT_ONCE, tape: Tape | None = None
    ) -> Iterator[tuple[slice, Any]]:
        """Yield some of the draws at a time, with the value of every slot of the tape."""
        equations, tape, values = self.equations, tape or self.equations.tape, None
        step = min(max(room // tape.slots, 8), 1024)
        for start in range(0, x.shape[1], step):
            part = x[:, start : start + step]
            if values is None or values.shape[1] != part.shape[1]:
                values = tape.blank(part.shape[1], np.result_type(x, np.float64))
            values[equations.parameters] = part
            values[equations.complements] = 1 - self.parameters.components.of(part)
            tape.forward(values)
            yield slice(start, start + step), values

    def _read(self, x: Floats, slots: list[int]) -> Floats:
        found = np.empty((len(slots), x.shape[1]))
        for draws, values in self._solved(x):
            found[:, draws] = values[slots]
        return np.minimum(found, 1.0)

    def failure(self, x: Floats) -> Floats:
        return self._read(x, [self.equations.system.fails])[0]

    def gradient(self, x: Floats) -> tuple[Floats, Floats]:
        equations, kind = self.equations, np.result_type(x, np.float64)
        failure, slope = np.empty(x.shape[1], kind), np.empty(x.shape, kind)
        for draws, values in self._solved(x):
            slopes = equations.tape.backward(values, equations.system.fails)
            failure[draws], slope[:, draws] = values[equations.system.fails], slopes[equations.parameters]
            self.parameters.components.of(slope)[:, draws] -= slopes[equations.complements]
        return failure, slope

    def curvature(self, point: Floats) -> Callable[[Floats], Floats]:
        """Differentiate the gradient by a complex step, which takes no difference, and so is exact."""
        centre = np.array(point, dtype=np.float64)[:, None]

        def multiply(directions: Floats) -> Floats:
            size = np.abs(directions).max(axis=0, initial=0.0)
            step = _STEP / np.where(size > 1e-250, size, 1.0)
            return self.gradient(centre + 1j * (step * directions))[1].imag / step

        return multiply

    def cost(self, point: Floats) -> float:
        return self.equations.tape.slots

    def blame(self, x: Floats) -> Floats:
        """Give the exact probability that a run fails by an error that arose in each component."""
        equations, components = self.equations, self.parameters.components
        shares = np.empty((len(components), x.shape[1]))
        for draws, values in self._solved(x):
            slopes = equations.tape.backward(values, equations.system.fails, blame=True)
            shares[:, draws] = components.of(x)[:, draws] * components.of(slopes[equations.parameters])
        return shares

    def measures(self, x: Floats) -> dict[str, Floats]:
        if not self.behaviour.by_entry:
            return {}
        entries = self.equations.entries
        found = self._read(x, [outcome.fails for outcome in entries.values()])
        return {f"entries.{name}": row for name, row in zip(entries, found, strict=True)}

    def outages(self, x: Floats) -> Iterator[Outage]:
        """Solve again, for each component, only the steps that depend on it."""
        equations, tape = self.equations, self.equations.tape
        names = [None, *equations.entries]
        fails, succeeds = np.array([equations.system, *equations.entries.values()]).T
        first, complement = equations.parameters.start, equations.complements.start
        own = [[first + index, complement + index] for index in range(len(self.components))]
        found: list[list[Floats]] = [[] for _ in own]
        shown: list[Any] = [None] * len(own)
        for _, values in self._solved(x, _OUTAGE_VALUES):
            for index, slots in enumerate(own):
                stretches, changed = tape.affected_by(slots)
                shown[index] = at = np.flatnonzero(np.isin(fails, changed) | (np.arange(len(fails)) == 0))
                kept, before, passing = values[changed], values[fails[at]], values[succeeds[at]]
                values[slots[0]], values[slots[1]] = 1.0, 0.0
                tape.forward(values, stretches)
                after = values[fails[at]]
                values[slots[0]] = 0.0  # A run that uses it now neither fails nor succeeds.
                tape.forward(values, stretches, leaky=True)
                found[index].append(np.array([before, after, passing - values[succeeds[at]]]))
                values[changed] = kept
        for name, at, parts in zip(self.components, shown, found, strict=True):
            before, after, exposed = np.clip(np.concatenate(parts, axis=2), 0, 1)
            entries = {names[place]: row for place, row in zip(at[1:].tolist(), after[1:], strict=True)}
            yield Outage(name, before[0], after[0], exposed[0], entries)

    def load(self, x: Floats) -> Floats:
        tape, slots = self.equations.traffic()
        return np.concatenate([values[slots] for _, values in self._solved(x, tape=tape)], axis=1)

    def visits(self, point: Floats) -> Floats:
        return self._usage(self.parameters.rows.of(point))[0]

    def row_visits(self, probabilities: Floats) -> Floats:
        return self._usage(probabilities)[1]

    def traffic(self, probabilities: Floats) -> tuple[list[str], Any]:
        return list(self.components), self._usage(probabilities)[2]

    def _usage(self, probabilities: Floats) -> tuple[Floats, Floats, Any]:
        """Give the mean visits to each component, uses of each row and calls, in a run where nothing fails.

        The mean visits to all states of all chains solve one linear system: a call leads both to its own
        state and to the callee's start.
        """
        from scipy.sparse import coo_array, identity
        from scipy.sparse.linalg import spsolve

        source, target, place, caller, callee, entered = self._faultless
        size, count = max(source.max(), target.max()) + 1, len(self.components)
        chance = np.append(probabilities, 1.0)[place]
        onward = coo_array(((1 - 1e-12) * chance, (target, source)), shape=(size, size))
        visits = np.abs(spsolve((identity(size) - onward).tocsc(), np.eye(size, 1)[:, 0]))
        flow = (visits[source] * chance)[entered]
        calls = coo_array((flow, (caller[entered], callee[entered])), shape=(count + 2, count + 2)).tocsr()
        by_place = np.zeros(len(probabilities) + 1)
        by_place[place] = visits[source]
        bounds = self.parameters.row_bounds - self.parameters.rows.slice.start
        return np.asarray(calls.sum(axis=0))[1:-1], np.maximum.reduceat(by_place[:-1], bounds[:-1]), calls

    @cached_property
    def _faultless(self) -> tuple[Any, ...]:
        """List each move's two states, the place of its chance, its two components, and whether it enters."""
        number: dict[Any, int] = {None: 0}
        unit = {name: index for index, name in enumerate(self.components, 1)}
        edges = []

        def add(source: Any, target: Any, chance: int | None, caller: int, callee: int) -> None:
            ends = [number.setdefault(key, len(number)) for key in (source, target)]
            edges.append((*ends, -1 if chance is None else chance, caller, callee))

        for root, chance in self.behaviour.starts.items():
            add(None, (root, EDGE), chance, 0, unit[root[0]])
        for node, moves in self.behaviour.moves.items():
            for (state, given_up), row in moves.items():
                for target, chance in () if given_up else row.items():
                    if target not in (EDGE, AS_USUAL):
                        add((node, state), (node, target), chance, 0, 0)
                        add((node, state), (target[:2], EDGE), chance, unit[node[0]], unit[target[0]])
        columns = np.array(edges).T
        return *columns, columns[4] > 0
