"""Simulated runs as a visit table, and which values of the parameters they are drawn at.

A chain's run is its visits, up to the end or the one that failed; with failure rates it is one execution,
without durations. A component with a `structure` is one visit, and its parts are not listed. Shocks are drawn
once a run. A chain at a mission time describes a period of service and not a run, and is refused.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrel._evidence.findings import Finding, Result, note, to_json
from bayesrel._inference.conjugate import marginals
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.sampling import sample
from bayesrel._inference.settings import Sampling
from bayesrel._inference.system import System
from bayesrel._structures.runs import Paths, Simulator, batches
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, require_choice

MOST_ROWS = 200_000_000
_STATUSES = ["ok", "handled", "failed"]
_MASKED = (
    "Each run tries the diagram's units from left to right. A failure that redundancy masked is `handled`. "
    "Read the table with the diagram, where that counts as a failure of the unit."
)


@dataclass(frozen=True, repr=False)
class Simulation(Result):
    """Runs that are ready to be drawn, once. `failure` is the exact probability that each fails."""

    source: Simulator
    runs: int
    rng: np.random.Generator
    parameters: str
    failure: float
    findings: tuple[Finding, ...]

    def _text(self) -> str:
        return f"{self.runs:,} runs at {MEANINGS[self.parameters]}."

    def to_dict(self) -> dict[str, Any]:
        """Describe what the runs are drawn from."""
        return {"parameters": self.parameters, "failure_probability": self.failure, **to_json(self.findings)}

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


def simulation_of(
    system: System, posterior: Posterior | None, runs: int, parameters: str, rng: np.random.Generator
) -> Simulation:
    """Fix the parameters that all the runs share."""
    structure = system.structure
    require_choice("choice of parameters", parameters, MEANINGS)
    point = choose_point(parameters, system, posterior, rng)
    drawing = structure.simulator(point[:, None])
    structure.require_point(point)
    failure = min(float(structure.failure(point[:, None])[0]), 1.0)
    sentence = (
        f"The runs are simulated at {MEANINGS[parameters]}, where a run fails with probability {failure:.4g}."
    )
    findings = [note("simulated-parameters", sentence, failure=failure)]
    if drawing.masks:
        findings.append(note("masked-failures", _MASKED))
    if system.dispersion > 1:
        sentence = "The runs are independent and have no times, so they have no bursts."
        findings.append(note("bursts-not-simulated", sentence))
    return Simulation(drawing, runs, rng, parameters, failure, (*findings, *system.findings))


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


MEANINGS = {
    "stated": "the observed fractions and stated means",
    "mean": "the posterior mean of each parameter",
    "draw": "one draw from the posterior",
}


def default_parameters(system: System) -> str:
    """Choose for plain evidence: its own values if it has them all, and else the posterior mean."""
    try:
        system.observed_point()
    except InputError:
        return "mean"
    return "stated"


def choose_point(
    parameters: str, system: System, posterior: Posterior | None, rng: np.random.Generator
) -> Floats:
    """Give the parameters that one of `MEANINGS` stands for, sampling a posterior only where it must."""
    if parameters == "stated":
        return system.observed_point()
    if parameters == "mean" and system.conjugate:
        return marginals(system).mean
    if posterior is None:
        draws = 1 if system.conjugate else 500
        posterior = sample(system, Sampling(draws, chains=2, seed=int(rng.integers(2**31))))
    x = posterior.x
    return x.mean(axis=1) if parameters == "mean" else x[:, rng.integers(x.shape[1])].copy()
