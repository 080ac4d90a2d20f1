"""Check that counts and statements are possible together, whatever they were read from."""

from __future__ import annotations

import graphlib
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

from bayesrel._evidence import END, Composite, Counts, Declared, EvidenceData, Known, Like
from bayesrel._evidence.discounting import ROUNDING, with_earlier
from bayesrel._support.errors import InputError, listed, suggestion


def require_consistent(evidence: EvidenceData, sources: Iterable[str]) -> None:
    """Refuse names that nothing declares, circular definitions and impossible counts.

    `sources` names the model files and edge tables among the inputs, for the message.
    """
    evidence = with_earlier(evidence)
    cause = _unknown_name(evidence) or _circle(evidence.declared) or _negative_successes(evidence)
    cause = cause or _tested_unit(evidence)
    if not cause and not evidence.names:
        cause = "no input has any component."
    if cause:
        raise InputError(": ".join(part for part in (", ".join(sources), cause) if part))


def _unknown_name(evidence: EvidenceData) -> str | None:
    known = {*evidence.counts.executions, *evidence.declared.components}
    for place, name in _uses(evidence):
        # A unit that always came after a culprit has no executions, but a diagram counts its visits.
        tried = name in evidence.counts.cut and not place.startswith(("transitions", "start"))
        if name != END and name not in known and not tried:
            valid = {*known, END} if place.startswith("transitions.") else known
            recased = [other for other in sorted(valid) if other.casefold() == name.casefold()]
            hint = (
                f"Did you mean {recased[0]!r}? Letter case matters." if recased else suggestion(name, valid)
            )
            return (
                f"{place}: {name!r} is not a component of any input. {hint} "
                "If it is new, declare it under [components], or read its traces together with the model."
            )
    return None


def _uses(evidence: EvidenceData) -> Iterator[tuple[str, str]]:
    """Yield each place that refers to a component, with the name that it uses."""
    counts, declared = evidence.counts, evidence.declared
    stated = [(source, target) for source, row in declared.rows.items() for target in row.probabilities]
    for source, target in (*stated, *counts.transitions):
        yield "transitions", source
        yield f"transitions.{source}", target
    yield from (("start", name) for name in counts.starts)
    yield from (("start", name) for name in (declared.start.probabilities if declared.start else ()))
    yield from (("the diagram", name) for name in (declared.diagram.names() if declared.diagram else ()))
    for owner, parts in _definitions(declared).items():
        yield from ((f"components.{owner}", name) for name in parts)
    yield from (("unattributed", name) for visits in counts.unattributed for name, _ in visits)
    yield from (("tests.of", name) for name, _ in counts.tests if name)
    yield from (("correlations", name) for pair in declared.correlations for name in pair)
    for cause, victims in declared.common_causes.items():
        yield from (("common_causes", name) for name in (cause, *victims))


def _definitions(declared: Declared) -> dict[str, list[str]]:
    """Give the components that are defined by others, with those others."""
    return {
        name: [spec.other] if isinstance(spec, Like) else list(spec.diagram.names())
        for name, spec in declared.components.items()
        if isinstance(spec, Like | Composite)
    }


def _circle(declared: Declared) -> str | None:
    try:
        graphlib.TopologicalSorter(_definitions(declared)).prepare()
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        return (
            f"components.{circle[0]}: it is defined by itself, through `like` or `structure`: "
            f"{listed(circle)}."
        )
    return None


def _tested_unit(evidence: EvidenceData) -> str | None:
    for name, _ in sorted(evidence.counts.tests):
        if name and not evidence.declared.parts_of(name):
            return (
                f"tests.of: {name!r} has no `structure`, so it is not a subsystem. Give the tests of a "
                "single component as its `executions` and `failures`."
            )
    return None


def _negative_successes(evidence: EvidenceData) -> str | None:
    counts, declared = evidence.counts, evidence.declared
    for name, successes in sorted(counts.successes().items()):
        if successes < -ROUNDING and not isinstance(declared.components.get(declared.source_of(name)), Known):
            executions = counts.executions[name]
            return (
                f"components.{name}: its {executions:,} executions are fewer than its failures and its "
                f"visits in unattributed runs, {executions - successes:,} in all. Executions include both."
            )
    return None


def unbalanced(counts: Counts) -> list[str]:
    """List the components whose executions differ from the times that control arrived or left."""
    arrived, left = Counter(counts.starts), Counter(counts.failures)
    for (source, target), count in counts.transitions.items():
        left[source] += count
        arrived[target] += count
    names = {*arrived, *left, *counts.executions} - {END}
    gaps = {
        name: abs(arrived[name] - left[name]) + abs(left[name] - counts.executions[name]) for name in names
    }
    return sorted(name for name, gap in gaps.items() if gap > ROUNDING)


def with_runs(counts: Counts) -> Counts:
    """Fill in the runs and failed runs where the counts balance, and else set both to 0."""
    runs = sum(counts.starts.values())
    failed = sum(counts.failures.values()) + sum(counts.unattributed.values())
    if failed > runs or unbalanced(counts):
        runs = failed = 0
    return replace(counts, runs=runs, failed_runs=failed)
