"""Plots, the report, and how a fit shows itself in a notebook."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, cast

from bayesrel._api.topics.base import FitBase
from bayesrel._support.errors import InputError, require_probability
from bayesrel._support.files import require_writable, write_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bayesrel._analysis.gate.requirement import Requirement
    from bayesrel._fit import Fit


class Showing(FitBase):
    """Plots, the report, and how a fit shows itself in a notebook."""

    def plot(
        self,
        kind: str = "posterior",
        ax: Axes | None = None,
        *,
        ci_prob: float = 0.95,
        top: int | None = None,
        components: Iterable[str] | None = None,
    ) -> Figure:
        """Draw one view of the fit. Neither pyplot's figures nor matplotlib's settings are changed.

        Parameters
        ----------
        kind : str
            "posterior", with the moment approximations; "forest", of the components on a log scale;
            "importance"; "architecture", coloured by blame; "rank" or "trace", from ArviZ; "checks";
            "time", for a model with failure rates; or "windows", for runs that have times.
        ax : matplotlib.axes.Axes, optional
            Where to draw. Of a plot with several panels, it takes the first.
        ci_prob : float
            The probability inside each interval.
        top : int, optional
            How many components to name, from the most costly down. By default, as many as read well.
        components : name or names, optional
            For "forest", "rank" and "trace": these, in place of the most costly.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it, and its `savefig` writes it.
        """
        from bayesrel._api.plotting import plot

        return plot(cast("Fit", self), kind, ax, ci_prob, top, components)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        ci_prob: float = 0.95,
        requirement: Requirement | None = None,
        title: str | None = None,
    ) -> None:
        """Write one HTML file that needs no network and has no script.

        It opens with the verdict. Then come what to fix, whether to trust the fit, the comparison with
        moments, and what was done to the data. The same fit gives the same file.

        Parameters
        ----------
        path : path
            It is written whole or not at all.
        ci_prob : float
            The probability inside each interval.
        requirement : Requirement, optional
            From this fit's `require`. The verdict then says whether it is met.
        title : str, optional
            What the report is about, such as a system and its release.
        """
        from bayesrel._analysis.gate.requirement import Requirement
        from bayesrel._api.findings import findings
        from bayesrel._report.html.page import report_html

        require_probability("ci_prob", ci_prob)
        if requirement is not None and not isinstance(requirement, Requirement):
            raise InputError(f"`requirement` is what `fit.require(0.999)` returns, not {requirement!r}.")
        require_writable(path)
        write_text(path, report_html(findings(cast("Fit", self), ci_prob, requirement), title))

    def component_table(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """Tabulate the components, from the most costly down.

        Parameters
        ----------
        ci_prob : float
            The probability inside each interval.

        Returns
        -------
        pandas.DataFrame
            By component: its `failure_share` of the system's failures; its `failure_probability` in one use,
            with `failure_lower` and `failure_upper`; and its `executions`, `failures` and `handled` errors.
        """
        import pandas as pd

        from bayesrel._analysis.overview import overview

        return pd.DataFrame(
            {
                "component": part.name,
                "failure_share": part.share,
                "failure_probability": part.failure.mean,
                "failure_lower": part.failure.lower,
                "failure_upper": part.failure.upper,
                **{key: getattr(part, key) for key in ("executions", "failures", "handled")},
            }
            for part in overview(self._posterior, ci_prob, ()).parts
        ).set_index("component")

    def to_csv(self, path: str | os.PathLike[str], *, ci_prob: float = 0.95) -> None:
        """Write `component_table` as CSV in which a spreadsheet takes no name for a formula.

        Parameters
        ----------
        path : path
            It is written whole or not at all.
        ci_prob : float
            The probability inside each interval.
        """
        from bayesrel._report.csv_text import csv_text

        write_text(path, csv_text(self.component_table(ci_prob=ci_prob).reset_index()))

    def _repr_html_(self) -> str:
        from bayesrel._report.html import fit_html

        return fit_html(cast("Fit", self)._overview(0.95))
