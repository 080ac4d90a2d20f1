"""What the counts show, once the default prior's caution is taken away.

Every default prior doubts a system until it has run for long enough. After ten clean runs, 0.999 has a
posterior probability of 1%, and a canary with a thousand clean runs is almost surely worse than a baseline
with a million. Yet nothing has shown either to be worse, and so no verdict may say so.
"""

from __future__ import annotations

import numpy as np

from bayesrel._analysis.more_evidence import conjugate_stand_in, derived_seed
from bayesrel._inference.posterior import Posterior
from bayesrel._support.arrays import Floats

_MOST_DRAWS = 4000


def without_caution(posterior: Posterior) -> Floats:
    """Draw the system's failure probability, with components failing only as their own failures suggest.

    Each that has the default prior gets Beta(failures, successes + 1), whose quantiles are the
    Clopper-Pearson lower limits. The other parameters keep their posterior.
    """
    parts, total = conjugate_stand_in(posterior).components, min(posterior.sampling.total, _MOST_DRAWS)
    doubted = np.flatnonzero(np.isnan(parts.known) & ~parts.own)
    if not len(doubted):
        return posterior.failure
    x = posterior.x[:, np.linspace(0, posterior.sampling.total - 1, total).astype(int)]
    rng = np.random.default_rng(derived_seed(posterior.sampling.seed, 3))
    for i in doubted.tolist():
        bad = rng.standard_gamma(parts.failures[i], total)
        whole = parts.exposure[i] if parts.rate[i] else bad + rng.standard_gamma(parts.exposure[i] + 1, total)
        x[i] = bad / whole
    return posterior.structure.failure(x)
