import numpy as np
import pytest

from case_studies import decisions, pages
from case_studies.simulated_chains import call_graph


def test_simulated_runs_fail_where_the_chain_says():
    chain, runs = call_graph(6, np.random.default_rng(0)).failing(0.2), 1_000_000
    counts = chain.runs(runs, np.random.default_rng(1)).components
    assert counts.failures.sum() / runs == pytest.approx(0.2, abs=0.002)
    np.testing.assert_allclose(counts.failures / counts.executions, chain.q, rtol=0.05)


@pytest.mark.slow
def test_the_study_runs_and_draws(tmp_path):
    gate, *others = decisions.main(tmp_path / "figure.png", small=True)
    assert (gate.loc[1] == 0).all()
    assert "| One component | 0.0% |" in pages.rewritten("decisions.md", decisions.blocks(gate, *others))
    assert (tmp_path / "figure.png").stat().st_size > 10_000


@pytest.mark.slow
@pytest.mark.parametrize("name", decisions.gate_systems())
def test_the_gate_passes_few_that_just_miss(name):
    chain = decisions.gate_systems()[name]
    assert 0.03 < decisions.worst_case(chain, (0, 2, 30), draws=5000) <= 0.07
    assert 0.02 < decisions.false_passes(chain, 3.3, 10, np.random.default_rng(0)) <= 0.07


@pytest.mark.slow
def test_compare_names_the_component_that_got_worse():
    found = decisions.compare_study(20, (10,))
    assert found.loc[(10, 5.0), "named alone"] >= 0.9
    assert found.loc[(10, 1.0), "any named"] <= 0.1


@pytest.mark.slow
def test_the_plan_beats_even_and_by_usage_testing():
    (found,) = decisions.plan_study(8, 4, ["width, unequal costs"]).to_dict("records")
    assert found["plan"] < min(found["even"], found["usage"])


@pytest.mark.slow
def test_uneven_tests_fool_neither_the_posterior_nor_the_gate():
    gate, posterior = decisions.uneven_tests(30)
    assert max(gate, posterior) <= 0.07
