"""How much correlation costs a replicated service. The service and its test results are made up."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

import bayesrel as br
from case_studies.pages import PAGES, publish

FIGURE = PAGES / "correlation.png"
CORRELATIONS = (0.0, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3)
REPLICA = "{ executions = 100000, failures = 100 }"


def service(replicas: int, correlation: float = 0.0, zones: Sequence[Sequence[int]] = ()) -> br.Evidence:
    """Describe replicas of one build, any one of which can serve a request, and the zones that hold them."""
    names = [f"r{i}" for i in range(replicas)]
    lines = [f'structure = "parallel({", ".join(names)})"', "[components]", f"r0 = {REPLICA}"]
    lines += [f'{name} = {{ like = "r0" }}' for name in names[1:]]
    lines += [f"zone{i} = {{ failure_probability = 1e-4 }}" for i in range(len(zones))]
    for pair in combinations(names, 2):
        lines += ["[[correlations]]", f"between = {list(pair)}", f"value = {correlation}"]
    for i, held in enumerate(zones):
        lines += ["[[common_causes]]", f'component = "zone{i}"', f"takes_down = {[names[j] for j in held]}"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "service.toml"
        path.write_text("\n".join(lines) + "\n")
        return br.read(path)


def sweep(correlations: Sequence[float], draws: int) -> pd.DataFrame:
    """Fit two and three replicas at each correlation, with the least that other shocks would give."""
    rows = []
    for replicas in (2, 3):
        for correlation in correlations:
            fit = br.Model(service(replicas, correlation), "jeffreys").fit(draws, random_seed=1)
            failure = fit.failure_probability
            least = fit.correlation_range()[0] if correlation and replicas > 2 else np.nan
            rows.append((replicas, correlation, failure.mean, failure.lower, failure.upper, least))
    return pd.DataFrame(rows, columns=["replicas", "correlation", "mean", "lower", "upper", "least"])


def placements() -> dict[str, float]:
    """Solve three replicas that share nothing but their zones."""
    layouts = {"one zone": [(0, 1, 2)], "two zones": [(0, 1), (2,)], "three zones": [(0,), (1,), (2,)]}
    return {name: br.solve(service(3, zones=zones)).failure_probability for name, zones in layouts.items()}


def draw(table: pd.DataFrame, path: Path) -> None:
    """Plot the failure probability against the correlation."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for (replicas, part), colour in zip(table.groupby("replicas"), ("#0072B2", "#D55E00"), strict=True):
        alone, shared = part["mean"].iloc[0], part[part["correlation"] > 0]
        axes.plot(shared["correlation"], shared["mean"], color=colour, label=f"{replicas} replicas")
        axes.fill_between(
            shared["correlation"], shared["lower"], shared["upper"], color=colour, alpha=0.2, lw=0
        )
        axes.axhline(alone, color=colour, linestyle=":", label=f"{replicas}, independent")
    axes.plot(
        shared["correlation"], shared["least"], "--", color=colour, label="3, if shocks strike only pairs"
    )
    axes.set(xscale="log", yscale="log", xlabel="Correlation between replicas", ylabel="Failure probability")
    axes.set_title("With shared failures, a third replica adds little", loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper left", ncols=2, fontsize=9)
    figure.savefig(path, dpi=110)


def main(
    correlations: Sequence[float] = CORRELATIONS, draws: int = 1000, figure: Path = FIGURE
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Print the tables of the case study, and draw its figure."""
    table, zones = sweep(correlations, draws), placements()
    print(table.to_string(index=False, float_format="{:.2g}".format))
    for name, failure in zones.items():
        print(f"{name}: {failure:.2g}")
    draw(table, figure)
    return table, zones


def blocks(zones: dict[str, float]) -> dict[str, str]:
    figures = ", ".join(f"{failure:.1e} in {name}".replace("e-0", "e-") for name, failure in zones.items())
    return {
        "correlation": "Naming the cause settles it. Three replicas that share only their zones, each down "
        f"with probability 1e-4,\nfail with probability {figures}."
    }


if __name__ == "__main__":
    publish("papers.md", blocks(main()[1]))
