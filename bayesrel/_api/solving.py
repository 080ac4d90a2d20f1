"""The plug-in answer, with no uncertainty."""

from __future__ import annotations

from typing import Any

from bayesrel._analysis.solution import Solution, solution
from bayesrel._evidence import Evidence
from bayesrel._model import Model, as_model


def solve(evidence: Evidence | Model, **options: Any) -> Solution:
    """Solve a system at its observed fractions and stated means.

    Parameters
    ----------
    evidence : Evidence or Model
        Anything else that `read` takes is read with its defaults.
    **options
        With evidence, the options of `Model` that shape the system, such as `time`.

    Returns
    -------
    Solution
        With `reliability` and `failure_probability`.
    """
    return solution(as_model(evidence, **options)._system)
