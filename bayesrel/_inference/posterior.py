"""Draws from the posterior of a system, as plain arrays. Analysis starts from here."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesrel._evidence.findings import Finding, caution, note
from bayesrel._inference.conjugate import Hyper, Marginals, marginals, updated
from bayesrel._inference.diagnostics import Diagnostics, diagnose
from bayesrel._inference.entries import with_phantoms
from bayesrel._inference.priors import Rows
from bayesrel._inference.settings import Sampling
from bayesrel._inference.system import System
from bayesrel._structures.base import Structure
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError

_MOST_NODES = 4000
_POINT_MASS = 1e15
_OUTDATED = note(
    "earlier-prior",
    "This fit was saved under an earlier default prior, which let entry points, and redundant or "
    "little-tested components, borrow from the others, so its intervals may be too hopeful. Gates draw "
    "afresh under today's prior.",
    "Fit the evidence again.",
)
_APPROXIMATE = caution(
    "approximate-draws",
    "the draws have no `sample_stats`, like those of a variational fit. Such a fit can be far from the "
    "posterior, and R-hat does not show it.",
    "Draw with `pymc.sample`, and keep all of its groups.",
)


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws are on the last axis, one chain after another, and are read-only.

    Attributes
    ----------
    x
        The structure's parameters, (parameters, draws).
    failure
        The system's failure probability, (draws,).
    stats
        The statistics of NUTS, each (chains, draws a chain), where it ran.
    drawn_by
        What made the draws and can make more, or None if they came from elsewhere.
    outdated
        Whether they were saved when the default prior pooled components that it no longer does.
    extras
        By ArviZ's group, a dataset of further variables: a user's own, and log densities.
    """

    system: System
    sampling: Sampling
    x: Floats
    failure: Floats
    hyper: Hyper | None = None
    stats: Mapping[str, Any] = field(default_factory=dict)
    drawn_by: Callable[[System, Sampling], Posterior] | None = None
    outdated: bool = False
    extras: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.x.flags.writeable = self.failure.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        # Without what is cached, which holds local functions and can be worked out again.
        return Posterior, tuple(getattr(self, item.name) for item in fields(self))

    @property
    def can_resample(self) -> bool:
        """Whether `resample` works."""
        return self.drawn_by is not None and (not self.system.additions or self.system.additions.at_hand)

    @cached_property
    def current(self) -> Posterior:
        """This posterior or, if it is `outdated`, fresh draws under today's prior."""
        return self.refit(self.system) if self.outdated else self

    def resample(self, draws: int, seed: int) -> Posterior:
        """Draw afresh from this posterior, with so many draws in each chain."""
        # Independent draws serve a conjugate model best, whichever sampler made the fit.
        sampler = "auto" if self.system.conjugate else self.sampling.sampler
        return self.refit(self.system, replace(self.sampling, draws=draws, seed=seed, sampler=sampler))

    def refit(self, system: System, sampling: Sampling | None = None) -> Posterior:
        """Draw from a variant of this system, such as one with other counts or another prior."""
        if system is not self.system:
            self.system.require_no_additions("To fit another model")
        if self.drawn_by is None:
            raise InputError("These draws were made outside bayesrel, so it can't draw more or fit again.")
        return self.drawn_by(system, sampling or self.sampling)

    @property
    def structure(self) -> Structure:
        """The function from `x` to `failure`."""
        return self.system.structure

    @property
    def values(self) -> Floats:
        """The components' lines of `x`."""
        return self.structure.parameters.components.of(self.x)

    @cached_property
    def component_failure(self) -> Floats:
        """The probability that one use of each component fails, (components, draws)."""
        return self.structure.component_failure(self.values.T).T

    @cached_property
    def measures(self) -> dict[str, Floats]:
        """The structure's further results, such as the mean time to failure."""
        return with_phantoms(self.structure.measures(self.x), self.system, self.sampling.seed)

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """What was done to the data, assumed in the model, and met in the draws."""
        contradicted = self.system.contradictions(self.x, self.failure)
        met = (*contradicted, *self.structure.findings_at(self.x))
        own = [self.system.additions.finding()] if self.system.additions else []
        own += [_APPROXIMATE] * self.sampling.approximate
        return (*[_OUTDATED] * self.outdated, *self.system.findings, *own, *met)

    @cached_property
    def mean(self) -> Floats:
        """The mean of the draws of each parameter, read-only."""
        mean = self.x.mean(axis=1)
        mean.flags.writeable = False
        return mean

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Of the system's failure probability, and of every variable that a Markov chain drew.

        The other variables are independent draws given those, so they can't fail on their own.
        """
        variables = [self.failure]
        if self.hyper is not None and self.system.components.pooled.any():
            variables += [self.hyper.a, self.hyper.a / self.hyper.b]
            variables += list(() if self.hyper.slopes is None else self.hyper.slopes)
        if self.sampling.sampler != "auto":
            variables += list(self.x)
        else:
            variables += list(self.x[self.system.drawn])
        for array in self.extras.get("posterior", {}).values():
            if array.dims[:2] == ("chain", "draw") and array.dtype.kind in "iuf":
                variables += list(array.values.reshape(self.sampling.total, -1).T.astype(float))
        divergences = int(np.sum(self.stats.get("diverging", 0)))
        return diagnose(variables, self.sampling.chains, divergences, self.system.certain)

    @cached_property
    def marginals(self) -> Marginals:
        """The posterior as a mixture: by quadrature where it is conjugate, and else over these draws.

        A component that NUTS drew is a point mass at each node, written as a very narrow Beta.
        """
        if self.system.conjugate:
            return marginals(self.system)
        parts, total = self.system.components, self.sampling.total
        stride = -(-total // _MOST_NODES)

        def conditional(nodes: slice) -> tuple[Floats, Floats]:
            chosen = range(0, total, stride)[nodes]
            draws = slice(chosen.start, chosen.stop, stride)
            a = b = np.ones((len(chosen), 1))
            if self.hyper is not None and parts.pooled.any():
                a = self.hyper.a[draws, None]
                b = np.atleast_2d(self.hyper.b_for(self.system.predictors, slice(None), draws)).T
            alpha, beta = updated(self.system, a, b)
            drawn, rate = self.values[:, draws][parts.nonconjugate].T, parts.rate[parts.nonconjugate]
            alpha[:, parts.nonconjugate], beta[:, parts.nonconjugate] = (
                _POINT_MASS * drawn,
                _POINT_MASS * np.where(rate, 1.0, np.maximum(1 - drawn, 1e-16)),
            )
            return alpha, beta

        count = len(range(0, total, stride))
        weights = np.full(count, 1 / count)
        rows = self._matched_rows()
        return Marginals(self.structure.parameters, parts, rows, weights, conditional, simulated=True)

    def _matched_rows(self) -> Rows:
        """Give the rows. One that is not conjugate is the Dirichlet with the mean and spread of its draws."""
        rows, block = self.system.rows, self.structure.parameters.rows
        if not block.of(self.system.drawn).any():
            return rows
        alpha = rows.alpha.copy()
        for row in rows.uncertain:
            shares = block.of(self.x)[row]
            spread = max(shares.var(axis=1).sum(), 1 / _POINT_MASS)
            alpha[row] = shares.mean(axis=1) * (shares * (1 - shares)).mean(axis=1).sum() / spread
        return replace(rows, alpha=alpha, counts=rows.counts * rows.fixed)
