"""The Bayesian model of the curve: a probit regression of each execution on complexity and testing so far."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayesrel._inference.compat import library
from bayesrel._inference.nuts import run_nuts
from bayesrel._inference.settings import Sampling
from bayesrel._support.errors import InputError
from bayesrel._support.seeds import whole_seed
from bayesrel.growth._curve import CONSTANTS, position, require_constants
from bayesrel.growth._fit import Fit
from bayesrel.growth._history import History, require_history
from bayesrel.growth._likelihood import points

_MOST_POINTS = 100_000


class Model:
    """A model of the curve's constants, given a history of tests.

    Range, step and back may come out negative: that complexity harms, and that testing helps, are left to
    the data to show. The priors are wide: Normal(-2, 2) on ``Phi^-1(scale / 2)``, Normal(0, 2) on the
    range, Normal(0, 0.5) on `use`, and Student's t (4 degrees of freedom, scale 2) on the distance that
    the most successes, and the most failures, of any component have moved it.

    Parameters
    ----------
    history : History
        From `read` or `simulate`.
    planned : int, optional
        The number of tests in all, with those already run. Needed for the remaining failures.
    range, scale, step, back, use : float, optional
        Hold a constant of the `Curve` at this value. ``use=0`` fits the paper's curve as it stands.

    References
    ----------
    Yerneni (1989), *A Reliability Model Incorporating Software Quality Metrics*, section 2.2, for the curve.

    Examples
    --------
    >>> history = br.growth.read("release-tests.csv", "release-metrics.csv")
    >>> br.growth.Model(history, planned=400, use=0)
    <growth.Model of <History: 200 tests, 54 failed, 6 components>>
    """

    def __init__(
        self,
        history: History,
        *,
        planned: int | None = None,
        range: float | None = None,
        scale: float | None = None,
        step: float | None = None,
        back: float | None = None,
        use: float | None = None,
    ) -> None:
        require_history(history)
        stated = zip(CONSTANTS, (range, scale, step, back, use), strict=True)
        self._held = {name: float(value) for name, value in stated if value is not None}
        require_constants(self._held)
        if len(self._held) == len(CONSTANTS):
            raise InputError("All the constants are stated, so there is nothing to fit. Use `project`.")
        if not history.failures:
            raise InputError(
                "No test has failed, so there is no growth to fit a curve to. `bayesrel fit` bounds the "
                "reliability from clean runs. Or state the curve's range, scale, step and back."
            )
        history._remaining(planned)
        self._history, self._planned, self._points = history, planned, points(history)
        if (size := sum(len(part.weight) for part in self._points)) > _MOST_POINTS:
            raise InputError(
                f"The history is too large to fit: its likelihood has {size:,} terms, and the limit is "
                f"{_MOST_POINTS:,}. Group the components into larger ones, or state the curve."
            )

    def __repr__(self) -> str:
        return f"<growth.Model of {self._history!r}>"

    @cached_property
    def pymc(self) -> Any:
        """The model as an ordinary `pymc.Model`. Whatever is added to it takes part in `fit`."""
        pm = library("pymc")
        history, (passed, failed) = self._history, self._points
        successes, failures = history._executions - history._failures, history._failures
        with pm.Model() as model:
            constants = self._constants(pm, max(successes.max(), 1), failures.max())
            normal = pm.Normal.dist()
            # Quicker than `logcdf`, which it matches until a pass is less likely than 1e-197.
            tail = pm.math.erfc(pm.math.minimum(position(constants, *passed.place), 30) / np.sqrt(2)) / 2
            pm.Potential("passed", (pm.math.log(tail) * passed.weight).sum())
            pm.Potential("failed", pm.logcdf(normal, position(constants, *failed.place)).sum())
            now = pm.math.exp(pm.logcdf(normal, position(constants, history._traits, successes, failures)))
            pm.Deterministic("failure_probability", (now * history._executions).sum() / len(history._test))
        return model

    def _constants(self, pm: Any, successes: int, failures: int) -> tuple[Any, ...]:
        """Declare the constants that are not held, and give all of them as `position` takes them."""
        held = self._held
        spread = held["range"] if "range" in held else pm.Normal("range", 0, 2)
        level = ndtri(held["scale"] / 2) if "scale" in held else pm.Normal("level", -2, 2)
        if "scale" not in held:
            pm.Deterministic("scale", pm.math.erfc(-level / np.sqrt(2)))
        moves = [
            held[name]
            if name in held
            else pm.Deterministic(name, pm.StudentT(f"total_{name}", nu=4, sigma=2) / most)
            for name, most in (("step", successes), ("back", failures))
        ]
        return spread, level, *moves, held["use"] if "use" in held else pm.Normal("use", 0, 0.5)

    def fit(
        self,
        draws: int = 1000,
        *,
        tune: int = 1000,
        chains: int = 4,
        random_seed: int | np.random.Generator | None = None,
        progressbar: bool = True,
    ) -> Fit:
        """Draw from the posterior with NUTS.

        Parameters
        ----------
        draws : int
            Kept in each chain.
        tune : int
            Steps of each chain before those, which adapt the sampler.
        chains : int
            Run apart, so that the diagnostics can compare them.
        random_seed : int or numpy.random.Generator, optional
            The same seed gives the same fit.
        progressbar : bool
            Whether to show progress, on a terminal or in a notebook.
        """
        sampling = Sampling(draws, chains, tune, "nuts", whole_seed(random_seed))
        extra = [variable.name for variable in self.pymc.deterministics]
        trace = run_nuts(self.pymc, sampling, progressbar, extra)
        held = {**self._held, "level": ndtri(self._held.get("scale", 1.0) / 2)}
        constants = [
            trace.flat(name) if name in trace.values else np.full(sampling.total, held[name])
            for name in ("range", "level", "step", "back", "use")
        ]
        return Fit(
            self._history, self._planned, np.array(constants), tuple(self._held), sampling, trace.stats
        )
