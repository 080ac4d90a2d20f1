"""HotROD under each prior, from counts derived from 1,886 real traces."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

import bayesrel as br
from case_studies.pages import markdown, publish

COUNTS = Path(__file__).with_name("hotrod.toml")


def main() -> pd.DataFrame:
    """Give the failure probability and its 95% interval under each prior, beside what was observed."""
    evidence = br.read(COUNTS)
    fits = {
        prior: br.Model(evidence, prior).fit(25_000, random_seed=1)
        for prior in ("pooled", "jeffreys", "uniform")
    }
    table = pd.DataFrame({prior: fit.failure_probability.to_dict() for prior, fit in fits.items()}).T
    observed = evidence.failed_runs / evidence.runs
    table["phantom failures"] = table["mean"] * evidence.runs - evidence.failed_runs
    table["holds the observed"] = (table["lower"] <= observed) & (observed <= table["upper"])
    return table


def blocks(table: pd.DataFrame) -> dict[str, str]:
    rows = [
        (
            f"`{prior}`",
            f"{row['mean']:.4f} ({row['lower']:.4f} to {row['upper']:.4f})",
            f"{row['phantom failures']:.1f}",
            "yes" if row["holds the observed"] else "no",
        )
        for prior, row in table.iterrows()
    ]
    head = ["Prior", "Failure probability (95% interval)", "Phantom failures", "Holds the observed share"]
    return {"hotrod": markdown(head, rows)}


if __name__ == "__main__":
    publish("calibration.md", blocks(main()))
