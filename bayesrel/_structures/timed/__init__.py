"""Components that fail at a rate: chains in continuous time, and diagrams at a mission time.

A chain becomes a `network` of rates. `transient` gives its failure by a time, once state elimination has
taken out the states that take no time, and `long_run` its mean time to failure and its hazard. `chain`
chooses among these, and is the structure. A diagram needs only `mission`.

The long-run rate stands in for the exponential of a large chain wherever that is provably within 0.1%, or
within 1% where the exponential is too costly. The bound needs every component that takes time to be reachable
from every other. In a chain, a component with a failure probability takes no time, unless spans give it a
duration.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from bayesrel._evidence import END, Composite, EvidenceData, Frozen, Known, KnownRate, RateData
from bayesrel._evidence.findings import Finding, note
from bayesrel._structures.base import Builder, Options, Structure
from bayesrel._structures.timed.mission import Mission
from bayesrel._support.arguments import argument
from bayesrel._support.errors import InputError, listed

if TYPE_CHECKING:
    from bayesrel._structures.chain.structure import Chain
    from bayesrel._structures.timed.chain import TimedChain

_LARGEST = 1e40


def build(evidence: EvidenceData, options: Options, build_inner: Builder) -> Structure | None:
    """Build the timed structure, where some component has a rate or a time is asked for."""
    rates = rated(evidence, options)
    if not rates and options.time is None:
        return None
    if not has_times(evidence, options):
        raise InputError(
            f"{argument('time')} needs failure rates, but no component has one, and no visit has a duration. "
            "Give components as { failure_rate, mean_time } or { failures, time, mean_time }, or read spans."
        )
    declared = evidence.declared
    if declared.diagram is None and any(isinstance(spec, Composite) for spec in declared.components.values()):
        _require_untimed_parts(evidence, rates)
        return None  # The composites come off first, and the chain that is left comes back here.
    specs = Frozen({**declared.components, **dict.fromkeys(rates, Known(0.5))})
    untimed = replace(evidence, declared=replace(declared, components=specs)), replace(options, time=None)
    if declared.diagram is None:
        structure = _chain(evidence, _plain_chain(*untimed), rates, options.time)
    else:
        diagram = build_inner(*untimed)
        rates &= set(diagram.components)
        structure = _mission(diagram, rates, options.time)
    if options.by_entry:
        sentence = "In continuous time, the entry points get no reliabilities of their own."
        structure.findings += (note("no-entry-reliabilities", sentence),)
    if measured := sorted(rates - declared.components.keys()):
        sentence = (
            f"Times are in seconds of work, with runs back to back. The rates of {listed(measured)} come "
            "from their failures and the time spent in them, less that in their callees."
        )
        structure.findings += (note("rates-from-durations", sentence, components=measured),)
    return structure


def rated(evidence: EvidenceData, options: Options) -> frozenset[str]:
    """Name the components whose parameter is a rate: as stated, or, at a time, from the spans' durations."""
    specs, counts = evidence.declared.components, evidence.counts
    rates = {name for name, spec in specs.items() if isinstance(spec, KnownRate | RateData)}
    if options.time is None:
        return frozenset(rates)
    measured = [name for name in sorted(counts.timed) if counts.timed[name] and name not in specs]
    for name in measured:
        if counts.timed[name] < counts.executions[name]:
            raise InputError(
                f"{argument('time')} needs the duration of every visit, but {name!r} has one for only "
                f"{counts.timed[name]:,} of its {counts.executions[name]:,}. Leave out the traces that lack "
                "durations, or state its rate in a model file."
            )
    return frozenset(rates.union(name for name in measured if counts.nanoseconds[name] > 0))


def has_times(evidence: EvidenceData, options: Options) -> bool:
    """Tell whether any component has a rate or a measured duration."""
    return bool(rated(evidence, options)) or any(evidence.counts.nanoseconds.values())


def _require_untimed_parts(evidence: EvidenceData, rates: frozenset[str]) -> None:
    declared = evidence.declared
    for name, spec in declared.components.items():
        parts = spec.diagram.names() if isinstance(spec, Composite) else ()
        if timed := sorted(part for part in parts if declared.source_of(part) in rates):
            raise InputError(
                f"components.{name}: in a chain, each visit tries a `structure` afresh, so its parts need "
                f"failure probabilities. These have failure rates: {listed(timed)}."
            )


def _plain_chain(evidence: EvidenceData, options: Options) -> Chain:
    """Lay out the chain. A model that never mentions `end` runs for ever, but traces are of runs that end."""
    from bayesrel._structures.chain.layout import lay_out
    from bayesrel._structures.chain.structure import Chain

    counts, declared = evidence.counts, evidence.declared
    if not (counts.transitions or declared.rows or counts.starts or declared.start):
        raise InputError(
            "The components have rates, but no `transitions`, `structure` or `paths` to join them."
        )
    stated = any(END in row.probabilities for row in declared.rows.values())
    ends = stated or bool(evidence.lengths) or any(target == END for _, target in counts.transitions)
    return Chain(lay_out(evidence, options, ends))


def mean_stay(evidence: EvidenceData, unit: str, is_rate: bool) -> float | None:
    """Give the mean time of a visit: as stated, as measured, or as measured of what the unit is `like`.

    Where a rate causes the failures, a visit that failed was cut short, and its end was not seen.
    """
    counts, source = evidence.counts, evidence.declared.source_of(unit)

    def measured(name: str) -> float | None:
        ended = counts.timed[name] - (counts.failures[name] if is_rate else 0)
        return counts.nanoseconds[name] / 1e9 / max(ended, 1) or None

    stated = getattr(evidence.declared.components.get(source), "mean_time", None)
    return stated or measured(unit) or measured(source)


def _mission(diagram: Structure, rates: frozenset[str], time: float | None) -> Structure:
    if time is None:
        if not rates:
            return diagram
        raise InputError(
            f"The diagram has units with failure rates ({listed(sorted(rates))}), so its reliability depends "
            f"on how long it must work. Give {argument('time')}, in the unit of the rates."
        )
    mission = Mission(diagram, rates, time)
    sentence = f"Reliability is that of working until time {time:g}, with no repair."
    mission.findings = (*diagram.findings, note("mission-time", sentence, time=time))
    if fixed := sorted(set(diagram.components) - rates):
        sentence = f"Without a rate, these work or fail for the whole mission: {listed(fixed)}."
        mission.findings += (note("components-without-rate", sentence, components=fixed),)
    return mission


def _chain(evidence: EvidenceData, chain: Chain, rates: frozenset[str], time: float | None) -> Structure:
    from bayesrel._structures.timed.chain import TimedChain
    from bayesrel._structures.timed.network import Stay

    declared, places = evidence.declared, {name: i for i, name in enumerate(chain.components)}
    stays = {}
    for unit in sorted({unit for unit in chain.layout.units if unit is not None}):
        source = declared.source_of(unit)
        mean_time = mean_stay(evidence, unit, source in rates)
        if source in rates and mean_time is None:
            raise InputError(
                f"components.{source}: a component of a chain that has a failure rate needs `mean_time`, "
                "the mean time of one visit, in the same unit."
            )
        _require_scale(source, declared.components.get(source))
        stays[unit] = Stay(places[source], source in rates, mean_time)
    timed = TimedChain(chain, stays, rates, time)
    _require_meaning(timed, time)
    timed.findings = (*chain.findings, _meaning(timed, time))
    if instant := [unit for unit, stay in stays.items() if stay.mean_time is None]:
        sentence = f"With no time of stay, these fail per visit and take no time: {listed(instant)}."
        timed.findings += (note("components-without-time", sentence, components=instant),)
    return timed


def _require_scale(name: str, spec: object) -> None:
    """Refuse sizes at which the floor that `long_run` puts under every rate would show in the results."""
    for key in ("rate", "time", "mean_time"):
        if (value := getattr(spec, key, None)) and not 1 / _LARGEST <= value <= _LARGEST:
            raise InputError(
                f"components.{name}: in a chain, rates and times must lie between {1 / _LARGEST:g} and "
                f"{_LARGEST:g}, not at {value:g}. Choose another unit of time."
            )


def _require_meaning(chain: TimedChain, time: float | None) -> None:
    if time is None and chain.flow.endless:
        raise InputError(
            f"The program never ends once it reaches {listed(chain.flow.endless)}, so a run has no "
            f"reliability. Give {argument('time')}, in the unit of the rates, for the reliability up to that "
            "time."
        )
    if timeless := chain.flow.network.timeless():
        raise InputError(
            f"The program can go round {listed(timeless)} for ever with no time passing. "
            "Give one of them a failure rate and a `mean_time`."
        )


def _meaning(chain: TimedChain, time: float | None) -> Finding:
    if time is None:
        return note(
            "one-run",
            "",
            "Reliability is that of one run; give {time} for that over a period. For the mean time to "
            "failure and the failure rates, the program starts again whenever it ends.",
        )
    again = "" if chain.flow.endless else ", where the program starts again whenever it ends"
    sentence = f"Reliability is that of running until time {time:g} without a failure{again}."
    return note("mission-time", sentence, time=time)
