"""How often the intervals hold the truth on random simulated systems. Run it as a module for the table."""

import random
import sys

import pandas as pd
import pytest

import bayesrel as br
from case_studies.pages import markdown, publish
from tests.calls.systems import random_system

SIZES = (5, 10, 20, 50, 100, 200)
RUNS = 10_000
QUESTIONS = 8
SLACK = 1e-3
"""The truth is often at an end of the range, as with "every run fails", which draws only come close to."""


def study(repeats, first_seed=0):
    rows = []
    for seed in range(first_seed, first_seed + repeats * len(SIZES)):
        system = random_system(size := SIZES[seed % len(SIZES)], seed)
        evidence = system.evidence(RUNS, seed)
        edges = evidence.to_dict()["calls"]
        fit = br.Model(evidence).fit(500, chains=2, random_seed=seed, progressbar=False)
        rows.append(
            judge(
                "today",
                size,
                br.Model(evidence, calls=True)
                .fit(500, chains=2, random_seed=seed, progressbar=False)
                .failure_probability,
                system.failure(),
                True,
            )
        )
        seen = sorted({edge["to"] for edge in edges})
        for name in random.Random(seed).sample(seen, min(QUESTIONS, len(seen))):
            known = fewest_errors(edges, name) >= 20
            worse, down = fit.whatif(improve={name: 0.1}).after, fit.whatif(down=name).after
            rows.append(judge("ten times worse", size, worse, system.worse(name).failure(), known))
            rows.append(judge("down", size, down, system.down(name).failure(), known))
    return pd.DataFrame(rows)


def fewest_errors(edges, name):
    """Give the fewest errors that were seen in any call on the way to a component."""
    above, fewest = [name], float("inf")
    for callee in above:
        for edge in edges:
            if edge["to"] == callee:
                fewest = min(fewest, edge["errors"])
                above += [edge["from"]] * (edge["from"] not in above)
    return fewest


def judge(question, size, summary, truth, known):
    held = summary.lower * (1 - SLACK) <= truth <= summary.upper * (1 + SLACK)
    return {
        "question": question,
        "size": size,
        "held": held,
        "error": abs(summary.mean / truth - 1),
        "known": known,
    }


def summary(rows):
    known = rows[rows.known].groupby("question").error
    found = rows.groupby("question").held.agg(questions="size", held="mean")
    return found.assign(well_seen=known.size(), median_error=known.median())


@pytest.mark.slow
@pytest.mark.study
def test_intervals_hold_the_truth_nine_times_in_ten():
    table = summary(study(3)).drop("today")
    assert (table.held >= 0.9).all()
    assert (table.median_error < 0.2).all()


if __name__ == "__main__":
    results = study(*map(int, sys.argv[1:]))
    print(summary(results), results.pivot_table("held", "question", "size"), sep="\n")
    rows = [
        (
            row.Index.capitalize(),
            row.questions,
            f"{row.held:.0%}",
            f"{row.median_error:.0%} (of {row.well_seen:.0f})",
        )
        for row in summary(results).drop("today").itertuples()
    ]
    publish(
        "outages.md", {"simulated": markdown(["Question", "Asked", "Interval holds", "Median error"], rows)}
    )
