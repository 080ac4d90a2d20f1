"""What `Fit.importance` gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

EXPLAINED = 0.95


@dataclass(frozen=True, eq=False, repr=False)
class Importance:
    """Where the uncertainty and the failures come from. Each table is a fresh copy.

    Attributes
    ----------
    variance : float
        The first-order variance, which the variance shares divide.
    entropy : mapping
        In bits, of the whole chain: `per_run` and `per_visit`. NaN where there are no transitions.
    shared : mapping or None
        The Sobol indices of what the components have in common, such as the pooled prior's hyperparameters.
    sobol_draws : int
        The size of each of the two samples behind the Sobol indices; 0 if there are none.
    ci_prob
        The probability inside each interval.
    notes
        What was assumed, and what was done to the data, as sentences.
    """

    _components: pd.DataFrame
    _rows: pd.DataFrame
    _transitions: pd.DataFrame
    _fewest: pd.DataFrame
    variance: float
    _uncertain: int
    entropy: Mapping[str, float]
    shared: Mapping[str, float] | None
    sobol_draws: int
    ci_prob: float
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return (
            f"<Importance: {len(self._fewest):,} of {self._uncertain:,} uncertain components and rows "
            f"explain {EXPLAINED:.0%} of the variance>"
        )

    @property
    def components(self) -> pd.DataFrame:
        """By component, from the largest share of the variance down.

        `sensitivity`, `visits` and `entropy` are at the posterior means. `variance_share` is exact for the
        first-order expansion. `rank_share`, `sobol_first` and `sobol_total` are simulated, the last two with
        an `_error`. `failure_share` and `gain`, the reliability that a perfect component would add, are
        posterior means, each with a `_lower` and an `_upper`.
        """
        return self._components.copy()

    @property
    def rows(self) -> pd.DataFrame:
        """The same by row of transition probabilities, less the columns that only a component has."""
        return self._rows.copy()

    @property
    def transitions(self) -> pd.DataFrame:
        """Each transition's mean `probability`, and the `sensitivity` of the reliability to it alone."""
        return self._transitions.copy()

    @property
    def fewest(self) -> pd.DataFrame:
        """The fewest components and rows that explain 95% of the variance, with their `cumulative` share."""
        return self._fewest.copy()

    def to_dict(self) -> dict[str, Any]:
        """Give the result as ``bayesrel importance --json`` prints it."""
        return {
            "components": self._components.to_dict("index"),
            "rows": self._rows.to_dict("index"),
            "transitions": self._transitions.to_dict("records"),
            "variance": self.variance,
            "fewest": {
                "level": EXPLAINED,
                "count": len(self._fewest),
                "of": self._uncertain,
                "parameters": self._fewest.to_dict("records"),
            },
            "entropy": dict(self.entropy),
            "sobol": {"draws": self.sobol_draws, "shared": self.shared and dict(self.shared)},
            "ci_prob": self.ci_prob,
            "notes": list(self.notes),
        }
