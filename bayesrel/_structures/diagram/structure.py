"""A block diagram as a structure, and its simulated runs."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from itertools import islice

import numpy as np

from bayesrel._evidence.findings import Finding
from bayesrel._structures.base import BlockDiagram, Conditional, CutSetSummary, Variance
from bayesrel._structures.diagram import variance as spread
from bayesrel._structures.diagram.bdd import MOST_STEPS, TooLarge, find_modules
from bayesrel._structures.diagram.circuit import Circuit
from bayesrel._structures.diagram.cut_sets import CutSets, fussell_vesely
from bayesrel._structures.diagram.units import Units
from bayesrel._structures.runs import Paths, Simulator
from bayesrel._support.arrays import Floats, Ints, Mask
from bayesrel._support.errors import InputError

_STEPS_PER_COST = 16
_BATCH = 1_000_000


class Diagram(BlockDiagram):
    """Units that fail independently, joined in series, in parallel and k out of n."""

    kind = "diagram"

    def __init__(self, units: Units, others: Iterable[str] = (), findings: tuple[Finding, ...] = ()) -> None:
        self.units, self.unit_names, self.findings = units, units.names, findings
        self.components = tuple(sorted({*units.sources, *others}))
        index = {name: i for i, name in enumerate(self.components)}
        self.reads = [index[source] for source in units.sources]
        try:
            self.modules = find_modules(units.top, range(len(units.names)))
        except TooLarge:
            raise InputError(
                f"The diagram of {len(units.names):,} units is too large to solve exactly: its decision "
                f"diagram takes more than {MOST_STEPS:,} steps to build. The cause is units that are shared "
                "among many blocks, or a very wide k_of_n. Share fewer units, or solve the parts separately."
            ) from None
        self.nodes = sum(len(module.nodes) for module in self.modules)
        self._circuit = Circuit(self.modules, self.reads, len(self.components))

    @cached_property
    def by_unit(self) -> Circuit:
        """The same system as a function of each unit's own failure probability."""
        return Circuit(self.modules, range(len(self.reads)), len(self.reads))

    def single_points(self) -> Mask:
        return self.birnbaum(np.zeros(len(self.reads)))[1] > 0

    def birnbaum(self, by_unit: Floats) -> tuple[float, Floats]:
        (failure,), slopes = self.by_unit.gradient(by_unit[:, None])
        return failure, np.maximum(slopes[:, 0], 0)

    def cut_sets(self, by_unit: Floats, most: int) -> CutSetSummary | None:
        try:
            sets = CutSets(self)
        except TooLarge:
            return None
        likeliest = [tuple(cut) for cut in islice(sets.likeliest(by_unit), most)]
        return CutSetSummary(sets.count, likeliest, fussell_vesely(self, sets, by_unit))

    def posterior_moments(
        self, weights: Floats, conditional: Conditional, fixed: Mask, stated: Floats, rate: Mask, time: float
    ) -> Variance | None:
        return spread.posterior_moments(self, weights, conditional, fixed, stated, rate, time)

    def estimator_moments(
        self, failures: Floats, trials: Floats, fixed: Mask, stated: Floats
    ) -> Variance | None:
        found = spread.estimator_moments(self, failures, trials, fixed, stated)
        observed = np.where(fixed, stated, failures / np.maximum(trials, 1e-300))
        return found and found._replace(failure=min(self.failure(observed[:, None]).item(), 1.0))

    def simulator(self, points: Floats) -> Simulator:
        return _Trials(self, points)

    def cheapest_path(self, costs: Floats) -> Floats:
        return self._circuit.cheapest_path(costs)

    def failure(self, x: Floats) -> Floats:
        return self._circuit.failure(x)

    def gradient(self, x: Floats) -> tuple[Floats, Floats]:
        return self._circuit.gradient(x)

    def curvature(self, point: Floats) -> Callable[[Floats], Floats]:
        return partial(self._circuit.curvature, point)

    def as_diagram(self) -> tuple[Diagram, float]:
        return self, 0.0

    def cost(self, point: Floats) -> float:
        return max(self.size, len(self._circuit) / _STEPS_PER_COST)


class _Trials:
    """Draws runs, each of which tries the units from left to right until the system has failed."""

    def __init__(self, diagram: Diagram, points: Floats) -> None:
        self._diagram, self._failure = diagram, points[diagram.reads].T

    @property
    def masks(self) -> bool:
        """Whether the system can survive the failure of a unit."""
        top = self._diagram.units.top
        return not (isinstance(top, int) or (top.in_series and all(isinstance(i, int) for i in top.inputs)))

    def draw(self, periods: Ints, rng: np.random.Generator) -> Paths:
        """Draw a run in each of these periods or, if that takes too much memory, the first few of them."""
        names = self._diagram.units.names
        periods = periods[: max(1, _BATCH // len(names))]
        down = rng.random((len(periods), len(names))) < self._failure[periods]
        failed = np.count_nonzero(down, axis=1) > 0
        failed[failed] = self._fails(down[failed])
        lengths = np.full(len(periods), len(names))
        lengths[failed] = self._fatal_length(down[failed])
        made = np.arange(len(names)) < lengths[:, None]
        down[failed, lengths[failed] - 1] = False
        bounds = np.concatenate([[0], np.cumsum(lengths)])
        return Paths(names, bounds, np.nonzero(made)[1], down[made], failed, (), np.zeros_like(lengths))

    def _fails(self, down: Mask) -> Mask:
        if not len(down):
            return np.zeros(0, dtype=bool)
        return self._diagram.by_unit.failure(np.ascontiguousarray(down.T, dtype=np.float64)) > 0.5

    def _fatal_length(self, down: Mask) -> Ints:
        """Find by bisection the fewest leading units whose failures are enough to fail each run."""
        safe, fatal = np.zeros(len(down), dtype=np.int64), np.full(len(down), down.shape[1])
        while (fatal - safe > 1).any():
            middle = (safe + fatal) // 2
            fails = self._fails(down & (np.arange(down.shape[1]) < middle[:, None]))
            safe, fatal = np.where(fails, safe, middle), np.where(fails, middle, fatal)
        return fatal
