"""Notice unequal sampling, which makes the runs that were kept unlike those that happened."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayesrel._evidence import EvidenceData, Tally
from bayesrel._readers.notes import CAUTION, remark

_STATED = "Visits whose trace state gives a keep rate of "
_UNSTATED = "Visits whose trace state has no threshold"
_MOST_LISTED = 6


def counted(shares: Any) -> dict[str, int]:
    """Count visits by the share of such spans that were kept, to two digits."""
    done = {_UNSTATED: int((shares == 0).sum())}
    for share, count in zip(*np.unique(shares[shares > 0], return_counts=True), strict=True):
        label = f"{_STATED}{share:.2g}"
        done[label] = done.get(label, 0) + int(count)
    return done


def judged(evidence: EvidenceData) -> EvidenceData:
    """Warn if the thresholds of a whole reading differ, and drop the counts that say nothing."""
    done = dict(evidence.treatments)
    shares = sorted(float(label.removeprefix(_STATED)) for label in done if label.startswith(_STATED))
    if not shares:
        done.pop(_UNSTATED, None)
    if len(shares) > _MOST_LISTED:
        done = {label: count for label, count in done.items() if not label.startswith(_STATED)}
    evidence = replace(evidence, treatments=Tally(done))
    if len(shares) + (_UNSTATED in done) < 2:
        return evidence
    spread = f"{100 * shares[0]:g}% of some traces were kept, and " + (
        f"{100 * shares[-1]:g}% of others" if len(shares) > 1 else "others state no threshold"
    )
    return evidence + remark(
        f"{CAUTION}unequal sampling. By the thresholds in the trace state, {spread}. Tail sampling keeps "
        "failed traces more often than good ones, which overstates failure. The counts are not reweighted: "
        "they describe the traces that were kept, not all traffic."
    )
