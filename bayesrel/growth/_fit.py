"""The posterior of the curve, what it predicts of the tests to come, and whether it explains the latest."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, pdtr, pdtrc

from bayesrel._evidence.findings import Finding, Result, note
from bayesrel._inference.compat import inference_data
from bayesrel._inference.diagnostics import Diagnostics, diagnose
from bayesrel._inference.settings import Sampling
from bayesrel._inference.summary import summarize
from bayesrel._support.arrays import Floats, Ints
from bayesrel.growth._curve import CONSTANTS, Curve, position
from bayesrel.growth._history import History
from bayesrel.growth._likelihood import points
from bayesrel.growth._projection import component_table, context, growth_text, use_findings, weighted

_BLOCK = 1 << 21
_CLEAR = 0.95
_STAGES = 32
_MOST_CELLS = 500_000
_FEW_FAILURES = 10
_CHECK_DRAWS = 200
_CHECK_LEVEL = 0.005
_RESULTS = ("failure_probability", "test_failure_probability", "remaining_failures", "predicted_failures")


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """Draws of the curve's constants, and of what follows from them. Make it with `Model.fit`."""

    _history: History
    _planned: int | None
    _constants: Floats  # As `position` takes them: (5, draws).
    _held: tuple[str, ...]
    _sampling: Sampling
    _stats: Mapping[str, Any]

    def _text(self) -> str:
        return growth_text(self.to_dict())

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
    def findings(self) -> tuple[Finding, ...]:  # type: ignore[override]
        """What was done to the data, and where the fit should not be taken at its word."""
        draws, history = self._draws, self._history
        a_test = draws["failure_probability"].mean() * len(history._test) / history.tests
        upper = float(np.quantile(draws["test_failure_probability"], 0.975))
        found = [*use_findings(history, a_test), *curve_findings(history, self._constants, upper)]
        claims = {"step": "passing tests lower", "range": "greater complexity raises"}
        for name, claim in claims.items():
            if name not in self._held and (chance := np.mean(draws[name] > 0)) < _CLEAR:
                found.append(
                    note(
                        f"{name}-not-shown",
                        f"The tests don't show that {claim} the failure probability, as the model assumes: "
                        f"the curve's {name} is above 0 in {int(100 * chance)}% of the draws.",
                    )
                )
        return tuple(found)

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
            **context(self._history, self._planned, self.components, self.findings),
        }


def predicted_failures(history: History, constants: Floats, remaining: int, rng: np.random.Generator) -> Ints:
    """Simulate the remaining tests, with components moving along the curve, for draws of its constants.

    The tests go in stages. Within one, a component has the failure probability of the stage's middle.
    """
    used = history._executions > 0
    frequency, traits = history._executions[used] / history.tests, history._traits[:, used]
    kept = max(400, _MOST_CELLS // len(frequency))
    constants = constants[:, :: -(-constants.shape[1] // kept), None]
    failures = np.tile(history._failures[used], (constants.shape[1], 1))
    # Stages lengthen as the tests add up, since the early ones move the curve most.
    ends = np.geomspace(history.tests, history.tests + remaining, _STAGES + 1).round().astype(np.int64)
    ends[-1] = history.tests + remaining
    for start, end in pairwise(ends):
        successes = np.maximum(frequency * (start + end - 1) / 2 - failures, 0.0)
        expected = frequency * ndtr(position(constants, traits, successes, failures)) + 1e-300
        a_test = expected.sum(axis=1)
        failed = rng.binomial(end - start, np.minimum(a_test, 1.0))
        failures += rng.multinomial(failed, expected / a_test[:, None])
    return failures.sum(axis=1) - history.failures


def curve_findings(history: History, constants: Floats, upper: float) -> Iterator[Finding]:
    """Say where the fit should not be taken at its word. `upper` ends the interval for a test's failure."""
    if history.failures < _FEW_FAILURES:
        yield note(
            "few-failures",
            f"Only {history.failures} of the tests failed, so the priors do much to shape the curve.",
        )
    if upper < 1 / history.tests:
        yield note(
            "extrapolated",
            f"The interval ends below 1 failure in {history.tests:,} tests, the number run. No count "
            "can show that: it rests on the curve's shape, and should not gate a release.",
        )
    recent = history.tests // 4
    if not recent:
        return
    passed, failed = points(history, history.tests - recent)
    some = constants[:, :: -(-constants.shape[1] // _CHECK_DRAWS)].T
    expected = np.array([sum(ndtr(position(c, *p.place)) @ p.weight for p in (passed, failed)) for c in some])
    seen = len(failed.weight)
    tails = pdtr(seen, expected).mean(), pdtrc(seen - 1, expected).mean() if seen else 1.0
    if min(tails) < _CHECK_LEVEL:
        yield note(
            "curve-misfit",
            f"The curve does not fit the last {recent:,} tests: it expects {expected.mean():.3g} failures, "
            f"and there were {seen:,}. Don't rely on the projection.",
        )
