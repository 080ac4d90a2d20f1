"""What `Fit.whatif` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesrel._analysis.gate.threshold import probability_met
from bayesrel._analysis.records import both_ways, fields, plain
from bayesrel._analysis.whatif.changes import Changes
from bayesrel._evidence import Frozen
from bayesrel._inference.summary import Summary, summarize
from bayesrel._support.arrays import Floats


@dataclass(frozen=True)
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
    """

    change: str
    component: str | None
    failure_probability: Summary
    gain: Summary
    share: float
    probability_better: float
    probability_met: float | None
    _alternatives: Mapping[str, float | None] = field(default_factory=Frozen, repr=False)


@dataclass(frozen=True, repr=False)
class WhatIf:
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
    notes
        What was assumed, and what was done to the data, as sentences.
    """

    before: Summary
    outcomes: tuple[Outcome, ...]
    _ranked: bool
    require: float | None
    probability_met: float | None
    ci_prob: float
    method: str
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<WhatIf: {self.outcomes[0].change}, for a gain of {self.gain.mean:.3g}>"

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
        found = fields(self)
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
