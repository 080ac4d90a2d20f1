"""R-hat and effective sample sizes, after Vehtari and others (2021).

They are ArviZ's figures, and tests hold them to that. Importing ArviZ takes longer than most fits.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri

from bayesrel._support.arrays import Floats

_TAILS = 0.05, 0.95
_FEWEST_DRAWS = 4


def convergence(draws: Floats) -> tuple[float, float, float]:
    """Give the rank-normalised R-hat, and the bulk and tail effective sizes, of (chains, draws)."""
    if len(draws) == 1:  # R-hat needs two chains, so compare the halves.
        draws = draws[0, : draws.size // 2 * 2].reshape(2, -1)
    if draws.shape[1] < _FEWEST_DRAWS or np.isnan(draws).any():
        return math.nan, math.nan, math.nan
    half = draws.shape[1] // 2
    split = np.vstack([draws[:, :half], draws[:, -half:]])
    with np.errstate(all="ignore"):
        scores = _normal_scores(split)
        r_hat = max(_r_hat(scores), _r_hat(_normal_scores(np.abs(split - np.median(split)))))
        tail = min(_effective_size(1.0 * (split <= level)) for level in np.quantile(draws, _TAILS))
        return r_hat, _effective_size(scores), tail


def _normal_scores(draws: Floats) -> Floats:
    """Replace each draw by the normal quantile of its rank among all. Ties share their mean rank."""
    _, place, repeats = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(repeats) - (repeats - 1) / 2
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[place].reshape(draws.shape)


def _r_hat(draws: Floats) -> float:
    between, within = draws.mean(axis=1).var(ddof=1), draws.var(axis=1, ddof=1).mean()
    return float(np.sqrt(between / within + 1 - 1 / draws.shape[1]))


def _effective_size(draws: Floats) -> float:
    """Add up the autocorrelations in pairs, while those are positive: Geyer's initial monotone sequence."""
    if not np.ptp(draws):
        return float(draws.size)
    length, means = draws.shape[1], draws.mean(axis=1)
    power = np.abs(np.fft.rfft(draws - means[:, None], 2 * length)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0))[:length] / length
    within, overall = covariance[0] * length / (length - 1), covariance[0] + means.var(ddof=1)
    correlation = np.r_[1.0, 1 - (within - covariance[1:]) / overall]
    pairs = correlation[: 2 * max(1, (length - 1) // 2)].reshape(-1, 2).sum(axis=1)
    last = np.argmax(np.r_[pairs[:-1], 0] <= 0)
    remainder = correlation[2 * last] if pairs[last] >= 0 else max(correlation[2 * last], 0)
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + remainder
    return float(draws.size / max(time, 1 / math.log10(draws.size)))
