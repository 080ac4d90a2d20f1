"""Findings as evidence, so that they add along with the counts."""

from __future__ import annotations

from collections.abc import Mapping

from bayesrel._evidence import EvidenceData
from bayesrel._evidence.findings import Finding, counted, merged, note


def remark(*findings: Finding) -> EvidenceData:
    """Give evidence that holds only these findings."""
    return EvidenceData(findings=merged([findings]))


def treated(counts: Mapping[Finding, int]) -> EvidenceData:
    """Give evidence that holds only how often each thing was done, by its label."""
    return remark(*(counted(label, count) for label, count in counts.items() if count))


def unfinished(source: str, place: str) -> EvidenceData:
    """Note that the end of a file that is still being written was left out."""
    sentence = (
        f"{source}: the last line or record ({place}) is incomplete, as in a file that is still being "
        "written, and was left out."
    )
    return remark(note("incomplete-record", sentence))
