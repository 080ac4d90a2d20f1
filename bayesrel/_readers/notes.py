"""Say what was done to the data, in a form that adds."""

from __future__ import annotations

from collections.abc import Mapping

from bayesrel._evidence import EvidenceData, Tally

CAUTION = "CAUTION: "
"""Begins a note that the output shows beside the answer."""


def remark(*sentences: str) -> EvidenceData:
    """Give evidence that holds only these sentences."""
    return EvidenceData(remarks=tuple(sorted(sentences)))


def treated(counts: Mapping[str, int]) -> EvidenceData:
    """Give evidence that holds only how often each treatment was applied."""
    return EvidenceData(treatments=Tally({label: int(count) for label, count in counts.items() if count}))


def unfinished(source: str, place: str) -> EvidenceData:
    """Note that the end of a file that is still being written was left out."""
    return remark(
        f"{source}: the last line or record ({place}) is incomplete, as in a file that is still being "
        "written, and was left out."
    )
