"""Whether the draws can be trusted to stand for the posterior."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from bayesrel._inference.convergence import convergence
from bayesrel._support.arguments import advice
from bayesrel._support.arrays import Floats

MOST_R_HAT = 1.01
LEAST_ESS_A_CHAIN = 100
_FEWEST_DRAWS = 8


@dataclass(frozen=True, repr=False)
class Diagnostics:
    """The worst of each diagnostic over the variables, and what they amount to.

    Attributes
    ----------
    ok
        True at R-hat <= 1.01, effective sizes of at least 100 a chain, and no divergence.
    r_hat, ess_bulk, ess_tail
        As in Vehtari and others (2021), and as ArviZ gives them. Where nothing is uncertain they are 1 and
        the number of draws.
    divergences
        How many draws of NUTS diverged; 0 where it did not run.
    message
        The verdict, and what to do if it is bad.
    """

    ok: bool
    r_hat: float
    ess_bulk: float
    ess_tail: float
    divergences: int
    message: str

    def __repr__(self) -> str:
        return self.message

    def to_dict(self) -> dict[str, Any]:
        """Give the diagnostics by name."""
        return asdict(self)


def diagnose(
    variables: Iterable[Floats],
    chains: int,
    divergences: int = 0,
    certain: bool = False,
    other_sampler: bool = True,
) -> Diagnostics:
    """Judge variables, each with the draws of one chain after another. A constant is no failure.

    A single draw looks like one, so it passes only if the model is `certain`. `other_sampler` says
    whether the user has a choice of sampler.
    """
    every = [values.reshape(chains, -1) for values in variables]
    varying = [values for values in every if not np.allclose(values, values.flat[0], rtol=1e-13, atol=0)]
    total = float(every[0].size)
    if not varying and not divergences and (certain or total > 1):
        return Diagnostics(
            True, 1.0, total, total, 0, "Nothing is uncertain, so there is nothing to diagnose."
        )
    if every[0].shape[1] < _FEWEST_DRAWS:
        message = advice("Diagnostics FAILED: too few draws to judge. Use at least 500 a chain ({draws}).")
        return Diagnostics(False, math.nan, math.nan, math.nan, divergences, message)
    found = np.array([convergence(values) for values in varying or every])
    # A NaN here comes from ties, such as a probability that underflows in every draw of a chain.
    r_hat = np.fmax.reduce(found[:, 0])
    bulk, tail = np.fmin.reduce(found[:, 1:])
    least = LEAST_ESS_A_CHAIN * chains
    faults = {
        "some draws are not numbers": any(np.isnan(values).any() for values in varying),
        f"R-hat is {r_hat:.3f}, above {MOST_R_HAT}": not r_hat <= MOST_R_HAT,
        f"the effective sample size is {min(bulk, tail):,.0f}, below {least:,}": not min(bulk, tail) >= least,
        f"{divergences:,} draws diverged": divergences > 0,
    }
    if any(faults.values()):
        retune = "more tuning ({tune})" + " or the other {sampler}" * other_sampler
        remedy = advice(retune if divergences else "more draws ({draws})")
        causes = "; ".join(text for text, failed in faults.items() if failed)
        message = f"Diagnostics FAILED: {causes}. Don't rely on these figures: run again with {remedy}."
    else:
        size = f"effective sample size {min(bulk, tail):,.0f}"
        message = f"Diagnostics passed: R-hat {r_hat:.3f}, {size}, no divergences."
    return Diagnostics(not any(faults.values()), float(r_hat), float(bulk), float(tail), divergences, message)
