"""Everything that is known before inference, as the layers read it. Users hold it as `Evidence`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from bayesrel._evidence.counts import END, Counts, Timeline, grouped
from bayesrel._evidence.declared import Composite, Declared
from bayesrel._evidence.findings import Finding, from_notes
from bayesrel._evidence.mappings import Frozen, Tally


@dataclass(frozen=True, repr=False)
class EvidenceData:
    """Counts from runs, and what model files declare. It is immutable, and adds in any order."""

    counts: Counts = field(default_factory=Counts)
    declared: Declared = field(default_factory=Declared)
    # The next four are for the model checks, and cover only the runs that were read one by one.
    # By the root's operation or, for a visit table, the first component.
    entries: Mapping[str, Counts] = field(default_factory=Frozen)
    timeline: Timeline = field(default_factory=Timeline)
    # By (before, from, to). `before` is END at a run's first visit, and `to` is END at its last.
    triples: Tally[tuple[str, str, str]] = field(default_factory=Tally)
    # Runs by (counted visits, failed).
    lengths: Tally[tuple[int, bool]] = field(default_factory=Tally)
    # What was done to the data: how often, by a label such as "Repeated spans dropped"; and sentences.
    treatments: Tally[str] = field(default_factory=Tally)
    remarks: tuple[str, ...] = ()

    def __add__(self, other: EvidenceData) -> EvidenceData:
        return EvidenceData.summed((self, other)) if isinstance(other, EvidenceData) else NotImplemented

    @staticmethod
    def summed(parts: Iterable[EvidenceData]) -> EvidenceData:
        every = list(parts)
        return EvidenceData(
            Counts.summed(part.counts for part in every),
            sum((part.declared for part in every), Declared()),
            grouped(pair for part in every for pair in part.entries.items()),
            Timeline.summed(part.timeline for part in every),
            Tally.summed(part.triples for part in every),
            Tally.summed(part.lengths for part in every),
            Tally.summed(part.treatments for part in every),
            tuple(sorted({remark for part in every for remark in part.remarks})),
        )

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Every component that is mentioned, sorted, so that no result depends on the order of input."""
        counts, declared = self.counts, self.declared
        names = {*counts.executions, *counts.starts, *declared.components, *declared.rows}
        names.update(name for edge in counts.transitions for name in edge)
        for row in (*declared.rows.values(), declared.start):
            names.update(row.probabilities if row else ())
        inner = [spec.diagram for spec in declared.components.values() if isinstance(spec, Composite)]
        for diagram in (declared.diagram, *inner):
            names.update(diagram.names() if diagram else ())
        return tuple(sorted(names - {END}))

    @property
    def runs(self) -> int:
        """The number of runs counted."""
        return self.counts.runs

    @property
    def failed_runs(self) -> int:
        """The number of runs that failed, with or without a culprit."""
        return self.counts.failed_runs

    @property
    def unattributed_runs(self) -> int:
        """The number of failed runs with no culprit."""
        return sum(self.counts.unattributed.values())

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out, merged or assumed, as sentences."""
        counted = (f"{label}: {count:,}." for label, count in sorted(self.treatments.items()) if count)
        return (*self.remarks, *counted)

    @property
    def findings(self) -> tuple[Finding, ...]:  # SHIM
        return from_notes(self.notes)
