from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import bayesrel as br
from case_studies import correlation as case_study
from tests.timed.models import evidence, model_text

FEW = {"executions": 1000, "failures": 2, "prior": [1, 1]}


def test_draws_that_are_too_unequal_get_the_greatest_correlation_and_are_counted(tmp_path):
    source = evidence({"a": FEW, "b": FEW}, structure="parallel(a, b)", correlations={("a", "b"): 0.6})
    fit = br.Model(source).fit(250, random_seed=1)
    a, b = fit._posterior.x
    stated = a * b + 0.6 * np.sqrt(a * (1 - a) * b * (1 - b))
    lowered = stated > np.minimum(a, b)
    np.testing.assert_allclose(fit._posterior.failure, np.minimum(stated, np.minimum(a, b)), rtol=1e-10)
    assert any(f"In {lowered.sum()} of the 1,000 draws" in note for note in fit.notes)
    pair = fit.correlation_sensitivity().iloc[0]
    assert pair["lowered"] == lowered.mean() > 0.1
    a, b = a.mean(), b.mean()
    assert pair["sensitivity"] == pytest.approx(-np.sqrt(a * (1 - a) * b * (1 - b)), rel=1e-9)
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").correlation_sensitivity().equals(fit.correlation_sensitivity())


def test_a_fit_refuses_what_its_means_cannot_have():
    specs = {"a": FEW, "b": {"executions": 1000, "failures": 400}}
    with pytest.raises(br.InputError, match=r"from 0 to 0\.06"):
        br.Model(evidence(specs, structure="series(a, b)", correlations={("a", "b"): 0.6})).fit(random_seed=1)


def test_without_correlations_there_is_no_sensitivity():
    with pytest.raises(br.InputError, match="no correlations"):
        br.Model(evidence({"a": FEW}, structure="series(a)")).fit(10).correlation_sensitivity()


def test_estimates_agree_with_pearsons_and_leave_out_runs_that_lack_one():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        (rng.random((3000, 3)) < 0.1) | (rng.random((3000, 1)) < [0.05, 0.05, 0]), columns=[*"abc"]
    )
    table = table.astype(float).mask(rng.random((3000, 3)) < 0.1)
    found = br.correlations(table, random_seed=1).table.set_index(["first", "second"])
    for pair in combinations("abc", 2):
        assert found.loc[pair, "observed"] == pytest.approx(table.corr().loc[pair], rel=1e-10)
    assert found.index[0] == ("a", "b")
    words = table.replace({0.0: "ok", 1.0: "failed"}).rename_axis("run").reset_index()
    visits = words.melt("run", var_name="component", value_name="status").dropna()
    for other in (words, visits):
        assert br.correlations(other, random_seed=1).table.set_index(["first", "second"]).equals(found)


def test_intervals_cover_the_truth():
    rng, both = np.random.default_rng(1), 0.02**2 + 0.2 * 0.02 * 0.98
    cells = pd.DataFrame({"a": ["failed", "failed", "ok", "ok"], "b": ["failed", "ok", "failed", "ok"]})
    covered = 0
    for counts in rng.multinomial(2000, [both, 0.02 - both, 0.02 - both, 0.96 + both], 150):
        pair = br.correlations(
            cells.assign(count=counts), ci_prob=0.8, draws=1000, random_seed=rng
        ).table.iloc[0]
        covered += pair["lower"] < 0.2 < pair["upper"]
    assert 105 <= covered <= 135  # Three standard errors either side of 120.


@pytest.mark.parametrize(
    ("content", "says"),
    [
        ("a,b\nok,fine\n", "line 2, column 'b'"),
        ("a,b\nok,1\n", "mixes"),
        ("a,b,count\nok,ok,-1\n", "whole number"),
        ("a\nok\n", "from 2 to"),
        ("a,b\n", "no rows"),
        ("run,a,b\n1,ok,\n2,,ok\n", "nothing to correlate"),
    ],
)
def test_bad_tables(content, says, cli, tmp_path):
    (tmp_path / "t.csv").write_text(content)
    outcome = cli("correlations", tmp_path / "t.csv")
    assert outcome.status == 2
    assert says in outcome.err


def test_the_command(cli, tmp_path):
    (tmp_path / "t.csv").write_text("a,b,count\nok,ok,900\nfailed,ok,40\nok,failed,40\nfailed,failed,20\n")
    assert 'between = ["a", "b"]\n  value = 0.291' in cli("correlations", tmp_path / "t.csv").out
    assert cli("correlations", tmp_path / "t.csv", "--json").json["correlations"][0]["both_failed"] == 20
    assert cli("correlations", tmp_path / "t.csv", "--component", "operation").status == 2
    model = model_text({"a": 0.1, "b": 0.2}, structure="series(a, b)", correlations={("a", "b"): 0.1})
    (tmp_path / "m.toml").write_text(model)
    found = cli("correlations", tmp_path / "m.toml", "--sensitivity", "--json").json["correlations"][0]
    assert (found["sensitivity"], found["greatest"]) == pytest.approx((0.12, 2 / 3))
    assert "0.12" in cli("correlations", tmp_path / "m.toml", "--sensitivity").out


def test_the_case_study(tmp_path):
    table, zones = case_study.main((0.0, 0.1), 100, tmp_path / "figure.png")
    assert table["mean"].tolist() == pytest.approx([1e-6, 1e-4, 1e-9, 1e-4], rel=0.1)
    assert list(zones.values()) == pytest.approx([1e-4, 1.11e-7, 1.33e-9], rel=0.01)
    assert case_study.blocks(zones)["correlation"] in (case_study.PAGES / "papers.md").read_text("utf-8")
    assert (tmp_path / "figure.png").stat().st_size > 0


@pytest.mark.parametrize("outcomes", ["visit", "run"])
def test_a_chain_with_no_failures_seen_has_finite_draws_and_derivatives(outcomes):
    specs = {name: {"executions": 500, "failures": 0} for name in "abcd"}
    rows = {"a": {"b": 0.5, "c": 0.5}, "b": {"a": 0.5, "d": 0.5}, "c": {"end": 1.0}, "d": {"end": 1.0}}
    source = evidence(specs, rows=rows, correlations=dict.fromkeys(combinations(specs, 2), 0.2))
    assert br.solve(source, outcomes=outcomes).failure_probability == 0
    posterior = br.Model(source, outcomes=outcomes).fit(50, random_seed=1)._posterior
    failure, slope = posterior.structure.gradient(posterior.x)
    assert np.isfinite(slope).all()
    np.testing.assert_allclose(failure, posterior.failure, rtol=1e-10)
    assert np.all(failure >= posterior.x[0] * (1 - 1e-9))  # Every run starts in `a`.


@pytest.mark.parametrize(
    ("counts", "truth"), [([0, 10, 10, 10**6], 0), ([0, 0, 10, 10**5], 0), ([20, 0, 0, 10**4], 1)]
)
def test_an_empty_cell_does_not_rule_out_what_most_likely_emptied_it(counts, truth):
    cells = pd.DataFrame({"a": ["failed", "failed", "ok", "ok"], "b": ["failed", "ok", "failed", "ok"]})
    pair = br.correlations(cells.assign(count=counts), random_seed=1).table.iloc[0]
    assert pair["lower"] <= truth <= pair["upper"] + 1e-15


def test_a_diagram_with_causes_has_cut_sets_and_the_exact_moments_of_shared_units():
    specs = {"a": FEW, "b": {"like": "a"}, "c": FEW, "zone": FEW, "region": 0.001}
    causes = {"zone": "ab", "region": ["zone", "c"]}
    source = evidence(specs, structure="parallel(a, b, c)", causes=causes)
    by_hand = evidence(specs, structure="series(region, parallel(series(zone, parallel(a, b)), c))")
    expected, found = br.moments(by_hand).exact, br.Model(source).fit(10, random_seed=1).diagram()
    for exact in (br.moments(source).exact, found.exact):
        assert (exact.failure, exact.variance) == pytest.approx(
            (expected.failure, expected.variance), rel=1e-10, abs=0
        )
    assert list(found.cut_sets["units"]) == [("region",), ("c", "zone"), ("a", "b", "c")]


def test_improvements_say_where_they_leave_no_room_for_a_correlation():
    source = evidence({"a": 0.1, "b": 0.1}, structure="parallel(a, b)", correlations={("a", "b"): 0.5})
    offers = [{"component": "a", "factor": 0.01, "cost": 1}]
    best = br.allocate({"budget": {"cost": 1}, "improvements": offers}, source)
    assert best.failure_probability == pytest.approx(0.001)
    assert any("too unequal" in note for note in best.notes)
