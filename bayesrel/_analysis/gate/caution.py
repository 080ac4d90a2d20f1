"""What the counts show, once the default prior's caution is taken away.

Every default prior doubts a system until it has run for long enough. After ten clean runs, 0.999 has a
posterior probability of 1%, and a canary with a thousand clean runs is almost surely worse than a baseline
with a million. Yet nothing has shown either to be worse, and so no verdict may say so.
"""

from __future__ import annotations

import numpy as np

from bayesrel._analysis.more_evidence import conjugate_stand_in, derived_seed
from bayesrel._analysis.overview import has_diagram
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.priors import Components
from bayesrel._support.arrays import Floats, Mask

_MOST_DRAWS = 4000


def without_caution(posterior: Posterior) -> Floats:
    """Draw the system's failure probability, with components failing only as their own failures suggest.

    Each that has the default prior gets Beta(failures, successes + 1), whose quantiles are the
    Clopper-Pearson lower limits. The other parameters keep their posterior.
    """
    parts = conjugate_stand_in(posterior).components
    return _redrawn(posterior, parts, np.isnan(parts.known) & ~parts.own)


def with_least_caution(posterior: Posterior) -> Floats:
    """Draw it with the caution of one component, to set against another system's `without_caution`.

    The pooled prior adds one failure in all, but the others add some to every component, which in a large
    system swamps the real ones. So of those that fail the system alone, only the least tried for its use
    keeps its doubt.
    """
    if posterior.system.settings.prior == "pooled":
        return posterior.failure
    parts, structure = conjugate_stand_in(posterior).components, posterior.structure
    point, count = posterior.x.mean(axis=1, keepdims=True), len(parts.known)
    alone = np.isnan(parts.known) & ~parts.own
    if has_diagram(posterior.system):
        point[:count][alone] = 0.0
    slope = structure.gradient(point)[1][:count, 0]
    alone &= slope > 0
    alone[np.argmax(np.where(alone, slope / (parts.exposure + parts.beta), 0.0))] = False
    return _redrawn(posterior, parts, alone)


def _redrawn(posterior: Posterior, parts: Components, chosen: Mask) -> Floats:
    if not chosen.any():
        return posterior.failure
    total = min(posterior.sampling.total, _MOST_DRAWS)
    x = posterior.x[:, np.linspace(0, posterior.sampling.total - 1, total).astype(int)]
    rng = np.random.default_rng(derived_seed(posterior.sampling.seed, 3))
    for i in np.flatnonzero(chosen).tolist():
        bad = rng.standard_gamma(parts.failures[i], total)
        whole = parts.exposure[i] if parts.rate[i] else bad + rng.standard_gamma(parts.exposure[i] + 1, total)
        x[i] = bad / whole
    return posterior.structure.failure(x)
