"""The analysis of a block diagram, as users hold it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesrel._moments.exact import ExactMoments


@dataclass(frozen=True, eq=False)
class DiagramAnalysis:
    """How a block diagram can fail, which units matter, and how sure its reliability is.

    Attributes
    ----------
    component : str or None
        The component whose diagram this is, or None for the whole system.
    cut_sets : pandas.DataFrame
        The most probable minimal cut sets: their `units`, `order`, and `probability` at the posterior means.
    cut_set_count : int or None
        How many minimal cut sets there are in all; None where the diagram is too large to find them.
    single_points : tuple of str
        The units whose failure alone fails the diagram.
    importance : pandas.DataFrame
        By unit, at the posterior means: its `failure_probability`; `birnbaum`, the chance that it decides
        the outcome; `criticality`, the share of failures that would go if it were perfect; and
        `fussell_vesely`, the share of failures in which a cut set that holds it has failed.
    exact : ExactMoments or None
        The posterior `mean` and `variance` of the reliability, with the variance's `parts` by component,
        what is `shared` through the pooled prior, and the `interactions`.
    estimator : ExactMoments or None
        The same for the estimate at the observed fractions, each with the variance r (1 - r) / n.
    confidence : float
        The level of the one-sided bounds.
    bounds : pandas.DataFrame
        By method: the lower bound on `reliability`, the upper one on `failure_probability`, and whether
        it is `computed` exactly, numerically or by simulation.
    notes
        What was assumed, and what was done to the data, as sentences.
    """

    component: str | None
    cut_sets: pd.DataFrame
    cut_set_count: int | None
    single_points: tuple[str, ...]
    importance: pd.DataFrame
    exact: ExactMoments | None
    estimator: ExactMoments | None
    confidence: float
    bounds: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def variance(self) -> pd.DataFrame:
        """Each component's `part` of the posterior variance, and its `share` of it, largest first."""
        parts = pd.Series(dict(self.exact.parts) if self.exact else {}, dtype=float)
        total = self.exact.variance if self.exact and self.exact.variance else 1.0
        table = pd.DataFrame({"part": parts, "share": parts / total}).rename_axis("component")
        return table.sort_values("part", ascending=False, kind="stable")

    def to_dict(self) -> dict[str, Any]:
        """Give the analysis as ``bayesrel diagram --json`` prints it."""
        cut_sets = [{**row, "units": list(row["units"])} for row in self.cut_sets.to_dict("records")]
        return {
            "component": self.component,
            "cut_set_count": self.cut_set_count,
            "cut_sets": cut_sets,
            "single_points": list(self.single_points),
            "importance": self.importance.to_dict("index"),
            "exact": self.exact and self.exact.to_dict(),
            "estimator": self.estimator and self.estimator.to_dict(),
            "confidence": self.confidence,
            "bounds": self.bounds.to_dict("index"),
            "notes": list(self.notes),
        }
