"""What `Fit.whatif` returns, and its text."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesrel._analysis.gate.threshold import opposite, probability_met
from bayesrel._analysis.records import both_ways, fields, plain
from bayesrel._analysis.whatif.changes import Changes
from bayesrel._analysis.whatif.load import proviso
from bayesrel._evidence import Frozen
from bayesrel._evidence.findings import Finding, Result, to_json
from bayesrel._inference.summary import Summary, summarize
from bayesrel._support import text
from bayesrel._support.arrays import Floats


@dataclass(frozen=True, repr=False)
class Outcome:
    """One set of changes, and what it gives.

    Attributes
    ----------
    change
        The changes, in words.
    component
        The component that is changed, if there is just one.
    failure_probability, gain
        The system's failure probability afterwards; and how much lower that is, draw by draw.
    share
        Of the expected failures that go. It is negative for a change that adds failures.
    probability_better
        The probability that the gain is above 0.
    probability_met
        The probability of meeting the requirement afterwards, if one was given.
    extra_load
        The other components whose calls grow by half or more, through fallbacks and retries, each with its
        factor. The figures hold only if they can take that.
    """

    change: str
    component: str | None
    failure_probability: Summary
    gain: Summary
    share: float
    probability_better: float
    probability_met: float | None
    extra_load: Mapping[str, float] = field(default_factory=Frozen)
    _alternatives: Mapping[str, float | None] = field(default_factory=Frozen)

    def __repr__(self) -> str:
        return f"If {self.change}, {_effect(self)}{_provided(self)}."


@dataclass(frozen=True, repr=False)
class WhatIf(Result):
    """The outcome of some changes made together, or the best single changes in order.

    Attributes
    ----------
    before
        The failure probability of the system as it is.
    outcomes
        One for the changes that were given, and else one for each single change, the best first.
    require, probability_met
        The required reliability, if any, and the probability that the system meets it as it is.
    ci_prob
        The probability inside each interval.
    method
        "simulated", or "exact" where every parameter is stated.
    findings
        What was assumed, and what was done to the data. `notes` has them as sentences.
    """

    before: Summary
    outcomes: tuple[Outcome, ...]
    _ranked: bool
    require: float | None
    probability_met: float | None
    ci_prob: float
    method: str
    findings: tuple[Finding, ...]

    def _text(self) -> str:
        """Lead with the gain, then the figures, then what is assumed."""
        best = self.outcomes[0]
        opening = "The best single change: if" if self._ranked else "If"
        return text.sections(
            text.paragraph(
                f"{opening} {best.change}, {_unknown(self) or _effect(best)}{_provided(best)}. "
                f"{_gain(best, self)}"
            ),
            _ranking(self) if self._ranked else _before_and_after(self),
            text.notes(self.notes),
        )

    @property
    def after(self) -> Summary:
        """The failure probability after the changes, or after the best one."""
        return self.outcomes[0].failure_probability

    @property
    def gain(self) -> Summary:
        """The gain in reliability from the changes, or from the best one."""
        return self.outcomes[0].gain

    @property
    def table(self) -> pd.DataFrame:
        """A row for each of `outcomes`.

        A ranking also has `probability_best`, that this change gains the most of those tried; and
        `share_if_perfect` and `share_with_replica` for the same component, where they have a meaning.
        """
        return pd.DataFrame(
            {
                "change": item.change,
                "component": item.component,
                "gain": item.gain.mean,
                "gain_lower": item.gain.lower,
                "gain_upper": item.gain.upper,
                "share": item.share,
                "failure_after": item.failure_probability.mean,
                "probability_better": item.probability_better,
                **({} if self.require is None else {"probability_met": item.probability_met}),
                **item._alternatives,
            }
            for item in self.outcomes
        )

    def to_dict(self) -> dict[str, Any]:
        """Give the result as ``bayesrel whatif --json`` prints it."""
        found = fields(self) | to_json(self.findings)
        found["before"] = both_ways(self.before) | {"probability_met": found.pop("probability_met")}
        found["outcomes"] = [_entry(item) for item in self.outcomes]
        return plain(found)


def _entry(item: Outcome) -> dict[str, Any]:
    own = fields(item)
    alternatives = own.pop("alternatives")
    return {**both_ways(item.failure_probability), **own, **alternatives}


def share_removed(before: Floats, after: Floats) -> float:
    """Give the share of the expected failures that a change removes."""
    if not before.any():
        return -np.inf if after.any() else 0.0
    return float(difference(before, after).sum() / before.sum())


def difference(first: Floats, second: Floats) -> Floats:
    """Subtract failure probabilities, and count as nothing what is only their rounding."""
    gap = first - second
    return np.where(np.abs(gap) > 1e-13 * first, gap, 0.0)


def outcome(
    changes: Changes, before: Floats, after: Floats, ci_prob: float, threshold: float | None
) -> Outcome:
    """Summarise the failure probabilities of the same draws before and after."""
    gain = difference(before, after)
    return Outcome(
        changes.describe(),
        changes.units[0] if len(changes.units) == 1 else None,
        summarize(after, ci_prob),
        summarize(gain, ci_prob),
        share_removed(before, after),
        float(np.mean(gain > 0)),
        probability_met(after, threshold),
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


def _provided(outcome: Outcome) -> str:
    return f", provided that {proviso(outcome.extra_load)}" if outcome.extra_load else ""


def _unknown(result: WhatIf) -> str:
    """Say so where an error that was never seen leaves anything from little harm to much."""
    gain, after = result.gain, result.after
    unseen = any(finding.code == "calls-never-failed" for finding in result.findings)
    if not unseen or gain.upper < 0.2 * gain.lower or after.upper < 2 * result.before.upper:
        return ""
    return (
        f"what follows is unknown: from {text.share(after.lower)} to {text.share(after.upper)} of runs fail"
    )


def _gain(outcome: Outcome, result: WhatIf) -> str:
    gain = outcome.gain
    if not (gain.mean or gain.sd) or _unknown(result):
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
