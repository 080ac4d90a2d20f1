"""What the ways of putting shocks on a structure have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesrel._evidence.findings import Finding, note
from bayesrel._support.arrays import Floats, Ints


@dataclass(frozen=True)
class Slots:
    """Which units each slot's shock takes down.

    `which` (slots, draws) indexes `sets`, whose first is empty. `is_rate` tells for each slot whether its
    hazard is a rate. In `aligned` slots, each has one set in all the draws in which it is not empty.
    """

    sets: tuple[frozenset[str], ...]
    which: Ints
    is_rate: tuple[bool, ...]

    @property
    def aligned(self) -> bool:
        return bool(np.all((self.which == 0) | (self.which == self.which.max(axis=1, keepdims=True))))

    @property
    def by_slot(self) -> tuple[frozenset[str], ...]:
        return tuple(self.sets[index] for index in self.which.max(axis=1))


class Carrier(ABC):
    """A structure under shocks. Its parameters `y` are the structure's own, then each slot's hazard."""

    @abstractmethod
    def failure(self, y: Floats) -> Floats:
        """Give the failure probability of each draw."""

    @abstractmethod
    def gradient(self, y: Floats) -> tuple[Floats, Floats]:
        """Give the failure probability and its derivatives."""

    @abstractmethod
    def curvature(self, point: Floats) -> Callable[[Floats], Floats]:
        """Give the function that multiplies by the Hessian."""

    @abstractmethod
    def cost(self, point: Floats) -> float:
        """Estimate the work of one draw, as a structure does."""

    def row_sensitivity(self, point: Floats) -> Floats | None:
        """Give the rows' sensitivities, where the structure has a convention of its own for them."""
        return None

    def measures(self, y: Floats) -> dict[str, Floats]:
        """Give further results, as a structure does."""
        return {}

    def findings_at(self, y: Floats) -> tuple[Finding, ...]:
        """Say where the answer is not exact."""
        return ()
