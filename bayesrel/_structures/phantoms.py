"""Where the default prior puts its one failure among the entry points.

No entry can vouch for another. So a mix of traffic gets a phantom failure in the entry where it would hurt
most (Fay and Feuer, 1997), and an entry's own figure gets whatever it lacks of a whole one.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

_POWER = 64


def mix_phantoms(runs: Mapping[str, float], mix: Mapping[str, float] | None) -> dict[str, float]:
    """Share a failure among the entries that a mix leans on most. The observed traffic needs none."""
    if mix is None or not all(runs.values()):
        return {}
    weights = np.array([mix.get(name, 0.0) for name in runs]) / max(mix.values())
    counts = np.array(list(runs.values()), dtype=float)
    if not weights.any():
        return {}
    leverage = weights / weights.sum() / (counts / counts.sum())
    relative = leverage / leverage.max()
    shares = relative**_POWER * max(1 - leverage.max() ** -2, 0.0) / (relative ** (_POWER + 1)).sum()
    return dict(zip(runs, shares.tolist(), strict=True))


def own_phantoms(runs: Mapping[str, float], mix: Mapping[str, float] | None) -> dict[str, float]:
    """Give what each entry lacks of one prior failure, after its part of the system's."""
    placed, total = mix_phantoms(runs, mix), sum(runs.values())
    spread = max(1 - sum(placed.values()), 0.0)
    return {name: max(1 - placed.get(name, 0.0) - spread * n / total, 0.0) for name, n in runs.items()}
