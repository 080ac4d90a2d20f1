"""The posterior of the curve, and the projection with its intervals."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesrel._inference.compat import inference_data
from bayesrel._inference.diagnostics import Diagnostics, diagnose
from bayesrel._inference.settings import Sampling
from bayesrel._inference.summary import summarize
from bayesrel._support.arrays import Floats
from bayesrel.growth._curve import CONSTANTS, Curve, position
from bayesrel.growth._forecast import cautions, predicted_failures
from bayesrel.growth._history import History
from bayesrel.growth._projection import component_table, context, use_notes, weighted

_BLOCK = 1 << 21
_CLEAR = 0.95
_RESULTS = ("failure_probability", "test_failure_probability", "remaining_failures", "predicted_failures")


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """Draws of the curve's constants, and of what follows from them. Make it with `Model.fit`."""

    _history: History
    _planned: int | None
    _constants: Floats  # As `position` takes them: (5, draws).
    _held: tuple[str, ...]
    _sampling: Sampling
    _stats: Mapping[str, Any]

    def __repr__(self) -> str:
        return f"<growth.Fit: {self._sampling.total:,} draws, of {self._history!r}>"

    def _component_failure(self) -> Iterator[Floats]:
        """Yield each component's failure probability now, for a block of draws at a time."""
        history, size = self._history, max(1, _BLOCK // len(self._history._names))
        counts = history._executions - history._failures, history._failures
        for start in range(0, self._sampling.total, size):
            yield ndtr(position(self._constants[:, start : start + size, None], history._traits, *counts))

    @cached_property
    def _draws(self) -> dict[str, Floats]:
        remaining = self._history._remaining(self._planned)
        blocks = [weighted(self._history, failure, remaining) for failure in self._component_failure()]
        spread, level, step, back, use = self._constants
        results = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        return results | {"range": spread, "scale": 2 * ndtr(level), "step": step, "back": back, "use": use}

    @cached_property
    def _predicted(self) -> dict[str, Floats]:
        if (remaining := self._history._remaining(self._planned)) is None:
            return {}
        rng = np.random.default_rng(self._sampling.seed)
        counts = predicted_failures(self._history, self._constants, remaining, rng)
        return {"predicted_failures": counts.astype(float)}

    @property
    def curve(self) -> Curve:
        """The curve at the posterior medians, to `project` with on this system or the next."""
        medians = {name: float(np.median(self._draws[name])) for name in CONSTANTS}
        return Curve(**medians | {"scale": float(np.clip(medians["scale"], 1e-300, 2 - 1e-15))})

    @property
    def components(self) -> pd.DataFrame:
        """Each component's counts, and its mean failure probability and remaining failures."""
        mean = sum(block.sum(axis=0) for block in self._component_failure()) / self._sampling.total
        return component_table(self._history, np.asarray(mean), self._planned)

    @cached_property
    def idata(self) -> Any:
        """The draws, in the installed ArviZ's own container."""
        import xarray as xr

        def dataset(variables: Mapping[str, Any]) -> xr.Dataset:
            shape = self._sampling.chains, self._sampling.draws
            arrays = {name: (("chain", "draw"), x.reshape(shape).copy()) for name, x in variables.items()}
            return xr.Dataset(arrays, {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])})

        return inference_data({"posterior": dataset(self._draws), "sample_stats": dataset(self._stats)})

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was done to the data, and where the fit should not be taken at its word."""
        draws, history = self._draws, self._history
        a_test = draws["failure_probability"].mean() * len(history._test) / history.tests
        upper = float(np.quantile(draws["test_failure_probability"], 0.975))
        said = [*use_notes(history, a_test), *cautions(history, self._constants, upper)]
        claims = {"step": "passing tests lower", "range": "greater complexity raises"}
        for name, claim in claims.items():
            if name not in self._held and (chance := np.mean(draws[name] > 0)) < _CLEAR:
                said.append(
                    f"The tests don't show that {claim} the failure probability, as the model assumes: the "
                    f"curve's {name} is above 0 in {int(100 * chance)}% of the draws."
                )
        return tuple(said)

    def diagnostics(self) -> Diagnostics:
        """Tell whether the draws can be trusted to stand for the posterior."""
        variables = [*self._constants, self._draws["failure_probability"]]
        divergences = int(self._stats["diverging"].sum())
        return diagnose(variables, self._sampling.chains, divergences, other_sampler=False)

    def summary(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """Give the mean, standard deviation and equal-tailed interval of each result and constant.

        The results are those of a `Projection` and, given a plan, `predicted_failures`: the count that the
        remaining tests will find, as components go on moving along the curve, with its chance variation.

        Parameters
        ----------
        ci_prob : float
            The probability of each interval.
        """
        every = self._draws | self._predicted
        names = [name for name in (*_RESULTS, *CONSTANTS) if name in every]
        table = pd.DataFrame([summarize(every[name], ci_prob).to_dict() for name in names], index=names)
        if self._predicted:  # The ends of an interval for a count are whole.
            lower, upper = table.loc["predicted_failures", ["lower", "upper"]]
            table.loc["predicted_failures", ["lower", "upper"]] = np.floor(lower), np.ceil(upper)
        return table

    def to_dict(self, *, ci_prob: float = 0.95) -> dict[str, Any]:
        """Give the fit as ``bayesrel growth --json`` prints it.

        Parameters
        ----------
        ci_prob : float
            The probability of each interval.
        """
        summaries = self.summary(ci_prob=ci_prob).to_dict("index")
        return {
            **{name: summaries.get(name) for name in _RESULTS},
            "curve": {name: summaries[name] for name in CONSTANTS},
            "method": "simulated",
            "ci_prob": ci_prob,
            "diagnostics": self.diagnostics().to_dict(),
            **context(self._history, self._planned, self.components, self.notes),
        }
