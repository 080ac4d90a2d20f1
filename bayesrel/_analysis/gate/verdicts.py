"""The verdicts that a gate can give, what every gate's result holds, and the sentences that explain it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from bayesrel._evidence.findings import Finding, Result, to_json
from bayesrel._support import text

MET = "met"
WORSE = "shown to be worse"
TOO_LITTLE = "not enough evidence"
TOO_CLOSE = "too close to call"
CAUTIONED = "stopped by a caution"
NOT_YET = "not yet"
NOT_VALID = "no valid sequential test"
DIAGNOSTICS_FAILED = "diagnostics failed"


@dataclass(frozen=True, repr=False)
class GateResult(Result):
    """What every gate finds. `Requirement` describes the fields."""

    confidence: float
    probability: float
    mc_error: float
    draws: int
    verdict: str
    findings: tuple[Finding, ...]
    e_value: float | None = field(default=None, kw_only=True)
    e_value_against: float | None = field(default=None, kw_only=True)

    def __bool__(self) -> bool:
        return self.met

    @property
    def met(self) -> bool:
        """Whether the gate passes."""
        return self.verdict == MET

    def to_dict(self) -> dict[str, Any]:
        """Give the gate as ``--json`` prints it."""
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return {"met": self.met, **public, **to_json(self.findings)}


def withdraw_verdict(gate: GateResult, why: Finding) -> GateResult:
    """Take back a verdict that the counts don't bear out."""
    return replace(gate, verdict=TOO_LITTLE, findings=(*gate.findings, why))


def verdict_text(gate: GateResult, reasons: str) -> str:
    """Give the verdict, then its reasons, then its notes."""
    opening = "Requirement MET." if gate.met else f"Requirement NOT MET: {gate.verdict}."
    return text.with_notes(f"{opening} {reasons}", gate.notes)


def grounds(gate: GateResult, claim: str, exact: bool) -> str:
    """Say on what probability of its claim a gate was judged; nothing, if the draws can't be trusted."""
    if gate.verdict in (DIAGNOSTICS_FAILED, NOT_VALID):
        return ""
    if gate.e_value is not None and gate.e_value_against is not None:
        return (
            f"The e-value that {claim} is {text.number(gate.e_value)}, and that against it is "
            f"{text.number(gate.e_value_against)}. Either decides at {1 / (1 - gate.confidence):,.6g}."
        )
    probability = text.chance(gate.probability, gate.confidence, exact=exact)
    caveat = prior_caveat(gate.verdict == TOO_LITTLE, gate.probability, gate.confidence)
    needed = text.percent(gate.confidence)
    return f"The probability that {claim} is {probability}, and {needed} is needed.{caveat}"


def prior_caveat(undecided: bool, probability: float, confidence: float) -> str:
    """Explain a probability that is high enough, where the verdict is still that nothing is shown."""
    return (
        " But that rests on the prior, and not on the counts."
        if undecided and probability >= confidence
        else ""
    )
