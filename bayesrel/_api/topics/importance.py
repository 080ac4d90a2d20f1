"""The comparison with the method of moments, and where the uncertainty comes from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayesrel._analysis.importance.agreement import Agreement, agreement
from bayesrel._analysis.importance.axes import Parameter
from bayesrel._analysis.importance.measures import importance
from bayesrel._analysis.importance.result import Importance
from bayesrel._analysis.importance.sweeps import Curve, sweep
from bayesrel._analysis.importance.text import sweep_text
from bayesrel._api.topics.base import FitBase
from bayesrel._moments.text import comparison_text
from bayesrel._support.seeds import generator

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class MomentComparison(Agreement):
    """First order, second order and the posterior side by side. Get one from `Fit.compare_moments`.

    Attributes
    ----------
    posterior : Shape
        The figures of the draws.
    first_order, second_order, exact, ci_prob, notes
        As in `Moments`.
    """

    def __repr__(self) -> str:
        return comparison_text(self)

    def plot(self, ax: Axes | None = None) -> Figure:
        """Lay the approximations over the posterior.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, in a new figure.
        """
        from bayesrel._report.plots.moments import plot_moments

        return plot_moments(self, ax)


class Sweep(Curve):
    """The system's reliability over the values of one or two parameters. Get one from `Fit.sweep`.

    Attributes
    ----------
    parameters : mapping
        From the column of each varied parameter to its posterior mean.
    draws : int
        How many draws of the other parameters were solved at each point.
    ci_prob
        The probability inside each interval.
    notes
        What was assumed, and what was done to the data, as sentences.
    """

    def __repr__(self) -> str:
        return sweep_text(self)

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw a curve with its interval for one parameter, and a map for two.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, in a new figure.
        """
        from bayesrel._report.plots.moments import plot_sweep

        return plot_sweep(self, ax)


class Explaining(FitBase):
    """The comparison with the method of moments, and where the uncertainty comes from."""

    def compare_moments(self, *, ci_prob: float = 0.95) -> MomentComparison:
        """Hold the method of moments against the posterior, and say whether it can be trusted here.

        Parameters
        ----------
        ci_prob : float
            The probability inside each interval.

        Returns
        -------
        MomentComparison
            With `first_order`, `second_order`, `posterior`, `table`, `trusted`, `verdict` and `plot`.
        """
        return MomentComparison(**vars(agreement(self._posterior, ci_prob)))

    def importance(
        self,
        *,
        ci_prob: float = 0.95,
        sobol_draws: int | None = None,
        sobol_groups: int | None = None,
        random_seed: int | np.random.Generator | None = None,
        progressbar: bool = True,
    ) -> Importance:
        """Say where the uncertainty and the failures come from.

        Parameters
        ----------
        ci_prob : float
            The probability inside each interval.
        sobol_draws : int, optional
            The size of the two samples behind the Sobol indices; 0 leaves those out.
        sobol_groups : int, optional
            How many components and rows get Sobol indices, from the most variance down. By default this and
            `sobol_draws` are what a few seconds allow.
        random_seed : int or numpy.random.Generator, optional
            For the Sobol indices. By default it follows from the fit's.
        progressbar : bool
            Show progress on a terminal or in a notebook.

        Returns
        -------
        Importance
            With the tables `components`, `rows`, `transitions` and `fewest`.
        """
        rng = generator([self._posterior.sampling.seed, 1] if random_seed is None else random_seed)
        return importance(self._posterior, ci_prob, sobol_draws, sobol_groups, rng, progressbar)

    def sweep(
        self,
        *parameters: Parameter | Mapping[Parameter, Sequence[float] | None],
        points: int | None = None,
        failure: bool = False,
        balance: str | Sequence[Parameter] = (),
        ci_prob: float = 0.95,
        progressbar: bool = True,
    ) -> Sweep:
        """Set one or two parameters to each of some values, keeping the uncertainty of the others.

        Parameters
        ----------
        *parameters : str, pair of str, or mapping
            A component, or a transition as ``"from -> to"`` or a pair. A mapping gives them their values:
            a component's reliability, or its rate if it has one, and a transition's probability.
        points : int, optional
            How many values a parameter gets if it is given none: 21 alone, and 11 in a pair.
        failure : bool
            Take a component's values as failure probabilities.
        balance : str or list, optional
            For a varied row, the transition that takes up the change. By default all the others do, in
            proportion. Either way the row sums to 1.
        ci_prob : float
            The probability inside each interval.
        progressbar : bool
            Show progress on a terminal or in a notebook.

        Returns
        -------
        Sweep
            With `table` and `plot`.
        """
        wanted = [
            pair
            for item in parameters
            for pair in (item.items() if isinstance(item, Mapping) else [(item, None)])
        ]
        edges = [balance] if isinstance(balance, str) else balance
        return Sweep(**vars(sweep(self._posterior, wanted, points, failure, edges, ci_prob, progressbar)))
