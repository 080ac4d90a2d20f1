"""Whether to believe a model: its predictions beside the runs that were read."""

from __future__ import annotations

from dataclasses import replace

from bayesrel._analysis.checks.goodness import check_fit
from bayesrel._analysis.checks.paths import check_memory, check_mixture
from bayesrel._analysis.checks.predictive import Predictive
from bayesrel._analysis.checks.priors import check_prior
from bayesrel._analysis.checks.remedies import fault_findings
from bayesrel._analysis.checks.result import Check, Checks, Remedy
from bayesrel._analysis.checks.timing import check_times
from bayesrel._evidence.findings import Finding
from bayesrel._inference.posterior import Posterior

__all__ = ["all_checks", "failed_cheap_checks", "predictive_checks"]


def predictive_checks(posterior: Posterior) -> dict[str, Check]:
    """Run the checks that have a p-value. None of them refits, and none grows with the number of runs."""
    predictive = Predictive(posterior)
    return {
        "fit": check_fit(predictive),
        "memory": check_memory(posterior.system),
        "mixture": check_mixture(predictive),
        **check_times(posterior.system),
    }


def all_checks(posterior: Posterior) -> Checks:
    """Run every check."""
    return Checks({**predictive_checks(posterior), "prior": check_prior(posterior)}, posterior.findings)


def failed_cheap_checks(posterior: Posterior) -> tuple[Finding, ...]:
    """Give a note for each check whose failure changes the answer or a decision, and one for the remedies."""
    failed = {name: check for name, check in predictive_checks(posterior).items() if check.ok is False}
    if not posterior.system.prior.pools:
        prior = check_prior(posterior)
        if prior.matters:
            failed["prior"] = replace(prior, _remedy=Remedy(prior.message, {"prior": "pooled"}))
    return fault_findings(failed, posterior.system.settings)
