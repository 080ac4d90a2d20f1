"""Whether a component's own counts show that it got worse. None is blamed unless they do."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrel._analysis.more_evidence import conjugate_stand_in
from bayesrel._inference.posterior import Posterior
from bayesrel._support.arrays import Floats


def p_more(first: Floats, second: Floats) -> Floats:
    """Give the one-sided p-value that the second fails more often. Each is (failures, trials), or NaN.

    It is the exact test of two Poisson rates: given the total of failures, those of the second are binomial.
    It is 0 where either side has no counts to go by, so that the posterior alone decides.
    """
    with np.errstate(invalid="ignore"):
        share = second[1] / (first[1] + second[1])
        p = np.where(second[0] > 0, special.betainc(second[0], first[0] + 1, share), 1.0)
    return np.where(np.isnan(first[0] + second[0]), 0.0, np.nan_to_num(p, nan=1.0))


def p_worse(first: Floats, second: Floats, values: Floats) -> float:
    """Give the same for one component, whose draws on the first side are `values`.

    Where only the second side has counts, they are held against those draws.
    """
    if np.isnan(first[0]) and not np.isnan(second[0]):
        return float(special.gammainc(second[0], second[1] * values).mean()) if second[0] else 1.0
    return float(p_more(first, second))


def component_counts(posterior: Posterior) -> Floats:
    """Give (failures, trials) by component; NaN where its value is known, or it has a prior of its own."""
    parts = conjugate_stand_in(posterior).components
    trials = parts.exposure + np.where(parts.rate, 0.0, parts.failures)
    return np.where(np.isnan(parts.known) & ~parts.own, [parts.failures, trials], np.nan)
