"""Code metrics as predictors of the pooled prior's mean.

A component's prior mean is ``logit(mu_i) = logit(mu) + slopes . z_i``, where `z_i` holds its
standardised metrics. Each slope is Normal(0, 1 / sqrt(metrics)), so more columns claim no more in all.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, listed

_FEWEST_COMPONENTS = 3


def slope_sigma(predictors: Floats) -> float:
    """Give the prior standard deviation of each slope."""
    return float(predictors.shape[1] ** -0.5)


def principal_axes(predictors: Floats) -> Floats:
    """Give a rotation of the slopes. It leaves their prior as it is, and untangles metrics that are alike."""
    return np.linalg.eigh(predictors.T @ predictors)[1]


def standardised(
    metrics: Mapping[str, Mapping[str, float]], pooled: Sequence[str], everyone: Sequence[str]
) -> tuple[Floats, list[str]]:
    """Give (pooled components, metrics) predictors with mean 0 and variance 1, and notes.

    A metric that is never negative is taken as log(1 + value), since counts of code are very skewed. A
    missing value, and a metric that does not vary, give 0: the average component.
    """
    values = np.array([[column.get(name, np.nan) for column in metrics.values()] for name in pooled])
    values = values.reshape(len(pooled), len(metrics))
    missing = np.isnan(values)
    listed_names = {name for column in metrics.values() for name in column}
    if (~missing).any(axis=1).sum() < _FEWEST_COMPONENTS:
        raise InputError(
            f"The metrics must cover at least {_FEWEST_COMPONENTS} pooled components. They name "
            f"{listed(sorted(listed_names)) or 'none'}; the pooled components are {listed(pooled) or 'none'}."
        )
    result, constant = np.zeros_like(values), []
    for index, name in enumerate(metrics):
        given = values[~missing[:, index], index]
        if len(np.unique(given)) < 2:
            constant.append(name)
            continue
        given = np.log1p(given) if given.min() >= 0 else given
        result[~missing[:, index], index] = (given - given.mean()) / given.std()
    if not result.any():
        raise InputError("No metric differs between the components, so there is nothing to learn from them.")
    remarks = {
        "Missing metrics are taken as average for {}.": np.array(pooled, dtype=object)[missing.any(axis=1)],
        "Metrics that do not vary are not used: {}.": constant,
        "The metrics of {} are not used: no such component was run.": sorted(listed_names - set(everyone)),
    }
    return result, [text.format(listed(names)) for text, names in remarks.items() if len(names)]
