"""The prior and the counts of every parameter of a structure, as arrays."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrel._evidence import BetaPrior, EvidenceData, Known, KnownRate, RateData, Tally
from bayesrel._structures.base import Row, Structure
from bayesrel._support.arrays import Floats, Ints, Mask
from bayesrel._support.errors import InputError

_WEIGHT = {"uniform": 1.0, "jeffreys": 0.5}
_VAGUE = 1e-9
"""A rate's default prior is worth this share of its exposure: nothing, yet enough to be proper."""


@dataclass(frozen=True)
class Components:
    """One entry for each component of a structure.

    A failure probability has the prior Beta(alpha, beta), and a rate Gamma(alpha, beta). Either way the
    posterior adds `failures` to the first and `exposure` to the second. `alpha` and `beta` are NaN for a
    component that is known or pooled.

    Attributes
    ----------
    known
        The stated value, or NaN.
    own
        Whether the prior is the component's own, from a model file.
    exposure
        Successful executions or, for a rate, time.
    visits, runs
        The failed runs with no culprit: (groups, components) visits, and the runs in each group.
    """

    known: Floats
    alpha: Floats
    beta: Floats
    failures: Floats
    exposure: Floats
    rate: Mask
    own: Mask
    visits: Floats
    runs: Floats

    @cached_property
    def fixed(self) -> Mask:  # SHIM: to become a field
        return ~np.isnan(self.known)

    @cached_property
    def stated(self) -> Floats:  # SHIM: to become a field
        return np.nan_to_num(self.known)

    @cached_property
    def pooled(self) -> Mask:
        """Which components draw their prior from the pool."""
        return np.isnan(self.known) & np.isnan(self.alpha)

    @cached_property
    def uncertain(self) -> Mask:
        """Which components have a Beta posterior or one like it: neither known nor a rate."""
        return np.isnan(self.known) & ~self.rate

    @cached_property
    def groups(self) -> dict[str, Mask]:
        """The components that are not known, by how they are drawn. The "inferred" ones are the rates."""
        return {
            "pooled": self.pooled,
            "unpooled": self.uncertain & ~self.pooled,
            "inferred": self.rate & np.isnan(self.known),
        }

    @cached_property
    def nonconjugate(self) -> Mask:
        """Which uncertain components were in a failed run with no culprit, and so are not conjugate."""
        return self.uncertain & self.visits.any(axis=0)


@dataclass(frozen=True)
class Rows:
    """One entry for each probability of each row, in the order of the structure's parameters.

    Row `i` is ``bounds[i]:bounds[i + 1]``. `known` is NaN in a Dirichlet row, and `alpha` in a known one.
    """

    bounds: Ints
    known: Floats
    alpha: Floats
    counts: Floats

    @cached_property
    def fixed(self) -> Mask:  # SHIM: to become a field
        return ~np.isnan(self.known)

    @cached_property
    def stated(self) -> Floats:  # SHIM: to become a field
        return np.nan_to_num(self.known)

    @cached_property
    def uncertain(self) -> list[slice]:
        """The rows that are Dirichlet."""
        pairs = zip(self.bounds[:-1].tolist(), self.bounds[1:].tolist(), strict=True)
        return [slice(start, stop) for start, stop in pairs if np.isnan(self.known[start])]

    def normalised(self, weights: Floats) -> Floats:
        """Scale weights to sum to 1 in each Dirichlet row, and put the known rows beside them."""
        if not len(weights):
            return weights
        totals = np.repeat(np.add.reduceat(weights, self.bounds[:-1]), np.diff(self.bounds))
        return np.divide(weights, totals, out=self.known.copy(), where=np.isnan(self.known))


def component_priors(evidence: EvidenceData, structure: Structure, prior: str) -> Components:
    """Give each component its prior and its counts, those of the units `like` it included."""
    names, counts, declared = structure.components, evidence.counts, evidence.declared
    failed, passed = (
        Tally.summed({declared.source_of(name): count} for name, count in tally.items())
        for tally in (counts.failures, counts.successes())
    )
    spent = Tally.summed({declared.source_of(name): time} for name, time in counts.nanoseconds.items())
    table = np.full((len(names), 5), np.nan)
    own = np.zeros(len(names), dtype=bool)
    for index, name in enumerate(names):
        spec = declared.components.get(name)
        known, alpha, beta = np.nan, _WEIGHT.get(prior, np.nan), _WEIGHT.get(prior, np.nan)
        failures, exposure = float(failed[name]), float(passed[name])
        if isinstance(spec, Known | KnownRate):
            known, alpha, beta = spec.failure if isinstance(spec, Known) else spec.rate, np.nan, np.nan
            exposure = max(exposure, 0.0)  # It needs no executions to be in a run with no culprit.
        elif isinstance(spec, BetaPrior):
            alpha, beta, own[index] = spec.failures, spec.successes, True
        elif name in structure.rates:
            data = spec if isinstance(spec, RateData) else RateData(0, 0.0)
            # Counted failures say something of a rate only together with the time in which they came.
            failures = data.failures + (failures if spent[name] else 0.0)
            exposure = data.time + spent[name] / 1e9
            if not exposure and not data.prior:
                raise InputError(f"Component {name!r} has no time of exposure to infer its rate from.")
            default = (_WEIGHT.get(prior, 1 / len(structure.rates)), _VAGUE * exposure)
            (alpha, beta), own[index] = data.prior or default, data.prior is not None
        if exposure < 0:
            raise InputError(f"Component {name!r} has more failures and unattributed visits than executions.")
        table[index] = known, alpha, beta, failures, exposure
    rate = np.array([name in structure.rates for name in names], dtype=bool)
    known, alpha, beta, failures, exposure = table.T.copy()
    return Components(known, alpha, beta, failures, exposure, rate, own, *_unattributed(evidence, structure))


def _unattributed(evidence: EvidenceData, structure: Structure) -> tuple[Floats, Floats]:
    place = {name: index for index, name in enumerate(structure.components)}
    groups = sorted(group for group in evidence.counts.unattributed.items() if group[1])
    visits = np.zeros((len(groups), len(place)))
    for row, (visited, _) in zip(visits, groups, strict=True):
        for unit, count in visited:
            name = evidence.declared.source_of(unit)
            if name not in place or name in structure.rates:
                raise InputError(
                    f"Failed runs with no culprit visited {unit!r}, which has no failure probability of its "
                    "own in this model, so they can't be fitted. Leave out --time, or name their culprits."
                )
            row[place[name]] += count
    return visits, np.array([runs for _, runs in groups], dtype=float)


def row_priors(structure: Structure, prior: str) -> Rows:
    """Give each row its Dirichlet prior and its counts, or its known probabilities."""
    table = [entry for row in structure.rows for entry in _row_entries(row, prior)]
    known, alpha, counts = np.array(table, dtype=float).reshape(-1, 3).T.copy()
    return Rows(structure.offsets - len(structure.components), known, alpha, counts)


def _row_entries(row: Row, prior: str) -> list[tuple[float, float, float]]:
    if len(row.targets) == 1:
        return [(1.0, np.nan, row.counts[0])]
    weight = _WEIGHT.get(prior, 1 / len(row.targets))
    if row.probabilities is None:
        return [(np.nan, weight, count) for count in row.counts]
    pairs = zip(row.probabilities, row.counts, strict=True)
    if row.concentration is None:
        return [(probability, np.nan, count) for probability, count in pairs]
    # An edge that was counted but not stated gets the default weight. One that was stated never does.
    return [(np.nan, max(p * row.concentration, math.ulp(0)) if p else weight, count) for p, count in pairs]
