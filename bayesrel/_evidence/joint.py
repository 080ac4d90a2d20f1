"""Outcomes of several components in the same runs."""

from __future__ import annotations

from dataclasses import dataclass

from bayesrel._evidence.findings import Finding
from bayesrel._support.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class JointOutcomes:
    """Which components were `seen`, and which `failed`: each (rows, components). A row stands for `runs`."""

    components: tuple[str, ...]
    seen: Mask
    failed: Mask
    runs: Floats
    findings: tuple[Finding, ...] = ()
