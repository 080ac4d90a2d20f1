"""The case study's committed counts, its arithmetic, and the figures that its page states."""

import ast

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrel as br
from case_studies import seeded_faults as study

RESULTS = pd.read_csv(study.DATA / "results.csv")
PAGE = study.FIGURE.with_suffix(".md").read_text(encoding="utf-8")


@pytest.mark.parametrize("module", study.SEEDED)
def test_each_version_follows_the_rule_and_its_counts_agree(module):
    version = study.VERSIONS[module]
    *refused, taken = (fault["failed"] for fault in version["tried"])
    assert not any(failed and failed <= 230 for failed in refused)
    assert 0 < version["fitted"]["failed"] + version["held_out"]["failed"] == taken <= 230
    for visits in study.VISITS:
        evidence = br.read(study.DATA / f"{module}.{visits}.toml")
        assert (evidence.runs, evidence.failed_runs) == (230, version["fitted"]["failed"])


def test_the_predictive_interval_is_the_beta_binomial():
    draws = stats.beta(9, 223).ppf((np.arange(4000) + 0.5) / 4000)
    assert study.predicted(draws, 230) == tuple(stats.betabinom(230, 9, 223).ppf([0.025, 0.975]))


def test_faults_are_one_change_inside_a_function():
    record = pytest.importorskip("case_studies.seeded_faults_record", reason="It needs POSIX.")
    source = "N = 1\ndef f(x, y=2):\n    return x < 3 and y"
    changed = {ast.unparse(ast.parse(text).body[1].body) for _, text in record.mutants(source, "seed")}
    assert changed == {"return x >= 3 and y", "return x < 4 and y", "return x < 3 or y"}


def test_the_page_states_the_results():
    assert study.blocks(RESULTS)["seeded-faults"] in PAGE
    assert RESULTS["diagnostics_ok"].all()
    by_module = RESULTS.set_index("module")
    misled, raised = by_module.loc["sqlparse.engine.grouping"], by_module[by_module["fitted_failed"] > 30]
    assert (misled["top"] == "sqlparse.sql").all() and (misled["top_share"] > 0.5).all()
    assert (raised["rank"] == 1).all() and (raised["top_share"] > 0.95).all()


@pytest.mark.parametrize(
    "module", ["sqlparse.utils", pytest.param("sqlparse.engine.grouping", marks=pytest.mark.slow)]
)
def test_a_fit_gives_the_published_row(module):
    """The first has a culprit for every failure. The second, a miss, has failures with none."""
    row = study.main([module], ["every"], draws=500).iloc[0]
    published = RESULTS.set_index(["module", "visits"]).loc[module, "every"]
    assert (row["top"], row["held"]) == (published["top"], published["held"])
    assert row["top_share"] == pytest.approx(published["top_share"], abs=0.03)
    assert row["expected"] == pytest.approx(published["expected"], rel=0.06)
