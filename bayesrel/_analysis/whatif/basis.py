"""Choose the model that answers a question: the call model wherever the evidence has call trees.

The fit's own draws stay the answer for the system as it is. The call model says how a change moves them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from bayesrel._analysis.whatif.changes import Changes
from bayesrel._evidence.findings import Finding, caution, note
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.system import System, describe
from bayesrel._structures.registry import why_no_calls
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, listed

_USED = note(
    "call-model-used",
    "This uses the call model, which learns from the traces what each caller does when a call fails: retry, "
    "fall back, ignore the error or pass it on.",
)


@dataclass(frozen=True, eq=False)
class Basis:
    """The posterior that is solved again, and the fit's failure probability that goes with each draw."""

    posterior: Posterior
    before: Floats
    findings: tuple[Finding, ...] = ()

    def anchored(self, after: Floats, draws: slice = slice(None)) -> Floats:
        """Move the fit's draws as a change moved these: by the same share of failures, or of successes."""
        if self.before is self.posterior.failure:
            return after
        fitted, own = self.before[draws], self.posterior.failure[draws]
        with np.errstate(divide="ignore", invalid="ignore"):
            worse = fitted + (1 - fitted) * (after - own) / (1 - own)
            moved = np.where(after > own, worse, fitted * (after / own))
        return np.clip(np.where(after == own, fitted, moved), 0, 1)


_FITTED: WeakKeyDictionary[Posterior, Basis] = WeakKeyDictionary()
"""The call model of each fit that has been asked, for its next question."""


def basis_for(changes: Changes, posterior: Posterior) -> Basis:
    """Give the call model where it can make the changes, and else the flat chain."""
    basis = _chosen(changes, posterior)
    return replace(basis, findings=(*basis.findings, *_slow_as_errors(changes, posterior.system)))


def _slow_as_errors(changes: Changes, system: System) -> list[Finding]:
    """Warn where a component is taken down whose missed deadlines count as errors that were passed on."""
    slow = system.counts.slow
    down = [name for name, value in changes.reliability.items() if not value] if changes else slow
    if not (names := sorted(name for name in down if slow[name])):
        return []
    sentence = (
        f"slow runs blamed on {listed(names)} count as errors that every caller passed on, so an outage "
        "there may look worse than it is."
    )
    return [caution("slow-runs-as-errors", sentence, "Ask without {slower_than}.", components=names)]


def _chosen(changes: Changes, posterior: Posterior) -> Basis:
    system = posterior.system
    if not system.structure.sequential:
        return Basis(posterior, posterior.failure)
    reason = why_no_calls(system.evidence, system.settings.options)
    if system.additions and not system.settings.options.calls:
        reason = reason or f"it would leave out {system.additions.words}"
    if changes.route:
        reason = reason or "only the flat chain can change a route"
    if changes.traffic.keys() - system.evidence.entries.keys():
        reason = reason or "the new traffic is not given by entry point"
    if not (posterior.can_resample or system.settings.options.calls):
        reason = reason or "the draws were made outside bayesrel"
    if reason is None:
        if system.settings.options.calls:
            return Basis(posterior, posterior.failure, (_USED,))
        if posterior not in _FITTED:
            _FITTED[posterior] = _paired(posterior, _variant(system, calls=True))
        return replace(_FITTED[posterior], findings=(_USED, *_FITTED[posterior].posterior.structure.findings))
    posterior, findings = _split_for(changes, _paired(posterior, _variant(system, calls=False)).posterior)
    return Basis(posterior, posterior.failure, (*findings, *_doubts(changes, system, reason)))


def _variant(system: System, calls: bool) -> System:
    changed = replace(system.settings.options, calls=calls)
    if changed == system.settings.options:
        return system
    return describe(system.evidence, replace(system.settings, options=changed))


def _paired(posterior: Posterior, system: System) -> Basis:
    """Draw from another model of the same evidence, and pair its draws with the fit's by rank."""
    if system is posterior.system:
        return Basis(posterior, posterior.failure)
    other = posterior.refit(system, replace(posterior.sampling, sampler="auto"))
    return Basis(other, np.sort(posterior.failure)[np.argsort(np.argsort(other.failure))])


def _doubts(changes: Changes, system: System, reason: str) -> list[Finding]:
    """Warn where the flat chain, which counts a handled error as a success, is asked about such errors."""
    handled = system.counts.handled
    touched = [*changes.improve, *changes.reliability] if changes else list(handled)
    touched += [target for row in changes.route.values() for target in row]
    if not (names := sorted({name for name in touched if handled[name]})):
        return []
    sentence = (
        f"errors of {listed(names)} were retried or ignored in some runs, and the flat chain counts only "
        f"those that failed a run. So it can be far out on what follows if they fail more or less often. The "
        f"call model was not used, since {reason}."
    )
    return [caution("handled-errors-not-modelled", sentence, components=names)]


def _split_for(changes: Changes, posterior: Posterior) -> tuple[Posterior, list[Finding]]:
    """Fit again by entry point for a change of traffic, since a plain chain forgets how a run began."""
    system = posterior.system
    options, entries = system.settings.options, system.evidence.entries
    if not changes.traffic or options.by_entry or not system.structure.sequential:
        return posterior, []
    if changes.traffic.keys() <= set(system.structure.rows[0].targets) - entries.keys():
        return posterior, [_FIRST_ONLY]
    try:
        split = describe(system.evidence, replace(system.settings, options=replace(options, by_entry=True)))
    except InputError as error:
        if (changes.traffic.keys() & entries.keys()).difference(system.evidence.names):
            raise InputError(
                f"To change the traffic, the model has to be split by entry point. {error}"
            ) from error
        return posterior, [_FIRST_ONLY]
    system.require_no_additions("To split this fit by entry point, as new traffic needs,")
    return posterior.refit(split), [_REFITTED]


_REFITTED = note(
    "refitted-by-entry",
    "To change the traffic, the model was fitted again with transitions for each entry point.",
)
_FIRST_ONLY = note(
    "traffic-changes-start-only",
    "The traffic changes only which component a run starts in. From there it moves as all runs did.",
)
