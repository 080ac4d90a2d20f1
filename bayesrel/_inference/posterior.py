"""Draws from the posterior of a system, as plain arrays. Analysis starts from here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayesrel._evidence.findings import Finding, from_notes
from bayesrel._inference.conjugate import Hyper, Marginals, marginals, updated
from bayesrel._inference.diagnostics import Diagnostics, diagnose
from bayesrel._inference.settings import Sampling
from bayesrel._inference.system import System
from bayesrel._structures.base import Structure
from bayesrel._support.arrays import Floats

_MOST_NODES = 4000
_POINT_MASS = 1e15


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
    """

    system: System
    sampling: Sampling
    x: Floats
    failure: Floats
    hyper: Hyper | None = None
    stats: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.x.flags.writeable = self.failure.flags.writeable = False

    @property
    def structure(self) -> Structure:
        """The function from `x` to `failure`."""
        return self.system.structure

    @property
    def values(self) -> Floats:
        """The components' lines of `x`."""
        return self.x[: len(self.structure.components)]

    @cached_property
    def component_failure(self) -> Floats:
        """The probability that one use of each component fails, (components, draws)."""
        return self.structure.component_failure(self.values.T).T

    @cached_property
    def measures(self) -> dict[str, Floats]:
        """The structure's further results, such as the mean time to failure."""
        return self.structure.measures(self.x)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was done to the data, assumed in the model, and met in the draws."""
        outvoted = self.system.outvoted(self.values.mean(axis=1))
        return (*self.system.notes, *outvoted, *self.structure.remarks(self.x))

    @property
    def findings(self) -> tuple[Finding, ...]:  # SHIM
        return from_notes(self.notes)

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
        if self.hyper is not None:
            variables += [self.hyper.a, self.hyper.a / self.hyper.b]
            variables += list(() if self.hyper.slopes is None else self.hyper.slopes)
        if self.sampling.sampler == "nuts":
            variables += list(self.x)
        else:
            variables += list(self.values[self.system.components.nonconjugate])
        certain = not (np.isnan(self.system.components.known).any() or self.system.rows.uncertain)
        return diagnose(variables, self.sampling.chains, int(np.sum(self.stats.get("diverging", 0))), certain)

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
            if self.hyper is not None:
                a = self.hyper.a[draws, None]
                b = np.atleast_2d(self.hyper.b_for(self.system.predictors, slice(None), draws)).T
            alpha, beta = updated(parts, a, b)
            drawn = np.minimum(self.values[:, draws][parts.nonconjugate].T, 1 - 1e-16)
            alpha[:, parts.nonconjugate], beta[:, parts.nonconjugate] = (
                _POINT_MASS * drawn,
                _POINT_MASS * (1 - drawn),
            )
            return alpha, beta

        count = len(range(0, total, stride))
        return Marginals(parts, self.system.rows, np.full(count, 1 / count), conditional, simulated=True)
