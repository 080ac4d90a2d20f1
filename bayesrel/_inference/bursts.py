"""Overdispersion between time windows: a quasi-binomial model.

Each window has its own probability that a run fails, which varies about the long-run one with any
distribution. A window's failed runs then have `dispersion` times the binomial variance. Dividing the
components' counts by that gives the quasi-likelihood, under which the fit stays conjugate.
"""

from __future__ import annotations

import numpy as np

from bayesrel._evidence import EvidenceData
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError

_FEWEST_WINDOWS = 4
_WIDTHS = (1, 3, 8)


def dispersion(evidence: EvidenceData) -> tuple[float, str]:
    """Give the number of runs that are worth one independent run, and a note that says so."""
    windows = [counts for _, counts in sorted(evidence.timeline.windows.items())]
    runs = np.array([counts.runs for counts in windows], dtype=float)
    failed = np.array([counts.failed_runs for counts in windows], dtype=float)
    if len(runs) < _FEWEST_WINDOWS or runs.sum() < evidence.runs:
        raise InputError(
            f"Bursts need a time for every run, over {_FEWEST_WINDOWS} or more distinct times: "
            "give spans, or a visit table with a `time` column."
        )
    if not 0 < failed.sum() < runs.sum():
        return 1.0, "All runs had one outcome, so they can't show bursts, and the interval allows for none."
    # A burst may outlast a window, so neighbours are also joined, and the widest answer stands.
    joins = [np.arange(0, len(runs), width) for width in _WIDTHS if width == 1 or len(runs) >= 8 * width]
    factors = [_between(np.add.reduceat(failed, at), np.add.reduceat(runs, at)) for at in joins]
    factor = float(np.clip(max(factors), 1.0, runs.sum()))
    return factor, (
        f"Allowing for bursts over {len(runs)} time windows, {factor:,.1f} runs are worth one independent "
        "run. A kind of burst too rare to have occurred in this period is not allowed for."
    )


def _between(failed: Floats, runs: Floats) -> float:
    """Give the variance of the total of failed runs, as the windows show it, over the binomial variance.

    This is the cluster-robust variance, with each window's pull on the overall share allowed for. Under the
    reference prior its posterior is a scaled inverse chi-squared, whose mean is W - 1 over W - 3 times it.
    """
    total, count = runs.sum(), len(runs)
    share = failed.sum() / total
    variance = ((failed - runs * share) ** 2 / (1 - runs / total)).sum()
    return float(variance / (total * share * (1 - share)) * (count - 1) / (count - 3))
