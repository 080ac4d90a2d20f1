"""The call model and the table of outages, beside the flat chain of the same traces."""

from __future__ import annotations

from collections.abc import Iterable

import bayesrel as br
from benchmarks.harness import Result, at_most, best_of
from tests.calls.systems import random_system

TITLE = "The call model"


def measure(quick: bool) -> Iterable[Result]:
    size, runs = (100, 2_000) if quick else (1_000, 30_000)
    spans = random_system(size, 0).spans(runs)
    evidence = br.read(spans, progressbar=False)
    about = f"{len(evidence.components):,} services, {len(spans):,} simulated spans"

    def fitted(calls: bool) -> br.Fit:
        return br.Model(evidence, calls=calls).fit(random_seed=1, progressbar=False)

    flat, _ = best_of(lambda: repr(fitted(False)))
    calls, _ = best_of(lambda: repr(fitted(True)))
    outages, _ = best_of(lambda: repr(fitted(False).whatif(outages=True)))
    yield at_most(f"Fit the call model, {about}", "the flat fit", calls, flat, 2)
    yield at_most("Fit, and tabulate every outage", "the flat fit", outages, flat, 5)
