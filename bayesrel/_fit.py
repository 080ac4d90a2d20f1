"""A fit: the posterior of a model, and everything that can be asked of it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesrel._analysis.checks import failed_cheap_checks
from bayesrel._analysis.overview import Overview, overview
from bayesrel._analysis.overview_text import fit_text
from bayesrel._api.topics.checks import Checking
from bayesrel._api.topics.decisions import Deciding
from bayesrel._api.topics.diagrams import Diagrams
from bayesrel._api.topics.display import Showing
from bayesrel._api.topics.importance import Explaining
from bayesrel._api.topics.time import OverTime
from bayesrel._inference import idata as labelled
from bayesrel._inference import netcdf, storage
from bayesrel._inference.compat import inference_data
from bayesrel._inference.diagnostics import Diagnostics
from bayesrel._inference.summary import Summary, complement, summarize, summarize_each
from bayesrel._model import Model, as_model
from bayesrel._support.errors import require_probability


class Fit(Explaining, Checking, Deciding, Diagrams, OverTime, Showing):
    """The posterior of a system's reliability. Get one from `Model.fit` or `bayesrel.load`."""

    def __repr__(self) -> str:
        return fit_text(self._overview(0.95))

    @cached_property
    def model(self) -> Model:
        """The model that was fitted."""
        return Model._of(self._posterior.system)

    @cached_property
    def idata(self) -> Any:
        """The draws in the installed ArviZ's own container: `InferenceData` in 0.x, `DataTree` in 1.x.

        It holds the free variables of ``fit.model.pymc`` too, so PyMC can predict from it.
        """
        from bayesrel._inference.free_variables import with_free_variables

        groups = labelled.groups(self._posterior)
        groups["posterior"] = with_free_variables(groups["posterior"], self._posterior)
        return inference_data(groups)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was done to the data, what the model assumes, and the checks that it fails, as sentences."""
        return (*self._posterior.notes, *failed_cheap_checks(self._posterior))

    @property
    def failure_probability(self) -> Summary:
        """The probability that a run fails, with its 95% equal-tailed interval."""
        return summarize(self._posterior.failure)

    @property
    def reliability(self) -> Summary:
        """The probability that a run succeeds, with its 95% equal-tailed interval."""
        return complement(self.failure_probability)

    def failure_bound(self, confidence: float = 0.95) -> float:
        """Give the one-sided bound that the failure probability is below.

        Parameters
        ----------
        confidence : float
            The posterior probability that the bound holds.
        """
        require_probability("confidence", confidence)
        return float(np.quantile(self._posterior.failure, confidence))

    def reliability_bound(self, confidence: float = 0.95) -> float:
        """Give the one-sided bound that the reliability is above.

        Parameters
        ----------
        confidence : float
            The posterior probability that the bound holds.
        """
        return 1 - self.failure_bound(confidence)

    def summary(self, *, ci_prob: float = 0.95, kind: str = "eti") -> pd.DataFrame:
        """Tabulate the system and its components, unrounded, and labelled as ArviZ labels them.

        Parameters
        ----------
        ci_prob : float
            The probability inside each interval.
        kind : {"eti", "hdi"}
            Equal-tailed or highest-density intervals.

        Returns
        -------
        pandas.DataFrame
            With the columns `mean`, `sd`, `lower` and `upper`.
        """
        posterior = self._posterior
        system = summarize(posterior.failure, ci_prob, kind)
        parts = dict(
            zip(
                posterior.structure.components,
                summarize_each(posterior.component_failure, ci_prob, kind),
                strict=True,
            )
        )
        rows = {
            "system_reliability": complement(system),
            "system_failure": system,
            **{name: summarize(values, ci_prob, kind) for name, values in posterior.measures.items()},
            **{f"component_reliability[{name}]": complement(part) for name, part in parts.items()},
            **{f"component_failure[{name}]": part for name, part in parts.items()},
        }
        return pd.DataFrame([row.to_dict() for row in rows.values()], index=list(rows))

    def diagnostics(self) -> Diagnostics:
        """Say whether the posterior was computed well. Whether to believe the model is for `check`."""
        return self._posterior.diagnostics

    def to_dict(self, *, ci_prob: float = 0.95) -> dict[str, Any]:
        """Give the fit as ``bayesrel fit --json`` prints it.

        Parameters
        ----------
        ci_prob : float
            The probability inside each interval.
        """
        return {
            **self._overview(ci_prob).to_dict(),
            "moments": self.compare_moments(ci_prob=ci_prob).to_dict(),
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws, the evidence and the settings to one netCDF file, whole or not at all.

        Parameters
        ----------
        path : path
            The file, which `bayesrel.load` opens.
        """
        storage.save(self._posterior, path)

    def _overview(self, ci_prob: float, remarks: Sequence[str] = ()) -> Overview:
        return overview(self._posterior, ci_prob, (*remarks, *self.notes))


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` or ``bayesrel fit --out`` wrote.

    Parameters
    ----------
    path : path
        The netCDF file.

    Returns
    -------
    Fit
        The same fit, on either version of PyMC.
    """
    return Fit(storage.load(path))


def fit_of(source: Any, random_seed: int | np.random.Generator | None, progressbar: bool = True) -> Fit:
    """Give a fit, or a saved one, as it is. Fit anything else with the defaults."""
    if isinstance(source, Fit):
        return source
    if isinstance(source, str | os.PathLike) and netcdf.is_netcdf(source):
        return load(source)
    return as_model(source).fit(random_seed=random_seed, progressbar=progressbar)
