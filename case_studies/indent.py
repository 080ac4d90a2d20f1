"""GNU Indent, beside Tables 2, 4 and 7 of Goseva-Popstojanova and Hamill.

Their paper, "Architecture-Based Software Reliability: Why Only a Few Parameters Matter?", omits the
transitions, so the model's are a stand-in with its expected visits. Run ``python -m case_studies.indent``.
"""

from __future__ import annotations

from matplotlib.figure import Figure

import bayesrel as br
from case_studies.pages import PAGES, markdown, publish
from case_studies.published import CASES, beside

PUBLISHED = {
    "mean": "0.968750 0.888889 0.998870 0.999931 0.999906 0.999920 0.999928 0.999947 0.999812",
    "variance": "9.17e-4 9.88e-3 1.28e-7 4.74e-9 8.74e-9 7.93e-10 8.74e-10 9.44e-10 1.77e-8",
    "sensitivity": "0.15 0.04 39.81 65.41 48.06 452.87 373.12 253.38 47.83",
    "visits": "0.22 0.06 59.48 97.74 71.79 676.24 557.43 378.47 71.47",
    "entropy": "1.0415 0.5033 1.2169 0.7861 0.0000 1.3975 1.4206 1.2981 1.2679",
}


def draw(fit, components, path):
    figure = Figure(figsize=(11, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    shares = components[["variance_share", "sobol_total", "failure_share"]].iloc[::-1, ::-1]
    shares.columns = ["share of the failures", "total Sobol index", "share of the variance"]
    shares.plot.barh(ax=left, color=["#8a8f98", "#d55e00", "#0072b2"], width=0.8, ylabel="")
    left.legend(frameon=False, reverse=True)
    left.spines[["top", "right"]].set_visible(False)
    fit.sweep("file6").plot(right)
    figure.savefig(path, dpi=100)


def main(draws=5000, figure=PAGES / "indent.png"):
    evidence = br.read(CASES / "indent.toml")
    fit = br.Model(evidence, "uniform").fit(draws, random_seed=1)
    found, counts = fit.importance(), evidence.components
    ours = found.components.sort_index()
    ours["mean"] = (counts["executions"] - counts["failures"] + 1) / (counts["executions"] + 2)
    ours["variance"] = ours["mean"] * (1 - ours["mean"]) / (counts["executions"] + 3)
    comparison = fit.compare_moments()
    lines = [
        (f"{column} of {name}", published, value)
        for column, figures in PUBLISHED.items()
        for (name, value), published in zip(ours[column].items(), figures.split(), strict=True)
    ]
    table = beside([*lines, ("reliability", "0.8602", br.solve(evidence).reliability)])
    shares = found.components[["variance_share", "rank_share", "sobol_total", "failure_share"]]
    print(table.to_string(), shares.round(3), found.fewest, comparison, sep="\n\n")
    means = fit.reliability.mean, br.Model(evidence).fit(draws, random_seed=1).reliability.mean
    draw(fit, found.components, figure)
    return table, found, means


def blocks(table, _, means):
    rows = []
    for column in ("mean", "variance", "sensitivity", "visits"):
        part = table[table.index.str.startswith(column)]
        gaps = (part["ours"] / part["published"].astype(float) - 1).abs()[~part["agrees"]]
        rows.append((column, part["agrees"].sum(), f"{100 * gaps.max():.2g}%" if len(gaps) else ""))
    published, ours, _ = table.loc["reliability"]
    return {
        "indent": markdown(
            ["Figure", "Files that agree to the last digit", "Greatest gap of the rest"], rows
        ),
        "indent-reliability": f"The published reliability is {published}, and ours at the observed fractions "
        f"{ours:.4f}.\nThe posterior mean is {means[0]:.3f} under the paper's uniform prior, "
        f"and {means[1]:.3f} under our default.",
    }


if __name__ == "__main__":
    publish("papers.md", blocks(*main()))
