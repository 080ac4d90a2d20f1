"""Immutable counts, and what a model file declares."""

from bayesrel._evidence.counts import END, Counts, Timeline, Visits
from bayesrel._evidence.declared import (
    BetaPrior,
    ComponentSpec,
    Composite,
    Declared,
    Gate,
    Known,
    KnownRate,
    Like,
    RateData,
    RowSpec,
)
from bayesrel._evidence.evidence import EvidenceData
from bayesrel._evidence.mappings import Frozen, Tally

__all__ = [
    "END",
    "BetaPrior",
    "ComponentSpec",
    "Composite",
    "Counts",
    "Declared",
    "EvidenceData",
    "Frozen",
    "Gate",
    "Known",
    "KnownRate",
    "Like",
    "RateData",
    "RowSpec",
    "Tally",
    "Timeline",
    "Visits",
]
