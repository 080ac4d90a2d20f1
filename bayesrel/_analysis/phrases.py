"""What the terminal, the report and the plots say in the same words."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from bayesrel._support import text

if TYPE_CHECKING:
    from bayesrel._analysis.gate.monte_carlo_test import Judgement
    from bayesrel._analysis.gate.requirement import Requirement
    from bayesrel._analysis.overview import Overview
    from bayesrel._inference.summary import Summary

CHECK_VERDICTS = {True: "passes", False: "FAILS", None: "not tested"}
NOTHING_FAILED = (
    "Nothing has failed, so there is nothing to fix yet. The shares show where evidence is thinnest."
)
SHARED_BLAME = "Units that must fail together share the blame, so a fix can remove more than its share."
MEASURE_NAMES = {
    "run_failure_probability": "Failure of one run",
    "mttf": "Mean time to failure",
    "failure_rate": "Long-run failure rate",
    "steady_state_failure_rate": "Steady-state failure rate",
}


def subject(fit: Overview) -> str:
    """Name the reliability, with the mission time and the traffic if those are stated."""
    when = "" if fit.time is None else f" at time {fit.time:g}"
    return f"Reliability{when}{' of the stated mix' * fit.has_mix}"


def bound(fit: Overview) -> str:
    """Write the one-sided bound on reliability, to the digits of the interval."""
    return text.reliability(fit.bound, (fit.failure.upper - fit.failure.lower) / 2 or None)


def entries(fit: Overview) -> list[tuple[str, Summary]]:
    """Give each entry point's failure probability, the worst first."""
    found = [(key.partition(".")[2], value) for key, value in fit.measures.items() if "." in key]
    return sorted(found, key=lambda pair: -pair[1].mean)


def uncertain(fit: Overview) -> bool:
    """Tell whether the draws of the system's failure probability differ by more than rounding."""
    return fit.failure.sd > 1e-13 * fit.failure.mean


def unblemished(fit: Overview) -> bool:
    """Tell whether every component was tried, and no failure was seen."""
    tried = all(part.executions and not part.failures and part.blamed is None for part in fit.parts)
    return tried and not fit.failed_runs


def split_notes(notes: Iterable[str]) -> tuple[list[str], list[str]]:
    """Give the notes that belong beside the answer, and the others."""
    every = list(dict.fromkeys(notes))
    return [n for n in every if n.startswith("CAUTION")], [n for n in every if not n.startswith("CAUTION")]


def prior_caveat(unshown: bool, probability: float, confidence: float) -> str:
    """Explain a probability that is high enough, where the verdict is still that nothing is shown."""
    return (
        " But that rests on the prior, and not on the counts."
        if unshown and probability >= confidence
        else ""
    )


def grounds(gate: Judgement, claim: str, exact: bool) -> str:
    """Say on what probability of its claim a gate was judged; nothing, if the draws can't be trusted."""
    if gate.verdict == "diagnostics failed":
        return ""
    probability = text.chance(gate.probability, gate.confidence, exact=exact)
    caveat = prior_caveat(gate.verdict == "not enough evidence", gate.probability, gate.confidence)
    needed = text.percent(gate.confidence)
    return f"The probability that {claim} is {probability}, and {needed} is needed.{caveat}"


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
