"""Everything that is known before inference, as the layers read it. Users hold it as `Evidence`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from bayesrel._evidence.counts import END, Counts, Timeline, grouped, summed_fields
from bayesrel._evidence.declared import Composite, Declared
from bayesrel._evidence.findings import Finding, merged
from bayesrel._evidence.mappings import Frozen, Tally


def _summed_by_key(parts: Iterable[Mapping[str, Counts]]) -> Mapping[str, Counts]:
    return grouped(pair for part in parts for pair in part.items())


@dataclass(frozen=True, repr=False)
class EvidenceData:
    """Counts from runs, and what model files declare. It is immutable, and adds in any order.

    To add a field here or to `Counts`, only declare it, with a default. `summed_fields` says how it is added,
    and `serialization` saves it by its annotation.
    """

    counts: Counts = field(default_factory=Counts)
    declared: Declared = field(default_factory=Declared)
    # The next four are for the model checks, and cover only the runs that were read one by one.
    # By the root's operation or, for a visit table, the first component.
    entries: Mapping[str, Counts] = field(default_factory=Frozen, metadata={"summed": _summed_by_key})
    timeline: Timeline = field(default_factory=Timeline)
    # By (before, from, to). `before` is END at a run's first visit, and `to` is END at its last.
    triples: Tally[tuple[str, str, str]] = field(default_factory=Tally)
    # Runs by (counted visits, failed).
    lengths: Tally[tuple[int, bool]] = field(default_factory=Tally)
    # What was left out, merged or assumed.
    findings: tuple[Finding, ...] = field(default=(), metadata={"summed": merged})

    def __add__(self, other: EvidenceData) -> EvidenceData:
        return EvidenceData.summed((self, other)) if isinstance(other, EvidenceData) else NotImplemented

    @staticmethod
    def summed(parts: Iterable[EvidenceData]) -> EvidenceData:
        """Add any number of parts in one pass."""
        return EvidenceData(**summed_fields(EvidenceData, list(parts)))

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
    def notes(self) -> tuple[str, ...]:  # SHIM
        return tuple(finding.message for finding in self.findings)
