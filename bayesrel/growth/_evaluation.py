"""The paper's measures of how closely a curve follows the truth (Yerneni, 1989, sections 3.2.3 to 3.2.5)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesrel._support.errors import InputError, require_choice
from bayesrel._support.seeds import generator
from bayesrel.growth._curve import Curve
from bayesrel.growth._history import History, require_history
from bayesrel.growth._projection import trajectory
from bayesrel.growth._simulator import Seed, simulate

_ESTIMATES = ("failure_probability", "test_failure_probability", "shooman")
_MEASURES = ("relative_difference", "within_10", "within_25")


def score(history: History, curve: Curve, *, estimate: str = "failure_probability") -> pd.Series:
    """Compare an estimate after each test with the share of the later tests that failed.

    Tests with no failure after them are left out, since a relative difference from 0 has no meaning.

    Parameters
    ----------
    history
        From `read` or `simulate`.
    curve
        The constants to judge.
    estimate
        A column of `Projection.trajectory`: the paper's "failure_probability",
        "test_failure_probability" or "shooman".

    Returns
    -------
    pandas.Series
        The mean `relative_difference`, in percent; the numbers of tests `within_10` and `within_25`
        percent; and the number `compared`.
    """
    require_history(history)
    require_choice("estimate", estimate, _ESTIMATES)
    path = trajectory(history, curve)
    left, estimates = history.failures - path["failures"].to_numpy(), path[estimate].to_numpy()
    kept = np.flatnonzero((left > 0) & ~np.isnan(estimates))
    if not len(kept):
        raise InputError("No test failed after the first, so there is nothing to compare the estimates with.")
    off = np.abs(estimates[kept] / (left[kept] / (history.tests - 1 - kept)) - 1)
    measures = [100 * off.mean(), (off <= 0.1).sum(), (off <= 0.25).sum(), len(kept)]
    return pd.Series(measures, index=[*_MEASURES, "compared"])


def evaluate(
    system: pd.DataFrame,
    curve: Curve,
    *,
    tests: int = 500,
    replications: int = 49,
    estimate: str = "failure_probability",
    random_seed: Seed = None,
) -> pd.DataFrame:
    """Simulate a system's testing again and again, and `score` the curve on each: a row a replication.

    Parameters
    ----------
    system
        `complexity` and `errors` by component, as from `simulate_system`.
    curve
        The constants to judge.
    tests
        In each replication.
    replications
        How often the testing is simulated.
    estimate
        As for `score`.
    random_seed
        The same seed gives the same table.
    """
    if not (isinstance(replications, int | np.integer) and 2 <= replications <= 100_000):
        raise InputError(f"There must be 2 to 100,000 replications, not {replications!r}.")
    rng = generator(random_seed)
    histories = (simulate(system, tests=tests, random_seed=rng) for _ in range(replications))
    return pd.DataFrame([score(history, curve, estimate=estimate) for history in histories])


def z_test(first: pd.DataFrame, second: pd.DataFrame) -> pd.Series:
    """Give the large-sample Z statistic of each measure, for the second evaluation's mean less the first's.

    The paper calls a difference significant where Z is beyond 1.29: one-sided, at the 10% level.

    Parameters
    ----------
    first, second
        Tables from `evaluate`.
    """
    for table in (first, second):
        if not (isinstance(table, pd.DataFrame) and set(_MEASURES) <= set(table) and len(table) > 1):
            raise InputError(
                "A Z-test compares two tables from `evaluate`, each of two replications or more."
            )
    a, b = first[list(_MEASURES)], second[list(_MEASURES)]
    return (b.mean() - a.mean()) / np.sqrt(a.var() / len(a) + b.var() / len(b))
