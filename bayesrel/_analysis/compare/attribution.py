"""Split the change from A to B among the components and the usage, so that the parts add up.

The way from A to B has three steps. The components that only A has become perfect. Then the shared
components and the usage both change; each gets the mean of its effect before and after the other has
changed, which is its Shapley value. Last, the components that only B has go from perfect to what they are.
Within a step, components share by the integral of the gradient along a straight line (Aumann and Shapley,
1974), which for a block diagram is again the Shapley value.

A component is named as responsible only if its own counts also show that it got worse.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrel._analysis.more_evidence import conjugate_stand_in
from bayesrel._inference.posterior import Posterior
from bayesrel._structures.base import Structure
from bayesrel._support.arrays import Floats, Ints

_NODES = (1, 2, 4, 8, 16, 32)
_TOLERANCE = 1e-3

Record = tuple[float, float]
"""The failures and the trials of one component."""


@dataclass(frozen=True)
class Pairing:
    """Where the components of two structures are among `names`, which holds those of both."""

    names: tuple[str, ...]
    places: tuple[Ints, Ints]

    @staticmethod
    def of(a: Structure, b: Structure) -> Pairing:
        """Match components by name."""
        names = tuple(sorted({*a.components, *b.components}))
        number = {name: index for index, name in enumerate(names)}
        first, second = (np.array([number[name] for name in side.components]) for side in (a, b))
        return Pairing(names, (first, second))

    @property
    def shared(self) -> Ints:
        """The places of the components that both have."""
        return np.intersect1d(*self.places)


def split(
    pairing: Pairing, structures: tuple[Structure, Structure], xs: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """Give the rise in failure probability due to each component, (names, draws), and due to usage."""
    draws = xs[0].shape[1]
    common = np.zeros((2, len(pairing.names), draws))
    for values, places, structure, x in zip(common, pairing.places, structures, xs, strict=True):
        values[places] = structure.parameters.components.of(x)
    common[:, np.setdiff1d(np.arange(len(pairing.names)), pairing.shared)] = 0.0
    parts, usage = np.zeros((len(pairing.names), draws)), np.zeros(draws)
    for side, sign in enumerate((-1, 1)):
        structure, places, x = structures[side], pairing.places[side], xs[side]
        ends = [structure.parameters.replaced(x, components=values[places]) for values in common]
        failures = [structure.failure(end) for end in ends]
        parts[places] += _along(structure, ends[0], ends[1], failures[1] - failures[0]) / 2
        usage += sign * (failures[0] + failures[1]) / 2
        if len(places) > len(pairing.shared):
            parts[places] += sign * _along(structure, ends[side], x, structure.failure(x) - failures[side])
    return parts, usage


def _along(structure: Structure, start: Floats, stop: Floats, change: Floats) -> Floats:
    """Share out the `change` in failure between two sets of draws that differ only in components.

    Gauss-Legendre nodes double until the shares nearly sum to it, and the rest is spread in proportion.
    """
    components, step = structure.parameters.components, stop - start
    for order in _NODES:
        nodes, weights = np.polynomial.legendre.leggauss(order)
        slopes = (
            w / 2 * components.of(structure.gradient(start + (1 + t) / 2 * step)[1])
            for t, w in zip(nodes, weights, strict=True)
        )
        shares = sum(slopes) * components.of(step)
        rest, sizes = change - shares.sum(axis=0), np.abs(shares)
        if np.abs(rest).sum() <= _TOLERANCE * sizes.sum() and (order > 1 or structure.sequential):
            break
    sizes = np.where(sizes.any(axis=0), sizes, np.abs(components.of(step)))
    total = sizes.sum(axis=0)
    return shares + sizes * np.divide(rest, total, out=np.zeros_like(rest), where=total > 0)


def p_worse(first: Record | None, second: Record | None, values: Floats) -> float:
    """Give the one-sided p-value that a component fails more often on the second side.

    It is the exact test of two Poisson rates: given the total of failures, those of the second are binomial.
    Where only the second side has counts, they are held against `values`, the draws of the first. Where it
    has none the result is 0, so that the posterior alone decides.
    """
    if second is None:
        return 0.0
    failures, trials = second
    if not failures:
        return 1.0
    if first is None:
        return float(special.gammainc(failures, trials * values).mean())
    return float(special.betainc(failures, first[0] + 1, trials / (first[1] + trials)))


def component_records(posterior: Posterior) -> dict[str, Record]:
    """Give the counts of the components that have the default prior."""
    parts, names = conjugate_stand_in(posterior).components, posterior.structure.components
    trials = parts.exposure + np.where(parts.rate, 0.0, parts.failures)
    return {names[i]: (parts.failures[i], trials[i]) for i in np.flatnonzero(~parts.fixed & ~parts.own)}
