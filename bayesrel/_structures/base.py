"""What every structure offers. Inference, moments and analysis are written against this alone."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrel._evidence.findings import Finding, from_notes
from bayesrel._structures.parameters import Parameters
from bayesrel._support.arrays import Floats, Ints

if TYPE_CHECKING:
    from bayesrel._structures.diagram import Diagram

_BLAME_NODES = 5
"""Of Gauss-Legendre quadrature, which is then exact for a diagram of up to ten units."""
_BLAME_SCALES = 0.05 ** np.arange(1, 9)
"""Where failure is so sure that no derivative is left, blame is that of values so much smaller."""


@dataclass(frozen=True)
class Options:
    """The user's choices that change the structure built from some evidence.

    Attributes
    ----------
    time
        The mission time, in the unit of the rates; seconds where they come from spans.
    order
        2 gives a chain whose next component depends on the one before this.
    by_entry, mix
        A chain for each entry point, sharing the components; and stated weights of the entry points.
    outcomes
        With correlated failures: whether what is left of a component's failure probability strikes
        afresh at each "visit", or each outcome holds for the whole "run".
    """

    time: float | None = None
    order: int = 1
    by_entry: bool = False
    mix: Mapping[str, float] | None = None
    outcomes: str = "visit"


@dataclass(frozen=True)
class Row:
    """Probabilities that sum to 1, with what the evidence says of them.

    Attributes
    ----------
    name, targets
        Unique labels of the state that is left and those that may follow. In a plain chain they are
        components, or `END`.
    counts
        How often each target was taken; 0 for one that is possible but unseen.
    probabilities, concentration
        As stated in a model: known where there is no concentration. With one, a 0 marks a target that
        only the counts mention.
    component
        The component of the state that is left, or None for a row that chooses how a run starts.
    """

    name: str
    targets: tuple[str, ...]
    counts: tuple[int, ...]
    probabilities: tuple[float, ...] | None = None
    concentration: float | None = None
    component: str | None = None


class Structure(ABC):
    """A function from parameters to the probability that the system fails.

    The parameters are one vector: a value for each of `components`, then the probabilities of each of
    `rows` in turn. A component's value is its failure probability or, if it is in `rates`, its failure
    rate. A batch `x` has the shape (parameters, draws), and a `point` the shape (parameters,).

    Derivatives with respect to a row have a meaning only along directions that keep its sum at 1.
    """

    components: tuple[str, ...]
    """Sorted. A unit that is `like` another is not here: it reads that one's value."""
    rows: tuple[Row, ...] = ()
    rates: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()

    @cached_property
    def parameters(self) -> Parameters:
        """The blocks of the parameter vector."""
        return Parameters(self.components, self.rates, ((row.name, row.targets) for row in self.rows))

    @property
    def sequential(self) -> bool:
        """Whether a run moves from component to component and stops at a failure, or tries every unit."""
        return bool(self.rows)

    @property
    def redundant(self) -> bool:
        """Whether it is or holds a block diagram, so that it may take several failures to fail."""
        return not self.sequential or getattr(self, "_holds_diagram", False)  # SHIM

    @property
    def findings(self) -> tuple[Finding, ...]:  # SHIM
        return from_notes(self.notes)

    def findings_at(self, x: Floats) -> tuple[Finding, ...]:  # SHIM
        return from_notes(self.remarks(x))

    @cached_property
    def offsets(self) -> Ints:
        """Where each row starts in the parameters, then their total number."""
        return np.cumsum([len(self.components), *(len(row.targets) for row in self.rows)], dtype=np.int64)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return int(self.offsets[-1])

    @abstractmethod
    def failure(self, x: Floats) -> Floats:
        """Give the system's failure probability for each draw, with full relative precision."""

    @abstractmethod
    def gradient(self, x: Floats) -> tuple[Floats, Floats]:
        """Give the failure probability, and its exact derivatives in the shape of `x`."""

    @abstractmethod
    def curvature(self, point: Floats) -> Callable[[Floats], Floats]:
        """Give the function that multiplies directions, (parameters, m), by the exact Hessian at `point`."""

    def cost(self, point: Floats) -> float:
        """Estimate the work of `failure` for one draw, where a parameter of a sparse chain costs 1.

        An analysis that solves again and again divides its budget by this.
        """
        return self.size

    def sensitivity(self, point: Floats) -> Floats:
        """Give the derivative of the probability of success by each reliability and probability alone.

        For a component with a rate, it is by minus the rate.
        """
        slope = self.gradient(point[:, None])[1][:, 0]
        return np.where(np.arange(self.size) < len(self.components), slope, -slope)

    def visits(self, point: Floats) -> Floats:
        """Give how often a run uses each component when nothing fails."""
        return np.ones(len(self.components))

    def blame(self, x: Floats) -> Floats:
        """Split each draw's failure probability among the components: (components, draws).

        By default the split is in proportion to criticality, a value times its derivative. In a diagram that
        would count a failure once for each unit that it needs. So there criticality is integrated as all the
        values grow together from 0 (the Aumann-Shapley split), which shares such a failure evenly.
        """
        failure, critical = self._criticality(x)
        for scale in _BLAME_SCALES:
            flat = (failure > 0.5) & (critical.sum(axis=0) < 1e-9)
            if not flat.any():
                break
            smaller = np.ascontiguousarray(x[:, flat])
            smaller[: len(self.components)] *= scale
            critical[:, flat] = self._criticality(smaller)[1]
        total = critical.sum(axis=0)
        return critical * np.divide(failure, total, out=np.zeros_like(total), where=total > 0)

    def _criticality(self, x: Floats) -> tuple[Floats, Floats]:
        if self.rows:
            failure, slope = self.gradient(x)
        else:
            failure, slope = self.failure(x), np.zeros_like(x)
            for node, weight in zip(*np.polynomial.legendre.leggauss(_BLAME_NODES), strict=True):
                slope += weight / 2 * self.gradient(x * (1 + node) / 2)[1]
        count = len(self.components)
        return failure, np.maximum(x[:count] * slope[:count], 0.0)

    def component_failure(self, values: Any, math: Any = np) -> Any:
        """Turn components' values, on the last axis, into the failure probabilities of one use.

        `math` is numpy or `pytensor.tensor`. Only a structure with rates has anything to do.
        """
        return values

    def as_diagram(self) -> tuple[Diagram, float] | None:
        """Give a block diagram of the same components that fails alike, and the time that rates act for.

        A structure that has one gets exact moments.
        """
        return None

    def measures(self, x: Floats) -> dict[str, Floats]:
        """Give further results for each draw, such as ``mttf``, by their JSON key.

        A dot nests: ``entries.GET /`` is the key ``GET /`` under ``entries``.
        """
        return {}

    def remarks(self, x: Floats) -> tuple[str, ...]:
        """Say what a user should know of the answer for these draws, such as a bound on its error."""
        return ()

    def require_point(self, point: Floats) -> None:  # noqa: B027
        """Raise `InputError` where the structure has no answer at these central values."""
