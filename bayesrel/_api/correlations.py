"""Estimate correlations from a table of joint outcomes."""

from __future__ import annotations

import os

import numpy as np
import pandas as pd

from bayesrel._analysis.correlations import Correlations, estimate
from bayesrel._readers.side_tables import read_joint_outcomes
from bayesrel._support.seeds import generator


def correlations(
    table: str | os.PathLike[str] | pd.DataFrame,
    *,
    ci_prob: float = 0.95,
    draws: int = 10_000,
    random_seed: int | np.random.Generator | None = None,
) -> Correlations:
    """Estimate how strongly each pair of components fails together.

    Parameters
    ----------
    table : path or DataFrame
        A row for each run and a column for each component, holding ``ok`` or ``failed``, or nothing where
        the component was not used. A `count` column says how many runs a row stands for. Or a table with
        the columns `run`, `component` and `status`.
    ci_prob : float
        The probability inside each equal-tailed interval.
    draws : int
        For each pair.
    random_seed : int or numpy.random.Generator, optional
        The same seed gives the same estimates.

    Returns
    -------
    Correlations
        Its `table` has a row for each pair.
    """
    return estimate(read_joint_outcomes(table), ci_prob, draws, generator(random_seed))
