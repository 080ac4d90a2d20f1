"""Whether code metrics beat plain pooling, on NASA's KC1 with simulated executions.

Run ``python -m case_studies.metrics PATH/kc1.csv``. The metrics and the defect marks are real, from the
NASA Metrics Data Program through the PROMISE repository (donor: Tim Menzies). KC1 has no executions, so
those are simulated: a module's failure probability depends on its defect mark alone, which no fit sees.
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesrel as br
from bayesrel._evidence import END, Counts, Declared, EvidenceData, Gate, Tally
from case_studies.pages import markdown, publish

HELD_OUT = 100
RARELY = 10


def held_out_scores(fit: br.Fit, names: pd.Index, failures: np.ndarray) -> np.ndarray:
    """Give each module's log posterior predictive probability of its held-out failures."""
    draws = (
        fit.idata["posterior"]["component_failure"].sel(component=list(names)).values.reshape(-1, len(names))
    )
    return special.logsumexp(stats.binom.logpmf(failures, HELD_OUT, draws), axis=0) - np.log(len(draws))


def compare(metrics: pd.DataFrame, defective: np.ndarray, seed: int, draws: int) -> dict[str, float]:
    """Simulate executions, fit with and without the metrics, and score both on further executions."""
    rng = np.random.default_rng(seed)
    q = np.minimum(np.where(defective, 0.02, 0.0005) * rng.lognormal(0, 0.7, len(defective)), 1)
    executions = np.ceil(rng.lognormal(np.log(20), 1.5, len(q))).astype(int)
    names = metrics.index
    tallies = [Tally(zip(names, n.tolist(), strict=True)) for n in (executions, rng.binomial(executions, q))]
    tried, failed = tallies
    # Each execution is a whole run, so that all modules are pooled. As separate, uneven tests they are not.
    ends = Tally({(name, END): tried[name] - failed[name] for name in names})
    totals = sum(tried.values()), sum(failed.values())
    runs = EvidenceData(Counts(*totals, tried, failed, starts=tried, transitions=ends))
    series = Declared(diagram=Gate(len(names), tuple(names)))
    tests = EvidenceData(Counts(executions=tried, failures=failed), series)
    later = rng.binomial(HELD_OUT, q)
    fits = [
        br.Model(br.Evidence(data), metrics=table).fit(draws, tune=400, chains=2, random_seed=seed)
        for data, table in ((runs, None), (runs, metrics), (tests, None))
    ]
    plain, informed, unpooled = (held_out_scores(fit, names, later) for fit in fits)
    gain = informed - plain
    return {
        "pooled": plain.sum(),
        "with metrics": informed.sum(),
        "as separate tests": unpooled.sum(),
        "gain": gain.sum(),
        "standard error": gain.std() * np.sqrt(len(gain)),
        f"gain, {RARELY} executions or fewer": gain[executions <= RARELY].sum(),
        "diagnostics ok": all(fit.diagnostics().ok for fit in fits),
    }


def main(
    path: Path, seeds: int = 3, modules: int | None = None, draws: int = 1000, control: bool = True
) -> pd.DataFrame:
    """Score several simulations, and as a control one in which the defect marks are shuffled."""
    table = pd.read_csv(path).iloc[2:]  # The first two rows are placeholders.
    table = table.sample(modules or len(table), random_state=0)
    table.index = pd.Index([f"m{i}" for i in table.index], name="component")
    defective = table.pop("defects").to_numpy(dtype=bool)
    rows = {f"seed {seed}": compare(table, defective, seed, draws) for seed in range(1, seeds + 1)}
    if control:
        rows["marks shuffled"] = compare(table, np.random.default_rng(0).permutation(defective), 1, draws)
    return pd.DataFrame.from_dict(rows, orient="index")


def blocks(table: pd.DataFrame) -> dict[str, str]:
    shown = table[["pooled", "gain", "standard error", "as separate tests", "diagnostics ok"]]
    rows = [
        (name.capitalize() + " (diagnostics failed)" * (not ok), *(f"{x:.0f}" for x in scores))
        for name, *scores, ok in shown.itertuples()
    ]
    head = ["Simulation", "Plain pooling", "Gain from metrics", "Its standard error", "As separate tests"]
    return {"metrics": markdown(head, rows)}


if __name__ == "__main__":
    results = main(Path(sys.argv[1]))
    print(results.round(1).to_string(), end="\n\n")
    publish("calibration.md", blocks(results))
