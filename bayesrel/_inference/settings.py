"""The user's choices of model and of sampling, checked once."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bayesrel._inference import priors
from bayesrel._structures.base import Options
from bayesrel._support.errors import InputError, require_choice, require_probability

PRIORS = tuple(priors.PRIORS)
SAMPLERS = ("auto", "nuts")
EXTERNAL = "external"
"""The sampler of draws that a user made."""
NUTS_SAMPLERS = ("pymc", "nutpie", "numpyro", "blackjax")


@dataclass(frozen=True)
class Settings:
    """What makes a model of some evidence. `metrics` holds code metrics, by metric and then component."""

    prior: str = priors.DEFAULT.name
    options: Options = field(default_factory=Options)
    bursts: bool | None = None
    metrics: Mapping[str, Mapping[str, float]] | None = None

    def __post_init__(self) -> None:
        require_choice("prior", self.prior, PRIORS)
        require_choice("reading of outcomes", self.options.outcomes, ("visit", "run"))
        if self.options.order not in (1, 2):
            raise InputError(f"The order must be 1 or 2, not {self.options.order!r}.")
        time = self.options.time
        if time is not None and not 0 <= time < math.inf:
            raise InputError(f"The time must be a finite number, 0 or more, not {time!r}.")
        if self.metrics is not None and not priors.PRIORS[self.prior].pools:
            raise InputError(f"Metrics extend the pooled prior, so they can't be used with {self.prior!r}.")

    def arguments(self) -> dict[str, Any]:
        """Give the arguments of `Model` that make these settings."""
        return {"prior": self.prior, "bursts": self.bursts, "metrics": self.metrics, **vars(self.options)}


@dataclass(frozen=True)
class Sampling:
    """How to draw from a posterior.

    `draws` and `tune` are for each chain. `approximate` marks a user's draws that no sampler made.
    """

    draws: int = 1000
    chains: int = 4
    tune: int = 1000
    sampler: str = "auto"
    seed: int = 0
    nuts_sampler: str = "pymc"
    target_accept: float | None = None
    cores: int | None = None
    approximate: bool = False

    def __post_init__(self) -> None:
        if self.sampler != EXTERNAL:
            require_choice("sampler", self.sampler, SAMPLERS)
        require_choice("NUTS sampler", self.nuts_sampler, NUTS_SAMPLERS)
        if self.target_accept is not None:
            require_probability("target_accept", self.target_accept)
        if self.cores is not None and (not isinstance(self.cores, numbers.Integral) or self.cores < 1):
            raise InputError(f"`cores` must be a whole number, 1 or more, not {self.cores!r}.")
        for name, least in (("draws", 1), ("chains", 1), ("tune", 0), ("seed", 0)):
            value = getattr(self, name)
            if not isinstance(value, numbers.Integral) or value < least:
                raise InputError(f"`{name}` must be a whole number, {least} or more, not {value!r}.")
            object.__setattr__(self, name, int(value))

    @property
    def total(self) -> int:
        """The number of draws over all chains."""
        return self.draws * self.chains
