"""The table of `Fit.summary`, labelled as ArviZ labels its own."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesrel._analysis.component_intervals import component_summaries, system_summary
from bayesrel._inference.convergence import convergence
from bayesrel._inference.idata import axes
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.summary import Summary, complement, summarize
from bayesrel._support.arrays import Floats


def summary_table(
    posterior: Posterior, ci_prob: float, kind: str, transitions: bool, diagnostics: bool
) -> pd.DataFrame:
    """Tabulate the system, its components, perhaps its transitions, and a user's own variables."""
    system, names = system_summary(posterior, ci_prob, kind), posterior.structure.components
    parts = list(
        zip(names, component_summaries(posterior, ci_prob, kind), posterior.component_failure, strict=True)
    )
    rows: dict[str, tuple[Summary, Floats]] = {
        "system_reliability": (complement(system), posterior.failure),
        "system_failure": (system, posterior.failure),
        **{name: (summarize(x, ci_prob, kind), x) for name, x in posterior.measures.items()},
        **{f"component_reliability[{name}]": (complement(part), x) for name, part, x in parts},
        **{f"component_failure[{name}]": (part, x) for name, part, x in parts},
        **{name: (summarize(x, ci_prob, kind), x) for name, x in _further(posterior, transitions)},
    }
    table = pd.DataFrame([row.to_dict() for row, _ in rows.values()], index=list(rows))
    if diagnostics:
        table[["r_hat", "ess_bulk", "ess_tail"]] = [
            convergence(x.reshape(posterior.sampling.chains, -1)) if np.ptp(x) else (np.nan,) * 3
            for _, x in rows.values()
        ]
    return table


def _further(posterior: Posterior, transitions: bool) -> Iterator[tuple[str, Floats]]:
    for name, axis in axes(posterior.structure).items():
        if transitions and axis.block is posterior.structure.parameters.rows:
            for label, place in zip(axis.labels, axis.places, strict=True):
                yield f"{name}[{label}]", posterior.x[place]
    for name, array in posterior.extras.get("posterior", {}).items():
        if array.dims[:2] == ("chain", "draw") and array.dtype.kind in "biuf":
            values = array.values.reshape(posterior.sampling.total, -1).astype(float)
            for column, index in enumerate(np.ndindex(array.shape[2:])):
                label = ", ".join(
                    str(array[dim].values[i]) for dim, i in zip(array.dims[2:], index, strict=True)
                )
                yield f"{name}[{label}]" if label else name, values[:, column]
