"""What a block diagram adds: cut sets, exact variance and classical bounds."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bayesrel._api.topics.base import FitBase

if TYPE_CHECKING:
    from bayesrel._analysis.diagram.result import DiagramAnalysis


class Diagrams(FitBase):
    """What a block diagram adds: cut sets, exact variance and classical bounds."""

    def diagram(
        self, *, of: str | None = None, confidence: float = 0.95, cut_sets: int = 10
    ) -> DiagramAnalysis:
        """Analyse a block diagram: its cut sets, its units' importance, its variance and its lower bounds.

        Parameters
        ----------
        of : str, optional
            A component that has a `structure`. By default it is the whole system or, in a chain, the only
            such component.
        confidence : float
            The level of the one-sided bounds.
        cut_sets : int
            How many of the most probable minimal cut sets to list. All of them are counted.

        Returns
        -------
        DiagramAnalysis
            With the tables `cut_sets`, `importance`, `variance` and `bounds`.
        """
        from bayesrel._analysis.diagram.analysis import analyse

        return analyse(self._posterior, of, confidence, cut_sets)
