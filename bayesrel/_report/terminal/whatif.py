"""The outcome of changes, for people."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from bayesrel._analysis.gate.threshold import opposite
from bayesrel._report import text

if TYPE_CHECKING:
    from bayesrel._analysis.whatif.result import Outcome, WhatIf


def whatif_text(result: WhatIf) -> str:
    """Lead with the gain, then the figures, then what is assumed."""
    best = result.outcomes[0]
    opening = "The best single change: if" if result._ranked else "If"
    headline = f"{opening} {best.change}, {_effect(best)}. {_gain(best, result)}"
    return text.sections(
        text.paragraph(headline),
        _ranking(result) if result._ranked else _before_and_after(result),
        text.notes(result.notes),
    )


def _effect(outcome: Outcome) -> str:
    if not outcome.share:
        return "the system fails just as often"
    if outcome.share > 0:
        return f"{text.share(outcome.share)} of the system's failures go"
    if math.isinf(outcome.share):
        return "the system starts to fail"
    if outcome.share <= -1:
        return f"the system fails {text.number(1 - outcome.share)} times as often"
    return f"the system fails {text.share(-outcome.share)} more often"


def _gain(outcome: Outcome, result: WhatIf) -> str:
    gain = outcome.gain
    if not (gain.mean or gain.sd):
        return ""
    ends = (
        f" ({text.percent(result.ci_prob)} interval {text.signed(gain.lower)} to {text.signed(gain.upper)})"
    )
    return f"Reliability changes by {text.signed(gain.mean)}{ends if gain.sd else ''}."


def _met(result: WhatIf, probability: float | None) -> tuple[str, ...]:
    return () if probability is None else (text.chance(probability, exact=result.method == "exact"),)


def _met_header(result: WhatIf) -> tuple[str, ...]:
    return () if result.require is None else (f"reaches {text.stated_reliability(opposite(result.require))}",)


def _before_and_after(result: WhatIf) -> str:
    states = (
        ("now", result.before, result.probability_met),
        ("after", result.after, result.outcomes[0].probability_met),
    )
    rows = [
        (
            label,
            text.reliability_figures(failure)[0],
            text.number(failure.mean),
            text.interval(failure),
            *_met(result, met),
        )
        for label, failure, met in states
    ]
    header = ("", "reliability", "failure", f"{text.percent(result.ci_prob)} interval", *_met_header(result))
    return text.table(header, rows)


def _ranking(result: WhatIf) -> str:
    def share(value: float | None) -> str:
        return "-" if value is None else text.share(value)

    rows = [
        (
            item.component or "",
            text.number(item.gain.mean),
            text.interval(item.gain),
            *map(
                share,
                (
                    item.share,
                    item._alternatives["share_if_perfect"],
                    item._alternatives["share_with_replica"],
                ),
            ),
            share(item._alternatives["probability_best"]),
            *_met(result, item.probability_met),
        )
        for item in result.outcomes
    ]
    level = f"{text.percent(result.ci_prob)} interval"
    header = ("component", "gain", level, "removes", "if perfect", "replica", "is best", *_met_header(result))
    title = (
        f"Of a failure probability of {text.number(result.before.mean)}, with each component ten times better"
    )
    return f"{title}\n{text.table(header, rows)}"
