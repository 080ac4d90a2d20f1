"""The method of moments, with no sampler."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from bayesrel._evidence import Evidence
from bayesrel._inference.conjugate import marginals
from bayesrel._model import Model, as_model
from bayesrel._moments.covariance import Covariance
from bayesrel._moments.propagate import propagate
from bayesrel._moments.result import Moments
from bayesrel._moments.stated import stated_covariance
from bayesrel._support.errors import InputError, require_probability

if TYPE_CHECKING:
    import pandas as pd


def moments(
    evidence: Evidence | Model,
    *,
    covariance: Mapping[tuple[str, str], float] | pd.DataFrame | str | os.PathLike[str] | None = None,
    ci_prob: float = 0.95,
    **options: Any,
) -> Moments:
    """Approximate the moments of a system's reliability from those of its parameters.

    The reliability is expanded to first and second order about the parameters' posterior means, with exact
    derivatives. Nothing is sampled, and PyMC is not loaded.

    Parameters
    ----------
    evidence : Evidence or Model
        Anything else that `read` takes is read with its defaults.
    covariance : mapping, DataFrame or path, optional
        Covariances between components' reliabilities, or rates where they have them: by pair of names, as a
        labelled square matrix, or in a file. They replace the model's. A component whose variance is left
        out keeps the model's.
    ci_prob : float
        The probability inside each interval.
    **options
        With evidence, the options of `Model`, such as `prior` and `time`.

    Returns
    -------
    Moments
        With `first_order`, `second_order` and, for a block diagram, `exact`.
    """
    require_probability("ci_prob", ci_prob)
    system = as_model(evidence, **options)._system
    structure, spread = system.structure, Covariance(marginals(system))
    notes: Sequence[str] = ()
    if covariance is not None:
        if isinstance(covariance, str | os.PathLike):
            from bayesrel._readers.side_tables import read_covariance

            source, (entries, notes) = (
                os.fsdecode(covariance),
                read_covariance(covariance, structure.components),
            )
        else:
            source, entries = "covariance", _entries(covariance)
        spread = Covariance(
            spread.marginals, stated_covariance(entries, structure.components, spread, source)
        )
    structure.require_point(spread.mean)
    found = propagate(structure, spread, ci_prob)
    remarks = (*system.outvoted(spread.mean), *structure.remarks(spread.mean[:, None]))
    return replace(found, notes=(*system.notes, *notes, *remarks, *found.notes))


def _entries(covariance: Any) -> dict[tuple[str, str], float]:
    """Give the covariances of a mapping or a DataFrame by pair of names."""
    try:
        if not isinstance(covariance, Mapping):
            cells = ((a, b, value) for b, column in covariance.items() for a, value in column.items())
            covariance = {(a, b): value for a, b, value in cells if value == value}
        if not all(isinstance(pair, tuple) for pair in covariance):
            raise TypeError
        return {(str(a), str(b)): float(value) for (a, b), value in covariance.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            "covariance: give numbers by pair of names, as in {('a', 'b'): 0.001}, a square DataFrame with "
            "components as its index and columns, or a file."
        ) from None
