"""Reliability over time, and sensitivity to correlations."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from bayesrel._api.topics.base import FitBase

if TYPE_CHECKING:
    import pandas as pd


class OverTime(FitBase):
    """Reliability over time, and sensitivity to correlations."""

    def reliability_over_time(
        self, times: Iterable[float] | None = None, *, ci_prob: float = 0.95
    ) -> pd.DataFrame:
        """Tabulate the probability of no failure up to each time, with a credible band.

        Parameters
        ----------
        times : iterable of float, optional
            By default, even steps from 0 to the model's time or, if it has none, to three times the mean
            time to failure.
        ci_prob : float
            The probability inside the band at each time.

        Returns
        -------
        pandas.DataFrame
            With the columns `time`; the reliability's `mean`, `lower` and `upper`; and the failure
            probability's `failure_mean`, `failure_lower` and `failure_upper`, which keep their digits.
            Where a large chain is not solved exactly, ``attrs["notes"]`` bounds the error.
        """
        from bayesrel._analysis.curve import reliability_curve

        return reliability_curve(self._posterior, times, ci_prob)

    def correlation_sensitivity(self) -> pd.DataFrame:
        """Tabulate how the reliability depends on each stated correlation, the most harmful first.

        Returns
        -------
        pandas.DataFrame
            A row for each pair, `first` and `second`. At the posterior means, `sensitivity` is the
            derivative of the reliability by its `correlation`, and `greatest` the most that the pair alone
            can have. `lowered` is the share of the draws in which the correlation could not be had.
        """
        from bayesrel._analysis.correlations import correlation_sensitivity

        return correlation_sensitivity(self._posterior)

    def correlation_range(self) -> tuple[float, float]:
        """Give the least and the greatest failure probability of shocks that have the stated correlations.

        Pairs don't fix how often three components fail together. Both ends are at the posterior means, and
        are found by a search: some shocks attain each, but for more than three components others may go
        further.
        """
        from bayesrel._analysis.correlations import correlation_range

        return correlation_range(self._posterior)
