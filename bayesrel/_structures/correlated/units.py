"""The units that shocks fall on, and the structure that is left when the shocks are taken away."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesrel._evidence import END, Composite, Declared, EvidenceData, Frozen, Known, KnownRate, Like, Tally
from bayesrel._structures.base import Builder, Options, Structure
from bayesrel._structures.correlated.group import MOST_UNITS, Group
from bayesrel._structures.diagram.units import closure, taken_down
from bayesrel._structures.timed import has_times, mean_stay, rated
from bayesrel._structures.timed.network import classes
from bayesrel._support.errors import InputError, listed


@dataclass(frozen=True, eq=False)
class Units:
    """How the units of a model with shocks stand to each other.

    Attributes
    ----------
    stated
        What the model declares, with its shocks.
    evidence, options, inner
        The model with independent units, each a component of its own, and its structure.
    sources
        The component whose value each unit reads: those of `inner`, then any others, such as causes.
    held
        Units whose own failure is a shock too: common causes, and any whose outcome holds for a run.
    falls
        For each cause, all that goes down with it, through other causes too.
    build
        Builds a structure from other evidence.
    """

    stated: Declared
    evidence: EvidenceData
    options: Options
    inner: Structure
    sources: Mapping[str, str]
    rates: frozenset[str]
    groups: tuple[Group, ...]
    held: tuple[str, ...]
    falls: Mapping[str, frozenset[str]]
    build: Builder

    @property
    def struck(self) -> list[str]:
        """The units whose hazard goes, in part or whole, into shocks."""
        return sorted({*self.held, *(unit for group in self.groups for unit in group.units)})

    def fallen(self, units: Iterable[str]) -> frozenset[str]:
        """Give all that goes down when these do."""
        down = frozenset(units)
        return down.union(*(self.falls[cause] for cause in down.intersection(self.falls)))

    def atoms(self) -> list[list[str]]:
        """Part the structure's exposed units into sets that every shock takes whole or not at all."""
        threats: dict[str, list[str]] = {}
        for unit in self.struck:
            for victim in self.fallen([unit]):
                threats.setdefault(victim, []).append(unit)
        atoms: dict[tuple[str, ...], list[str]] = {}
        for unit in self.inner.components:
            if unit in threats:
                atoms.setdefault(tuple(threats[unit]), []).append(unit)
        return list(atoms.values())


def units_of(evidence: EvidenceData, options: Options, build: Builder) -> Units:
    """Sort out the units, refusing shocks that have no meaning."""
    declared = evidence.declared
    correlations = {pair: value for pair, value in declared.correlations.items() if value}
    falls = {cause: taken_down(cause, declared.common_causes) for cause in declared.common_causes}
    named = {unit for pair in correlations for unit in pair}.union(*falls.values())
    timed = rated(evidence, options)
    rates = frozenset(name for name in evidence.names if declared.source_of(name) in timed)
    plain = _independent(evidence, rates)
    only_shocks_are_timed = bool(rates & named) and not has_times(plain, options)
    afresh = replace(options, outcomes="visit")
    inner = build(plain, replace(afresh, time=None) if only_shocks_are_timed else afresh)
    held = {*falls, *(_repeated(plain, inner) if options.outcomes == "run" else ())}
    _require_units(evidence, named | held)
    sources = {unit: declared.source_of(unit) for unit in (*inner.components, *sorted(named))}
    groups = _groups(correlations, rates)
    return Units(declared, plain, afresh, inner, sources, rates, groups, tuple(sorted(held)), falls, build)


def _parts(declared: Declared, name: str) -> frozenset[str]:
    """Give a component and all that its `structure` holds, through other structures too."""

    def inside(item: str) -> Iterable[str]:
        spec = declared.components.get(item)
        return spec.diagram.names() if isinstance(spec, Composite) else ()

    return closure(name, inside)


def _require_units(evidence: EvidenceData, exposed: set[str]) -> None:
    declared = evidence.declared
    for name, stated in sorted(declared.components.items()):
        if not isinstance(spec := declared.components.get(declared.source_of(name)), Composite):
            continue
        if name in exposed:
            raise InputError(
                f"{name!r} has a `structure`, and correlations and common causes fall on single units. "
                f"Name its parts instead: {listed(sorted(set(spec.diagram.names())))}."
            )
        if isinstance(stated, Like) and exposed.intersection(_parts(declared, declared.source_of(name))):
            raise InputError(
                f"{name!r} is `like` {stated.other!r}, whose parts share failures, and it is not clear what "
                "its own parts share. Give it a `structure` of units that are each `like` one of those parts."
            )


def _independent(evidence: EvidenceData, rates: frozenset[str]) -> EvidenceData:
    """Drop the shocks and the causes that do no work, and make each `like` unit a component."""
    declared, counts = evidence.declared, evidence.counts
    specs, timed, spent = dict(declared.components), dict(counts.timed), dict(counts.nanoseconds)
    for name, spec in declared.components.items():
        source = declared.components.get(declared.source_of(name))
        # The values here are stand-ins: each unit still reads that of its source.
        if isinstance(spec, Like) and name in rates:
            specs[name] = KnownRate(1.0, mean_stay(evidence, name, is_rate=True))
        elif isinstance(spec, Like) and not isinstance(source, Composite):
            specs[name] = source or Known(0.5)
            if not spent.get(name) and spent.get(other := declared.source_of(name)):
                timed[name], spent[name] = timed[other], spent[other]  # Its visits last as long as those.

    def without(names: Iterable[str]) -> EvidenceData:
        gone = set(names)
        kept = Frozen({name: spec for name, spec in specs.items() if name not in gone})
        tallies = {
            key: Tally({name: count for name, count in tally.items() if name not in gone})
            for key, tally in (("executions", counts.executions), ("timed", timed), ("nanoseconds", spent))
        }
        return replace(
            evidence,
            counts=replace(counts, **tallies),  # type: ignore[arg-type]
            declared=replace(declared, components=kept, correlations=Frozen(), common_causes=Frozen()),
        )

    return without(set(declared.common_causes).difference(without(declared.common_causes).names))


def _repeated(evidence: EvidenceData, chain: Structure) -> set[str]:
    """Name the units for which it can matter that an outcome holds: those that a run may use twice."""
    if not chain.sequential:
        return set()
    if chain.rates:
        names = set(chain.components)
    else:
        numbers = {END: len(chain.rows), **{row.name: i for i, row in enumerate(chain.rows)}}
        edges = np.array(
            [(numbers[row.name], numbers[target]) for row in chain.rows for target in row.targets]
        )
        labels = classes(len(numbers), edges[:, 0], edges[:, 1])
        sizes, states = np.bincount(labels), Counter(row.component for row in chain.rows)
        names = {
            row.component
            for row, label in zip(chain.rows, labels, strict=False)
            if row.component and (sizes[label] > 1 or row.name in row.targets or states[row.component] > 1)
        }
        for spec in evidence.declared.components.values():
            names.update(spec.diagram.names() if isinstance(spec, Composite) else ())
    specs = evidence.declared.components
    return {name for name in names.intersection(chain.components) if specs.get(name) != Known(0.0)}


def _groups(correlations: Mapping[tuple[str, str], float], rates: frozenset[str]) -> tuple[Group, ...]:
    if not correlations:
        return ()
    names = sorted({unit for pair in correlations for unit in pair})
    numbers = {name: i for i, name in enumerate(names)}
    first, second = np.array([[numbers[unit] for unit in pair] for pair in correlations]).T
    labels = classes(len(names), np.r_[first, second], np.r_[second, first])
    if (largest := np.bincount(labels).max()) > MOST_UNITS:
        raise InputError(
            f"Correlations join {largest:,} components into one group, and at most {MOST_UNITS} can be "
            "solved. Keep the strongest correlations, or name their common causes instead."
        )
    parts: dict[int, dict[tuple[str, str], float]] = {}
    for (a, b), value in sorted(correlations.items()):
        if (a in rates) != (b in rates):
            raise InputError(
                f"correlations: one of {a!r} and {b!r} has a failure rate and the other a failure "
                "probability, so no shock can be common to them. State both in the same way."
            )
        parts.setdefault(labels[numbers[a]], {})[a, b] = value
    return tuple(Group(part, next(iter(part))[0] in rates) for part in parts.values())
