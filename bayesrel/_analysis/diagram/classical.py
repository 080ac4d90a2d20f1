"""Classical confidence bounds, which use the counts and no prior.

Lindstrom and Madden's is for components in series. In Buehler's (1957), as commonly quoted, outcomes of the
tests are ordered by the system's failure probability at the components' own upper limits.
The bound is the greatest failure probability of any system for which an outcome as good as the observed
one still has the chance 1 - confidence.

With m components, each limit is Clopper and Pearson's at the level ``confidence ** (1 / m)``.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import special
from scipy.optimize import brentq, minimize

from bayesrel._evidence.findings import Finding, note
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
        return f"there are no counts for {listed(diagram.names_of(untested))}"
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
        findings.append(
            note(
                "no-buehler-bound",
                f"Buehler's bound is left out: it is for small systems, with at most {MOST_COMPONENTS} "
                "tested components and few enough failures to enumerate the outcomes.",
            )
        )
    if _in_series(diagram, components):
        bound, fixed = (
            lindstrom_madden(failures, trials, confidence),
            failure(np.zeros((len(trials), 1))).item(),
        )
        bounds["lindstrom_madden"] = fixed + (1 - fixed) * bound
    else:
        findings.append(
            note(
                "no-lindstrom-madden-bound",
                "The Lindstrom-Madden bound is left out: it is for separately tested components in series.",
            )
        )
    return bounds, findings


def _in_series(diagram: BlockDiagram, components: Components) -> bool:
    """Tell whether each tested component is one unit, whose failure alone fails the system."""
    tested = components.uncertain[diagram.reads]
    return tested.sum() == components.uncertain.sum() and bool(diagram.single_points()[tested].all())


MOST_COMPONENTS = 5
MOST_OUTCOMES = 1_000_000
_GRID_POINTS = 200_000
_MOST_STARTS = 24
_TIE = 1 + 1e-12

Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Test:
    """One component's failures in some trials, taken as binomial or as Poisson."""

    failures: int
    trials: int
    poisson: bool

    def upper_limit(self, failures: Floats, confidence: float) -> Floats:
        """Give Clopper and Pearson's limit, or its Poisson counterpart, after each number of failures."""
        if self.poisson:
            limit = special.gammaincinv(failures + 1, confidence) / self.trials
        else:
            limit = special.betaincinv(failures + 1, np.maximum(self.trials - failures, 1), confidence)
        return np.where(failures < self.trials, np.minimum(limit, 1), 1.0)

    def chances(self, most: int, q: Floats) -> Floats:
        """Give the chance of 0 to `most` failures for each `q`. As many as the trials stands for more too."""
        k, q = np.arange(most + 1.0), q[:, None]
        if self.poisson:
            at_most = special.gammaincc(k + 1, self.trials * q)
        else:
            at_most = special.betaincc(k + 1, np.maximum(self.trials - k, 1), q)
        return np.diff(np.where(k < self.trials, at_most, 1.0), prepend=0.0)


def buehler(failure: Function, tests: list[Test], confidence: float) -> float | None:
    """Give the bound, or None where there are too many components or outcomes to enumerate.

    `failure` takes the components' failure probabilities as (components, points), and increases in each.
    """
    if len(tests) > MOST_COMPONENTS or (good := _as_good(failure, tests, confidence)) is None:
        return None
    return _Search(failure, tests, good, confidence).greatest()


def _on_grid(failure: Function, axes: list[Floats]) -> Floats:
    points = np.array(np.meshgrid(*axes, indexing="ij"))
    return failure(points.reshape(len(axes), -1)).reshape(points.shape[1:])


def _as_good(failure: Function, tests: list[Test], confidence: float) -> Floats | None:
    """Mark with 1 the outcomes that are no worse than the observed one, an axis for each component."""
    level = confidence ** (1 / len(tests))  # So that the components' limits hold together.

    def ranks(outcomes: list[Floats]) -> Floats:
        return _on_grid(failure, [t.upper_limit(k, level) for t, k in zip(tests, outcomes, strict=True)])

    observed = ranks([np.array([float(test.failures)]) for test in tests]).item() * _TIE

    def extent(axis: int) -> int:
        low, high = tests[axis].failures, tests[axis].trials
        while low < high:
            middle = (low + high + 1) // 2
            alone = ranks([np.array([float(middle) * (i == axis)]) for i in range(len(tests))]).item()
            low, high = (middle, high) if alone <= observed else (low, middle - 1)
        return low + 1

    shape = [extent(axis) for axis in range(len(tests))]
    if math.prod(shape) > MOST_OUTCOMES or max(shape) > MOST_OUTCOMES // 100:
        return None
    return (ranks([np.arange(float(size)) for size in shape]) <= observed).astype(float)


class _Search:
    """Maximise over a region that is not convex: scan a grid, then climb from its best points.

    A point gives each failure probability as a fraction of the most that it can be in the region.
    """

    def __init__(self, failure: Function, tests: list[Test], good: Floats, confidence: float) -> None:
        self.failure, self.tests, self.good, self.risk = failure, tests, good, 1 - confidence
        limits = zip(tests, good.shape, strict=True)
        self.reach = np.array([test.upper_limit(np.array(size - 1.0), confidence) for test, size in limits])

    def margins(self, axes: list[Floats]) -> Floats:
        """Give the chance of so good an outcome on a grid, as a multiple of the risk, less 1."""
        tables = [
            test.chances(size - 1, axis * reach)
            for test, size, axis, reach in zip(self.tests, self.good.shape, axes, self.reach, strict=True)
        ]
        longest_first = np.argsort(self.good.shape, kind="stable")[::-1]
        summed = reduce(
            lambda chance, i: np.moveaxis(np.tensordot(tables[i], chance, (1, i)), 0, i),
            longest_first,
            self.good,
        )
        return summed / self.risk - 1

    def margin(self, point: Floats) -> float:
        return self.margins(list(np.clip(point, 0, 1)[:, None])).item()

    def value(self, point: Floats) -> float:
        return self.failure((np.clip(point, 0, 1) * self.reach)[:, None]).item()

    def on_edge(self, point: Floats) -> Floats:
        """Move along the ray through a point to where the region ends."""
        ray = np.clip(point, 0, 1) / max(point.max(), 1e-300)
        if self.margin(ray) >= 0:
            return ray
        return ray * brentq(lambda scale: self.margin(scale * ray), 0, 1, xtol=1e-14)

    def starts(self) -> list[Floats]:
        """Give the best point of the grid at each level of each component, spread out and best first."""
        count = len(self.tests)
        axis = np.linspace(0, 1, min(100, int(_GRID_POINTS ** (1 / count)))) ** 2
        values = _on_grid(self.failure, [axis * reach for reach in self.reach])
        values[self.margins([axis] * count) < -1e-9] = -1
        cells = np.arange(values.size).reshape(values.shape)
        slabs = [slab.ravel() for i in range(count) for slab in np.array_split(cells, 6, axis=i)]
        best = {int(slab[values.flat[slab].argmax()]) for slab in slabs}
        ranked = sorted(
            (cell for cell in best if values.flat[cell] >= 0), key=lambda cell: -values.flat[cell]
        )
        return [axis[list(np.unravel_index(cell, values.shape))] for cell in ranked[:_MOST_STARTS]]

    def greatest(self) -> float:
        starts = [self.on_edge(point) for point in self.starts()]
        best = scale = max(map(self.value, starts))
        for start in starts if scale else ():
            found = minimize(
                lambda point: -self.value(point) / scale,
                start,
                method="SLSQP",
                bounds=[(0, 1)] * len(start),
                constraints={"type": "ineq", "fun": self.margin},
                options={"ftol": 1e-10, "maxiter": 60},
            )
            if np.isfinite(found.x).all():
                best = max(best, self.value(self.on_edge(found.x)))
        return best
