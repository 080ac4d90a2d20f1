from decimal import Decimal, localcontext
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm, null_space

import bayesrel as br
from bayesrel._readers.modelfile.toml import read_model
from bayesrel._structures.timed import chain as timed_chain
from tests.timed.models import assert_derivatives, at_point, evidence, model_text, random_rows, rate


def random_program(seed, size, ends):
    rng = np.random.default_rng(seed)
    names = [f"c{i}" for i in range(size)]
    specs = {name: rate(10 ** rng.uniform(-3, -1), 10 ** rng.uniform(-1, 0.5)) for name in names}
    return specs, random_rows(rng, names, ends)


def generator(specs, rows, number=float):
    """The moves of a program that starts again, and its failure rates."""
    names = list(rows)
    moves = np.full((len(names), len(names)), number(0))
    for i, name in enumerate(names):
        for target, share in rows[name].items():
            j = 0 if target == "end" else names.index(target)
            moves[i, j] += number(share) / number(specs[name]["mean_time"])
            moves[i, i] -= number(share) / number(specs[name]["mean_time"])
    return moves, np.array([number(specs[name]["failure_rate"]) for name in names])


@given(st.integers(0, 10**6), st.integers(1, 6), st.booleans())
@settings(max_examples=20)
def test_agrees_with_dense_linear_algebra(seed, size, ends):
    specs, rows = random_program(seed, size, ends)
    moves, rates = generator(specs, rows)
    killed, shares = moves - np.diag(rates), null_space(moves.T, 1e-9)[:, 0] if size > 1 else np.ones(1)
    found = br.solve(evidence(specs, rows=rows), time=30)
    assert found.reliability == pytest.approx(expm(30 * killed)[0].sum(), rel=1e-10)
    assert found.measures["mttf"] == pytest.approx(-np.linalg.inv(killed)[0].sum(), rel=1e-10)
    assert found.measures["failure_rate"] == pytest.approx(-np.linalg.eigvals(killed).real.max(), rel=1e-9)
    assert found.measures["steady_state_failure_rate"] == pytest.approx(
        shares @ rates / shares.sum(), rel=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize("ends", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_agrees_with_storm(seed, ends, tmp_path):
    stormpy = pytest.importorskip("stormpy")
    specs, rows = random_program(seed, 5, ends)
    names = [*rows, "failed"]
    lines = ["ctmc", "module m", f"s: [0..{len(names)}] init 0;"]
    for i, name in enumerate(rows):
        moves = [
            f"{share / specs[name]['mean_time']!r}:(s'={0 if target == 'end' else names.index(target)})"
            for target, share in rows[name].items()
        ]
        lines.append(f"[] s={i} -> {' + '.join(moves)} + {specs[name]['failure_rate']!r}:(s'=5);")
    (tmp_path / "m.sm").write_text("\n".join([*lines, "endmodule"]))
    program = stormpy.parse_prism_program(str(tmp_path / "m.sm"), prism_compatibility=True)
    questions = stormpy.parse_properties("P=? [F<=20 s=5]; T=? [F s=5]", context=program)
    chain = stormpy.build_model(program, questions)
    failure, mttf = (stormpy.model_checking(chain, asked).get_value(0) for asked in questions)
    found = br.solve(evidence(specs, rows=rows), time=20)
    assert found.failure_probability == pytest.approx(failure, abs=1e-6)
    assert found.measures["mttf"] == pytest.approx(mttf, rel=1e-6)


def precise_reliability(moves, rates, time):
    step = (moves - np.diag(rates)) * Decimal(time) / 2**120
    total = np.eye(len(rates), dtype=int) + step + step @ step / 2 + step @ step @ step / 6
    for _ in range(120):
        total = total @ total
    return total[0].sum()


@pytest.mark.parametrize("time", [1e-7, 1.0, 1e6, 1e9])
@pytest.mark.parametrize("scale", [1.0, 1e-12])
def test_stiff_rates_and_tiny_failures_keep_their_digits(time, scale):
    specs = {"a": rate(0.0, 1e-6), "b": rate(1e-9 * scale, 1e3), "c": rate(1e-3 * scale, 1e-6)}
    rows = {"a": {"b": 2.0**-30, "c": 1 - 2.0**-30}, "b": {"a": 1.0}, "c": {"a": 0.5, "c": 0.5}}
    found = br.solve(evidence(specs, rows=rows), time=time)
    with localcontext(prec=150):
        moves, rates = generator(specs, rows, Decimal)
        failure = 1 - precise_reliability(moves, rates, time)
        late, later = (precise_reliability(moves, rates, t) for t in (10**6, 2 * 10**6))
        hazard = (late / later).ln() / 10**6
    assert found.failure_probability == pytest.approx(float(failure), rel=1e-12, abs=0)
    assert found.measures["failure_rate"] == pytest.approx(float(hazard), rel=1e-12, abs=0)


def test_a_failure_far_down_a_path_keeps_its_digits():
    names = [f"c{i:02}" for i in range(25)]
    specs = {name: rate(float(name == names[-1]), 1.0) for name in names}
    rows = {a: {b: 1.0} for a, b in pairwise([*names, "end"])}
    with localcontext(prec=150):
        expected = 1 - precise_reliability(*generator(specs, rows, Decimal), 0.125)
    found = br.solve(evidence(specs, rows=rows), time=0.125)
    assert found.failure_probability == pytest.approx(float(expected), rel=1e-11, abs=0)


def test_one_run_is_the_plain_chain_of_the_visits_failure_probabilities():
    specs, rows = random_program(1, 5, True)
    odds = {name: spec["failure_rate"] * spec["mean_time"] for name, spec in specs.items()}
    plain = evidence({name: value / (1 + value) for name, value in odds.items()}, rows=rows)
    expected = br.solve(plain).failure_probability
    assert br.solve(evidence(specs, rows=rows)).failure_probability == pytest.approx(expected, rel=1e-13)
    with_time = br.solve(evidence(specs, rows=rows), time=5)
    assert with_time.measures["run_failure_probability"] == pytest.approx(expected, rel=1e-13)


def test_a_component_with_no_rate_fails_per_visit_and_takes_no_time():
    specs, rows = {"gate": 0.01, "work": rate(0.002, 4.0)}, {"gate": {"work": 1.0}, "work": {"end": 1.0}}
    found, hazard = br.solve(evidence(specs, rows=rows), time=50), 0.002 + 0.01 / 4
    assert found.reliability == pytest.approx(0.99 * np.exp(-50 * hazard), rel=1e-13)
    assert found.measures["mttf"] == pytest.approx(0.99 / hazard, rel=1e-13)
    assert found.measures["failure_rate"] == pytest.approx(hazard, rel=1e-13)
    assert found.measures["steady_state_failure_rate"] == pytest.approx(hazard, rel=1e-13)
    assert any("'gate'" in note for note in found.notes)


def test_a_diagram_within_a_timed_chain_is_tried_at_each_visit():
    specs = {"db": {"structure": "parallel(x, y)"}, "x": 0.1, "y": 0.1, "work": rate(0.002, 4.0)}
    source = evidence(specs, rows={"db": {"work": 1.0}, "work": {"end": 1.0}})
    assert br.solve(source, time=50).reliability == pytest.approx(0.99 * np.exp(-50 * 0.0045), rel=1e-13)
    structure, point = at_point(source, time=50)
    assert structure.rates == {"work"}
    assert structure.component_failure(point[:3]) == pytest.approx([0.008 / 1.008, 0.1, 0.1])


def test_the_long_run_of_a_chain_that_settles_in_one_of_two_loops():
    specs = {"a": rate(0.5, 1.0), "b": rate(0.01, 1.0), "c": rate(0.1, 1.0)}
    rows = {"a": {"b": 0.25, "c": 0.75}, "b": {"b": 1.0}, "c": {"c": 1.0}}
    found = br.solve(evidence(specs, rows=rows), time=1).measures
    assert found["failure_rate"] == pytest.approx(0.01, rel=1e-13)
    assert found["steady_state_failure_rate"] == pytest.approx(0.25 * 0.01 + 0.75 * 0.1, rel=1e-13)
    assert found["mttf"] == pytest.approx((1 + 0.25 * 100 + 0.75 * 10) / 1.5, rel=1e-13)


def test_what_may_never_fail_has_an_infinite_time_to_failure():
    specs, rows = {"a": rate(0.5, 1.0), "b": rate(0.0, 1.0)}, {"a": {"b": 1.0}, "b": {"b": 1.0}}
    found = br.solve(evidence(specs, rows=rows), time=1e4)
    assert found.failure_probability == pytest.approx(1 / 3, rel=1e-13)
    assert dict(found.measures) == {"mttf": np.inf, "failure_rate": 0, "steady_state_failure_rate": 0}


@pytest.mark.parametrize(("time", "ends"), [(None, True), (20.0, True), (20.0, False)])
def test_derivatives(time, ends):
    specs, rows = random_program(4, 5, ends)
    assert_derivatives(*at_point(evidence(specs | {"c0": 0.02, "c3": 0.01}, rows=rows), time=time))


def test_derivatives_of_a_stiff_chain():
    specs = {"a": rate(1e-15, 1e-6), "b": rate(3e-15, 1e-3), "c": rate(1e-12, 1e-6)}
    rows = {"a": {"b": 0.25, "c": 0.75}, "b": {"a": 1.0}, "c": {"a": 0.5, "b": 0.5}}
    assert_derivatives(*at_point(evidence(specs, rows=rows), time=1e6))


def test_a_large_chain_gets_a_bound_that_holds_or_a_refusal(monkeypatch):
    specs, rows = random_program(2, 6, True)
    source = evidence(
        {name: rate(s["failure_rate"] / 1e4, s["mean_time"]) for name, s in specs.items()}, rows=rows
    )
    exact = br.solve(source, time=1e5).failure_probability
    structure, point = at_point(source, time=1e5)
    blame = structure.blame(point[:, None])
    monkeypatch.setattr(timed_chain, "MOST_PRODUCTS", 1)
    found = br.solve(source, time=1e5)
    bound = float(found.notes[-1].split("relative ")[1].split()[0])
    assert 0 < abs(found.failure_probability / exact - 1) < bound < 1e-2
    np.testing.assert_allclose(structure.blame(point[:, None]), blame, rtol=1e-3)
    with pytest.raises(br.InputError, match="too large"):
        br.solve(source, time=1)


def test_a_counted_program_that_never_ends_gets_no_end():
    text = model_text({"a": rate(0.1, 1.0), "b": rate(0.0, 1.0)}, rows={"a": {"b": 1}, "b": {"a": 1}})
    structure, _ = at_point(br.Evidence(read_model(text.replace("probabilities", "counts"), "m")), time=3)
    assert all("end" not in row.targets for row in structure.rows)
    assert structure.visits(np.array([0.1, 0.0, 1, 1, 1])) == pytest.approx([1.5, 1.5])


@pytest.mark.parametrize(
    ("specs", "rows", "time", "says"),
    [
        ({"a": rate(0.1, 1.0)}, {"a": {"a": 1.0}}, None, "`time`"),
        ({"a": rate(0.1)}, {"a": {"end": 1.0}}, 1, "mean_time"),
        ({"a": 0.1}, {"a": {"end": 1.0}}, 1, "needs failure rates"),
        ({"a": rate(0.1, 1.0)}, {"a": {"end": 1.0}}, -1, "0 or more"),
        ({"a": rate(0.1, 1.0)}, {"a": {"end": 1.0}}, float("nan"), "0 or more"),
        ({"a": rate(0.1, 1.0), "b": 0.1}, {"a": {"b": 1.0}, "b": {"b": 1.0}}, 1, "no time passing"),
        ({"a": {"structure": "parallel(b)"}, "b": rate(1.0, 1.0)}, {"a": {"end": 1.0}}, 1, "its parts"),
    ],
)
def test_refusals(specs, rows, time, says):
    with pytest.raises(br.InputError, match=says):
        br.solve(evidence(specs, rows=rows), time=time)


@pytest.mark.parametrize("causes", [{}, {"power": "ab"}])
def test_a_curve_from_the_long_run_rate_bounds_its_earliest_time(causes, monkeypatch):
    specs = {"a": rate(1e-6, 1.0), "b": rate(3e-6, 2.0)} | dict.fromkeys(causes, rate(1e-7))
    never_ends = {"a": {"b": 1.0}, "b": {"a": 1.0}}
    fit = br.Model(evidence(specs, rows=never_ends, causes=causes), time=1e6).fit(10)
    exact = fit.reliability_over_time([1e4, 1e6])
    assert not exact.attrs["notes"]
    monkeypatch.setattr(timed_chain, "MOST_PRODUCTS", 1)
    curve = fit.reliability_over_time([1e4, 1e6])
    bound = float(curve.attrs["notes"][0].split("relative ")[1].split()[0])
    assert bound / 100 < (curve["failure_mean"] / exact["failure_mean"] - 1).abs().max() < bound


@pytest.mark.parametrize("failure_rate", [1e-40, 1e40])
@pytest.mark.parametrize("mean_time", [1e-40, 1e40])
def test_the_most_extreme_sizes_that_are_taken_give_the_exponential(failure_rate, mean_time):
    specs = dict.fromkeys("ab", rate(failure_rate, mean_time))
    found = br.solve(evidence(specs, rows={"a": {"b": 1.0}, "b": {"a": 0.5, "end": 0.5}}), time=1.7e308)
    rates = [found.measures[key] for key in ("failure_rate", "steady_state_failure_rate")]
    np.testing.assert_allclose([*rates, 1 / found.measures["mttf"]], failure_rate, rtol=1e-9)
    assert found.failure_probability == pytest.approx(1)


@pytest.mark.parametrize("spec", [rate(1e-3, 1e-300), rate(1e-120, 1.0), rate(1e300, 1.0)])
def test_sizes_beyond_those_are_refused(spec):
    with pytest.raises(br.InputError, match="another unit of time"):
        br.solve(evidence({"a": spec}, rows={"a": {"end": 1.0}}), time=1)


@pytest.mark.parametrize("options", [{}, {"outcomes": "run"}])
def test_the_cost_of_a_solve_is_that_of_its_matrices(options):
    names = list("abcde")
    rows = random_rows(np.random.default_rng(0), names)
    structure, point = at_point(
        evidence(dict.fromkeys(names, rate(1e-3, 1.0)), rows=rows), time=100, **options
    )
    states = 5 * 2**4 if options else 5  # Each component, with each set of the others that is down.
    assert states**2 < structure.cost(point) < 20 * states**2
