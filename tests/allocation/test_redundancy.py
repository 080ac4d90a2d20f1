import copy
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesrel as br
from tests.allocation.problems import dynamic_programme, exact, known_failures, random_problem


def single(options, units=(1, 3), **rest):
    return {"subsystems": [{"units": list(units), "options": options}], **rest}


def agrees_with_brute_force(seed):
    problem = random_problem(seed)
    designs = known_failures(problem)
    if not designs:
        with pytest.raises(br.InputError, match="No design fits"):
            br.allocate(problem)
        return
    found = br.allocate(problem)
    assert found.failure_probability == pytest.approx(float(min(q for q, _ in designs)), rel=1e-11, abs=0)
    assert all(found.used[name] <= most for name, most in problem["budget"].items())
    assert found.optimal


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_the_optimum_is_that_of_brute_force_in_exact_arithmetic(seed):
    agrees_with_brute_force(seed)


@pytest.mark.slow
@pytest.mark.study
def test_many_more_optima():
    for seed in range(200):
        agrees_with_brute_force(seed)


@pytest.mark.parametrize("seed", range(12))
def test_the_cheapest_design_that_reaches_a_target(seed):
    problem = random_problem(seed) | {"budget": {"cost": 100}}
    designs = sorted(known_failures(problem), key=lambda design: design[0])
    target = 1 - max(float(designs[len(designs) // 2][0]) * 1.01, 1e-13)
    reaching = [(used["cost"], q) for q, used in designs if q <= 1 - exact(target)]
    found = br.allocate(problem | {"target": target})
    assert (found.used["cost"], found.failure_probability) == pytest.approx(min(reaching), rel=1e-9, abs=0)


@pytest.mark.parametrize("mixing", [False, True])
@pytest.mark.parametrize(("cost", "weight", "power"), [(130, 159, 1), (90, 140, 6)])
def test_fyffe_agrees_with_a_dynamic_programme(cases, mixing, cost, weight, power):
    """With each failure probability to the sixth power, the differences between designs are below 1e-12."""
    problem = tomllib.loads((cases / "fyffe.toml").read_text())
    problem |= {"mixing": mixing, "budget": {"cost": cost, "weight": weight}}
    typed = copy.deepcopy(problem)
    for part, other in zip(problem["subsystems"], typed["subsystems"], strict=True):
        part["units"] = other["units"] = [1, 5]
        for option, same in zip(part["options"], other["options"], strict=True):
            option["reliability"] = 1 - (1 - option["reliability"]) ** power
            same["failure_probability"] = 1 - option["reliability"]
            del same["reliability"]
    assert br.allocate(typed).failure_probability == pytest.approx(
        dynamic_programme(problem), rel=1e-10, abs=0
    )


def test_fractional_costs_fill_a_budget_exactly():
    found = br.allocate(single([{"reliability": 0.9, "cost": 0.1}], (1, 9), budget={"cost": 0.3}))
    assert found.design["units"].tolist() == [3]
    assert found.used == {"cost": 0.3}


def test_a_budget_is_not_overstepped_by_a_hair():
    """The solver's tolerance would let every subsystem take the better unit."""
    options = [{"reliability": 0.9, "cost": 1}, {"reliability": 0.99, "cost": 2.000000000000001}]
    found = br.allocate({"budget": {"cost": 8}, "subsystems": [{"units": 1, "options": options}] * 4})
    assert found.reliability == pytest.approx(0.9 * 0.99**3)


def test_amounts_too_fine_for_64_bits():
    options = [{"reliability": 0.9, "cost": 1 / 3}, {"reliability": 0.99, "cost": 1e6}]
    found = br.allocate(
        {"budget": {"cost": 1e6 + 1}, "subsystems": [{"units": [1, 4], "options": options}] * 2}
    )
    assert found.reliability == pytest.approx((1 - 1e-4) ** 2)


def test_perfect_and_useless_units():
    options = [{"reliability": 0, "cost": 1}, {"reliability": 1, "cost": 2}]
    assert br.allocate(single(options, budget={"cost": 9})).used == {"cost": 2}
    assert br.allocate(single(options, budget={"cost": 1})).reliability == 0


def test_with_no_most_units_the_budget_is_the_limit():
    problem = {"budget": {"cost": 40}, "subsystems": [{"options": [{"reliability": 0.9, "cost": 1}]}]}
    assert br.allocate(problem).failure_probability == pytest.approx(1e-40, rel=1e-12, abs=0)


def test_an_infeasible_budget_names_only_the_limit_that_binds():
    problem = single(
        [{"reliability": 0.9, "cost": 1, "weight": 2.5}], (2, 3), budget={"cost": 9, "weight": 4}
    )
    with pytest.raises(
        br.InputError, match="'weight' is limited to 4, and the smallest design needs 5"
    ) as error:
        br.allocate(problem)
    assert "cost" not in str(error.value)


@pytest.mark.parametrize("copies", [1, 3])
def test_limits_that_bind_only_together(copies):
    options = [
        {"reliability": 0.9, "cost": 1, "weight": 5, "power": 1},
        {"reliability": 0.9, "cost": 5, "weight": 1, "power": 1},
    ]
    most = 3 * copies - 1
    problem = {
        "budget": {"power": 50, "cost": most, "weight": most},
        "subsystems": [{"options": options}] * copies,
    }
    needed = {1: 5, 3: 11}[copies]
    with pytest.raises(br.InputError, match=f"'cost' from {most} to {needed}, or 'weight'") as error:
        br.allocate(problem)
    assert "power" not in str(error.value)


def test_a_target_out_of_reach_says_what_can_be_had():
    with pytest.raises(br.InputError, match=r"cost 2 of 2\) gives 0\.01"):
        br.allocate(single([{"reliability": 0.9, "cost": 1}], budget={"cost": 2}, target=0.999))


@pytest.mark.parametrize(("options", "most"), [(30, 30), (1, 10**9)])
def test_a_problem_too_large_is_refused(options, most):
    offered = [{"reliability": 0.9, "cost": 1 + i} for i in range(options)]
    with pytest.raises(br.InputError, match="too large"):
        br.allocate(single(offered, (1, most), budget={"cost": 1e12}, mixing=True))


def test_the_time_limit_refuses_rather_than_guesses(cases):
    with pytest.raises(br.InputError, match="`time_limit`"):
        br.allocate(cases / "fyffe.toml", time_limit=1e-9)


@pytest.mark.slow
def test_the_case_study(tmp_path):
    from case_studies.fyffe import PAGES, blocks, main

    optima, cautious = main(weights=[170, 191], figure=tmp_path / "figure.png")
    assert optima.loc[170, "one kind"] == pytest.approx(0.970015002327, abs=1e-11)
    assert optima.loc[191, "mixing"] == pytest.approx(0.986811015873, abs=1e-11)
    assert cautious.lower_bound > cautious.frontier["lower_bound"].iloc[0] + 0.02
    assert blocks(optima, cautious)["fyffe"] in (PAGES / "papers.md").read_text("utf-8")
    assert (tmp_path / "figure.png").stat().st_size > 10_000
