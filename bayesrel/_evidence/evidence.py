"""Everything that is known before inference: `EvidenceData` for the layers, and `Evidence` for users."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from bayesrel._evidence.calls import Calls, summed_experiments
from bayesrel._evidence.counts import END, Counts, Timeline, grouped, summed_fields
from bayesrel._evidence.declared import Composite, Declared
from bayesrel._evidence.findings import Finding, merged, to_json
from bayesrel._evidence.mappings import Frozen, Tally
from bayesrel._evidence.run_sample import RunSample

if TYPE_CHECKING:
    import pandas as pd


def _summed_by_key(parts: Iterable[Mapping[str, Counts]]) -> Mapping[str, Counts]:
    return grouped(pair for part in parts for pair in part.items())


Rates = tuple[float, float]
"""The share of a stratum's runs that were kept; and that of failed runs like them, or 0 if unstated."""


def summed_strata(parts: Iterable[Mapping[Rates, EvidenceData]]) -> Mapping[Rates, EvidenceData]:
    """Add up the strata that share their rates."""
    groups: dict[Rates, list[EvidenceData]] = {}
    for part in parts:
        for rates, stratum in part.items():
            groups.setdefault(rates, []).append(stratum)
    return Frozen({rates: EvidenceData.summed(some) for rates, some in sorted(groups.items())})


@dataclass(frozen=True, repr=False)
class EvidenceData:
    """Counts from runs, and what model files declare. It is immutable, and adds in any order.

    To add a field here or to `Counts`, only declare it, with a default. `summed_fields` says how it is added,
    and `serialization` saves it by its annotation. `reweighting` scales every number in it, unless the field
    has ``metadata={"scaled": False}``.
    """

    counts: Counts = field(default_factory=Counts)
    declared: Declared = field(default_factory=Declared, metadata={"scaled": False})
    # The next four are for the model checks, and cover only the runs that were read one by one.
    # By the root's operation or, for a visit table, the first component.
    entries: Mapping[str, Counts] = field(default_factory=Frozen, metadata={"summed": _summed_by_key})
    timeline: Timeline = field(default_factory=Timeline)
    # By (before, from, to). `before` is END at a run's first visit, and `to` is END at its last.
    triples: Tally[tuple[str, str, str]] = field(default_factory=Tally)
    # Runs by (counted visits, failed).
    lengths: Tally[tuple[int, bool]] = field(default_factory=Tally)
    # Who called whom, in runs that were trees of spans; and in experiments, by the component made to fail.
    calls: Calls = field(default_factory=Calls)
    experiments: Mapping[str, Calls] = field(
        default_factory=Frozen, metadata={"summed": summed_experiments, "scaled": False}
    )
    # Chosen by their ids, which say nothing of the system: so equal evidence may differ in this.
    sample: RunSample = field(default_factory=RunSample, compare=False, metadata={"scaled": False})
    # What was left out, merged or assumed.
    findings: tuple[Finding, ...] = field(default=(), metadata={"summed": merged})
    # The part of the above whose rate of sampling is known, by that rate. See `reweighting`.
    strata: Mapping[Rates, EvidenceData] = field(default_factory=Frozen, metadata={"summed": summed_strata})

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
    def observed(self) -> EvidenceData:
        """The whole counts of the runs that were read. Once reweighted, the evidence's own are not those."""
        return self

    @property
    def reweighted(self) -> bool:
        """Whether the counts are effective ones, which undo unequal sampling."""
        return self.observed is not self

    @property
    def worth(self) -> float:
        """What one more run, before any sampling, adds to the counts."""
        return 1.0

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


@dataclass(frozen=True, repr=False)
class Evidence:
    """Counts from runs, and what model files declare. Make it with `bayesrel.read`.

    Evidence is immutable, and ``a + b`` is the evidence of both.

    Examples
    --------
    >>> import bayesrel as br
    >>> evidence = br.read("release-1.csv") + br.read("release-2.csv")
    >>> evidence == br.read([br.read("release-2.csv"), br.read("release-1.csv")])
    True
    >>> list(evidence.components.columns)
    ['executions', 'failures', 'handled', 'starts', 'ends']
    """

    _data: EvidenceData = field(default_factory=EvidenceData)

    def __add__(self, other: Evidence) -> Evidence:
        return Evidence(self._data + other._data) if isinstance(other, Evidence) else NotImplemented

    def __radd__(self, other: int) -> Evidence:
        return self if other == 0 else NotImplemented  # So that `sum` works.

    def __repr__(self) -> str:
        size = len(self._data.names)
        return f"<Evidence: {self.runs:,} runs, {self.failed_runs:,} failed, {size:,} components>"

    @property
    def runs(self) -> int:
        """The number of runs counted."""
        return self._data.runs

    @property
    def failed_runs(self) -> int:
        """The number of runs that failed, with or without a culprit."""
        return self._data.failed_runs

    @property
    def unattributed_runs(self) -> int:
        """The number of failed runs with no culprit."""
        return self._data.unattributed_runs

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What was left out, merged or assumed."""
        return self._data.findings

    @property
    def notes(self) -> tuple[str, ...]:
        """The findings as sentences."""
        return tuple(finding.message for finding in self.findings)

    @property
    def components(self) -> pd.DataFrame:
        """Executions, failures, handled errors, starts and ends, by component."""
        import pandas as pd

        counts = self._data.counts
        rows = [
            (*self._tallies(name).values(), counts.starts[name], counts.transitions[name, END])
            for name in self._data.names
        ]
        columns = ["executions", "failures", "handled", "starts", "ends"]
        return pd.DataFrame(rows, index=pd.Index(self._data.names, name="component"), columns=columns)

    @property
    def transitions(self) -> pd.DataFrame:
        """How often control moved from one component to another."""
        import pandas as pd

        return pd.DataFrame(self._moves(), columns=["from", "to", "count"])

    def to_dict(self) -> dict[str, Any]:
        """Give the counts as ``bayesrel count --json`` prints them."""
        edges = sorted(self._data.counts.transitions.items())
        return {
            "runs": self.runs,
            "failed_runs": self.failed_runs,
            "unattributed_runs": self.unattributed_runs,
            "components": {name: self._tallies(name) for name in self._data.names},
            "transitions": self._moves(),
            "starts": dict(sorted(self._data.counts.starts.items())),
            "ends": {source: count for (source, target), count in edges if target == END},
            **({"tests": tests} if (tests := tests_of(self._data.counts)) else {}),
            **self._rates(),
            "calls": self._data.calls.edges(),
            **to_json(self.findings),
        }

    def _rates(self) -> dict[str, Any]:
        strata = self._data.strata.items()
        rows = [
            {"kept": rate, "runs": part.runs, "failed_runs": part.failed_runs} for (rate, _), part in strata
        ]
        return {"sampling": rows} if len(rows) > 1 else {}

    def _tallies(self, name: str) -> dict[str, int]:
        return {key: getattr(self._data.counts, key)[name] for key in ("executions", "failures", "handled")}

    def _moves(self) -> list[dict[str, Any]]:
        edges = sorted(self._data.counts.transitions.items())
        return [{"from": a, "to": b, "count": count} for (a, b), count in edges if b != END]


def tests_of(counts: Counts) -> list[dict[str, Any]]:
    """Give the tests of the system and of its subsystems, with the keys of a model file."""
    tests = counts.tests
    return [
        {
            **({"of": of} if of else {}),
            "runs": tests[of, True] + tests[of, False],
            "failures": tests[of, True],
        }
        for of in sorted({of for of, _ in tests})
    ]


def data_of(evidence: Evidence) -> EvidenceData:
    """Give what the layers read of a user's evidence."""
    return evidence._data
