"""Each component's share of the system's failures, and the gain from making it perfect."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from bayesrel._analysis.overview import drawn_blame, failure_shares
from bayesrel._inference.posterior import Posterior
from bayesrel._structures.base import Structure
from bayesrel._support.arrays import Floats, Mask
from bayesrel._support.errors import InputError

_MOST_VALUES = 20_000_000
MOST_SOLVED = 100_000_000
"""The cost of a solve, times draws, times components that are solved again."""
_FEWEST_DRAWS = 1000
_CANCELLED = 1e-9


def losses(posterior: Posterior, ci_prob: float) -> tuple[dict[str, Floats], list[str]]:
    """Give the columns of the components' table, and notes."""
    structure, total = posterior.structure, posterior.x.shape[1]
    count, levels, notes = len(structure.components), [(1 - ci_prob) / 2, (1 + ci_prob) / 2], []
    x = posterior.x[:, :: -(-posterior.x.size // _MOST_VALUES)]
    blame = drawn_blame(posterior)
    if blame.shape[1] < total:
        notes.append(f"At this size, the shares of the failures use {blame.shape[1]:,} of the draws.")
    shares = np.quantile(blame / np.maximum(blame.sum(axis=0), 1e-300), levels, axis=1)
    cost = round(structure.cost(x.mean(axis=1)))
    wanted = max(_FEWEST_DRAWS, MOST_SOLVED // (cost * count))
    x = np.array(x[:, :: max(1, x.shape[1] // wanted)])
    gains, solved = _gains(structure, x, max(5, MOST_SOLVED // (cost * x.shape[1])))
    if x.shape[1] < total:
        notes.append(f"At this size, the gains from a perfect component use {x.shape[1]:,} of the draws.")
    if left := np.count_nonzero(gains.any(axis=1) & ~solved):
        notes.append(
            f"For {left:,} components the gain from being perfect is to first order: the failure probability "
            "times the sensitivity, in each draw. The column `gain_solved` marks the others."
        )
    ends = np.quantile(gains, levels, axis=1)
    columns: dict[str, Any] = {
        "failure_share": failure_shares(blame),
        "failure_share_lower": shares[0],
        "failure_share_upper": shares[1],
        "gain": gains.mean(axis=1),
        "gain_lower": ends[0],
        "gain_upper": ends[1],
        "gain_solved": solved | ~gains.any(axis=1),
    }
    return columns, notes


def _gains(structure: Structure, x: Floats, most: int) -> tuple[Floats, Mask]:
    """Give the gain in each draw, and for which components it comes from solving again. `x` is scratch."""
    count = len(structure.components)
    failure, slope = structure.gradient(x)
    gains, solved = x[:count] * slope[:count], np.zeros(count, dtype=bool)
    for i in np.argsort(-gains.mean(axis=1), kind="stable")[:most].tolist():
        kept, x[i] = x[i].copy(), 0.0
        with suppress(InputError):  # A structure may have no answer for a perfect component.
            gain = failure - structure.failure(x)
            if np.isfinite(gain).all():
                # Where the difference is lost in rounding, the slope is the better figure.
                gains[i], solved[i] = np.where(np.abs(gain) > _CANCELLED * failure, gain, gains[i]), True
        x[i] = kept
    return gains, solved
