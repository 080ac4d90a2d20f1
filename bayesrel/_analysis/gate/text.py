"""A gate's verdict, for people."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bayesrel._analysis import phrases
from bayesrel._support import text

if TYPE_CHECKING:
    from bayesrel._analysis.compare.margin import Margin
    from bayesrel._analysis.gate.monte_carlo_test import Judgement
    from bayesrel._analysis.gate.requirement import Requirement


def gate_text(result: Requirement, subject: str = "reliability") -> str:
    """Give the verdict on a required reliability."""
    return _verdict(result, phrases.requirement_grounds(result, subject))


def margin_text(gate: Margin, exact: bool) -> str:
    """Give the verdict on B against A."""
    limit = "A's" if gate.ratio == 1 else f"{gate.ratio:g} times A's"
    claim = f"B's failure probability is at most {limit}" + (f" plus {gate.margin:g}" if gate.margin else "")
    return _verdict(gate, phrases.grounds(gate, claim, exact))


def _verdict(gate: Judgement, grounds: str) -> str:
    opening = "Requirement MET." if gate.met else f"Requirement NOT MET: {gate.verdict}."
    return text.with_notes(f"{opening} {grounds}", gate.notes)
