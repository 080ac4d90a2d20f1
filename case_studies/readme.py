"""The README's table and picture, from real traces: ``python -m case_studies.readme FOLDER``.

The folder holds `hotrod-live/normal.json.gz`: 200 requests to Jaeger's HotROD demo (Apache-2.0), version
1.31, recorded for this project.
"""

from __future__ import annotations

import sys
from pathlib import Path

from matplotlib.figure import Figure

import bayesrel as br
from case_studies.pages import PAGES, markdown, publish

TRACES = "hotrod-live/normal.json.gz"
README = "../../README.md"
PICTURE = PAGES.parent / "hotrod.png"


def fitted(traces: Path) -> br.Fit:
    """Fit as ``bayesrel fit TRACES --seed 1`` does."""
    return br.Model(br.read(traces)).fit(random_seed=1)


def blocks(fit: br.Fit) -> dict[str, str]:
    """Answer the three questions."""
    now, best = fit.reliability, fit.whatif().outcomes[0]
    outages = fit.whatif(outages=True).outages
    fixed, down = 1 - best.failure_probability.mean, outages["driver"].failure_probability
    rows = [
        (
            "How reliable is it?",
            "`fit`",
            f"{now.mean:.1%} of requests succeed (95% interval {now.lower:.1%} to {now.upper:.1%}).",
        ),
        (
            "What should we fix?",
            "`whatif`",
            f"`{best.component}`. Were it ten times better, {fixed:.1%} would succeed.",
        ),
        (
            "What if it goes down?",
            "`whatif --outages`",
            f"Without `driver`, {down.lower:.0%} to {down.upper:.0%} would fail. "
            f'For `route`, which never failed, the answer is "{outages["route"].dependency}".',
        ),
    ]
    return {"answers": markdown(["Question", "Command", "Answer"], rows)}


def picture(fit: br.Fit) -> Figure:
    """Draw the call graph beside the posterior."""
    figure = Figure(figsize=(10.5, 3.3), dpi=150, layout="constrained")
    graph, posterior = figure.subplots(1, 2, width_ratios=(7, 5))
    fit.plot("architecture", graph)
    fit.plot("posterior", posterior)
    return figure


if __name__ == "__main__":
    result = fitted(Path(sys.argv[1]) / TRACES)
    publish(README, blocks(result))
    picture(result).savefig(PICTURE)
