"""Correlated failures and common causes, as independent shocks on any other structure.

`units` sorts out what the shocks fall on. `group` splits correlations into shocks, by `greedy` or else
`packing`, and `encoding` does so for a whole model. A `carrier` puts them on the inner structure: `rewritten`
for a diagram, `clocked` for a continuous-time chain, and `mixture`, by `spreading`, for anything else.
`structure` joins these. `ranges` finds what other shocks would give, and `wording` says it all to the user.
"""

from __future__ import annotations

from bayesrel._evidence import EvidenceData
from bayesrel._structures.base import Options, Structure

RANK = 10


def build(evidence: EvidenceData, options: Options) -> Structure | None:
    """Wrap the model's structure, if it has correlations, common causes or outcomes that hold for a run."""
    declared = evidence.declared
    if not (declared.correlations or declared.common_causes or options.outcomes == "run"):
        return None
    from bayesrel._structures.correlated.structure import Correlated
    from bayesrel._structures.correlated.units import units_of

    units = units_of(evidence, options)
    return Correlated(units) if units.struck else None
