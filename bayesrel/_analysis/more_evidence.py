"""What further runs would add to a system's counts. The gate and the test plan both look ahead with it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from bayesrel._inference.posterior import Posterior
from bayesrel._inference.system import System
from bayesrel._inference.unattributed import expected_blame, shared_out
from bayesrel._support.arrays import Floats


@dataclass(frozen=True)
class Run:
    """An average run in which nothing fails.

    Attributes
    ----------
    exposure
        By component: its executions or, for a rate, the time that it runs.
    moves
        How often each edge of each row is taken.
    """

    exposure: Floats
    moves: Floats


def average_run(posterior: Posterior) -> Run:
    """Give the run of the posterior mean's usage. In a block diagram, a run tries every unit once."""
    system, structure = posterior.system, posterior.structure
    parameters, rate = structure.parameters, system.components.rate
    components, rows = parameters.components, parameters.rows
    if not structure.sequential:
        units = Counter(map(system.evidence.declared.source_of, system.evidence.names))
        each = np.where(rate, system.settings.options.time or 1.0, 1.0)
        return Run(each * [units[name] for name in structure.components], np.zeros(0))
    point = posterior.mean
    if rate.any():  # With no failures, the derivative by a rate is the time spent in its component.
        slope = structure.gradient(parameters.replaced(point, components=0.0)[:, None])[1][:, 0]
        return Run(components.of(slope), np.zeros(len(rows)))
    exposure = structure.visits(point)
    if not np.isfinite(exposure).all():  # Only a failure ends some loop, so take the runs that avoid it.
        success = max(1 - float(structure.failure(point[:, None])[0]), 1e-300)
        reliabilities = parameters.replaced(point, components=1 - components.of(point))
        uses = reliabilities * structure.sensitivity(point) / success
        return Run(components.of(uses), np.maximum(rows.of(uses), 0.0))
    leaving = np.repeat(structure.row_visits(rows.of(point)), parameters.row_lengths)
    return Run(exposure, leaving * rows.of(point))


def conjugate_stand_in(posterior: Posterior) -> System:
    """Give the system itself if it is conjugate, and else the nearest one that is.

    There, each failed run with no culprit is shared out as the posterior expects, and metrics are left out.
    A user's additions stay, so that nothing can be drawn from it that forgets them.
    """
    system, parts = posterior.system, posterior.system.components
    if system.conjugate:
        return system
    if parts.runs.any():
        parts = shared_out(parts, expected_blame(parts, posterior.values))
    return replace(system, components=parts, predictors=None)


def with_clean_runs(system: System, run: Run, runs: float) -> System:
    """Add runs in which nothing fails. Under bursts they are discounted as the earlier ones were."""
    parts, rows = system.components, system.rows
    return system.redesigned(
        replace(parts, exposure=parts.exposure + runs * run.exposure / system.dispersion),
        replace(rows, counts=rows.counts + runs * run.moves),
    )


def derived_seed(*keys: int) -> int:
    """Give a seed whose stream is independent of those of the keys themselves."""
    return int(np.random.SeedSequence(keys[0], spawn_key=keys[1:]).generate_state(1)[0] >> 1)
