"""Failed runs with no culprit. Such a run has the likelihood ``1 - prod(R_i ** visits_i)``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesrel._evidence.findings import Finding, note
from bayesrel._inference.priors import Components
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, listed

_ALIKE = 0.999
"""Two components whose visits have a cosine above this were, in effect, always visited together."""
_BLOCK = 1 << 22


def review(names: Sequence[str], components: Components) -> list[Finding]:
    """Refuse runs that nothing could have failed, and say which components can't be told apart."""
    if not components.runs.any():
        return []
    from scipy.sparse.csgraph import connected_components

    labels = np.array(names, dtype=object)
    impossible = components.visits[~components.visits[:, ~components.infallible].any(axis=1)]
    if len(impossible):
        raise InputError(
            f"A run failed, but all it visited is stated never to fail: {listed(labels[impossible[0] > 0])}."
        )
    findings = [
        note(
            "unattributed-runs",
            "The blame for a failed run with no culprit is shared, by its likelihood, among the components "
            "that it visited.",
        )
    ]
    nonconjugate = np.flatnonzero(components.nonconjugate)
    # The likelihood sees each group of failed runs, and of the other runs only the total successes.
    total = components.exposure[nonconjugate]
    visits = components.visits[:, nonconjugate]
    seen = visits * np.sqrt(components.runs)[:, None]
    seen = np.vstack([seen / (np.linalg.norm(seen) or 1.0), total / (np.linalg.norm(total) or 1.0)])
    seen /= np.linalg.norm(seen, axis=0)
    count, group = connected_components(seen.T @ seen > _ALIKE, directed=False)
    for members in (nonconjugate[group == index] for index in range(count)):
        if len(members) > 1:
            findings.append(
                note(
                    "confounded-components",
                    f"The runs with no culprit can't tell {listed(labels[members])} apart, since these are "
                    "always visited together. Their joint share is known better than the split between them.",
                    components=labels[members].tolist(),
                )
            )
    return findings


def expected_blame(components: Components, values: Floats) -> Floats:
    """Give how many of the runs each component is expected to have failed, over draws (components, draws).

    Where several components failed in one run, they share it in proportion to their hazards.
    """
    hazard = -np.log1p(-np.minimum(np.where(components.rate[:, None], 0.0, values), 1 - 1e-16)) + 1e-300
    hazard[components.infallible] = 0.0
    total = np.zeros(len(hazard))
    step = max(1, _BLOCK // max(1, len(components.runs)))
    for start in range(0, hazard.shape[1], step):
        block = hazard[:, start : start + step]
        total += (
            block * (components.visits.T @ (components.runs[:, None] / (components.visits @ block)))
        ).sum(1)
    return total / hazard.shape[1]


def shared_out(components: Components, blamed: Floats) -> Components:
    """Count the runs as if each component were known to have failed so many, which is conjugate again."""
    return replace(
        components,
        failures=components.failures + blamed,
        exposure=components.exposure + np.maximum(components.runs @ components.visits - blamed, 0.0),
        visits=components.visits[:0],
        runs=components.runs[:0],
    )


def likely_failures(components: Components) -> Floats:
    """Estimate by expectation-maximisation how many of the runs each component failed, to start a sampler."""
    trials = components.failures + components.exposure + components.runs @ components.visits + 2
    blamed = np.zeros(len(trials))
    for _ in range(50 if components.runs.any() else 0):
        guess = np.where(
            components.uncertain, (components.failures + blamed + 0.5) / trials, components.stated
        )
        blamed = expected_blame(components, guess[:, None])
    return blamed
