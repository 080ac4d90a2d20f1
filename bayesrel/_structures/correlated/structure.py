"""A structure whose components share failures."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesrel._evidence.findings import Finding, note
from bayesrel._structures.runs import Paths, Simulator
from bayesrel._support.arrays import Ints
from bayesrel._structures.base import BlockDiagram, CorrelationEffect, Structure, Wrapper
from bayesrel._structures.correlated import wording
from bayesrel._structures.correlated.carrier import Carrier, Slots
from bayesrel._structures.correlated.clocked import Clocked
from bayesrel._structures.correlated.encoding import Encoded, Encoder
from bayesrel._structures.correlated.mixture import Mixture, Outages
from bayesrel._structures.correlated.ranges import failure_range
from bayesrel._structures.correlated.rewritten import Rewritten
from bayesrel._structures.correlated.units import Units
from bayesrel._structures.diagram.structure import Diagram
from bayesrel._structures.diagram.units import causes_as_units, expand
from bayesrel._structures.timed.chain import TimedChain
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, listed

_MOST_REWRITTEN = 8  # Units in a group. Beyond it the decision diagram of its shocks can grow too large.
_MOST_KEPT = 32
_MOST_CELLS = 4_000_000


class Correlated(Wrapper):
    """An inner structure under independent shocks, each of which takes down some of its units."""

    kind, independent = "correlated", False

    def __init__(self, units: Units) -> None:
        super().__init__(units.inner)
        self.units, self.components = units, tuple(sorted(set(units.sources.values())))
        self.correlated_pairs = tuple(pair for group in units.groups for pair in group.named_pairs)
        self.rates = frozenset(source for unit, source in units.sources.items() if unit in units.rates)
        self.findings = (*self.inner.findings, *wording.assumptions(units))
        self._encoder = Encoder(units, self.components)
        _require_one_clock(units)
        self._built: dict[Any, Carrier | str] = {}
        self._last: tuple[Encoded, Carrier] | None = None

    @cached_property
    def _outages(self) -> Outages:
        return Outages(self.inner, self.units.atoms())

    def _carrier(self, encoded: Encoded, rough: bool = False) -> Carrier:
        """Choose how to put the shocks on the structure. Only a mixture can't take rates."""
        slots, units = encoded.slots, self.units
        if units.rates.intersection(units.struck if self.sequential else units.sources):
            if not slots.aligned:
                raise InputError(
                    "The shocks of these draws are too varied to solve in continuous time. Use `solve`, or "
                    "keep only the strongest correlations, or name their common causes instead."
                )
            return self._holding(slots)
        small = all(len(group.units) <= _MOST_REWRITTEN for group in units.groups)
        sparse = len(slots.which) <= 3 * len(units.struck)
        if not self.sequential and slots.aligned and (small or sparse):
            with suppress(InputError):  # The diagram with its shocks is too large.
                return self._holding(slots)
        return Mixture(self._outages, slots, encoded.y[: units.inner.size], rough)

    def _holding(self, slots: Slots) -> Carrier:
        """Give one larger structure that holds the shocks. It is kept, and so is a refusal to build it."""
        key, units = (slots.by_slot, slots.is_rate), self.units
        if key not in self._built:
            if len(self._built) >= _MOST_KEPT:
                self._built.clear()
            try:
                if isinstance(units.inner, TimedChain):
                    self._built[key] = Clocked(units.inner, slots)
                else:
                    self._built[key] = Rewritten(units, slots)
            except InputError as refusal:
                self._built[key] = str(refusal)
        if isinstance(built := self._built[key], str):
            raise InputError(built)
        return built

    def _prepared(self, x: Floats) -> tuple[Encoded, Carrier]:
        """Encode the draws, or just one if all are the same. The last are kept for the next call."""
        x = x[:, :1] if (x == x[:, :1]).all() else x
        last = self._last
        if last is None or not np.array_equal(last[0].x, x):
            encoded = self._encoder.encode(np.array(x, dtype=float))
            self._last = last = encoded, self._carrier(encoded)
        return last

    def _differentiable(self, x: Floats) -> tuple[Encoded, Carrier]:
        encoded, carrier = self._prepared(x)
        tied = encoded.with_ties()
        return tied, carrier if tied is encoded else self._carrier(tied)

    def as_diagram(self) -> tuple[BlockDiagram, float] | None:
        """Give a diagram whose only shocks are common causes as a plain one, unless that is too large."""
        declared = causes_as_units(self.units.stated)
        if self.units.groups or declared.diagram is None:
            return None
        with suppress(InputError):
            return Diagram(
                expand(declared.diagram, declared), self.components
            ), self.units.options.time or 0.0
        return None

    def failure(self, x: Floats) -> Floats:
        encoded, carrier = self._prepared(x)
        return _for_each(carrier.failure(encoded.y), x)

    def gradient(self, x: Floats) -> tuple[Floats, Floats]:
        encoded, carrier = self._differentiable(x)
        failure, slope = carrier.gradient(encoded.y)
        return _for_each(failure, x), _for_each(encoded.pull(slope), x)

    def curvature(self, point: Floats) -> Callable[[Floats], Floats]:
        encoded, carrier = self._differentiable(point[:, None])
        return encoded.chained(carrier.gradient(encoded.y)[1], carrier.curvature(encoded.y[:, 0]))

    def cost(self, point: Floats) -> float:
        encoded = self._prepared(point[:, None])[0]
        splitting = sum(group.cost for group in self.units.groups)
        return self.size + splitting + self._carrier(encoded, rough=True).cost(encoded.y[:, 0])

    def sensitivity(self, point: Floats) -> Floats:
        result = super().sensitivity(point)
        encoded, carrier = self._prepared(point[:, None])
        if (rows := carrier.row_sensitivity(encoded.y[:, 0])) is not None:
            result[self.parameters.rows.slice] = rows
        return result

    def _correlation_slopes(self, point: Floats) -> dict[tuple[str, str], tuple[float, float]]:
        """Give for each pair the failure probability's derivative by its correlation, and the greatest."""
        encoded, carrier = self._differentiable(point[:, None])
        by_shared = encoded.by_limits(carrier.gradient(encoded.y)[1])[1]
        found: dict[tuple[str, str], tuple[float, float]] = {}
        for group, members, by_pair in zip(self.units.groups, self._encoder.members, by_shared, strict=True):
            coupling = group.coupling(encoded.hazards[members])
            slopes = by_pair * coupling / (1.0 if group.is_rate else 1 + group.correlations * coupling)
            figures = zip(
                slopes[:, 0].tolist(), group.greatest(encoded.hazards[members])[:, 0].tolist(), strict=True
            )
            found.update(zip(group.named_pairs, figures, strict=True))
        return found

    def correlation_effects(self, x: Floats) -> dict[tuple[str, str], CorrelationEffect]:
        shocks, slopes = self._prepared(x)[0].shocks, self._correlation_slopes(x.mean(axis=1))
        return {
            pair: CorrelationEffect(*slopes[pair], float(short.mean()))
            for part in shocks
            for pair, short in zip(part.group.named_pairs, part.short, strict=True)
        }

    def failure_range(self, point: Floats) -> tuple[float, float] | None:
        return failure_range(self._encoder.encode(point[:, None]), partial(self._carrier, rough=True))

    def visits(self, point: Floats) -> Floats:
        own, inner = self._encoder.own, self.inner
        count = len(inner.components)
        visits = np.bincount(own[:count], inner.visits(point[own]), len(self.components)).astype(float)
        if not self.sequential:
            return np.ones_like(visits)
        causes = [self.components.index(self.units.sources[cause]) for cause in self.units.falls]
        visits[causes] = np.where(visits[causes] > 0, visits[causes], 1.0)
        return visits

    def component_failure(self, values: Any, math: Any = np) -> Any:
        if not self.rates:
            return values
        inner, count = self.inner, len(self.components)
        own = self._encoder.own[: len(inner.components)]
        is_rate = np.array([name in self.rates for name in self.components])
        time = 1.0 if self.units.options.time is None else self.units.options.time
        # The inner structure speaks for its own components. The others are causes, which act all the time.
        as_causes = math.where(is_rate, -math.expm1(-values * time), values)
        both = math.concatenate([as_causes, inner.component_failure(values[..., own], math)], axis=-1)
        choice = np.arange(count)
        choice[own] = count + np.arange(len(own))
        return both[..., choice]

    def measures(self, x: Floats) -> dict[str, Floats]:
        encoded, carrier = self._prepared(x)
        return {name: _for_each(values, x) for name, values in carrier.measures(encoded.y).items()}

    def findings_at(self, x: Floats) -> tuple[Finding, ...]:
        encoded, carrier = self._prepared(x)
        found = [*wording.adjustments(encoded), *carrier.findings_at(encoded.y)]
        if any(len(group.units) > 2 for group in self.units.groups):
            reach = self.failure_range(encoded.x.mean(axis=1))
            found.append(note("correlations-ambiguous", wording.ambiguity(self.units, reach, encoded.x.shape[1])))
        return tuple(found)

    def simulator(self, points: Floats) -> Simulator:
        if self.rates:
            raise InputError(
                "Correlations and common causes among failure rates strike in time, which a visit table of "
                "separate runs can't hold. State a failure probability for each component."
            )
        if points.shape[1] != 1:
            raise ValueError("Correlated failures are simulated in one period only.")
        return _Shocked(self.inner, self._encoder.encode(points))

    def require_point(self, point: Floats) -> None:
        self.inner.require_point(point[self._encoder.own])
        every = self._encoder.hazards(point[:, None])
        hazards = [every[members] for members in self._encoder.members]
        for group, own in zip(self.units.groups, hazards, strict=True):
            wording.require_plausible(group, own)
        for shocks, own in zip(self._prepared(point[:, None])[0].shocks, hazards, strict=True):
            wording.require_met(shocks, own)


class _Shocked:
    """Draws runs with correlated failures: first each run's shocks, whose units then fail if it uses them."""

    def __init__(self, inner: Structure, encoded: Encoded) -> None:
        self._inner = inner
        self._point, hazards = np.split(encoded.y[:, 0], [self._inner.size])
        self._chances = -np.expm1(-hazards)
        self._victims = np.zeros((len(hazards), self._inner.size))
        for line, units in zip(self._victims, encoded.slots.by_slot, strict=True):
            line[inner.parameters.components.slice] = [name in units for name in self._inner.components]
        self.masks = self._inner.simulator(self._point[:, None]).masks

    def draw(self, periods: Ints, rng: np.random.Generator) -> Paths:
        """Draw as many runs as there are periods or, if that takes too much memory, fewer."""
        runs = min(len(periods), max(1, _MOST_CELLS // max(self._victims.shape)))
        fired = rng.random((runs, len(self._chances))) < self._chances
        struck = fired.any(axis=1)
        points = np.vstack([self._point, np.where(fired[struck] @ self._victims > 0, 1.0, self._point)])
        return self._inner.simulator(points.T).draw(np.cumsum(struck) * struck, rng)


def _for_each(values: Floats, x: Floats) -> Floats:
    return values if values.shape[-1] == x.shape[1] else np.repeat(values, x.shape[1], axis=-1)


def _require_one_clock(units: Units) -> None:
    """Refuse a chain in which shocks that are drawn once a run meet things that happen in time."""
    inner, struck = units.inner, set(units.struck)
    if not inner.sequential:
        return
    timed, drawn = sorted(struck & units.rates), sorted(struck - units.rates)
    if timed and not isinstance(inner, TimedChain):
        raise InputError(
            f"Shocks at the failure rates of {listed(timed)} need a chain that takes time, with no component "
            "that has a `structure`. Give the chain's components rates and mean times, or these a "
            "reliability."
        )
    if drawn and (timed or units.options.time is not None or units.fallen(drawn) & units.rates):
        raise InputError(
            f"In a continuous-time chain a shock is a Poisson process, so {listed(drawn)} must have a "
            "failure rate, not a failure probability, to be correlated, to be a common cause, or to hold "
            "an outcome."
        )
