"""First-order and total Sobol indices, by component, by row, and for what the components have in common.

The indices need independent inputs. Under the pooled prior those are the hyperparameters, and each
component's quantile given them. Two samples A and B swap one group, which changes their results by dA and dB.
The group's total variance is then the mean of (dA^2 + dB^2) / 4, and its first-order variance that of
-dA dB / 2. The error of each shrinks with the group's own effect, so small indices are resolved too.
The same changes in the linear expansion, whose variances are known, serve as control variates.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrel._evidence.findings import Finding, note
from bayesrel._inference.conjugate import SMALLEST, draw_components, draw_rows
from bayesrel._inference.posterior import Posterior
from bayesrel._moments.covariance import Covariance
from bayesrel._moments.taylor import Linear, by_group
from bayesrel._moments.variables import conditional_at
from bayesrel._support.arrays import Floats, Ints
from bayesrel._support.progress import progress

COLUMNS = ("sobol_first", "sobol_total", "sobol_first_error", "sobol_total_error")
MOST_SOLVED = 150_000_000
"""Solves times the cost of one, by default."""
_MOST_QUANTILES = 100_000
_FEWEST_DRAWS, _MOST_DRAWS, _FEWEST_GROUPS = 128, 16_384, 20
_CHUNK = 1 << 22
_FARTHEST = 4.0


@dataclass(frozen=True, eq=False)
class Indices:
    """`groups` is (components + rows, COLUMNS), NaN for one that is left out. `shared` is one line."""

    groups: Floats
    shared: Floats | None
    draws: int
    findings: list[Finding]


class _Sample:
    """Independent draws of the parameters, which remember the node and the quantiles that made them."""

    def __init__(self, posterior: Posterior, draws: int, rng: np.random.Generator) -> None:
        system, marginals = posterior.system, posterior.marginals
        parts, parameters = system.components, system.structure.parameters
        self.tied = parts.pooled | parts.nonconjugate
        self._drawn, self._rate = parts.nonconjugate, parts.rate
        nodes = rng.choice(len(marginals.weights), draws, p=marginals.weights)
        self._alpha, self._beta = (values.T for values in conditional_at(marginals, nodes))
        self.levels = rng.random((len(parameters.components), draws))
        self.x = np.empty((system.structure.size, draws))
        draw_components(system, None, ~self.tied, parameters.components.of(self.x), rng)
        draw_rows(marginals.rows, parameters.rows.of(self.x), rng)
        tied = np.flatnonzero(self.tied)
        parameters.components.of(self.x)[tied] = self.at(tied, self.levels)
        self.failure = system.structure.failure(self.x)

    def at(self, members: Ints, levels: Floats) -> Floats:
        """Give some components' values at this sample's nodes, for any quantiles."""
        alpha, beta, free = self._alpha[members], self._beta[members], ~self._drawn[members]
        values = alpha / np.where(self._rate[members, None], beta, alpha + beta)
        values[free] = special.betaincinv(alpha[free], beta[free], levels[members[free]])
        return np.maximum(values, SMALLEST)


def sobol(
    posterior: Posterior,
    covariance: Covariance,
    linear: Linear,
    draws: int | None,
    groups: int | None,
    rng: np.random.Generator,
    progressbar: bool = False,
) -> Indices:
    """Estimate the indices of the groups with the most variance. A budget sets the sizes that are None."""
    structure, parts, rows = posterior.structure, posterior.system.components, posterior.system.rows
    variances = by_group(structure.parameters, linear.parts)
    weight = variances / (linear.variance or 1.0)
    uncertain = ~np.concatenate([parts.fixed, rows.fixed[rows.bounds[:-1]]])
    own = uncertain & ~np.concatenate([parts.nonconjugate, np.zeros(len(structure.rows), dtype=bool)])
    table = np.where(uncertain[:, None], np.nan, np.zeros(len(COLUMNS)))
    ranked = np.flatnonzero(own)[np.argsort(-weight[own], kind="stable")]
    cost = round(structure.cost(covariance.mean))
    if draws is None:
        draws = _affordable(cost, int(parts.pooled.sum()), min(len(ranked), groups or len(ranked)))
        if not draws:
            why = note(
                "no-sobol-indices",
                "Sobol indices are left out at this size.",
                "Ask for them with {sobol_draws}.",
            )
            return Indices(table, None, 0, [why])
    if not draws or not uncertain.any():
        return Indices(table, None, 0, [])
    chosen = ranked[: groups or max(_FEWEST_GROUPS, MOST_SOLVED // (2 * draws * cost))]
    step, shared = (
        16 * max(1, _CHUNK // (16 * structure.size)),
        bool((parts.pooled | parts.nonconjugate).any()),
    )
    with progress("Sobol indices", draws, progressbar) as advance:
        batches = []
        for start in range(0, draws, step):
            batches.append(_changes(posterior, linear.slope, chosen, shared, min(step, draws - start), rng))
            advance(step)
    within = covariance.within * structure.parameters.components.of(linear.slope) ** 2
    variances[: len(within)] = within  # The groups begin with the components.
    known = np.r_[variances[chosen], [linear.variance - variances.sum()] * shared, linear.variance]
    found = _estimates(np.concatenate(batches, axis=-1), known, shared)
    table[chosen] = found[: len(chosen)]
    findings = []
    if len(chosen) < len(ranked):
        findings.append(
            note(
                "sobol-partial",
                f"Sobol indices cover the {len(chosen):,} of {len(ranked):,} uncertain components and rows "
                f"with the most variance; the others hold {weight[ranked[len(chosen) :]].sum():.1%} of it "
                "at first order.",
                "Ask for more with {sobol_groups}.",
            )
        )
    if parts.nonconjugate.any():
        findings.append(
            note(
                "sobol-dependent-components",
                "Components that share a likelihood, such as that of failed runs with no culprit, depend on "
                "each other, so they have no Sobol indices of their own: they are in the shared group.",
            )
        )
    return Indices(table, found[-1] if shared else None, draws, findings)


def _affordable(cost: int, pooled: int, groups: int) -> int:
    """Choose a number of draws, or 0 if even the fewest would be slow."""
    most = min(MOST_SOLVED // (2 * cost * (min(groups, 50) + 1)), _MOST_QUANTILES // max(pooled, 1))
    if most < _FEWEST_DRAWS // 4:
        return 0
    return min(max(2 ** int(math.log2(most)), _FEWEST_DRAWS), _MOST_DRAWS)


def _changes(
    posterior: Posterior, slope: Floats, chosen: Ints, shared: bool, draws: int, rng: np.random.Generator
) -> Floats:
    """Give dA and dB for each group and, last, for swapping everything.

    The shape is (2, groups + 1, 2, draws): each true change is followed by that of the linear expansion.
    """
    structure = posterior.structure
    own, samples = structure.parameters.components.places, [_Sample(posterior, draws, rng) for _ in range(2)]

    def swapped(sample: _Sample, places: Ints, values: Floats) -> list[Floats]:
        kept, sample.x[places] = sample.x[places], values
        change = structure.failure(sample.x) - sample.failure
        sample.x[places] = kept
        return [change, slope[places] @ (values - kept)]

    found = []
    for sample, other in (samples, samples[::-1]):
        changes = []
        for group in chosen.tolist():
            row = group - len(own)
            places = own[[group]] if row < 0 else np.r_[structure.parameters.row(row)]
            tied = row < 0 and sample.tied[group]
            values = sample.at(np.array([group]), other.levels) if tied else other.x[places]
            changes.append(swapped(sample, places, values))
        if shared:
            members = np.flatnonzero(sample.tied)
            changes.append(swapped(sample, own[members], other.at(members, sample.levels)))
        found.append([*changes, [other.failure - sample.failure, slope @ (other.x - sample.x)]])
    return np.array(found)


def _estimates(changes: Floats, known: Floats, shared: bool) -> Floats:
    """Give a line of `COLUMNS` for each group. The errors are those of a ratio of two means.

    `known` is what the linear expansion gives exactly: each group's total variance, but the shared group's
    first-order variance, and last the whole variance.
    """
    unit = np.abs(changes[:, -1, 0]).max() or 1.0
    a, b = changes / unit
    first, total = -a * b / 2, (a**2 + b**2) / 4
    controls = total[:, 1].copy()
    if shared:
        controls[-2] = first[-2, 1]
    terms = _controlled(np.array([first[:, 0], total[:, 0]]), controls, known / unit / unit)
    variance = terms[1, -1]
    terms = terms[:, :-1] / (variance.mean() or 1.0)
    indices = terms.mean(axis=-1)
    residuals = terms - indices[..., None] * variance / (variance.mean() or 1.0)
    errors = residuals.std(axis=-1) / math.sqrt(len(variance) - 2)
    return np.concatenate([np.clip(indices, 0.0, 1.0), errors]).T


def _controlled(terms: Floats, controls: Floats, known: Floats) -> Floats:
    """Take from the terms the noise that they share with controls whose means are known.

    A control is not used where the sample misses its mean widely: the mean is then in a tail that was not
    drawn, and where the expansion may not hold.
    """
    centred, excess = controls - controls.mean(axis=1, keepdims=True), controls - known[:, None]
    spread = (centred**2).mean(axis=1)
    usable = (spread > 0) & (excess.mean(axis=1) ** 2 <= _FARTHEST**2 * spread / controls.shape[1])
    slopes = np.divide((terms * centred).mean(axis=-1), spread, out=np.zeros(terms.shape[:2]), where=usable)
    return terms - slopes[..., None] * excess
