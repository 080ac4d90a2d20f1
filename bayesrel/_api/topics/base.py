"""What every topic of a fit's methods starts from."""

from __future__ import annotations

from dataclasses import dataclass

from bayesrel._evidence import Evidence
from bayesrel._inference.posterior import Posterior


@dataclass(frozen=True, eq=False, repr=False)
class FitBase:
    """Holds the posterior. `Fit` joins the topics, each of which is in a file of its own."""

    _posterior: Posterior

    @property
    def evidence(self) -> Evidence:
        """The evidence that was fitted."""
        return Evidence(self._posterior.system.evidence)
