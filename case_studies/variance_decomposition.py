"""Where the variance of a storefront's reliability comes from. The system and its counts are constructed.

Run ``python -m case_studies.variance_decomposition``.
"""

from __future__ import annotations

import math
import tempfile
from pathlib import Path

import pandas as pd

import bayesrel as br
from case_studies.pages import PAGES, markdown, publish

MODEL = PAGES.parent / "examples" / "storefront.toml"
PRIOR = "jeffreys"
MORE_TRIALS = 600


def fitted(text: str, draws: int = 100) -> br.Fit:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.toml"
        path.write_text(text)
        return br.Model(br.read(path), PRIOR).fit(draws, random_seed=1, progressbar=False)


def shares(fit: br.Fit) -> pd.DataFrame:
    """Set each component's share of the variance beside its Fussell-Vesely share of the failures."""
    analysis = fit.diagram()
    table = pd.DataFrame(
        {"failures": analysis.importance.fussell_vesely, "variance": analysis.variance.share}
    )
    # The three nodes count as one: together they take part in a failure whenever the database does.
    database = fit.diagram(of="database").importance.fussell_vesely["node"]
    table.loc["node", "failures"] /= database
    return table.dropna().sort_values("variance", ascending=False)


def methods(fit: br.Fit, text: str) -> pd.DataFrame:
    """Give the failure probability and its sd by four routes."""
    analysis, drawn = fit.diagram(), fit.failure_probability
    separate = fitted(text.replace('like = "node"', "executions = 80, failures = 2")).diagram()
    moments = {
        "exact posterior": analysis.exact,
        "the paper's estimator": analysis.estimator,
        "exact, replicas taken as separately tested": separate.exact,
    }
    rows = {name: (found.failure, math.sqrt(found.variance)) for name, found in moments.items()}
    return pd.DataFrame({"draws": (drawn.mean, drawn.sd), **rows}, index=["failure", "sd"]).T


def sd_after_testing(fit: br.Fit, text: str, name: str) -> float:
    """Give the sd if more trials of one component fail as often as those so far, to the nearest failure."""
    executions, failures = fit.evidence.components.loc[name, ["executions", "failures"]]
    more = f"executions = {MORE_TRIALS}, failures = {round(MORE_TRIALS * failures / executions)}"
    return math.sqrt(fitted(f"{text}\n[traced]\n{name} = {{ {more} }}").diagram().exact.variance)


def draw(table: pd.DataFrame, path: str | Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    titles = {"failures": "Failures that it takes part in", "variance": "Its part of the variance"}
    for panel, (column, title), colour in zip(panels, titles.items(), ("#777777", "#0072b2"), strict=True):
        bars = panel.barh(table.index, 100 * table[column], color=colour)
        panel.bar_label(bars, fmt="%.1f%%", padding=3)
        panel.set(title=title, xlim=(0, 100), xticks=[])
        panel.spines[["top", "right", "bottom"]].set_visible(False)
    panels[0].invert_yaxis()
    figure.suptitle("What fails most is not what is least known", fontweight="bold")
    figure.savefig(path, dpi=110)


def main(
    draws: int = 100_000, figure: Path = PAGES / "variance-decomposition.png"
) -> dict[str, pd.DataFrame]:
    text = MODEL.read_text()
    fit = fitted(text, draws)
    table = shares(fit)
    table["sd after testing"] = [sd_after_testing(fit, text, name) for name in table.index]
    tables = {"shares": table, "methods": methods(fit, text)}
    for found in tables.values():
        print(found.to_string(float_format="{:.3g}".format), end="\n\n")
    draw(table, figure)
    return tables


def blocks(tables: dict[str, pd.DataFrame]) -> dict[str, str]:
    exact = tables["methods"].drop("draws")
    rows = [(name.capitalize(), f"{failure:.3g}", f"{sd:.3g}") for name, failure, sd in exact.itertuples()]
    return {"variance": markdown(["Method", "Failure probability", "Standard deviation"], rows)}


if __name__ == "__main__":
    publish("papers.md", blocks(main()))
