"""A simulated map of where the method of moments fails: few executions, long loops and rare failures.

Run ``python -m case_studies.where_moments_fail``.
"""

from __future__ import annotations

import itertools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import bayesrel as br
from case_studies.pages import PAGES

EXECUTIONS = (10, 100, 1000, 10_000, 100_000)
LAPS = (1, 10, 100, 1000)


def components(rng, executions, failure):
    counts = zip("abc", rng.binomial(executions, failure, 3), strict=True)
    return "".join(
        f"components.{name} = {{ executions = {executions}, failures = {n} }}\n" for name, n in counts
    )


def loop(rng, executions, laps, failure):
    """Three components in a ring that a run goes round `laps` times, on average."""
    ends = rng.binomial(executions, 1 / laps)
    return (
        f'start = "a"\n{components(rng, executions, failure)}'
        "transitions.a.probabilities.b = 1\ntransitions.b.probabilities.c = 1\n"
        f"transitions.c.counts = {{ a = {executions - ends}, end = {ends} }}"
    )


def replicas(rng, executions, failure):
    return f'structure = "parallel(a, b, c)"\n{components(rng, executions, failure)}'


# By title: the name of what varies beside the executions, its values, and the simulated model.
SYSTEMS = {
    "A loop; 1 visit in 1,000 fails": ("Laps a run", LAPS, lambda rng, n, laps: loop(rng, n, laps, 1e-3)),
    "A loop; 1 visit in a million fails": ("Laps a run", LAPS, lambda rng, n, laps: loop(rng, n, laps, 1e-6)),
    "Three in parallel": ("Failure probability of each", (0.1, 0.01, 0.001, 0.0001), replicas),
}


def judged(toml, rng):
    """Give each order's verdict, and its worst gap as a multiple of the tolerance."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.toml").write_text(toml)
        model = br.Model(br.read(Path(folder, "model.toml")))
    found = model.fit(5000, random_seed=rng, progressbar=False).compare_moments()
    for order, gaps in found.to_dict()["comparison"].items():
        worst = max(
            abs(gaps[name]["gap"]) / gaps[name]["tolerance"] for name in ("mean", "sd", "lower", "upper")
        )
        yield order, found.trusts(order) is True, worst


def draw(table, repeats, path):
    figure = Figure(figsize=(11.5, 6), layout="constrained")
    panels = itertools.product(("first_order", "second_order"), SYSTEMS)
    for ax, (order, title) in zip(figure.subplots(2, len(SYSTEMS)).ravel(), panels, strict=True):
        label, values, _ = SYSTEMS[title]
        cells = table[(table["system"] == title) & (table["order"] == order)].groupby(["value", "executions"])
        gaps, trusted = (
            c.unstack().loc[list(values)] for c in (cells["gap"].median(), cells["trusted"].sum())
        )
        image = ax.imshow(gaps, norm=LogNorm(1 / 30, 30), cmap="RdBu_r", origin="lower", aspect="auto")
        for (row, column), count in np.ndenumerate(trusted):
            colour = "black" if 0.15 < gaps.iloc[row, column] < 7 else "white"
            ax.text(column, row, f"{count}/{repeats}", ha="center", va="center", color=colour)
        ax.set_xticks(range(gaps.shape[1]), [f"$10^{{{np.log10(n):g}}}$" for n in gaps.columns])
        ax.set_yticks(range(len(values)), [f"{value:,}" for value in values])
        ax.set(xlabel="Executions of each component", ylabel=label)
        ax.set_title(f"{title}\n{order.replace('_', ' ')}", loc="left", fontsize=10)
    figure.colorbar(image, ax=figure.axes, label="Worst gap, in tolerances (median)", extend="both")
    figure.savefig(path, dpi=95)


def main(executions=EXECUTIONS, repeats=5, figure=PAGES / "where-moments-fail.png"):
    rng = np.random.default_rng(1)
    lines = [
        (title, value, n, *verdict)
        for title, (_, values, simulated) in SYSTEMS.items()
        for value, n, _ in itertools.product(values, executions, range(repeats))
        for verdict in judged(simulated(rng, n, value), rng)
    ]
    table = pd.DataFrame(lines, columns=["system", "value", "executions", "order", "trusted", "gap"])
    print(table.pivot_table("trusted", ["system", "order", "value"], "executions", "sum").to_string())
    draw(table, repeats, figure)
    return table


if __name__ == "__main__":
    main()
