"""Analyse the diagram of a fit, or that of one of its components."""

from __future__ import annotations

import itertools
import math
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from bayesrel._analysis.diagram.classical import classical_bounds, why_not_binomial
from bayesrel._analysis.diagram.result import DiagramAnalysis
from bayesrel._evidence import Composite, Declared, Gate
from bayesrel._inference.conjugate import Marginals
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.priors import Components
from bayesrel._moments.exact import ExactMoments, estimator_moments, exact_moments, why_not_exact
from bayesrel._structures.correlated.rewritten import causes_as_units
from bayesrel._structures.diagram import Diagram
from bayesrel._structures.diagram.bdd import TooLarge
from bayesrel._structures.diagram.cut_sets import CutSets
from bayesrel._structures.diagram.fussell_vesely import fussell_vesely
from bayesrel._structures.diagram.units import expand
from bayesrel._structures.timed.mission import Mission
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, listed, require_choice, require_probability

MOST_LISTED = 10_000
_COMPUTED = {"credible": "simulated", "lindstrom_madden": "exact"}


def analyse(posterior: Posterior, component: str | None, confidence: float, cut_sets: int) -> DiagramAnalysis:
    """Give the cut sets, importance, variance and bounds of a diagram."""
    require_probability("confidence", confidence)
    if not isinstance(cut_sets, int | np.integer) or not 0 <= cut_sets <= MOST_LISTED:
        raise InputError(
            f"The number of cut sets to list must be from 0 to {MOST_LISTED:,}, not {cut_sets!r}."
        )
    declared = causes_as_units(posterior.system.evidence.declared)
    component, gate = _chosen(declared, component)
    diagram = Diagram(expand(gate, declared))
    place = {name: index for index, name in enumerate(posterior.structure.components)}
    if not place.keys() >= set(diagram.components):
        raise InputError(f"Component {component!r} is not part of the system, so the fit says nothing of it.")
    chosen = [place[name] for name in diagram.components]
    marginals, draws = _restricted(posterior.marginals, chosen), posterior.component_failure[chosen]
    parts, notes = marginals.components, list(posterior.notes)

    means = np.where(parts.rate, draws.mean(axis=1), posterior.marginals.mean[chosen])[diagram.reads]
    sets = _cut_sets(diagram, notes)
    importance = _importance(diagram, sets, means, notes)
    exact = _exact(diagram, marginals, posterior.system.settings.options.time, notes)
    bounds, estimator = {"credible": float(np.quantile(diagram.failure(draws), confidence))}, None
    bursty = "failures that come in bursts are not binomial" if posterior.system.dispersion != 1 else None
    if cause := bursty or why_not_binomial(diagram, parts):
        notes.append(f"The classical estimator and bounds are left out: {cause}.")
    else:
        classical, remarks = classical_bounds(diagram, parts, confidence)
        bounds, estimator = bounds | classical, estimator_moments(diagram, parts)
        notes += [*remarks, *_estimator_notes(diagram, parts, estimator)]
    return DiagramAnalysis(
        component,
        _likeliest(diagram, sets, means, cut_sets),
        sets.count if sets else None,
        tuple(sorted(itertools.compress(diagram.units.names, diagram.single_points))),
        importance,
        exact,
        estimator,
        confidence,
        _bounds_table(bounds),
        tuple(notes),
    )


def _chosen(declared: Declared, component: str | None) -> tuple[str | None, Gate]:
    if any(declared.correlations.values()):
        raise InputError(
            "This analysis takes units to fail independently, and the model has correlations. Use "
            "`importance`, or name what they share under [[common_causes]] instead."
        )
    gates = {name: spec.diagram for name, spec in declared.components.items() if isinstance(spec, Composite)}
    if component is not None:
        require_choice("component with a structure", component, gates)
        return component, gates[component]
    if declared.diagram is not None:
        return None, declared.diagram
    if len(gates) == 1:
        return next(iter(gates.items()))
    if gates:
        raise InputError(
            f"The system is a chain. Choose one of its diagrams (--of): {listed(sorted(gates))}."
        )
    raise InputError(
        "The model has no `structure` or `paths`, so there is no diagram. For a chain, use `importance`."
    )


def _restricted(marginals: Marginals, chosen: list[int]) -> Marginals:
    """Keep only some of the components."""
    whole = marginals.components
    arrays = {
        item.name: getattr(whole, item.name)[..., chosen] for item in fields(whole) if item.name != "runs"
    }

    def conditional(nodes: slice) -> tuple[Floats, Floats]:
        alpha, beta = marginals.conditional(nodes)
        return alpha[:, chosen], beta[:, chosen]

    return replace(marginals, components=replace(whole, **arrays), conditional=conditional)


def _cut_sets(diagram: Diagram, notes: list[str]) -> CutSets | None:
    try:
        return CutSets(diagram)
    except TooLarge:
        notes.append("The diagram is too tangled to find its minimal cut sets.")
        return None


def _likeliest(diagram: Diagram, sets: CutSets | None, means: Floats, most: int) -> pd.DataFrame:
    rows = [
        (tuple(sorted(diagram.units.names[unit] for unit in cut)), len(cut), math.prod(means[list(cut)]))
        for cut in itertools.islice(sets.likeliest(means) if sets else (), most)
    ]
    rows.sort(key=lambda row: (-row[2], row[1], row[0]))
    return pd.DataFrame(rows, columns=["units", "order", "probability"])


def _importance(diagram: Diagram, sets: CutSets | None, means: Floats, notes: list[str]) -> pd.DataFrame:
    (failure,), slopes = diagram.by_unit.gradient(means[:, None])
    birnbaum = np.maximum(slopes[:, 0], 0)
    shares = fussell_vesely(diagram, sets, means) if sets else np.full(len(means), np.nan)
    if np.isnan(shares).any():
        notes.append("Fussell-Vesely importance is missing where it is too large to work out exactly.")
    columns = {
        "failure_probability": means,
        "birnbaum": birnbaum,
        "criticality": np.minimum(birnbaum * means / (failure or 1), 1),
        "fussell_vesely": shares,
    }
    table = pd.DataFrame(columns, index=pd.Index(diagram.units.names, name="unit"))
    return table.sort_values(["criticality", "birnbaum"], ascending=False, kind="stable")


def _exact(
    diagram: Diagram, marginals: Marginals, time: float | None, notes: list[str]
) -> ExactMoments | None:
    parts = marginals.components
    rates = frozenset(itertools.compress(diagram.components, parts.rate))
    exact = exact_moments(Mission(diagram, rates, time or 0.0), marginals)
    if exact is None:
        notes.append(why_not_exact(diagram, marginals))
    return exact


def _estimator_notes(diagram: Diagram, parts: Components, estimator: ExactMoments | None) -> list[str]:
    if estimator is None:
        return ["The classical estimator's variance is left out: the diagram is too large for it."]
    certain = parts.uncertain & ((parts.failures == 0) | (parts.exposure == 0))
    if not certain.any():
        return []
    return [
        "The classical estimator's variance is too small: r (1 - r) / n is 0 for "
        f"{listed(itertools.compress(diagram.components, certain))}, whose trials all ended the same way."
    ]


def _bounds_table(bounds: dict[str, float]) -> pd.DataFrame:
    rows = [(1 - bound, bound, _COMPUTED.get(method, "numerical")) for method, bound in bounds.items()]
    columns = ["reliability", "failure_probability", "computed"]
    return pd.DataFrame(rows, index=pd.Index(list(bounds), name="method"), columns=columns)
