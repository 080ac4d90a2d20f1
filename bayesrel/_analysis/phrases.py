"""What the terminal, the report and the plots say in the same words."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from bayesrel._support import text

if TYPE_CHECKING:
    from bayesrel._analysis.gate.monte_carlo_test import Judgement
    from bayesrel._analysis.gate.requirement import Requirement

CHECK_VERDICTS = {True: "passes", False: "FAILS", None: "not tested"}


def split_notes(notes: Iterable[str]) -> tuple[list[str], list[str]]:  # SHIM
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
