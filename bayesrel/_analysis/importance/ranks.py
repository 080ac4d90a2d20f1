"""Shares by rank correlation, as in Figures 1 and 2 of Goseva-Popstojanova and Hamill."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from bayesrel._inference.posterior import Posterior
from bayesrel._support.arrays import Floats

_MOST_VALUES = 10_000_000
_CHUNK = 1 << 20


def rank_shares(posterior: Posterior, weight: Floats) -> tuple[Floats, list[str]]:
    """Give each parameter's squared rank correlation with the system, scaled to sum to 1; and notes.

    A row of two edges is one parameter. Chance gives every parameter a square of about 1 / draws, which
    would swamp a large system, so those that chance could explain count as 0. If there are too many to
    rank, those with the most `weight` are.
    """
    structure, x, notes = posterior.structure, posterior.x, []
    draws, varying = x.shape[1], x.min(axis=1) < x.max(axis=1)
    pairs = structure.offsets[:-1][np.diff(structure.offsets) == 2]
    weight = weight.copy()
    weight[pairs] = weight[pairs + 1] = weight[pairs] + weight[pairs + 1]
    # The rarer edge is the one that keeps its digits.
    varying[pairs + (x[pairs + 1].sum(axis=1) > x[pairs].sum(axis=1))] = False
    every = np.flatnonzero(varying)
    chosen = every[np.argsort(-weight[every], kind="stable")[: max(100, _MOST_VALUES // draws)]]
    squares, system = np.zeros(len(x)), _unit_ranks(posterior.failure[None])[0]
    for some in np.array_split(chosen, 1 + len(chosen) * draws // _CHUNK):
        squares[some] = (_unit_ranks(x[some]) @ system) ** 2
    if len(chosen) < len(every):
        notes.append(
            f"Rank shares cover the {len(chosen):,} of {len(every):,} parameters with the most variance."
        )
    faint = squares[chosen] < 2 * math.log(2 * len(chosen) or 1) / draws
    squares[chosen[faint]] = 0.0
    if faint.any():
        notes.append(
            f"Rank shares count {faint.sum():,} of {len(chosen):,} parameters as 0, because {draws:,} draws "
            "can't tell their correlation from chance."
        )
    return squares / (squares.sum() or 1.0), notes


def _unit_ranks(lines: Floats) -> Floats:
    ranks = pd.DataFrame(lines.T).rank().to_numpy().T - (lines.shape[1] + 1) / 2
    return ranks / np.maximum(np.linalg.norm(ranks, axis=1, keepdims=True), 1e-300)
