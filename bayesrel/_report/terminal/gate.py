"""A gate's verdict, for people."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from bayesrel._report import text

if TYPE_CHECKING:
    from bayesrel._analysis.gate.requirement import Requirement


def stated_reliability(failure: float) -> str:
    """Write a required reliability with the digits that it was given."""
    return f"{1 - failure:.15g}" if failure >= 1e-14 else f"1 - {text.number(failure)}"


def probability_text(probability: float, confidence: float, exact: bool = False) -> str:
    """Write a probability with enough digits to tell it from the confidence, and never as a certainty."""
    if exact:
        return text.percent(probability)
    places = 1
    while places < 6 and abs(probability - confidence) < 10 ** -(places + 2):
        places += 1
    step = 10.0 ** -(places + 2)
    if not step <= probability <= 1 - step:
        return (
            f"under {100 * step:.{places}f}%"
            if probability < step
            else f"over {100 - 100 * step:.{places}f}%"
        )
    return f"{100 * probability:.{places}f}%"


def verdict_sentence(verdict: str, claim: str, probability: str, confidence: float) -> str:
    """Say whether a gate passes, and on what probability of its claim."""
    opening = "Requirement MET." if verdict == "met" else f"Requirement NOT MET: {verdict}."
    return (
        f"{opening} The probability that {claim} is {probability}, and {text.percent(confidence)} is needed."
    )


def prior_caveat(unshown: bool, probability: float, confidence: float) -> str:
    """Explain a probability that is high enough, where the verdict is still that nothing is shown."""
    return (
        " But that rests on the prior, and not on the counts."
        if unshown and probability >= confidence
        else ""
    )


def gate_sentences(result: Requirement, subject: str = "reliability") -> str:
    """Give the verdict and what would change it, unwrapped and without the notes."""
    claim = f"{subject} is at least {stated_reliability(result.failure_probability)}"
    probability = probability_text(result.probability, result.confidence, result.method == "exact")
    sentences = verdict_sentence(result.verdict, claim, probability, result.confidence)
    sentences += prior_caveat(result.verdict == "not enough evidence", result.probability, result.confidence)
    if result.more_runs is None or result.chance_clean is None:
        return sentences
    runs = "1 more run" if result.more_runs == 1 else f"{result.more_runs:,} more runs"
    return (
        f"{sentences} About {runs} without a failure would do; by this fit, the chance of so many in a row "
        f"is {text.share(max(result.chance_clean, 1e-9))}."
    )


def gate_text(result: Requirement, subject: str = "reliability") -> str:
    """Give the verdict, with its notes under it."""
    return with_notes(gate_sentences(result, subject), result.notes)


def with_notes(sentences: str, notes: Iterable[str]) -> str:
    """Wrap sentences, and list notes under them."""
    return "\n".join([text.paragraph(sentences), *(text.paragraph(note, "  - ", "    ") for note in notes)])


def signed(change: float) -> str:
    """Write a change with its sign."""
    return f"+{text.number(change)}" if change > 0 else text.number(change + 0.0)
