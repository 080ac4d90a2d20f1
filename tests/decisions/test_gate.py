import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesrel as br
from bayesrel._analysis.gate import monte_carlo_test
from bayesrel._analysis.gate.requirement import judge
from bayesrel._analysis.gate.threshold import opposite
from bayesrel._analysis.more_evidence import average_run
from bayesrel._support.text import chance
from tests.decisions.systems import branching, fitted, pair, single, uneven


def test_the_probability_is_the_betas():
    result = fitted(single(998), "uniform", draws=5000).require(0.999)
    assert result.probability == pytest.approx(1 - 0.999**999, abs=4 * result.mc_error)
    assert (result.verdict, result.met, bool(result)) == ("not enough evidence", False, False)
    # 1 - 0.999 ** (n + 1) reaches 0.95 at n = 2,994. m more are clean with chance 999 / (999 + m).
    assert 2994 - 998 <= result.more_runs <= 2200
    assert result.chance_clean == pytest.approx(999 / (999 + result.more_runs), abs=0.01)


@pytest.mark.parametrize(
    ("executions", "failures", "verdict"),
    [
        (10, 0, "not enough evidence"),
        (100, 1, "not enough evidence"),
        (1000, 5, "shown to be worse"),
        (9000, 0, "met"),
    ],
)
def test_only_failures_can_show_a_system_to_be_worse(executions, failures, verdict):
    result = fitted(single(executions, failures), "uniform").require(0.999)
    assert result.verdict == verdict
    assert (result.more_runs is None) == (verdict != "not enough evidence")
    assert (verdict if verdict != "met" else "Requirement MET") in repr(result)


@pytest.mark.parametrize("failures", [(0, 0, 0), (0, 1, 1)])
def test_the_runs_that_are_asked_for_pass_and_a_fifth_fewer_do_not(failures):
    before = branching(1500, failures)
    runs = fitted(before).require(0.999).more_runs
    assert fitted(before + branching(runs), seed=2).require(0.999).met
    assert fitted(before + branching(runs * 4 // 5), seed=2, draws=5000).failure_bound() > 0.001


def test_a_run_of_a_rate_is_a_mission():
    fit = fitted('structure = "a"\n[components]\na = { failures = 0, time = 1000 }', "uniform", time=10)
    needed = (stats.gamma.ppf(0.95, 1) / (-math.log(0.99) / 10) - 1000) / 10
    assert needed <= fit.require(0.99).more_runs <= 1.1 * needed


def test_an_average_run_makes_the_moves_that_were_counted():
    fit = fitted(branching(100_000))
    run = average_run(fit._posterior)
    counts = [count for row in fit._posterior.structure.rows for count in row.counts]
    np.testing.assert_allclose(run.moves, np.array(counts) / 100_000, rtol=1e-3)
    np.testing.assert_allclose(run.exposure, [1, 0.8, 0.2], rtol=1e-3)


def test_no_runs_would_do_past_a_known_component():
    text = 'structure = "series(a, b)"\n[components]\na = { reliability = 0.99 }\n'
    result = fitted(text + "b = { executions = 5, failures = 0 }").require(0.995)
    assert (result.verdict, result.more_runs) == ("shown to be worse", None)


def test_a_known_system_is_judged_exactly():
    fit = fitted('structure = "a"\n[components]\na = { failure_probability = 1e-9 }', draws=1)
    assert fit.require(0.999999999, 0.999999).met
    assert fit.require(0.999999999).method == "exact"
    assert fit.require(0.9999999991).verdict == "shown to be worse"


@given(st.integers(1, 15))
def test_nines_are_taken_as_written(nines):
    assert opposite(float("0." + "9" * nines)) == float(f"1e-{nines}")


def test_near_the_threshold_it_draws_more_and_repeatably():
    fit = fitted(single(3150), "uniform")  # The probability is 0.957.
    result = fit.require(0.999)
    assert result.met
    assert result.draws > 4000
    assert result == fit.require(0.999)


def test_a_gate_that_stays_in_doubt_does_not_pass(monkeypatch):
    monkeypatch.setattr(monte_carlo_test, "MOST_DRAWS", 20_000)
    result = fitted(single(998), "uniform").require(0.999, 1 - 0.999**999)
    assert (result.verdict, result.met, result.draws) == ("too close to call", False, 24_000)


def test_draws_that_all_agree_do_not_prove_a_high_confidence(monkeypatch):
    monkeypatch.setattr(monte_carlo_test, "MOST_DRAWS", 4000)
    result = fitted(single(100_000), "uniform").require(0.999, 0.99999)
    assert (result.probability, result.met) == (1.0, False)


def test_failed_diagnostics_never_pass(cli, cases):
    outcome = cli("fit", cases / "one-component.toml", "--draws", 5, "--require", 0.5, "--json")
    assert outcome.status == 3
    assert (outcome.json["requirement"]["met"], outcome.json["requirement"]["probability"]) == (False, 1)


def test_failed_diagnostics_of_further_draws_never_pass():
    first = monte_carlo_test.Estimate(0.951, 4000, 4000, True)
    more = replace(first, probability=0.99, sound=False)
    assert monte_carlo_test.accumulate(first, [more], 0.95).verdict(0.95) == "diagnostics failed"


@pytest.mark.parametrize("arguments", [(1,), (99.9,), (math.nan,), ("0.9",), (), (0.9, 1.0)])
def test_a_bad_requirement_is_refused(arguments):
    with pytest.raises(br.InputError, match=r"between 0 and 1|one number"):
        fitted(single(10), "uniform", draws=10).require(*arguments)


def test_a_probability_is_never_rounded_onto_the_confidence():
    assert chance(0.94996, 0.95) == "94.996%"
    assert chance(1.0, 0.95) == "over 99.9%"


def test_a_component_does_not_pass_on_the_record_of_the_others():
    result = fitted(uneven(500)).require(0.999)
    assert result.probability == pytest.approx(1 - 0.999**501, abs=0.03)
    assert result.verdict == "not enough evidence"
    assert 0.035 < 0.999 ** (500 + result.more_runs) <= 0.05
    assert fitted(uneven(500 + result.more_runs)).require(0.999).met


LIKE = '[components]\na = { executions = 10000, failures = 100 }\nb = { like = "a" }\nc = { like = "a" }'
LOOP = """
start = "a"
components.a = { executions = 1000, failures = 1 }
transitions.a = { probabilities = { a = 0.998, end = 0.002 } }
"""


@pytest.mark.parametrize(
    "text", [f'structure = "parallel(a, b, c)"\n{LIKE}', f'structure = "k_of_n(2, a, b, c)"\n{LIKE}', LOOP]
)
def test_shared_replicas_and_long_loops_do_not_hold_up_the_gate(text):
    fit = fitted(text)
    assert fit.require(failure_probability=1.15 * fit.failure_bound()).met


def test_the_runs_that_are_asked_of_a_redundant_system_are_not_too_many():
    runs = fitted(pair(100)).require(0.999999).more_runs
    assert fitted(pair(100 + runs), seed=2).require(0.999999).met
    assert not fitted(pair(100 + runs * 4 // 5), seed=2).require(0.999999).met


@pytest.mark.parametrize(
    ("structure", "failure", "units", "phantom"),
    [
        ("parallel(a, b)", lambda a, b: a * b, "ab", 1),
        ("parallel(a, b, c)", lambda a, b, c: a * b * c, "abc", 1),
        # Three cut sets share the effect of one.
        ("k_of_n(2, a, b, c)", lambda a, b, c: a * b + a * c + b * c - 2 * a * b * c, "abc", 3**-0.5),
    ],
)
def test_redundant_units_with_clean_tests_pass_only_what_those_rule_out(structure, failure, units, phantom):
    lines = "".join(f"{name} = {{ executions = 100, failures = 0 }}\n" for name in units)
    fit = fitted(f'structure = "{structure}"\n[components]\n{lines}')
    bound = np.quantile(failure(*np.random.default_rng(0).beta(phantom, 101, (len(units), 200_000))), 0.95)
    assert not judge(fit._posterior, 0.9 * bound, 0.95)
    assert judge(fit._posterior, 1.1 * bound, 0.95)
    # Equal units that get through all their tests one time in twenty must not pass.
    assert failure(*[1 - 0.05 ** (1 / (100 * len(units)))] * len(units)) < 0.9 * bound


def test_a_redundant_pair_does_not_pass_on_the_record_of_the_others():
    result = fitted(uneven(30, "parallel(new, spare)")).require(0.9999)
    assert result.probability < 0.3
    assert result.verdict == "not enough evidence"
    # The product of two standard exponentials is under 3.99 with a probability of 95%.
    assert (30 + result.more_runs) ** 2 * 1e-4 == pytest.approx(3.99, rel=0.2)
    assert fitted(uneven(30 + result.more_runs, "parallel(new, spare)")).require(0.9999).met


@pytest.mark.slow
def test_a_component_must_fit_in_the_room_that_the_others_leave():
    def beside_a_known(executions):
        tried = "".join(f"{name} = {{ executions = 1e6, failures = 0 }}\n" for name in "abcd")
        new = f"new = {{ executions = {executions}, failures = 0 }}\nknown = {{ failure_probability = 9e-4 }}"
        return fitted(f'structure = "series(a, b, c, d, new, known)"\n[components]\n{tried}{new}').require(
            0.999
        )

    result = beside_a_known(3000)
    assert result.probability == pytest.approx(1 - (1 - 1e-4) ** 3000, abs=0.03)
    assert result.verdict == "not enough evidence"
    # At 1e-4 it takes the system past the requirement, and gets through that many tests with this chance.
    assert 0.035 < (1 - 1e-4) ** (3000 + result.more_runs) <= 0.05
    assert beside_a_known(3000 + result.more_runs).met


def test_a_requirement_out_of_all_reach_is_not_blamed_on_the_model():
    result = fitted(single(100), "uniform").require(failure_probability=1e-25)
    assert (result.more_runs, result.notes[-1]) == (None, "No number of clean runs up to 1e+18 would do.")


def test_a_component_that_traces_seldom_reach_does_not_hold_up_the_gate():
    assert fitted(branching(3500, to_b=0.999)).require(0.999).met


def test_the_runs_that_are_asked_for_under_a_mix_are_said_to_follow_it():
    visits = pd.DataFrame({"run": range(200), "component": ["a", "b"] * 100, "status": "ok"})
    for mix in (None, {"a": 1, "b": 9}):
        result = fitted(br.read(visits), mix=mix).require(0.999)
        assert result.more_runs
        assert any("must follow the stated mix" in note for note in result.notes) == bool(mix)
