"""The gate on a system's reliability."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrel._analysis.gate.cautions import check_failures_left_out
from bayesrel._analysis.gate.clean_runs import MOST_RUNS, clean_runs
from bayesrel._analysis.gate.monte_carlo_test import sequential_test
from bayesrel._analysis.gate.prior_guards import draws_without_prior, unguarded
from bayesrel._analysis.gate.threshold import opposite, share_within
from bayesrel._analysis.gate.verdicts import (
    TOO_CLOSE,
    TOO_LITTLE,
    WORSE,
    GateResult,
    grounds,
    verdict_text,
    withdraw_verdict,
)
from bayesrel._evidence.findings import Finding, note
from bayesrel._inference.posterior import Posterior
from bayesrel._support import text
from bayesrel._support.errors import require_probability


@dataclass(frozen=True, repr=False)
class Requirement(GateResult):
    """Whether a fit shows a required reliability. It is true in an ``if`` only where that is met.

    Attributes
    ----------
    failure_probability, confidence
        The requirement: at most this failure probability, with at least this posterior probability.
    probability, mc_error, draws
        The posterior probability that the requirement holds, its Monte Carlo standard error, and the
        number of draws behind it.
    verdict
        "met", "shown to be worse", "not enough evidence", "too close to call", "stopped by a caution" or
        "diagnostics failed". A sequential gate says "not yet" where it is undecided, or "no valid sequential
        test".
    e_value, e_value_against
        For a sequential gate: the evidence for and against the requirement. Otherwise None.
    more_runs, chance_clean
        Where evidence is lacking: about how many more runs without a failure would pass, and the
        probability, by this fit, that none of them fails. Otherwise None.
    method
        "simulated", or "exact" where the model states every parameter.
    findings
        How the verdict was reached. `notes` has them as sentences.
    """

    failure_probability: float
    more_runs: int | None
    chance_clean: float | None
    method: str

    def _text(self) -> str:
        return gate_text(self)

    @property
    def reliability(self) -> float:
        """The reliability that is required."""
        return opposite(self.failure_probability)

    def to_dict(self) -> dict[str, Any]:
        """Give the `requirement` of ``bayesrel fit --require R --json``."""
        return {"reliability": self.reliability, **super().to_dict()}


def judge(posterior: Posterior, threshold: float, confidence: float) -> GateResult:
    """Give the posterior's verdict, unless that comes from the prior and not from the counts."""
    found = sequential_test(lambda draws: share_within(draws.failure, threshold), (posterior,), confidence)
    if found.verdict == WORSE:
        found = replace(found, findings=(*found.findings, *unguarded(posterior)))
        misses = 1 - share_within(draws_without_prior(posterior), threshold)
        if misses < max(confidence, 0.5):
            return withdraw_verdict(
                found,
                note(
                    "low-from-prior",
                    "The failures that were seen don't show the system to be worse: the probability is "
                    "this low because the prior adds about one failure, which weighs heavily in few runs.",
                ),
            )
    return found


def require(posterior: Posterior, threshold: float, confidence: float) -> Requirement:
    """Judge whether the failure probability is at most `threshold`, with this confidence."""
    require_probability("confidence", confidence)
    posterior = posterior.current
    found, ahead = judge(posterior, threshold, confidence), None
    found = check_failures_left_out(found, lambda failure: share_within(failure, threshold), (posterior,))
    findings = found.findings
    if found.verdict in (TOO_LITTLE, TOO_CLOSE) and (additions := posterior.system.additions):
        findings += (note("no-run-forecast", str(additions.refusal("A forecast of the runs still needed"))),)
    elif found.verdict in (TOO_LITTLE, TOO_CLOSE):
        ahead = clean_runs(posterior, threshold, confidence)
        findings += tuple(_run_findings(posterior, ahead is not None))
    runs, chance = ahead or (None, None)
    if runs is not None and (evidence := posterior.system.evidence).reweighted:
        runs = int(float(f"{1.05 * runs / evidence.worth:.2g}"))  # Rounded, and never down.
        chance = float(np.mean((1 - posterior.failure) ** (runs / posterior.system.dispersion)))
    return Requirement(
        **vars(replace(found, findings=findings)),
        failure_probability=threshold,
        more_runs=runs,
        chance_clean=chance,
        method="exact" if posterior.system.certain else "simulated",
    )


def _run_findings(posterior: Posterior, possible: bool) -> Iterator[Finding]:
    system, options = posterior.system, posterior.system.settings.options
    parts = system.components
    if system.tests:
        sentence = "The further runs are tests of the whole system."
        unknown = "How many more tests would do can't be told, since too few of the draws come near passing."
        yield note("runs-are-tests", sentence) if possible else note("more-tests-unknown", unknown)
        return
    if not possible:
        stated = (parts.stated[parts.fixed] > 0).any()
        cause = ": what the model states as known keeps it from passing" if stated else ""
        yield note("out-of-reach", f"No number of clean runs up to {MOST_RUNS:.0e} would do{cause}.")
        return
    if system.evidence.reweighted:
        yield note("runs-before-sampling", "The further runs are counted before sampling, at the same rates.")
    if parts.rate.any() and options.time is not None:
        yield note("run-is-mission", f"A run here is one mission, of time {options.time:g}.")
    if options.mix is not None:
        yield note(
            "runs-follow-mix",
            "The further runs must follow the stated mix. Of other traffic, it may take far more.",
        )
    if not posterior.structure.sequential:
        yield note(
            "run-tries-every-unit", "A clean run of a block diagram tries every unit, and none of them fails."
        )
    if not system.conjugate:
        yield note(
            "not-conjugate",
            "The number of runs is rougher than usual, since this posterior has no closed form.",
        )


def gate_text(result: Requirement, subject: str = "reliability") -> str:
    """Give the verdict on a required reliability."""
    return verdict_text(result, requirement_grounds(result, subject))


def requirement_grounds(result: Requirement, subject: str = "reliability") -> str:
    """Give the grounds of a requirement's verdict, and what would change it."""
    claim = f"{subject} is at least {text.stated_reliability(result.failure_probability)}"
    sentences = grounds(result, claim, result.method == "exact")
    if result.more_runs is None or result.chance_clean is None:
        return sentences
    runs = "1 more run" if result.more_runs == 1 else f"{result.more_runs:,} more runs"
    return (
        f"{sentences} About {runs} without a failure would do; by this fit, the chance of so many in a row "
        f"is {text.share(max(result.chance_clean, 1e-9))}."
    )
