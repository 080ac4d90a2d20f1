"""Try the changes that are given, or rank the single ones."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesrel._analysis.component_intervals import system_summary
from bayesrel._analysis.gate.threshold import opposite, probability_met
from bayesrel._analysis.whatif import load
from bayesrel._analysis.whatif.basis import Basis, basis_for
from bayesrel._analysis.whatif.changes import Changes, assumptions
from bayesrel._analysis.whatif.new_traffic import for_changes
from bayesrel._analysis.whatif.outages import Outages, tabulate
from bayesrel._analysis.whatif.result import Outcome, WhatIf, outcome, share_removed
from bayesrel._analysis.whatif.scenario import Scenario, blocks
from bayesrel._evidence import Frozen
from bayesrel._evidence.findings import Finding, note
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.system import System
from bayesrel._support.arguments import advice
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError

FACTOR = 10.0
_RANKING_WORK = 6_000_000
_SPARE = 6


def whatif(
    posterior: Posterior,
    changes: Changes,
    top: int,
    threshold: float | None,
    ci_prob: float,
    outages: bool = False,
    pick: Callable[[list[str]], list[str]] = list,
) -> WhatIf:
    """Give the outcome of the changes, of each outage or, with neither, of the `top` best single changes.

    `pick` chooses which of those to describe, from their components, the best first.
    """
    if not isinstance(top, numbers.Integral) or top < 1:
        raise InputError(f"`top` must be a whole number, 1 or more, not {top!r}.")
    if outages and changes:
        raise InputError(
            advice("{outages} takes each component down alone, so it goes with no other change.")
        )
    basis = basis_for(changes, posterior)
    solved, findings = basis.posterior, list(basis.findings)
    if changes:
        scenario = Scenario(solved.system, changes)
        scenario.require_end(solved.x)
        drawn, warier = for_changes(solved, scenario, changes)
        used = basis if drawn is solved else Basis(drawn, drawn.failure)
        after = used.anchored(scenario.failure(drawn.x))
        outcomes = [outcome(changes, used.before, after, ci_prob, threshold)]
        if solved.system.settings.options.calls and not changes.traffic:
            changed = scenario.parameters(solved.mean[:, None])
            (factors,) = load.extra_load(solved.structure, solved.mean, changed)
            outcomes = [replace(outcomes[0], extra_load=factors)]
        findings += [*warier, *assumptions(changes, solved.system)]
    elif outages:
        outcomes, assumed = tabulate(basis, threshold, ci_prob)
        findings += assumed
    else:
        outcomes, assumed = _ranking(basis, top, pick, threshold, ci_prob)
        findings += assumed
    findings[:0] = load.cautions([(item.change, item.extra_load) for item in outcomes])
    if not posterior.diagnostics.ok:
        findings.insert(0, note("diagnostics-failed", posterior.diagnostics.message))
    refitted = basis.before is solved.failure
    return (Outages if outages else WhatIf)(
        system_summary(solved if refitted else posterior, ci_prob),
        tuple(outcomes),
        not (changes or outages),
        None if threshold is None else opposite(threshold),
        probability_met(basis.before, threshold),
        ci_prob,
        "exact" if posterior.system.certain else "simulated",
        (*findings, *(solved if refitted else posterior).findings),
    )


def _ranking(
    basis: Basis, top: int, pick: Callable[[list[str]], list[str]], threshold: float | None, ci_prob: float
) -> tuple[list[Outcome], list[Finding]]:
    posterior = basis.posterior
    system, total = posterior.system, posterior.sampling.total
    work = total * round(system.structure.cost(posterior.mean))
    stride = total if posterior.system.certain else max(1, min(work // _RANKING_WORK, total // 500))
    x, before = np.ascontiguousarray(posterior.x[:, ::stride]), posterior.failure[::stride]
    tried = [Changes(improve={name: FACTOR}) for name in _shortlist(system, x, top + _SPARE)]
    scenarios = [Scenario(system, changes) for changes in tried]
    after = np.array([scenario.failure(x) for scenario in scenarios])
    wins = (after == after.min(axis=0)) / (after == after.min(axis=0)).sum(axis=0)
    outcomes, warier, draws = [], [], slice(None, None, stride)
    ranked = {tried[i].units[0]: i for i in np.argsort(after.sum(axis=1), kind="stable")[:top].tolist()}
    for name in pick(list(ranked)):
        i = ranked[name]
        others = {
            "probability_best": float(wins[i].mean()),
            "share_if_perfect": _share(system, Changes(perfect=(name,)), x, before),
            "share_with_replica": _share(system, Changes(replica={name: 1}), x, before),
        }
        paired = basis.before[::stride], basis.anchored(after[i], draws)
        drawn, leaned = for_changes(posterior, scenarios[i], tried[i])
        if drawn is not posterior:
            paired = drawn.failure[draws], scenarios[i].failure(np.ascontiguousarray(drawn.x[:, draws]))
        warier += leaned
        found = outcome(tried[i], *paired, ci_prob, threshold)
        outcomes.append(replace(found, _alternatives=Frozen(others)))
    best = tried[0].units[0]
    every = Changes(improve=dict.fromkeys(system.structure.components, FACTOR), replica={best: 1})
    alone = "Each line is one change alone. The ranking knows nothing of what a change costs."
    findings = [note("ranking-ignores-cost", alone), *warier, *assumptions(every, system)]
    if not (system.structure.redundant or system.structure.rates or system.settings.options.calls):
        findings.append(
            note(
                "retry-equals-replica",
                "In a chain, a retry that fails independently gains the same as a replica.",
            )
        )
    if stride > 1 and not posterior.system.certain:
        findings.append(note("draws-thinned", f"The ranking uses {len(before):,} of the {total:,} draws."))
    return outcomes, findings


def _shortlist(system: System, x: Floats, count: int) -> list[str]:
    """Name the components worth solving for, from one pass over the draws.

    A value times its derivative is the exact gain from perfecting a unit of a diagram. Where a loop or a
    long mission makes failure nearly certain, the derivative vanishes, and so the blame counts too.
    """
    structure, names = system.structure, system.structure.components
    if len(names) <= count:
        return list(names)
    critical, blame = np.zeros((2, len(names)))
    for part in blocks(x):
        critical += structure.parameters.components.of(part * structure.gradient(part)[1]).sum(axis=1)
        blame += structure.blame(part).sum(axis=1)
    return [names[i] for i in sorted({*np.argsort(-critical)[:count], *np.argsort(-blame)[:count]})]


def _share(system: System, changes: Changes, x: Floats, before: Floats) -> float | None:
    try:
        scenario = Scenario(system, changes)
        scenario.require_end(x)
    except InputError:
        return None
    return share_removed(before, scenario.failure(x))
