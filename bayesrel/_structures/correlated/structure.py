"""A structure whose components share failures, with what users are told: refusals, and what was done."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesrel._evidence.findings import Finding, note
from bayesrel._structures.base import BlockDiagram, CorrelationEffect, Structure, Wrapper
from bayesrel._structures.correlated.carriers import Carrier, Clocked, Rewritten, Slots
from bayesrel._structures.correlated.encoding import Encoded, Encoder, failure_range
from bayesrel._structures.correlated.group import Group, Shocks
from bayesrel._structures.correlated.mixture import Mixture, Outages
from bayesrel._structures.correlated.units import Units
from bayesrel._structures.diagram.structure import Diagram
from bayesrel._structures.diagram.units import causes_as_units, expand
from bayesrel._structures.runs import Paths, Simulator
from bayesrel._structures.timed.chain import TimedChain
from bayesrel._support.arrays import Floats, Ints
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
        self.findings = (*self.inner.findings, *assumptions(units))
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
        found = [*adjustments(encoded), *carrier.findings_at(encoded.y)]
        if any(len(group.units) > 2 for group in self.units.groups):
            reach = self.failure_range(encoded.x.mean(axis=1))
            found.append(note("correlations-ambiguous", ambiguity(self.units, reach, encoded.x.shape[1])))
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
            require_plausible(group, own)
        for shocks, own in zip(self._prepared(point[:, None])[0].shocks, hazards, strict=True):
            require_met(shocks, own)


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


_BISECTIONS = 10
_MOST_BISECTED = 12  # Units. In a larger group only the greedy way is tried at each step.


def _down(value: float) -> str:
    """Write a limit to three digits, rounded down so that what is printed can be had."""
    if value <= 0:
        return "0"
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return f"{math.floor(value / unit * (1 + 1e-12)) * unit:.3g}"


def require_plausible(group: Group, hazards: Floats) -> None:
    """Refuse, with no search, what is plainly impossible at one point. `hazards` are the group's units'."""
    values = dict(
        zip(group.units, hazards[:, 0] if group.is_rate else -np.expm1(-hazards[:, 0]), strict=True)
    )
    what = "failure rates" if group.is_rate else "failure probabilities"
    for (a, b), value, most in zip(
        group.named_pairs, group.correlations[:, 0], group.greatest(hazards)[:, 0], strict=True
    ):
        if value < 0 or (most > 0 and value > most * (1 + 1e-9)):
            why = " Shared shocks can't make failures avoid each other." if value < 0 else ""
            raise InputError(
                f"correlations: {a!r} and {b!r} can't have the correlation {value:g}. With {what} of "
                f"{values[a]:.3g} and {values[b]:.3g}, it can be from 0 to {_down(most)}.{why}"
            )
    if culprits := group.contradiction(hazards):
        raise _refusal(group, hazards, culprits, "no shocks give")


def require_met(shocks: Shocks, hazards: Floats) -> None:
    """Refuse, at one point, correlations of which the shocks that were found fall short."""
    if shocks.short.any():
        verdict = "no shocks" if shocks.searched else "the group is too large to search for shocks that"
        raise _refusal(shocks.group, hazards, shocks.group.units, f"{verdict} give")


def _refusal(group: Group, hazards: Floats, culprits: list[str], verdict: str) -> InputError:
    thorough = len(group.units) <= _MOST_BISECTED
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        met = not group.split(hazards, middle, thorough).short.any()
        low, high = (middle, high) if met else (low, middle)
    (a, b), largest = group.named_pairs[group.correlations.argmax()], group.correlations.max()
    return InputError(
        f"correlations: each among {listed(culprits)} is possible alone, but {verdict} them all together. "
        f"The group's can be had at from 0 to {_down(low)} times their stated values, which puts that of "
        f"{a!r} and {b!r} at up to {_down(low * largest)}{'' if thorough else ', and perhaps at more'}. "
        "A pair that is not listed has the correlation 0."
    )


def assumptions(units: Units) -> Iterator[Finding]:
    """Say how the shocks act."""
    inner, causes = units.inner, sorted(units.falls)
    timed = bool(units.rates.intersection(units.struck))
    if units.groups and timed:
        yield note(
            "poisson-shocks",
            "Correlated failures come from shared shocks, each a Poisson process. Two components with the "
            "correlation r share r times the geometric mean of their failure rates.",
        )
    elif units.groups:
        yield note(
            "shared-shocks",
            "Correlated failures come from shared shocks (Park, Park and Shin), each drawn once a run.",
        )
    if causes:
        yield note(
            "common-causes",
            f"A common cause ({listed(causes)}) adds to the failures of what it takes down, so their own "
            "figures should leave its failures out.",
        )
    if inner.sequential and timed:
        yield note(
            "idle-shocks",
            "A shock can strike a component while it is idle, and leaves it down: the program fails when "
            "it is in, or next enters, a component that is down.",
        )
    if units.options.by_entry and not inner.rates:
        yield note(
            "no-entry-reliabilities", "Under shocks, the entry points get no reliabilities of their own."
        )
    if inner.sequential and inner.rates and not timed:
        yield note(
            "no-mttf", "No mean time to failure is given, because shocks drawn once a run have no rate."
        )
    if set(units.held) - set(causes):
        yield note(
            "outcomes-hold-for-run",
            "Each component's outcome holds for the whole run, however often it is visited.",
        )
    elif inner.sequential and not timed and units.groups:
        yield note(
            "outcomes-per-visit",
            "What is left of a component's failure probability strikes afresh at each visit.",
        )


def adjustments(encoded: Encoded) -> Iterator[Finding]:
    """Say where the correlations that were used are not those stated."""
    draws = encoded.x.shape[1]
    sound = np.array(encoded.encoder.units.struck, dtype=object)[~encoded.hazards.any(axis=1)]
    if idle := [unit for part in encoded.shocks for unit in part.group.units if unit in sound]:
        yield note(
            "correlations-without-effect",
            f"The correlations of {listed(idle)} have no effect: what never fails has no correlation.",
        )
    if (
        not encoded.shocks
        or not (lowered := np.vstack([part.short for part in encoded.shocks]).any(axis=0)).any()
    ):
        return
    how = "no further than shocks require"
    if not all(part.searched for part in encoded.shocks):
        how = "to what the greedy split gives, since the group is too large to search further"
    unequal = "components' failures are too unequal for the stated correlations"
    if draws == 1:
        yield note("correlations-lowered", f"The {unequal}, which were lowered {how}.")
    else:
        yield note(
            "correlations-lowered",
            f"In {lowered.sum():,} of the {draws:,} draws the {unequal}. "
            f"Those draws were kept, with the correlations lowered {how}.",
        )


def ambiguity(units: Units, reach: tuple[float, float] | None, draws: int) -> str:
    """Say that pairs don't fix the answer, with the range that other shocks give."""
    text = "With three or more components correlated, the pairs don't fix the answer."
    if reach is None:
        return f"{text} There are too many possible shocks here to work out its range."
    low, high = (f"{end:.3g}" for end in reach)
    if low == high:
        return f"{text} Here all the shocks found that give these pairs agree on it to three digits."
    place = " at the posterior mean" if draws > 1 else ""
    whole = all(len(group.units) <= 3 for group in units.groups)
    return (
        f"{text} Other shocks with the same pairs put the failure probability{place} anywhere from {low} to "
        f"{high}{'' if whole else ', as far as a search found'}."
        + (" The interval does not allow for this." if draws > 1 else "")
    )
