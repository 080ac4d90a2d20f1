"""Means and credible intervals of draws, and the exact interval of counts."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass

import numpy as np
from scipy import special

from bayesrel._inference.compat import highest_density
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import require_choice, require_probability

_BLOCK = 1 << 22


@dataclass(frozen=True, repr=False)
class Summary:
    """The posterior mean and standard deviation of a quantity, and the ends of a credible interval.

    Attributes
    ----------
    mean, sd
        The mean and the standard deviation of the draws.
    lower, upper
        The ends of the interval.
    """

    mean: float
    sd: float
    lower: float
    upper: float

    def __repr__(self) -> str:
        # Enough digits to tell the ends apart, and a reliability from 1.
        step = min(filter(None, (self.upper - self.lower, abs(1 - self.upper))), default=0.0)
        ratio = abs(self.mean) / step if step else 1.0
        digits = min(15, 3 + int(math.log10(ratio))) if 1 < ratio < math.inf else 3
        mean, lower, upper = (f"{value:.{digits}g}" for value in (self.mean, self.lower, self.upper))
        return f"Mean {mean} (sd {self.sd:.2g}), credible interval {lower} to {upper}"

    def to_dict(self) -> dict[str, float]:
        """Give the four numbers by name."""
        return asdict(self)


def complement(summary: Summary) -> Summary:
    """Turn the summary of a failure probability into that of the reliability."""
    return Summary(1 - summary.mean, summary.sd, 1 - summary.upper, 1 - summary.lower)


def summarize(draws: Floats, ci_prob: float = 0.95, kind: str = "eti") -> Summary:
    """Summarise the draws of one quantity, with an equal-tailed or highest-density interval."""
    return summarize_each(draws[None], ci_prob, kind)[0]


def summarize_each(draws: Floats, ci_prob: float = 0.95, kind: str = "eti") -> list[Summary]:
    """Summarise each line of (quantities, draws)."""
    require_probability("ci_prob", ci_prob)
    require_choice("kind of interval", kind, ("eti", "hdi"))
    found, step = [], max(1, _BLOCK // draws.shape[1])
    for start in range(0, len(draws), step):
        block = np.sort(draws[start : start + step], axis=1)
        with np.errstate(invalid="ignore", over="ignore"):  # A time to failure may be infinite.
            ends = _equal_tailed(block, ci_prob) if kind == "eti" else highest_density(block, ci_prob)
            constant = block[:, 0] == block[:, -1]
            mean, sd = np.where(constant, block[:, 0], block.mean(1)), np.where(constant, 0.0, block.std(1))
        found += [Summary(*line) for line in np.stack([mean, sd, *ends], axis=1).tolist()]
    return found


def _equal_tailed(ordered: Floats, ci_prob: float) -> list[Floats]:
    ends = []
    for level in ((1 - ci_prob) / 2, (1 + ci_prob) / 2):
        place = level * (ordered.shape[1] - 1)
        below, above = ordered[:, math.floor(place)], ordered[:, math.ceil(place)]
        ends.append(np.where(below == above, below, below + (above - below) * (place % 1)))
    return ends


def clopper_pearson(hits: float, misses: float, tail: float) -> tuple[float, float]:
    """Give the exact limits of a binomial share, with `tail` beyond each. Counts need not be whole."""
    lower = special.betaincinv(hits, misses + 1, tail) if hits > 0 else 0.0
    upper = special.betaincinv(hits + 1, misses, 1 - tail) if misses > 0 else 1.0
    return float(lower), float(upper)
