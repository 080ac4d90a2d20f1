"""Gates, what-if and test plans."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from bayesrel._analysis.gate.threshold import allowed_failure
from bayesrel._api.topics.base import FitBase
from bayesrel._support.errors import require_probability

if TYPE_CHECKING:
    import pandas as pd

    from bayesrel._analysis.gate.requirement import Requirement
    from bayesrel._analysis.plan.result import Plan
    from bayesrel._analysis.whatif.result import WhatIf


class Deciding(FitBase):
    """Gates, what-if and test plans."""

    def require(
        self,
        reliability: float | None = None,
        confidence: float = 0.95,
        *,
        failure_probability: float | None = None,
    ) -> Requirement:
        """Judge whether the system is at least this reliable: a release gate.

        It never passes on failed diagnostics. Within Monte Carlo error of `confidence` it draws more,
        repeatably, and does not pass if that leaves it in doubt.

        Parameters
        ----------
        reliability : float
            Taken as written, so 0.999999999 allows a failure probability of exactly 1e-9.
        confidence : float
            The posterior probability that is needed.
        failure_probability : float, optional
            The most that is allowed, in place of `reliability`.

        Returns
        -------
        Requirement
            With `met`, `verdict`, `probability` and, where evidence is lacking, `more_runs`.
        """
        from bayesrel._analysis.gate.requirement import require

        return require(self._posterior, allowed_failure(reliability, failure_probability), confidence)

    def whatif(
        self,
        *,
        improve: Mapping[str, float] | Iterable[str] | None = None,
        perfect: Iterable[str] | None = None,
        reliability: Mapping[str, float] | None = None,
        retry: Mapping[str, int] | Iterable[str] | None = None,
        persistent: float = 0.0,
        replica: Mapping[str, int] | Iterable[str] | None = None,
        route: Mapping[str, Mapping[str, float]] | None = None,
        traffic: Mapping[str, float] | None = None,
        require: float | None = None,
        top: int = 10,
        ci_prob: float = 0.95,
    ) -> WhatIf:
        """Say what some changes would gain together or, with none given, rank the best single ones.

        The same draws serve before and after, so the gain's interval is as tight as the evidence allows.

        Parameters
        ----------
        improve : name, names or mapping
            Components that fail less often: by these factors, or ten times. Below 1, more often.
        perfect : name or names
            Components that never fail.
        reliability : mapping
            Components whose reliability is set to a value.
        retry, replica : name, names or mapping
            Components that get so many more tries or copies, or one. Each fails independently.
        persistent : float
            The share of failures that no retry cures.
        route : mapping
            New probabilities of transitions, as ``{"cart": {"cache": 0.9}}``. The rest of a row is scaled.
        traffic : mapping
            New weights of the entry points. One that is left out gets none.
        require : float, optional
            A reliability, to give the probability of meeting it before and after.
        top : int
            How many single changes to rank.
        ci_prob : float
            The probability inside each interval.

        Returns
        -------
        WhatIf
            With `before`, `after`, `gain`, a `table`, and the assumptions in `notes`.
        """
        from bayesrel._analysis.whatif.answer import FACTOR, whatif
        from bayesrel._analysis.whatif.changes import Changes, counted

        changes = Changes(
            counted(improve, FACTOR),
            tuple(counted(perfect, 0)),
            counted(reliability, None),
            counted(retry, 1),
            counted(replica, 1),
            counted(route, None),
            counted(traffic, None),
            persistent,
        )
        return whatif(
            self._posterior, changes, top, None if require is None else allowed_failure(require), ci_prob
        )

    def plan(
        self,
        budget: float,
        *,
        costs: Mapping[str, float] | str | os.PathLike[str] | pd.DataFrame | None = None,
        default_cost: float = 1.0,
        run_cost: float | None = None,
        require: float | None = None,
        confidence: float = 0.95,
        ci_prob: float = 0.95,
    ) -> Plan:
        """Say where to spend a budget of tests: to narrow the interval most, or to pass a gate.

        Parameters
        ----------
        budget : float
            In the unit of the costs. Without costs, it is the number of tests.
        costs : mapping, path or DataFrame, optional
            The cost of one test of each component; as a table, in the columns `component` and `cost`.
            It is infinite for a component that can't be tested alone.
        default_cost : float
            For the components that `costs` leaves out.
        run_cost : float, optional
            The cost of one run of the whole system. Without it, none is planned.
        require : float, optional
            With a required reliability, the plan is for the best chance of passing that gate.
        confidence : float
            The posterior probability that the gate needs.
        ci_prob : float
            The probability inside the interval.

        Returns
        -------
        Plan
            With `tests` by component, whole `runs`, a `table`, and `forecasts` of what they will give.
        """
        from bayesrel._analysis.plan.answer import Goal, plan
        from bayesrel._readers.side_tables import read_costs

        require_probability("confidence", confidence)
        require_probability("ci_prob", ci_prob)
        goal = Goal(None if require is None else allowed_failure(require), confidence, ci_prob)
        stated, notes = read_costs(costs)
        found = plan(self._posterior, budget, stated, default_cost, run_cost, goal)
        return replace(found, notes=(*found.notes, *notes))
