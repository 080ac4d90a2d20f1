"""Classical confidence bounds, which use the counts and no prior."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrel._evidence.findings import Finding, note
from bayesrel._analysis.diagram.buehler import MOST_COMPONENTS, Test, buehler
from bayesrel._inference.priors import Components
from bayesrel._structures.base import BlockDiagram
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import listed

_BLOCK = 1 << 20
_MOST_NODES = 5000


def lindstrom_madden(failures: Floats, trials: Floats, confidence: float) -> float:
    """Give the upper bound on the failure probability of components in series.

    The system is taken to have had as many trials as its least tested component, and to have failed in the
    estimated share of them. Clopper and Pearson's limit follows, for that fractional number of failures.
    """
    if (failures == trials).any():
        return 1.0
    log_reliability, size = np.log1p(-failures / trials).sum(), trials.min()
    failed, passed = -size * np.expm1(log_reliability), size * np.exp(log_reliability)
    return float(special.betaincinv(failed + 1, passed, confidence)) if passed > 0 else 1.0


def why_not_binomial(diagram: BlockDiagram, components: Components) -> str | None:
    """Say why the evidence is not the binomial tests that classical methods need, if it isn't."""
    trials, unknown = components.failures + components.exposure, ~components.fixed
    if not unknown.any():
        return "every component's reliability is stated as known"
    if components.rate.any():
        return "they are for counts of trials, not for rates"
    if components.nonconjugate.any():
        return "some failed runs have no culprit"
    if (untested := unknown & (trials == 0)).any():
        return f"there are no counts for {listed(np.array(diagram.components, dtype=object)[untested])}"
    return None


def classical_bounds(
    diagram: BlockDiagram, components: Components, confidence: float
) -> tuple[dict[str, float], list[Finding]]:
    """Give the upper bounds on failure that apply, by method, and say why the others don't."""
    tested, bounds, findings = components.uncertain, {}, []
    failures, trials = components.failures[tested], (components.failures + components.exposure)[tested]

    def failure(values: Floats) -> Floats:
        found, step = [], max(1, _BLOCK // diagram.size)
        for start in range(0, values.shape[1], step):
            some = values[:, start : start + step]
            x = np.repeat(components.stated[:, None], some.shape[1], axis=1)
            x[tested] = some
            found.append(diagram.failure(x))
        return np.concatenate(found)

    small = diagram.nodes <= _MOST_NODES
    for name, poisson in (("buehler_binomial", False), ("buehler_poisson", True)) if small else ():
        tests = [Test(int(k), int(n), poisson) for k, n in zip(failures, trials, strict=True)]
        if (bound := buehler(failure, tests, confidence)) is not None:
            bounds[name] = bound
    if len(bounds) < 2:
        findings.append(note("no-buehler-bound",
            f"Buehler's bound is left out: it is for small systems, with at most {MOST_COMPONENTS} tested "
            "components and few enough failures to enumerate the outcomes."
        ))
    if _in_series(diagram, components):
        bound, fixed = (
            lindstrom_madden(failures, trials, confidence),
            failure(np.zeros((len(trials), 1))).item(),
        )
        bounds["lindstrom_madden"] = fixed + (1 - fixed) * bound
    else:
        findings.append(note("no-lindstrom-madden-bound",
            "The Lindstrom-Madden bound is left out: it is for separately tested components in series."
        ))
    return bounds, findings


def _in_series(diagram: BlockDiagram, components: Components) -> bool:
    """Tell whether each tested component is one unit, whose failure alone fails the system."""
    tested = components.uncertain[diagram.reads]
    return tested.sum() == components.uncertain.sum() and bool(diagram.single_points()[tested].all())
