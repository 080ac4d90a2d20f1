"""Does the model predict the observed failed runs and run lengths?

The lengths of successful runs and of failed ones are compared in bins, by a G test averaged over draws.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrel._analysis.checks.predictive import Misfit, Predictive, misfit
from bayesrel._analysis.checks.result import (
    LEVEL,
    Check,
    Panel,
    Remedy,
    amount,
    rate,
    replicate_panel,
    unsupported,
)
from bayesrel._inference.system import System
from bayesrel._support.arguments import advice
from bayesrel._support.arrays import Floats

_KINDS = {False: "successful", True: "failed"}
_SLIGHT_LENGTHS = 0.05
_SLIGHT_FAILURES = 0.1


def check_fit(predictive: Predictive) -> Check:
    """Compare the number of failed runs, and the lengths of runs of each outcome, with replicates."""
    system = predictive.system
    if reason := _why_not(system):
        return unsupported(reason)
    runs, failed = round(system.evidence.runs), round(system.evidence.failed_runs)
    unit = "effective runs" if system.evidence.reweighted else "runs"
    count_p, panel = _failed_runs(runs, failed, predictive.failure)
    tests = {
        kind: misfit(predictive.lengths[outcome], f"Lengths of {kind} runs", system.dispersion)
        for outcome, kind in _KINDS.items()
        if outcome in predictive.lengths
    }
    misfits = {kind: test for kind, test in tests.items() if test is not None}
    panels, count = (panel, *(test.panel for test in misfits.values())), 1 + len(misfits)
    p_value = min(1.0, count * min([count_p, *(test.p_value for test in misfits.values())]))
    expected = panel.predicted[0]
    counted = (
        f"{failed:,} of {runs:,} {unit} failed, and the model predicts {amount(expected)} "
        f"({panel.lower[0]:,.0f} to {panel.upper[0]:,.0f})"
    )
    if p_value >= LEVEL:
        lengths = "The run lengths agree too." if misfits else "Run lengths could not be tested."
        return Check(True, p_value, f"{counted}. {lengths}", panels=panels)
    if count * count_p < LEVEL:
        matters = abs(expected - failed) > _SLIGHT_FAILURES * min(failed, runs - failed)
        effect = "The reliability is not that of these runs" if matters else "The gap is real but slight"
        message = f"{counted}. {effect}: {_cause(system)}"
        return Check(False, p_value, message, matters, panels, _remedy=Remedy(message) if matters else None)
    # Wrong paths show in both kinds of run, so the lengths of failed ones tell something only on their own.
    kind, worst = next(pair for pair in misfits.items() if count * pair[1].p_value < LEVEL)
    matters = worst.moved >= _SLIGHT_LENGTHS
    return Check(False, p_value, _wrong_lengths(system, kind, worst, matters), matters, panels)


def _why_not(system: System) -> str | None:
    """Say why the model predicts nothing of whole runs that were read, if it doesn't."""
    if not system.evidence.runs:
        return "This needs whole runs, from traces or a visit table."
    if system.settings.options.time is not None:
        return advice("With {time} the model predicts a period of service, not the runs that were read.")
    if not system.structure.sequential:
        return "A block diagram is stated, and predicts no paths to compare with the runs."
    return None


def _failed_runs(runs: int, failed: int, failure: Floats) -> tuple[float, Panel]:
    """Give the two-sided posterior predictive p-value of the number of failed runs."""
    failure = np.clip(failure[:: -(-len(failure) // 1000)], 0.0, 1.0)
    at_least = special.betainc(failed, runs - failed + 1, failure).mean() if failed else 1.0
    at_most = special.betaincc(failed + 1, runs - failed, failure).mean() if failed < runs else 1.0
    replicates = np.random.default_rng(0).binomial(runs, np.resize(failure, 4 * 1000))[:, None]
    panel = replicate_panel("Failed runs", "", "runs", ["failed"], [failed], replicates)
    return float(min(1.0, 2 * min(at_least, at_most))), panel


def _cause(system: System) -> str:
    parts, evidence = system.components, system.evidence
    if parts.own.any() or parts.fixed.any() or evidence.declared.rows:
        return "check the values and priors that the model file states."
    if not system.prior.pools:
        remedy = advice("Use {prior=pooled}.")
        return f"the {system.settings.prior} prior adds failures for each component. {remedy}"
    return "check that counts added to these runs come from the same system, and see the `prior` check."


def _wrong_lengths(system: System, kind: str, test: Misfit, matters: bool) -> str:
    panel, options = test.panel, system.settings.options
    worst = int(np.abs(np.subtract(panel.observed, panel.predicted)).argmax())
    effect = (
        "The failed runs are predicted well, so the reliability of this traffic stands, but what-if "
        "predictions are less sure."
        if matters
        else "That is slight, and the failed runs are predicted well."
    )
    if kind == _KINDS[True]:
        remedy = "Failures that come in bursts, or with one kind of request, do this: see the other checks."
    elif system.evidence.declared.rows:
        remedy = "Check the transitions that the model file states."
    elif options.order == 2 or options.by_entry:
        remedy = "A loop that runs a fixed number of times does this, and no chain here can follow one."
    else:
        remedy = advice("Try {order=2} or {by_entry=True}.")
    return (
        f"The model misplaces the lengths of {rate(test.moved)} of {kind} runs: it predicts "
        f"{amount(panel.predicted[worst])} of length {panel.labels[worst]}, and there were "
        f"{panel.observed[worst]:,.0f}. {effect} {remedy}"
    )
