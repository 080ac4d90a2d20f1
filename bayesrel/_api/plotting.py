"""From the name of a plot to the result that it needs, and the function that draws it."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from bayesrel._analysis.architecture import architecture
from bayesrel._analysis.overview import Part, overview
from bayesrel._report.plots import KINDS
from bayesrel._report.plots.architecture import plot_architecture
from bayesrel._report.plots.chains import plot_chains
from bayesrel._report.plots.checks import plot_checks
from bayesrel._report.plots.components import plot_forest, plot_importance
from bayesrel._report.plots.moments import plot_moments
from bayesrel._report.plots.over_time import plot_curve, plot_windows
from bayesrel._support.errors import InputError, require_choice, require_probability

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bayesrel._fit import Fit
    from bayesrel._inference.posterior import Posterior
    from bayesrel._support.arrays import Floats

_TOP = {
    "forest": (25, 1000),
    "importance": (15, 1000),
    "architecture": (14, 60),
    "rank": (3, 30),
    "trace": (3, 30),
}
"""How many components a plot names by default, and at the most."""


def plot(
    fit: Fit, kind: str, ax: Axes | None, ci_prob: float, top: int | None, components: Iterable[str] | None
) -> Figure:
    """Draw what `Fit.plot` is asked for."""
    require_choice("plot", kind, KINDS)
    require_probability("ci_prob", ci_prob)
    chosen = None if components is None else _chosen(fit, kind, components)
    top = _count(kind, len(chosen) if chosen and top is None else top)
    match kind:
        case "posterior":
            return plot_moments(fit.compare_moments(ci_prob=ci_prob), ax)
        case "importance":
            return plot_importance(fit.importance(sobol_draws=0, progressbar=False), top, ax)
        case "checks":
            return plot_checks(fit.check(), ax)
        case "time":
            return plot_curve(fit.reliability_over_time(ci_prob=ci_prob), ci_prob, ax)
        case "windows":
            return plot_windows(fit.by_window(ci_prob=ci_prob).table, ci_prob, ax)
    posterior = fit._posterior
    parts = [part for part in overview(posterior, ci_prob, ()).parts if not chosen or part.name in chosen]
    if kind == "forest":
        return plot_forest(parts, ci_prob, top, ax)
    if kind == "architecture":
        return plot_architecture(architecture(posterior, {part.name: part.share for part in parts}, top), ax)
    return plot_chains(kind, by_chain(posterior, parts[:top], system=not chosen), ax)


def by_chain(posterior: Posterior, parts: Sequence[Part], system: bool = True) -> dict[str, Floats]:
    """Give the draws of some components by title, after those of the system and the pool if asked."""
    found = {"System failure probability": posterior.failure} if system else {}
    if system and (hyper := posterior.hyper) is not None:
        found |= {"Mean of the pool": hyper.a / (hyper.a + hyper.b), "Shape of the pool": hyper.a}
    for part in parts:
        place = posterior.structure.components.index(part.name)
        found[f"Failure of {part.name}"] = posterior.component_failure[place]
    return {title: draws.reshape(posterior.sampling.chains, -1) for title, draws in found.items()}


def _chosen(fit: Fit, kind: str, components: Iterable[str]) -> set[str]:
    if kind not in ("forest", "rank", "trace"):
        raise InputError(f"Components can be chosen for forest, rank and trace, but not for {kind}.")
    names = [components] if isinstance(components, str) else list(components)
    if not names:
        raise InputError("`components` is empty. Name at least one, or leave it out.")
    sources = [fit._posterior.system.evidence.declared.source_of(name) for name in names]
    for name in sources:
        require_choice("component", name, fit._posterior.structure.components)
    return set(sources)


def _count(kind: str, top: int | None) -> int:
    if kind not in _TOP:
        if top is not None:
            raise InputError(f"The {kind} plot names no components, so it takes no `top`.")
        return 0
    usual, most = _TOP[kind]
    if top is not None and not (isinstance(top, numbers.Integral) and 1 <= top <= most):
        raise InputError(f"The {kind} plot can name from 1 to {most:,} components, not {top!r}.")
    return top or usual
