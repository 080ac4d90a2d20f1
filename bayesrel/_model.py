"""A model: evidence, a prior, and the choices that go with them."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrel._evidence import Evidence, Frozen, data_of
from bayesrel._evidence.findings import Finding, Result
from bayesrel._evidence.reweighting import effective
from bayesrel._fit import Fit
from bayesrel._inference.compat import library
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.sampling import sample
from bayesrel._inference.settings import Sampling, Settings
from bayesrel._inference.system import System, describe
from bayesrel._structures.base import Options
from bayesrel._support.seeds import whole_seed

if TYPE_CHECKING:
    import pandas as pd


class Model(Result):
    """A Bayesian model of a system's reliability.

    Parameters
    ----------
    evidence : Evidence
        From `bayesrel.read`. Anything that `read` takes is read with its defaults.
    prior : {"pooled", "uniform", "jeffreys"}
        For the components and rows that have none of their own.
    time : float, optional
        The mission time, for components with failure rates.
    order : {1, 2}
        With 2, the next component depends on the one before this too.
    by_entry : bool
        Give each entry point its own transitions, and report the reliability of each.
    mix : mapping, optional
        Weights of the entry points, in place of the observed traffic. It implies `by_entry`.
    bursts : bool, optional
        Whether to allow for failures that cluster in time. By default that is done where runs have times and
        a test finds such bursts. True always does, and False takes the runs as independent.
    metrics : path or DataFrame, optional
        Code metrics by component, so that rarely run components borrow from similar ones.
    outcomes : {"visit", "run"}
        With correlated failures: whether a component's own failures strike afresh at each visit, or its
        outcome holds for the whole run.
    calls : bool
        Fit the call model, which learns retries, fallbacks and ignored errors from trees of spans.

    References
    ----------
    Cheung (1980), as given by Goševa-Popstojanova and Kamavaram, *Uncertainty Analysis of Software
    Reliability Based on Method of Moments*.

    Examples
    --------
    >>> model = br.Model(br.read("shop.csv.gz"), prior="jeffreys")
    >>> model
    <Model: 8 components, 17 edges, jeffreys prior>
    """

    def __init__(
        self,
        evidence: Evidence,
        prior: str = "pooled",
        *,
        time: float | None = None,
        order: int = 1,
        by_entry: bool = False,
        mix: Mapping[str, float] | None = None,
        bursts: bool | None = None,
        metrics: str | os.PathLike[str] | pd.DataFrame | None = None,
        outcomes: str = "visit",
        calls: bool = False,
    ) -> None:
        if not isinstance(evidence, Evidence):
            from bayesrel._read import read

            evidence = read(evidence)
        weights = None if mix is None else Frozen({name: float(weight) for name, weight in mix.items()})
        mission = None if time is None else float(time)
        options = Options(mission, order, by_entry or mix is not None, weights, outcomes, bool(calls))
        self._system = describe(
            effective(data_of(evidence)), Settings(prior, options, bursts, _metrics(metrics))
        )

    @classmethod
    def _of(cls, system: System) -> Model:
        model = cls.__new__(cls)
        model._system = system
        return model

    def _changed(self, **changes: Any) -> Model:
        """Give the model of the same evidence with some arguments changed."""
        settings = self._system.settings
        kept = {name: getattr(settings, name) for name in ("prior", "bursts", "metrics")}
        return Model(self.evidence, **{**kept, **vars(settings.options), **changes})

    def __getstate__(self) -> dict[str, Any]:
        return {"_system": self._system}  # A PyMC model can't be pickled, and is built again on demand.

    def _text(self) -> str:
        structure = self._system.structure
        edges = sum(len(row.targets) for row in structure.rows if row.component is not None)
        return f"<Model: {len(structure.components):,} components, {edges:,} edges, {self.prior} prior>"

    def _repr_html_(self) -> str:
        from bayesrel._report.html.rendering import model_html

        return model_html(self._system)

    @property
    def evidence(self) -> Evidence:
        """The evidence that is modelled."""
        return Evidence(self._system.evidence.observed)

    @property
    def prior(self) -> str:
        """The name of the prior."""
        return self._system.settings.prior

    @property
    def findings(self) -> tuple[Finding, ...]:  # type: ignore[override]
        """What was done to the data, and what the model assumes."""
        return self._system.findings

    @cached_property
    def pymc(self) -> Any:
        """The whole model as an ordinary `pymc.Model`, to sample, extend or draw.

        What is added to it reaches ``pymc.sample``, but not `fit`, which keeps to the model as built.
        """
        library("pymc")
        from bayesrel._inference.pymc_model import build

        return build(self._system, whole=True).model

    def fit(
        self,
        draws: int = 1000,
        *,
        tune: int = 1000,
        chains: int = 4,
        sampler: str = "auto",
        random_seed: int | np.random.Generator | None = None,
        progressbar: bool = True,
    ) -> Fit[Model]:
        """Draw from the posterior.

        Parameters
        ----------
        draws, tune : int
            For each chain. Only NUTS tunes.
        chains : int
            How many chains to draw.
        sampler : {"auto", "nuts"}
            "auto" draws directly whatever is conjugate, and runs a Markov chain on the rest, if any.
            "nuts" runs NUTS on the whole model. Both target the same posterior.
        random_seed : int or numpy.random.Generator, optional
            The same seed gives the same fit.
        progressbar : bool
            Show progress on a terminal or in a notebook.

        Returns
        -------
        Fit
            The posterior. The model is unchanged, and can be fitted again.

        Examples
        --------
        >>> fit = br.Model("shop.csv.gz").fit(500, chains=2, random_seed=1)
        >>> 0.997 < fit.reliability.mean < 0.999
        True
        """
        sampling = Sampling(draws, chains, tune, sampler, whole_seed(random_seed))
        return fit_from(sample(self._system, sampling, progressbar))


def fit_from(posterior: Posterior) -> Fit[Model]:
    """Wrap a posterior. Its model is a fresh one, without what a user added to another's `pymc`."""
    return Fit(posterior, Model._of(posterior.system))


def as_model(source: Any, **options: Any) -> Model:
    """Give a model as it is, and else the model of some evidence with these options."""
    if not isinstance(source, Model):
        return Model(source, **options)
    if options:
        raise TypeError(f"Give the options to the Model, which has already been made: {', '.join(options)}.")
    return source


def _metrics(source: Any) -> Mapping[str, Mapping[str, float]] | None:
    if source is None or isinstance(source, Mapping):
        return source
    from bayesrel._readers.side_tables import read_metrics

    return read_metrics(source)
