"""The power prior of Ibrahim and Chen (2000): earlier evidence, whose likelihood is raised to a power.

Earlier counts are kept apart, whole and by their weight. Only the structure and the parameters' counts take
them in, through `with_earlier`, so that whatever reads a system's evidence sees just the observed runs.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from bayesrel._evidence.declared import Declared, RateData
from bayesrel._evidence.durations import DEADLINE
from bayesrel._evidence.evidence import EvidenceData, summed_strata
from bayesrel._evidence.findings import CAUTION, Finding, note
from bayesrel._evidence.mappings import Frozen
from bayesrel._evidence.reweighting import effective, scaled
from bayesrel._evidence.trials import STATUSES_ASSUMED

ROUNDING = 1e-3
"""Discounted counts are fractions, so sums that should be equal may differ by up to this."""


@dataclass(frozen=True, repr=False)
class _WithEarlier(EvidenceData):
    current: EvidenceData = field(default_factory=EvidenceData)

    @property
    def observed(self) -> EvidenceData:
        return self.current.observed


def discounted(evidence: EvidenceData, weight: float) -> EvidenceData:
    """Make all that was counted earlier evidence of this weight. Statements and cautions stay as they are."""
    specs = evidence.declared.components
    rates = {name: spec for name, spec in specs.items() if isinstance(spec, RateData)}
    unexposed = {name: replace(spec, failures=0, time=0.0) for name, spec in rates.items()}
    exposed = Declared(Frozen({name: replace(spec, prior=None) for name, spec in rates.items() if spec.time}))
    deadlines = tuple(each for each in evidence.findings if each.code == DEADLINE)
    counted = replace(evidence, declared=exposed, findings=deadlines, earlier=Frozen())
    parts = [(1.0, counted), *evidence.earlier.items()]
    return EvidenceData(
        declared=replace(evidence.declared, components=Frozen({**specs, **unexposed})),
        findings=tuple(
            each
            for each in evidence.findings
            if each.severity == CAUTION or (weight and each.code == STATUSES_ASSUMED)
        ),
        earlier=summed_strata(
            {weight * old: part} for old, part in parts if weight and part != EvidenceData()
        ),
    )


def with_earlier(evidence: EvidenceData) -> EvidenceData:
    """Give the counts that the posterior rests on: the observed ones, and the earlier at their weights."""
    if not evidence.earlier:
        return evidence
    parts = (_weighted(part, weight) for weight, part in evidence.earlier.items())
    total = EvidenceData.summed((replace(evidence, earlier=Frozen()), *parts))
    return _WithEarlier(**total.by_field(), current=evidence)


def earlier_findings(evidence: EvidenceData) -> list[Finding]:
    """Say how much the earlier evidence weighs."""
    return [
        note(
            "power-prior",
            f"Earlier evidence{f' of {part.runs:,} runs' * bool(part.runs)} is part of the prior, at a "
            f"weight of {weight:.3g}. It is not among the observed runs.",
            weight=weight,
            runs=part.runs,
        )
        for weight, part in evidence.earlier.items()
    ]


def _weighted(part: EvidenceData, weight: float) -> EvidenceData:
    counted = replace(EvidenceData(**effective(part).by_field()), strata=Frozen(), findings=())
    rates = {
        name: replace(spec, failures=scaled(spec.failures, weight), time=spec.time * weight)
        for name, spec in part.declared.components.items()
        if isinstance(spec, RateData)
    }
    experiments = scaled(part.experiments, weight)
    return replace(scaled(counted, weight), declared=Declared(Frozen(rates)), experiments=experiments)
