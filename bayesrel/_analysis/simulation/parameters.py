"""Which values of the parameters a simulation uses."""

from __future__ import annotations

import numpy as np

from bayesrel._inference.conjugate import marginals
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.sampling import sample
from bayesrel._inference.settings import Sampling
from bayesrel._inference.system import System
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError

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
