"""The method of moments (Goseva-Popstojanova and Kamavaram), for any structure.

First order, and the second-order mean and variance, are exact for the expansion. Its skewness and kurtosis
need eight moments: those past a component's stated four come from Pearson's family. They are approximate for
a Dirichlet row of more than two edges, and take a possible outlier of the pool as one Beta of the same mean
and variance.

Past 30 uncertain parameters, fewer nodes stand for the pool's quadrature. Past a few hundred, skewness and
kurtosis have every term only for the weightiest. Past about 7,000, sums over the Hessian are sampled.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayesrel._evidence import BetaPrior
from bayesrel._evidence.findings import Finding, note
from bayesrel._inference.conjugate import marginals
from bayesrel._inference.system import System
from bayesrel._moments.covariance import Covariance, stated_covariance
from bayesrel._moments.exact import exact_moments, why_not_exact
from bayesrel._moments.result import Approximation, Moments
from bayesrel._moments.taylor import Expansion, Linear, first_order, linear_moments, quadratic_moments
from bayesrel._moments.variables import Variables, choose_nodes, count_variables
from bayesrel._structures.base import Structure
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, listed, require_probability

FEW_VARIABLES = 30
"""Up to so many, every node of the pool's quadrature is used."""
_FEWEST_NODES, _MOST_NODES, _MOST_CELLS = 40, 128, 600_000
"""With more, the nodes are so many that variables times nodes is about `_MOST_CELLS`."""
_NOISE = 1e-14


def system_moments(
    system: System,
    ci_prob: float,
    entries: Mapping[tuple[str, str], float] | None = None,
    source: str = "",
    findings: Sequence[Finding] = (),
) -> Moments:
    """Propagate a system's posterior moments, with any covariances that `source` states in their place."""
    shapes, remarks = _own_shapes(system)
    structure, spread = system.structure, Covariance(marginals(system), shapes=shapes)
    if entries is not None:
        spread = Covariance(
            spread.marginals, stated_covariance(entries, structure.components, spread, source), shapes
        )
    structure.require_point(spread.mean)
    found = propagate(structure, spread, ci_prob)
    at_mean = structure.findings_at(spread.mean[:, None])
    return replace(found, findings=(*system.findings, *findings, *remarks, *at_mean, *found.findings))


def _own_shapes(system: System) -> tuple[dict[int, tuple[float, float]], list[Finding]]:
    """Give the stated higher moments by the place of their component, unless counts have updated it."""
    specs, parts = system.evidence.declared.components, system.components
    shapes, updated = {}, []
    for i, name in enumerate(system.structure.components):
        if isinstance(spec := specs.get(name), BetaPrior) and spec.shape:
            if parts.trials[i] or system.additions:
                updated.append(name)
            else:
                shapes[i] = spec.shape
    sentence = (
        f"Data update {listed(updated)}, so their higher moments are the posterior's, not the stated ones."
    )
    return shapes, [note("higher-moments-updated", sentence, components=updated)] if updated else []


def propagate(structure: Structure, covariance: Covariance, ci_prob: float = 0.95) -> Moments:
    """Carry the parameters' moments through a structure, to first and second order."""
    require_probability("ci_prob", ci_prob)
    linear, count = first_order(structure, covariance), count_variables(covariance)
    # The exact moments need a component's higher ones just where several units share it, and take a Beta's.
    plain = structure.as_diagram() if covariance.shapes else None
    shared = plain is not None and any(list(plain[0].reads).count(i) > 1 for i in covariance.shapes)
    exact = None if covariance.stated or shared else exact_moments(structure, covariance.marginals)
    if not count:
        point = _fitted(linear.failure, Expansion(0.0, 0.0, math.nan, math.nan), ci_prob)
        certain = note("nothing-uncertain", "Nothing is uncertain, so the variance is 0.")
        return Moments(point, point, exact, ci_prob, (certain,))
    try:
        variables, second = _expanded(structure.curvature(covariance.mean), covariance, linear, count)
        findings = list(_limits(variables, second)) if second else []
    except (InputError, NotImplementedError) as refusal:
        variables, second = _expanded(None, covariance, linear, count)
        findings = [note("no-second-order", f"There are no second-order moments. {refusal}".strip())]
    first = replace(linear_moments(variables, linear.slope), shift=0.0, variance=linear.variance)
    orders = {"first": first, **({"second": second} if second else {})}
    fitted = {name: _fitted(linear.failure, found, ci_prob) for name, found in orders.items()}
    findings += _dependences(covariance, variables)
    if shared:
        sentence = (
            "The exact moments are left out: several units share a component with its own higher moments."
        )
        findings.append(note("no-exact-moments", sentence))
    elif exact is None and covariance.stated is None and (plain := structure.as_diagram()):
        findings.append(note("no-exact-moments", why_not_exact(plain[0], covariance.marginals)))
    for name, found in orders.items():
        findings += _breakdowns(name, linear.failure + found.shift, fitted[name])
    return Moments(fitted["first"], fitted.get("second"), exact, ci_prob, tuple(findings))


def _expanded(
    curvature: Callable[[Floats], Floats] | None, covariance: Covariance, linear: Linear, count: int
) -> tuple[Variables, Expansion | None]:
    """Give the variables at as many nodes as are affordable and, given a curvature, the second order."""
    most = len(covariance.marginals.weights)
    if count > FEW_VARIABLES:
        most = min(max(_MOST_CELLS // count, _FEWEST_NODES), _MOST_NODES)
    variables = Variables(covariance, choose_nodes(covariance, linear.slope, curvature, most))
    if curvature is None:
        return variables, None
    with np.errstate(over="ignore", invalid="ignore"):
        found = quadratic_moments(variables, linear.slope, curvature)
    figures = [found.shift, found.variance, *([found.skewness, found.kurtosis] if found.variance else [])]
    if not np.isfinite(figures).all():
        raise InputError("The second derivatives are too large to work with.")
    return variables, found


def _fitted(failure: float, found: Expansion, ci_prob: float) -> Approximation:
    """Turn moments of the change in the failure probability into the reliability's, with an interval."""
    mean = min(max(failure + found.shift, 0.0), 1.0)
    if found.variance <= (_NOISE * min(mean, 1 - mean)) ** 2 or math.isnan(found.skewness):
        return Approximation(mean, 0.0, math.nan, math.nan, mean, mean)
    kurtosis = max(found.kurtosis, found.skewness**2 + 1)
    shape = Approximation(mean, found.variance, 0.0 - found.skewness, kurtosis, mean, mean)
    ends = np.clip(shape._failure_quantiles(np.array([1 - ci_prob, 1 + ci_prob]) / 2), 0.0, 1.0)
    return replace(shape, failure_lower=float(ends[0]), failure_upper=float(ends[1]))


def _limits(variables: Variables, second: Expansion) -> Iterator[Finding]:
    """Say what was estimated or left out at second order."""
    if second.columns < variables.size:
        yield note(
            "hessian-sampled",
            f"At this size the second-order terms are estimated, from the exact second derivatives by "
            f"{second.columns:,} of the {variables.size:,} uncertain parameters: the weightiest, and an even "
            "sample of the rest.",
        )
    if second.core < variables.size:
        yield note(
            "higher-moments-truncated",
            "The second-order skewness and kurtosis have every term in the "
            f"{second.core:,} weightiest parameters, but only the leading terms in the others.",
        )
    if (variables.rows >= 0).any():
        yield note(
            "row-dependence-ignored",
            "In rows of three or more transitions, the second-order skewness and kurtosis ignore part of the "
            "dependence within the row. The mean and variance allow for all of it.",
        )


def _dependences(covariance: Covariance, variables: Variables) -> Iterator[Finding]:
    marginals = covariance.marginals
    if marginals.simulated:
        yield note(
            "moments-from-draws",
            "The posterior has no closed form, so the parameters' moments come from its draws.",
        )
    if len(variables.weights) < len(marginals.weights):
        yield note(
            "quadrature-thinned",
            f"The second-order terms average over {len(variables.weights):,} of the "
            f"{len(marginals.weights):,} points that describe what the components have in common.",
        )
    if covariance.stated is not None:
        yield note(
            "stated-covariance",
            "A covariance settles the first-order variance and the second-order mean. The other figures need "
            "joint moments that it does not give: they ignore any further dependence, and take each "
            "component's own shape from its mean and variance.",
        )
        if len(marginals.weights) > 1:
            yield note(
                "stated-covariance-unpooled",
                "The components in the stated covariance are taken as independent of the rest of the pool.",
            )


def _breakdowns(order: str, failure: float, found: Approximation) -> Iterator[Finding]:
    if not 0 <= failure <= 1 or found.variance > failure * (1 - failure) > 0:
        yield note(
            "expansion-breaks-down",
            f"The {order}-order expansion breaks down: no reliability in [0, 1] has the mean "
            f"{1 - failure:.4g} and the variance {found.variance:.4g}. Rely on `fit`.",
        )
    elif found.variance and (found.failure_lower == 0 or found.failure_upper == 1):
        yield note(
            "interval-clipped",
            f"The {order}-order interval reaches the edge of [0, 1], and is cut off there.",
        )
