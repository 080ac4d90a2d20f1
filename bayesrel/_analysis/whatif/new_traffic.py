"""The default prior for a changed system, which may lean on components that were seldom tried."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from bayesrel._analysis.whatif.changes import Changes
from bayesrel._analysis.whatif.scenario import Scenario
from bayesrel._evidence.findings import Finding, caution, note
from bayesrel._inference.leverage import failure_with_phantoms
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.priors import Rows, row_priors
from bayesrel._inference.system import System
from bayesrel._structures.base import Structure
from bayesrel._structures.registry import build_structure
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import listed

_SLIGHT = 1.25
"""With a phantom failure that is short by this factor, a 95% bound still holds 92% of the time."""


class _Changed(Structure):
    """The changed system, as a function of the parameters of today's. Its gradient is by components only."""

    kind = "changed"

    def __init__(self, today: Structure, scenario: Scenario) -> None:
        self.components, self.rows, self.rates = today.components, today.rows, today.rates
        self.redundant, self._scenario = scenario.structure.redundant, scenario

    def failure(self, x: Floats) -> Floats:
        return self._scenario.failure(x)

    def gradient(self, x: Floats) -> tuple[Floats, Floats]:
        scenario, own = self._scenario, self.parameters.components
        theirs, y = scenario.structure.parameters.components, scenario.parameters(x)
        failure, slope = scenario.structure.gradient(y)
        # Each changed value depends on one of today's, so one nudge to all gives every derivative.
        sources = scenario.component_sources
        nudge = 1e-6 * own.of(x)
        moved = theirs.of(y) - theirs.of(
            scenario.parameters(self.parameters.replaced(x, components=own.of(x) - nudge))
        )
        result = np.zeros_like(x)
        np.add.at(own.of(result), sources, theirs.of(slope) * moved / np.maximum(nudge[sources], 1e-300))
        return failure, result

    def curvature(self, point: Floats) -> Callable[[Floats], Floats]:
        raise NotImplementedError


def _rows_for(system: System, traffic: Mapping[str, float]) -> Rows:
    """Give the rows that split failures among entry points the priors that they have under this traffic."""
    splits = system.structure.entry_splits
    if not (traffic and splits.any()):
        return system.rows
    mixed = build_structure(system.evidence, replace(system.settings.options, mix=traffic))
    alpha = system.rows.alpha.copy()
    alpha[splits] = row_priors(mixed, system.prior).alpha[mixed.entry_splits]
    return replace(system.rows, alpha=alpha)


def for_changes(
    posterior: Posterior, scenario: Scenario, changes: Changes
) -> tuple[Posterior, list[Finding]]:
    """Draw again if the changed system calls for a warier prior, keeping whatever today's calls for."""
    system, parts = posterior.system, posterior.system.components
    if not (system.prior.pools and parts.default.any()) and not changes.traffic:
        return posterior, []
    rows = _rows_for(system, changes.traffic)
    changed = replace(system, structure=_Changed(system.structure, scenario), rows=rows)
    later = changed.redesigned(same_traffic=False).components
    if not (changes.route or changes.traffic):
        kept, moved = (failure_with_phantoms(changed.structure, each, rows) for each in (parts, later))
        if moved <= _SLIGHT * kept:
            return posterior, []
    before = np.where(parts.pooled, 0.0, parts.alpha)
    alpha = np.where(later.pooled, before, np.maximum(before, later.alpha))
    leaned_on = parts.default & (alpha > before + 1e-9)
    if not leaned_on.any() and np.allclose(rows.alpha, system.rows.alpha, rtol=1e-3):
        return posterior, []
    pooled = parts.pooled & later.pooled
    warier = replace(parts, pooled=pooled, alpha=np.where(parts.default & ~pooled, alpha, parts.alpha))
    names = system.structure.names_of(leaned_on)
    leaned = listed(names) or "some entry points"
    if system.additions or not posterior.can_resample:
        lost = system.additions.words if system.additions else "the draws that were made outside bayesrel"
        sentence = (
            f"the change leans on {leaned} more than the evidence did, so the answer may be too "
            f"hopeful. A fit under a warier prior would leave out {lost}."
        )
        return posterior, [caution("not-refitted-for-traffic", sentence, components=names)]
    sentence = (
        f"The change leans on {leaned} more than the evidence did, so the model was fitted again with "
        "their own counts alone, as a fit of the changed system would be."
    )
    found = note("refitted-for-traffic", sentence, components=names)
    return posterior.refit(replace(system, components=warier, rows=rows)), [found]
