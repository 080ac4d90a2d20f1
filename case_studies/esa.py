"""The European Space Agency's antenna program, in three versions, beside the published tables.

The figures are from Goseva-Popstojanova and Kamavaram, "Uncertainty Analysis of Software Reliability Based
on Method of Moments", and Goseva-Popstojanova and Hamill, "Architecture-Based Software Reliability: Why Only
a Few Parameters Matter?". Run ``python -m case_studies.esa``.
"""

from __future__ import annotations

import pandas as pd
from matplotlib.figure import Figure

import bayesrel as br
from case_studies.pages import PAGES, markdown, publish
from case_studies.published import CASES, beside

VERSIONS = {"A": "esa-a-fixed-rows.toml", "B": "esa-b.toml", "C": "esa-c.toml"}
# Mean, variance and coefficient of variation, to first and then second order: Tables 1 and 2.
MOMENTS = {
    "A": ("0.7601 0.0068 0.1085", "0.7601 0.0068 0.1085"),
    "B": ("0.8782 0.0035 0.0671", "0.8782 0.0035 0.0671"),
    "C": ("0.6261 0.0106 0.1640", "0.6314 0.0101 0.1589"),
}
# Tables 3, 5 and 6 of the second paper.
COMPONENTS = {
    "entropy": "0.9747 0.7773 0.0000",
    "sensitivity": "0.9019 0.5000 0.3215",
    "visits": "1.0000 0.5933 0.4571",
}
TRANSITIONS = {
    ("parser", "compute"): "0.7034",
    ("parser", "end"): "0.8428",
    ("compute", "format"): "0.4173",
    ("compute", "end"): "0.4173",
}


def moments_table(comparisons):
    return beside(
        (f"{version}, {order}, {name}", published, getattr(getattr(comparisons[version], order), name))
        for version, orders in MOMENTS.items()
        for order, figures in zip(("first_order", "second_order"), orders, strict=True)
        for name, published in zip(("mean", "variance", "cv"), figures.split(), strict=True)
    )


def importance_table(found):
    components, moves = found.components, found.transitions.set_index(["from", "to"])["sensitivity"]
    lines = [
        (f"{column} of {name}", published, components.loc[name, column])
        for column, figures in COMPONENTS.items()
        for name, published in zip(("parser", "compute", "format"), figures.split(), strict=True)
    ]
    lines += [
        (f"sensitivity of {a} -> {b}", published, moves[a, b]) for (a, b), published in TRANSITIONS.items()
    ]
    lines.append(("components' variance share", "0.94", components["variance_share"].sum()))
    lines.append(("components' rank share", "0.932", components["rank_share"].sum()))
    return beside(lines)


def main(draws=50_000, figure=PAGES / "esa.png"):
    def fit(name):
        return br.Model(br.read(CASES / name)).fit(draws, random_seed=1)

    comparisons = {version: fit(name).compare_moments() for version, name in VERSIONS.items()}
    uncertain_rows = fit("esa-a.toml")
    moments, importance = moments_table(comparisons), importance_table(uncertain_rows.importance())
    everything = {**comparisons, "A, uncertain rows": uncertain_rows.compare_moments()}
    posteriors = pd.DataFrame(
        {
            version: {name: getattr(found.posterior, name) for name in ("mean", "variance", "lower", "upper")}
            | {f"{end} to second order": getattr(found.second_order, end) for end in ("lower", "upper")}
            | {order: found.trusts(order) for order in ("first_order", "second_order")}
            for version, found in everything.items()
        }
    )
    print(moments.to_string(), importance.to_string(), posteriors.to_string(), sep="\n\n")
    canvas = Figure(figsize=(12, 3.8), layout="constrained")
    for ax, (version, found) in zip(canvas.subplots(1, 3), comparisons.items(), strict=True):
        found.plot(ax)
        ax.set_title(f"Version {version}", loc="left")
        ax.get_legend().set_visible(version == "B")
    canvas.savefig(figure, dpi=100)
    return moments, importance, posteriors


def blocks(moments, importance):
    table = pd.concat([moments, importance])
    rows = [
        (name.replace("_", " "), row.published, f"{row.ours:.{len(row.published) - 2}f}")
        for name, row in table[~table["agrees"]].iterrows()
    ]
    return {
        "esa-count": f"Of {len(table)} published moments, entropies, sensitivities and shares, "
        f"{table['agrees'].sum()} agree to the last printed digit. These do not:",
        "esa-differences": markdown(["Figure", "Published", "Ours"], rows),
    }


if __name__ == "__main__":
    publish("papers.md", blocks(*main()[:2]))
