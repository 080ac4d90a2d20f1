"""A model's description, apart from any sampler: a structure, and what is known of its parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesrel._evidence import EvidenceData
from bayesrel._evidence.findings import Finding, from_notes
from bayesrel._inference import bursts, metrics, unattributed
from bayesrel._inference.pool import Pool
from bayesrel._inference.priors import Components, Rows, component_priors, row_priors
from bayesrel._inference.settings import Settings
from bayesrel._structures.base import Structure
from bayesrel._structures.registry import build_structure
from bayesrel._support.arrays import Floats, Mask
from bayesrel._support.errors import InputError, listed

_FALSE_ALARM = 1e-3


@dataclass(frozen=True, eq=False)
class System:
    """Everything that defines a posterior.

    Attributes
    ----------
    predictors
        With code metrics: their standardised values, (pooled components, metrics).
    dispersion
        With bursts: how many executions are worth one independent one. `components` is divided by it.
    """

    evidence: EvidenceData
    settings: Settings
    structure: Structure
    components: Components
    rows: Rows
    predictors: Floats | None = None
    dispersion: float = 1.0
    notes: tuple[str, ...] = ()

    @property
    def findings(self) -> tuple[Finding, ...]:  # SHIM
        return from_notes(self.notes)

    def prior_data_conflict(self, means: Floats) -> tuple[Finding, ...]:  # SHIM
        return from_notes(self.outvoted(means))

    @property
    def certain(self) -> bool:
        """Whether every parameter is stated, so that one draw is the whole posterior."""
        return bool(self.components.fixed.all()) and not self.rows.uncertain

    @property
    def conjugate(self) -> bool:
        """Whether the posterior is Betas, Gammas and Dirichlets, given the pool's two hyperparameters."""
        return self.predictors is None and not self.components.nonconjugate.any()

    @cached_property
    def pool(self) -> Pool:
        """The posterior of the pool's hyperparameters. Only for a conjugate system that has a pool."""
        pooled = self.components.pooled
        return Pool(self.components.failures[pooled], self.components.exposure[pooled])

    def observed_point(self) -> Floats:
        """Give the parameters at the observed fractions or, where nothing was counted, the stated means."""
        parts, rows = self.components, self.rows
        if parts.runs.any():
            raise InputError(
                f"{self.evidence.unattributed_runs:,} of the failed runs have no culprit, so there are no "
                "observed fractions to solve at. Use `fit`, which weighs such runs by their likelihood."
            )
        counted = parts.failures + parts.exposure > 0
        unknown = np.isnan(parts.known) & ~counted & ~parts.own
        bad = np.where(counted, parts.failures, np.where(unknown, 1.0, parts.alpha))
        good = np.where(counted, parts.exposure, np.where(unknown, 1.0, parts.beta))
        values = np.where(np.isnan(parts.known), bad / np.where(parts.rate, good, bad + good), parts.known)
        weights = rows.counts.copy()
        for row in rows.uncertain:
            if not weights[row].any():
                weights[row] = rows.alpha[row]
        point = np.concatenate([values, rows.normalised(weights)])
        if unknown.any() and self._depends_on(point, unknown):
            names = listed(np.array(self.structure.components, dtype=object)[unknown])
            raise InputError(f"No executions and no stated reliability for {names}. State one, or use `fit`.")
        return point

    def _depends_on(self, point: Floats, chosen: Mask) -> bool:
        """Tell whether any result needs these components. None does where only unseen edges lead to them."""
        if self.structure.visits(point)[chosen].any():
            return True
        x = np.stack([point, point], axis=1)
        x[np.flatnonzero(chosen), 1] = 0.0
        return any(a != b for a, b in (self.structure.failure(x), *self.structure.measures(x).values()))

    def outvoted(self, means: Floats) -> list[str]:
        """Warn of components that failed far more often than their posterior `means` allow.

        Many components that look alike convince the pool that all are, and it then discounts the few
        failures of one that was seldom run.
        """
        from scipy.special import betainc

        parts = self.components
        failed = np.flatnonzero(parts.pooled & (parts.failures > 0))
        as_many = betainc(parts.failures[failed], parts.exposure[failed] + 1, means[failed])
        odd = failed[as_many * parts.pooled.sum() < _FALSE_ALARM]
        if not len(odd):
            return []
        return [
            f"CAUTION: the failures counted for {listed(self.structure.components[i] for i in odd)} are far "
            "more than this result allows: the pooled prior lets the other components outvote them, so the "
            "reliability is likely too high. Give each its own `prior` in a model file, or use --prior "
            "jeffreys."
        ]


def describe(evidence: EvidenceData, settings: Settings, structure: Structure | None = None) -> System:
    """Attach priors and counts to the structure of some evidence, or to a `structure` already built."""
    structure = structure or build_structure(evidence, settings.options)
    components = component_priors(evidence, structure, settings.prior)
    notes = [*evidence.notes, *structure.notes, *_overruled(structure, components)]
    notes += unattributed.review(structure.components, components)
    predictors, dispersion = None, 1.0
    if settings.metrics is not None:
        pooled = [
            name for name, chosen in zip(structure.components, components.pooled, strict=True) if chosen
        ]
        predictors, remarks = metrics.standardised(settings.metrics, pooled, evidence.names)
        notes += remarks
    if settings.bursts:
        dispersion, remark = bursts.dispersion(evidence)
        notes.append(remark)
        components = replace(
            components,
            failures=components.failures / dispersion,
            exposure=components.exposure / dispersion,
            runs=components.runs / dispersion,
        )
    rows = row_priors(structure, settings.prior)
    return System(evidence, settings, structure, components, rows, predictors, dispersion, tuple(notes))


def _overruled(structure: Structure, components: Components) -> list[str]:
    """Say where a stated value takes the place of counts, and refuse one that they disprove."""
    names = np.array(structure.components, dtype=object)
    known, failures, exposure = components.known, components.failures, components.exposure
    disproved = ((known == 0) & (failures > 0)) | ((known == 1) & (exposure > 0) & ~components.rate)
    if disproved.any():
        raise InputError(
            f"The counts disprove the stated reliability of {listed(names[disproved])}: a component stated "
            "never to fail has failed, or the reverse. Give it a `prior` in place of a known value."
        )
    ignored = names[~np.isnan(known) & (failures + exposure > 0)]
    return (
        [f"The stated value is used, and the counts are not, for {listed(ignored)}."] if len(ignored) else []
    )
