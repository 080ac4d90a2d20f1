"""Allocate redundant units, or improvements."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesrel._analysis.allocation.answers import OBJECTIVES, Settings, allocate_improvements, allocate_units
from bayesrel._analysis.allocation.knapsack import Clock
from bayesrel._analysis.allocation.result import Allocation
from bayesrel._evidence.allocation import ImprovementProblem, RedundancyProblem
from bayesrel._readers.modelfile.allocation import problem_text, read_problem
from bayesrel._support.errors import InputError, require_choice, require_probability
from bayesrel._support.seeds import generator

Problem = RedundancyProblem | ImprovementProblem


def allocate(
    problem: str | os.PathLike[str] | Mapping[str, Any] | Problem,
    system: Any = None,
    *,
    objective: str = "mean",
    confidence: float = 0.95,
    time_limit: float = 30.0,
    random_seed: int | np.random.Generator | None = None,
) -> Allocation:
    """Choose the redundant units, or the improvements, that do most within a budget or reach a target.

    Parameters
    ----------
    problem : path or mapping
        A TOML file, or a dictionary of the same form, with ``subsystems`` or ``improvements``.
    system : Fit, Model, Evidence or path, optional
        What the improvements apply to. Anything but a fit, or a saved one, is fitted with the defaults.
    objective : {"mean", "lower-bound"}
        What to maximise, or to bring up to the target, where reliabilities are uncertain.
    confidence : float
        Of the one-sided lower credible bound.
    time_limit : float
        The seconds that the search may take.
    random_seed : int or numpy.random.Generator, optional
        For the draws behind a bound. With known reliabilities nothing is random.

    Returns
    -------
    Allocation
        With the `design`, its `reliability`, what is `used` and, where units are uncertain, the `frontier`.

    Raises
    ------
    InputError
        If no design fits the budget or reaches the target, or the problem is too large.
    """
    require_choice("objective", objective, OBJECTIVES)
    require_probability("confidence", confidence)
    if not time_limit > 0:
        raise InputError(f"The time limit must be above 0 seconds, not {time_limit!r}.")
    stated = stated_problem(problem, has_system=system is not None)
    if isinstance(stated, RedundancyProblem):
        settings = Settings(objective, confidence, Clock(time_limit))
        return allocate_units(stated, settings, generator(random_seed))
    from bayesrel._fit import fit_of

    fit = fit_of(system, random_seed)
    x, notes = fit._posterior.x, fit._posterior.notes
    if not (diagnostics := fit.diagnostics()).ok:
        notes = (diagnostics.message, *notes)
    settings = Settings(objective, confidence, Clock(time_limit))
    known = (x == x[:, :1]).all()
    return allocate_improvements(stated, settings, fit._posterior.structure, x[:, :1] if known else x, notes)


def stated_problem(
    problem: str | os.PathLike[str] | Mapping[str, Any] | Problem, has_system: bool
) -> Problem:
    """Read a problem, and check that it comes with a system just if it needs one."""
    if isinstance(problem, Mapping):
        problem = read_problem(problem, "The problem")
    elif not isinstance(problem, Problem):
        problem = read_problem(problem_text(problem), os.fspath(problem))
    if has_system and isinstance(problem, RedundancyProblem):
        raise InputError("A problem with [[subsystems]] describes its own system, and takes no other input.")
    if not has_system and isinstance(problem, ImprovementProblem):
        raise InputError(
            "Improvements need a system to apply to: give traces, a model or a fit after the problem."
        )
    return problem
