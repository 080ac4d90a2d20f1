"""Runs drawn from a model or a fit, as a visit table."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import pandas as pd

from bayesrel._analysis.simulation.parameters import default_parameters
from bayesrel._analysis.simulation.table import Simulation, simulation_of
from bayesrel._evidence import Evidence
from bayesrel._fit import Fit
from bayesrel._model import Model, as_model
from bayesrel._support.errors import InputError
from bayesrel._support.seeds import generator


def simulate(
    source: Fit | Model | Evidence,
    runs: int = 1000,
    *,
    parameters: str | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Draw runs of a chain or a block diagram.

    Parameters
    ----------
    source : Fit, Model or Evidence
        Anything else that `read` takes is read with its defaults.
    runs : int
        How many to draw.
    parameters : {"stated", "mean", "draw"}, optional
        All the runs share one set of parameters: the observed fractions and stated means, as in `solve`;
        the posterior mean; or one posterior draw. The default is "mean" for a fit or a model, and "stated"
        for evidence, unless it has no such values.
    random_seed : int or numpy.random.Generator, optional
        The same seed gives the same table.

    Returns
    -------
    pandas.DataFrame
        A visit table that `read` takes: `run`, `component` and `status`; and `operation` where the chain is
        split by entry point. Its ``attrs["notes"]`` say which parameters were used.
    """
    simulation = prepare(source, runs, parameters, random_seed)
    table = pd.concat(simulation.tables(), ignore_index=True)
    table.attrs["notes"] = list(simulation.notes)
    return table


def prepare(source: Any, runs: int, parameters: str | None, random_seed: Any) -> Simulation:
    """Check the arguments of `simulate`, and fix the parameters."""
    if not isinstance(runs, numbers.Integral) or runs < 1:
        raise InputError(f"`runs` must be a whole number, 1 or more, not {runs!r}.")
    rng, posterior = generator(random_seed), source._posterior if isinstance(source, Fit) else None
    system = as_model(source)._system if posterior is None else posterior.system
    if parameters is None:
        parameters = "mean" if isinstance(source, Fit | Model) else default_parameters(system)
    return simulation_of(system, posterior, int(runs), parameters, rng)
