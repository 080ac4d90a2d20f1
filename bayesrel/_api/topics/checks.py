"""Whether to believe the model."""

from __future__ import annotations

from functools import cached_property

from bayesrel._analysis.checks import all_checks
from bayesrel._analysis.checks.result import Checks
from bayesrel._analysis.checks.windows import Windows, fit_windows
from bayesrel._api.topics.base import FitBase


class Checking(FitBase):
    """Whether to believe the model."""

    def check(self) -> Checks:
        """Compare the model's predictions with the runs that were read, and try the other priors.

        Returns
        -------
        Checks
            A mapping from `fit`, `memory`, `mixture`, `bursts`, `drift` and `prior` to a `Check`, with `ok`,
            `p_value` and `message`. `ok` is None where the input can't support the check.
        """
        return self._checks

    @cached_property
    def _checks(self) -> Checks:
        return all_checks(self._posterior)

    def by_window(self, windows: int = 8, *, ci_prob: float = 0.95) -> Windows:
        """Fit each stretch of time to its own runs, to see how reliability changes.

        Parameters
        ----------
        windows : int
            How many, up to 128. There are fewer where runs were counted at fewer distinct times.
        ci_prob : float
            The probability inside each interval.

        Returns
        -------
        Windows
            With `table`, `notes` and `to_dict()`.
        """
        return fit_windows(self._posterior, windows, ci_prob)
