"""Runs drawn from a model or a fit, as a visit table."""

from __future__ import annotations

import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrel._analysis.simulation.parameters import MEANINGS, choose_point
from bayesrel._analysis.simulation.runs import batches, simulator
from bayesrel._analysis.simulation.walks import Paths, Simulator
from bayesrel._api.fit import Fit
from bayesrel._api.model import Model
from bayesrel._evidence import Evidence
from bayesrel._inference.system import System
from bayesrel._support.errors import InputError, require_choice
from bayesrel._support.seeds import generator

MOST_ROWS = 200_000_000
_STATUSES = ["ok", "handled", "failed"]
_MASKED = (
    "Each run tries the diagram's units from left to right. A failure that redundancy masked is `handled`, "
    "which `read` counts as a success: the table gives back the system's reliability, not its units'."
)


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


@dataclass(frozen=True)
class Simulation:
    """Runs that are ready to be drawn, once. `failure` is the exact probability that each fails."""

    source: Simulator
    runs: int
    rng: np.random.Generator
    parameters: str
    failure: float
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Describe what the runs are drawn from."""
        return {"parameters": self.parameters, "failure_probability": self.failure, "notes": list(self.notes)}

    def tables(self) -> Iterator[pd.DataFrame]:
        """Yield the visit table in parts, so that it need never be in memory whole."""
        done = rows = 0
        for paths in batches(self.source, self.runs, self.rng):
            first, done, rows = done + 1, done + len(paths.failed), rows + len(paths.unit)
            if rows * self.runs > MOST_ROWS * done:
                raise InputError(
                    f"{self.runs:,} runs would make about {rows * self.runs // done:,} visits, and the limit "
                    f"is {MOST_ROWS:,}. Ask for fewer runs."
                )
            yield _table(paths, first)


def prepare(source: Any, runs: int, parameters: str | None, random_seed: Any) -> Simulation:
    """Check the arguments of `simulate`, and fix the parameters."""
    if not isinstance(runs, numbers.Integral) or runs < 1:
        raise InputError(f"`runs` must be a whole number, 1 or more, not {runs!r}.")
    rng = generator(random_seed)
    model = (
        source.model if isinstance(source, Fit) else source if isinstance(source, Model) else Model(source)
    )
    system, structure = model._system, model._system.structure
    if parameters is None:
        parameters = "mean" if isinstance(source, Fit | Model) else default_parameters(system)
    require_choice("choice of parameters", parameters, MEANINGS)
    point = choose_point(parameters, system, source._posterior if isinstance(source, Fit) else None, rng)
    drawing = simulator(structure, point[:, None])
    structure.require_point(point)
    failure = min(float(structure.failure(point[:, None])[0]), 1.0)
    notes = [
        f"The runs are simulated at {MEANINGS[parameters]}, where a run fails with probability {failure:.4g}."
    ]
    if drawing.masks:
        notes.append(_MASKED)
    if system.settings.bursts:
        notes.append("The runs are independent and have no times, so they have no bursts.")
    return Simulation(drawing, int(runs), rng, parameters, failure, (*notes, *system.notes))


def default_parameters(system: System) -> str:
    """Choose for plain evidence: its own values if it has them all, and else the posterior mean."""
    try:
        system.observed_point()
    except InputError:
        return "mean"
    return "stated"


def _table(paths: Paths, first: int) -> pd.DataFrame:
    lengths = np.diff(paths.bounds)
    status = paths.handled.astype(np.int8)
    status[paths.bounds[1:][paths.failed] - 1] = _STATUSES.index("failed")
    columns: dict[str, Any] = {
        "run": np.repeat(np.arange(first, first + len(lengths)), lengths),
        "component": pd.Categorical.from_codes(paths.unit, pd.Index(paths.names)),
        "status": pd.Categorical.from_codes(status, pd.Index(_STATUSES)),
    }
    if paths.entries:
        columns["operation"] = pd.Categorical.from_codes(
            np.repeat(paths.entry, lengths), pd.Index(paths.entries)
        )
    return pd.DataFrame(columns)
