"""Each entry point's own figure under the default prior."""

from __future__ import annotations

import numpy as np

from bayesrel._inference.system import System
from bayesrel._structures.phantoms import own_phantoms
from bayesrel._support.arrays import Floats


def with_phantoms(measures: dict[str, Floats], system: System, seed: int) -> dict[str, Floats]:
    """Give each entry point the prior that it would have if it were fitted alone.

    The system has one prior failure, and the entries share it. But n clean runs of one entry show only 3/n,
    however well the others did. So its draws get the rest of that failure, and as much of a success.
    """
    runs = {name: part.runs for name, part in system.evidence.entries.items() if part.runs}
    if not (system.prior.pools and system.components.default.any() and measures and runs):
        return measures
    found, rng = dict(measures), np.random.default_rng([seed, len(runs)])
    names = system.structure.names_of(system.components.default)
    unknown, source_of = set(names), system.evidence.declared.source_of
    for name, phantom in sorted(own_phantoms(runs, system.settings.options.mix).items()):
        failure = measures.get(f"entries.{name}")
        if failure is None or unknown.isdisjoint(map(source_of, system.evidence.entries[name].executions)):
            continue
        shapes = runs[name] / system.dispersion + 2 * (1 - phantom), phantom, phantom
        seen, bad, good = rng.standard_gamma(shapes, (len(failure), 3)).T
        found[f"entries.{name}"] = (seen * failure + bad) / (seen + bad + good)
    return found
