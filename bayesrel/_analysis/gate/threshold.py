"""A required reliability, as the threshold that it sets on the failure probability."""

from __future__ import annotations

import numbers
from decimal import Decimal

import numpy as np

from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError

ROUNDING = 1 + 1e-12
"""A system stated to be exactly as reliable as is required meets that, however the solve rounds."""


def opposite(probability: float) -> float:
    """Give 1 less a probability as it was written, so that 0.999999999 gives exactly 1e-9."""
    return float(1 - Decimal(repr(float(probability))))


def allowed_failure(reliability: float | None, failure_probability: float | None = None) -> float:
    """Give the failure probability that a requirement allows, whichever way it is stated."""
    given = [value for value in (reliability, failure_probability) if value is not None]
    if len(given) != 1 or not isinstance(given[0], numbers.Real | Decimal):
        raise InputError("Give the requirement as one number: a reliability, or a `failure_probability`.")
    if not 0 < (value := float(given[0])) < 1:
        raise InputError(
            f"A requirement must lie strictly between 0 and 1, such as a reliability of 0.999, not {value!r}."
        )
    return value if reliability is None else opposite(value)


def share_within(failure: Floats, threshold: float) -> float:
    """Give the share of some draws that meet the threshold."""
    return float(np.mean(failure <= threshold * ROUNDING))


def probability_met(failure: Floats, threshold: float | None) -> float | None:
    """Give the probability that a requirement holds, if there is one."""
    return None if threshold is None else share_within(failure, threshold)
