"""Each component down alone: what fails, how hard the dependency is, and what is not yet known."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrel._analysis.records import both_ways, plain
from bayesrel._analysis.whatif.basis import Basis
from bayesrel._analysis.whatif.changes import Changes, assumptions
from bayesrel._analysis.whatif.load import extra_load, times
from bayesrel._analysis.whatif.result import Outcome, WhatIf, outcome
from bayesrel._analysis.whatif.scenario import Scenario
from bayesrel._evidence import Frozen
from bayesrel._evidence.findings import Finding, note
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.summary import Summary, summarize, summarize_each
from bayesrel._inference.system import System
from bayesrel._structures.base import Outage
from bayesrel._support import text
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, listed

HARD, SOFT, PARTIAL, UNKNOWN = "hard", "soft", "partial", "unknown"
_NEARLY_NONE, _TOO_WIDE = 0.05, 0.5
_WORK = 2_000_000_000
_FEWEST_DRAWS = 500
_MOST_ROWS = 40
_MOST_EXPERIMENTS = 5


@dataclass(frozen=True, repr=False, kw_only=True)
class Down(Outcome):
    """The outcome of one component's outage.

    Attributes
    ----------
    dependency : {"hard", "soft", "partial", "unknown"}
        Whether `share_lost` is nearly all, nearly none or in between; or has an interval wider than a half.
    share_lost
        The share that fail, of the runs that use the component and succeed today.
    entries
        The failure probability of each entry point that uses it.
    """

    dependency: str
    share_lost: Summary
    entries: Mapping[str, Summary]


@dataclass(frozen=True, repr=False)
class Outages(WhatIf):
    """What `Fit.whatif` gives for outages. Its `outcomes` are one for each component, the worst first."""

    @property
    def outages(self) -> dict[str, Down]:
        """The outcomes by component, with `failure_probability`, `dependency`, `share_lost` and `entries`."""
        return {str(item.component): item for item in self.outcomes if isinstance(item, Down)}

    @property
    def table(self) -> pd.DataFrame:
        """By component: its `dependency`, and the failure probability and its interval while it is down."""
        return pd.DataFrame(
            {
                "component": name,
                "dependency": item.dependency,
                "failure_probability": item.failure_probability.mean,
                "failure_lower": item.failure_probability.lower,
                "failure_upper": item.failure_probability.upper,
                "share_lost": item.share_lost.mean,
            }
            for name, item in self.outages.items()
        ).set_index("component")

    def to_dict(self) -> dict[str, Any]:
        """Give the result as ``bayesrel whatif --outages --json`` prints it."""
        outages = {
            name: {
                **both_ways(item.failure_probability),
                "dependency": item.dependency,
                "share_lost": item.share_lost,
                "entries": {entry: both_ways(failure) for entry, failure in item.entries.items()},
                "extra_load": item.extra_load,
                "probability_met": item.probability_met,
            }
            for name, item in self.outages.items()
        }
        shared = {key: value for key, value in super().to_dict().items() if key != "outcomes"}
        return {"outages": plain(outages), **shared}

    def _text(self) -> str:
        kinds = [item.dependency for item in self.outages.values()]
        tally = ", ".join(
            f"{kinds.count(kind):,} {kind}" for kind in (HARD, PARTIAL, SOFT, UNKNOWN) if kind in kinds
        )
        several = len({entry for item in self.outages.values() for entry in item.entries}) > 1
        loaded = any(item.extra_load for item in self.outcomes[:_MOST_ROWS])
        rows = [
            (
                name,
                item.dependency,
                *([_most_loaded(item)] if loaded else []),
                *([_worst_entries(item)] if several else []),
                "?" if item.dependency == UNKNOWN else text.share(item.failure_probability.mean),
                " to ".join(
                    map(text.share, (item.failure_probability.lower, item.failure_probability.upper))
                ),
            )
            for name, item in self.outages.items()
        ]
        header = (
            "down",
            "dependency",
            *["if it can take the load"] * loaded,
            *["worst entry point"] * several,
            "runs fail",
            f"{text.percent(self.ci_prob)} interval",
        )
        return text.sections(
            text.paragraph(
                f"Today an estimated {text.share(self.before.mean)} of runs fail. With each component down "
                f"alone, the dependencies are: {tally}."
            ),
            text.first_rows(header, rows, _MOST_ROWS, left=2 + loaded + several),
            text.notes(self.notes),
        )


def _most_loaded(item: Down) -> str:
    return next((f"{name} ({times(factor)}x)" for name, factor in item.extra_load.items()), "-")


def _worst_entries(item: Down) -> str:
    if not item.entries or item.dependency == SOFT:
        return "-"
    name = max(item.entries, key=lambda entry: item.entries[entry].mean)
    return name if item.dependency == UNKNOWN else f"{name} ({text.share(item.entries[name].mean)})"


def tabulate(basis: Basis, threshold: float | None, ci_prob: float) -> tuple[list[Outcome], list[Finding]]:
    """Give each component's outage, the worst first, and what was assumed or is unknown."""
    posterior = basis.posterior
    system, structure, total = posterior.system, posterior.structure, posterior.sampling.total
    work = total * len(structure.components) * structure.cost(posterior.mean)
    draws = slice(None, None, max(1, min(int(work // _WORK), total // _FEWEST_DRAWS)))
    x, before = np.ascontiguousarray(posterior.x[:, draws]), basis.before[draws]
    solved = structure.outages(x) or _one_by_one(system, x, posterior.failure[draws])
    # The flat chain takes every error for fatal, which these are known not to be.
    masked = system.counts.handled if structure.sequential and not system.settings.options.calls else {}
    loads = _loads(posterior) if system.settings.options.calls else {}
    found = []
    for each in solved:
        lost = np.divide(
            each.after - each.before, each.exposed, out=np.zeros(len(before)), where=each.exposed > 1e-13
        )
        lost = np.clip(lost, 0, 1)
        changes = Changes(reliability={each.component: 0.0})
        entries = summarize_each(np.array(list(each.entries.values())), ci_prob) if each.entries else []
        result = outcome(changes, before, basis.anchored(each.after, draws), ci_prob, threshold)
        found.append(
            Down(
                **vars(replace(result, extra_load=loads.get(each.component, Frozen()))),
                dependency=UNKNOWN if masked.get(each.component) else _dependency(lost),
                share_lost=summarize(lost, ci_prob),
                entries=Frozen(zip(each.entries, entries, strict=True)),
            )
        )
    found.sort(key=lambda item: -item.failure_probability.mean)
    findings = [*_experiments(found, system), *assumptions(Changes(), system)]
    if len(before) < total:
        findings.append(note("draws-thinned", f"The table uses {len(before):,} of the {total:,} draws."))
    return list(found), findings


def _loads(posterior: Posterior) -> dict[str, Mapping[str, float]]:
    """Give the load that each outage moves, at the posterior mean."""
    structure = posterior.structure
    down = np.repeat(posterior.mean[:, None], len(structure.components), axis=1)
    np.fill_diagonal(structure.parameters.components.of(down), 1.0)
    return dict(zip(structure.components, extra_load(structure, posterior.mean, down), strict=True))


def _one_by_one(system: System, x: Floats, before: Floats) -> Iterator[Outage]:
    """Solve a structure afresh for each outage. In a chain a run fails wherever it meets one."""
    structure = system.structure
    if structure.rates:
        raise InputError(
            f"{listed(sorted(structure.rates))} fail at a rate in time, for which an outage has no meaning."
        )
    declared = system.evidence.declared
    for name in system.evidence.names:
        if declared.source_of(name) in structure.components:
            after = Scenario(system, Changes(reliability={name: 0.0})).failure(x)
            yield Outage(name, before, after, 1 - before if structure.redundant else after - before, {})


def _dependency(lost: Floats) -> str:
    lower, median, upper = np.quantile(lost, [0.025, 0.5, 0.975])
    if upper - lower > _TOO_WIDE:
        return UNKNOWN
    return HARD if median > 1 - _NEARLY_NONE else SOFT if median < _NEARLY_NONE else PARTIAL


def _experiments(found: list[Down], system: System) -> list[Finding]:
    """Name the unknown dependencies whose outages leave the most runs in doubt."""
    doubt = {
        str(item.component): item.failure_probability.upper - item.failure_probability.lower
        for item in found
        if item.dependency == UNKNOWN
    }
    if not doubt or not system.settings.options.calls:
        return []
    names = sorted(doubt, key=lambda name: -doubt[name])[:_MOST_EXPERIMENTS]
    stakes = ", ".join(f"{name} ({text.share(doubt[name])})" for name in names)
    sentence = f"Fault injection would settle the most for these, with the share of runs in doubt: {stakes}."
    remedy = "Make one fail for a few dozen requests that use it, and add those traces with {experiment}."
    return [note("fault-injection-advised", sentence, remedy, components=names)]
