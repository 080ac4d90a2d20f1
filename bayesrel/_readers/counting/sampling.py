"""Notice unequal sampling, which makes the runs that were kept unlike those that happened."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrel._evidence import EvidenceData
from bayesrel._evidence.findings import Finding, caution, count_of, note, values_of
from bayesrel._readers.batches import remark

_STATED = "keep-rate"
_UNSTATED = note("no-keep-rate", "Visits whose trace state has no threshold")
_MOST_LISTED = 6


def visits_by_rate(shares: Any) -> Counter[Finding]:
    """Count visits by the share of such spans that were kept, to two digits."""
    visits = Counter({_UNSTATED: int((shares == 0).sum())})
    for share, count in zip(*np.unique(shares[shares > 0], return_counts=True), strict=True):
        label = f"Visits whose trace state gives a keep rate of {share:.2g}"
        visits[note(_STATED, label, share=float(f"{share:.2g}"))] += int(count)
    return visits


def flag_unequal_rates(evidence: EvidenceData) -> EvidenceData:
    """Warn if the thresholds of a whole reading differ, and drop the counts that say nothing."""
    shares = sorted(values_of(each)["share"] for each in evidence.findings if each.code == _STATED)
    idle = _UNSTATED.code if not shares else _STATED if len(shares) > _MOST_LISTED else None
    evidence = replace(evidence, findings=tuple(each for each in evidence.findings if each.code != idle))
    if len(shares) + bool(count_of(evidence.findings, _UNSTATED.code)) < 2:
        return evidence
    spread = f"{100 * shares[0]:g}% of some traces were kept, and " + (
        f"{100 * shares[-1]:g}% of others" if len(shares) > 1 else "others state no threshold"
    )
    sentence = (
        f"unequal sampling. By the thresholds in the trace state, {spread}. Tail sampling keeps "
        "failed traces more often than good ones, which overstates failure. The counts are not reweighted: "
        "they describe the traces that were kept, not all traffic."
    )
    return evidence + remark(caution("unequal-sampling", sentence))
