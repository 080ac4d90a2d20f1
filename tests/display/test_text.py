import pandas as pd
import pytest

import bayesrel as br
from bayesrel._analysis.importance.result import importance_text
from bayesrel._support import text
from tests.decisions.systems import branching, fitted, model, single


@pytest.mark.parametrize(
    ("value", "digits", "written"), [(999.6, 3, "1,000"), (120, 2, "120"), (1e-7, 3, "1e-7")]
)
def test_only_very_large_and_small_numbers_get_an_exponent(value, digits, written):
    assert text.number(value, digits) == written


def test_failed_runs_with_no_culprit_are_failures_seen():
    fit = fitted(
        """
        start = "a"
        components.a = { executions = 100, failures = 0 }
        transitions.a.probabilities.end = 1
        unattributed = [{ visits = { a = 1 }, runs = 20 }]
        """
    )
    assert "No failure was seen" not in fit._repr_html_()
    assert "Nothing has failed" not in repr(fit)


def test_shares_with_no_failure_behind_them_are_called_so():
    assert "Nothing has failed" in repr(fitted(branching(100)))
    assert "Nothing has failed" not in repr(fitted(branching(100, (0, 1, 0))))


def test_a_components_counts_include_those_of_the_units_like_it():
    runs = pd.DataFrame(
        {"run": range(30), "component": ["a"] * 10 + ["b"] * 20, "status": ["ok"] * 25 + ["failed"] * 5}
    )
    twins = model('components = { a = {}, b = { like = "a" } }')
    row = fitted(br.read(runs, twins), "uniform").component_table().loc["a"]
    assert (row.executions, row.failures) == (30, 5)
    assert row.failure_probability == pytest.approx(6 / 32, abs=0.01)


def test_a_stated_mix_is_told_from_the_observed_one():
    runs = pd.DataFrame({"run": range(4), "component": list("aabb"), "status": ["ok"] * 3 + ["failed"]})
    lines = repr(fitted(br.read(runs), mix={"a": 9, "b": 1})).splitlines()
    assert lines[0].startswith("Reliability of the stated mix")
    assert lines[2].startswith("Observed, in its own mix")


def test_a_gate_with_failed_diagnostics_quotes_no_probability():
    assert "%" not in repr(fitted(single(1000), draws=5).require(0.5))


def test_the_largest_contribution_comes_first_where_b_is_better():
    result = br.compare(fitted(branching(20_000, (10, 10, 90))), fitted(branching(20_000, (12, 10, 5))))
    assert repr(result).partition("By component")[2].splitlines()[2].startswith("  c ")


def test_sobol_columns_are_left_out_with_the_indices():
    assert "Sobol" not in importance_text(fitted(branching(100, (1, 1, 1))).importance(sobol_draws=0))


def test_a_notebook_shows_the_plot_of_a_sweep():
    figure = fitted(single(100, 5), draws=100).sweep("only", points=3).plot()
    assert figure._repr_png_().startswith(b"\x89PNG")
