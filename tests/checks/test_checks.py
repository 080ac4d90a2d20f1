"""Each check on runs with a known fault, and each remedy that it names."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesrel as br
from bayesrel._analysis.checks import failed_cheap_checks
from bayesrel._evidence import Counts, EvidenceData, Frozen, Tally, Timeline
from bayesrel._public_evidence import data_of
from tests.checks import systems
from tests.checks.systems import DAY, EPOCH, disguised, draw, shop

NAMES = ["fit", "memory", "mixture", "bursts", "drift", "prior"]


def fitted(evidence, **options):
    return br.Model(evidence, **options).fit(250, random_seed=1)


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def timed_table(chances, rng):
    """Runs of one visit, a minute apart, that fail with these probabilities."""
    status = np.where(rng.random(len(chances)) < chances, "failed", "ok")
    time = pd.date_range("2024-05-01", periods=len(chances), freq="min", tz="UTC")
    return pd.DataFrame({"run": range(len(chances)), "component": "a", "status": status, "time": time})


def test_runs_from_the_model_pass_every_check_and_add_no_note(rng):
    fit = fitted(draw(shop(), 5000, rng))
    checks = fit.check()
    assert list(checks) == NAMES
    assert checks.table["ok"].all()
    assert checks["prior"].p_value is None
    assert not any("check fails" in note for note in fit.notes)
    for panel in (panel for check in checks.values() for panel in check.panels):
        assert len(panel.labels) == len(panel.observed) == len(panel.predicted) == len(panel.upper)
        assert np.all(np.less_equal(panel.lower, panel.upper))
    assert json.loads(json.dumps(checks.to_dict(), allow_nan=False)) == checks.to_dict()
    with pytest.raises(KeyError, match="Did you mean 'bursts'"):
        checks["burst"]


def test_memory_is_found_and_order_2_mends_it(rng):
    evidence = disguised(systems.remembering(0.8), 2000, rng)
    fit = fitted(evidence)
    memory = fit.check()["memory"]
    assert (memory.ok, memory.matters) == (False, True)
    assert "'db' goes to" in memory.message
    (found,) = [finding for finding in fit.findings if finding.code == "check-memory-fails"]
    assert "what-if predictions are off" in found.message
    assert fit.notes[-1].endswith("br.Model(fit.evidence, order=2).fit()")
    mended = fitted(evidence, order=2).check()
    assert mended["memory"].ok is None
    assert not mended.failed


def test_kinds_of_request_are_found_and_by_entry_mends_them(rng):
    evidence = disguised(systems.two_kinds(), 3000, rng)
    assert {"fit", "mixture"} <= set(fitted(evidence).check().failed)
    assert not fitted(evidence, by_entry=True).check().failed


@pytest.mark.parametrize("mix", [{"write": 1}, {"read": 9, "write": 1}])
def test_a_stated_mix_is_checked_against_the_observed_traffic(rng, mix):
    evidence = disguised(systems.two_kinds(loops=(0.1, 0.9)), 3000, rng)
    check = fitted(evidence, mix=mix).check()["fit"]
    assert check.ok
    assert check.panels[0].predicted[0] == pytest.approx(evidence.failed_runs, rel=0.1)


def test_by_entry_mends_a_component_that_fails_by_kind(rng):
    evidence = disguised(systems.two_kinds(True, (0.5, 0.5), (0.01, 0.1)), 2000, rng)
    mixture = fitted(evidence).check()["mixture"]
    assert (mixture.ok, mixture.matters) == (False, True)
    assert "'db' fails" in mixture.message
    assert fitted(evidence, by_entry=True).check()["mixture"].ok


def test_unnamed_kinds_show_in_run_lengths(rng):
    mixture = fitted(disguised(systems.two_kinds(False), 3000, rng)).check()["mixture"]
    assert mixture.ok is False
    assert "`operation` column" in mixture.message


def runs_of(paths):
    return pd.DataFrame(
        [(run, name, "ok") for run, path in enumerate(paths) for name in path],
        columns=["run", "component", "status"],
    )


@pytest.mark.parametrize("kinds", [("wd", "w" + "d" * 10), ("wac", "wbdddddf")])
def test_kinds_that_each_keep_to_one_length_leave_a_gap(kinds):
    mixture = fitted(runs_of(kinds * 100)).check()["mixture"]
    assert (mixture.ok, mixture.matters) == (False, True)
    assert "fall into groups, with 0 runs" in mixture.message


@pytest.mark.parametrize("path", ["wac", "wdddddf"])
def test_runs_that_are_all_alike_are_one_kind(path):
    assert fitted(runs_of([path] * 200)).check()["mixture"].ok is True


def test_a_stated_reliability_that_the_runs_deny_fails_fit(rng, tmp_path):
    (tmp_path / "claim.toml").write_text("[components]\na = { reliability = 0.999 }\n")
    check = fitted(br.read(timed_table(np.full(1000, 0.05), rng), tmp_path / "claim.toml")).check()["fit"]
    assert (check.ok, check.matters) == (False, True)
    assert "model file" in check.message


def test_bursts_are_not_drift_and_the_remedy_widens_as_the_check_says(rng):
    evidence = draw(shop(), 10_000, rng, np.where(rng.random(300) < 0.05, 15.0, 0.5))
    plain, mended = fitted(evidence, bursts=False), fitted(evidence, bursts=True)
    assert (plain.check()["bursts"].ok, plain.check()["drift"].ok) == (False, True)
    # In a burst, runs fail sooner than the average failure probability predicts.
    assert plain.check()["fit"].ok or "come in bursts" in plain.check()["fit"].message
    said = float(re.search(r"about ([\d.]+) times as wide", plain.check()["bursts"].message)[1])
    assert mended.failure_probability.sd / plain.failure_probability.sd == pytest.approx(said, rel=0.35)
    assert not mended.check().failed
    assert "already allows" in mended.check()["bursts"].message


def test_one_long_incident_is_a_burst_and_not_drift(rng):
    evidence = br.read(timed_table(np.repeat([0.01, 0.4, 0.01], [600, 500, 3900]), rng))
    assert fitted(evidence).check().failed == ("bursts",)


def test_one_bad_day_in_ten_is_a_burst_and_not_drift(rng):
    table = timed_table(np.repeat([0.01] * 4 + [0.3] + [0.01] * 5, 200), rng)
    table["time"] = pd.date_range("2024-05-01", periods=10).repeat(200)
    assert fitted(table).check().failed == ("bursts",)


@pytest.mark.parametrize("order", [1, -1])
def test_a_short_incident_at_an_end_may_be_either(rng, order):
    checks = fitted(timed_table(np.repeat([0.5, 0.01], [60, 1940])[::order], rng)).check()
    assert checks.failed == ("bursts", "drift")


def test_drift_is_not_bursts_and_its_since_selects_the_later_runs(rng):
    table = timed_table(np.repeat([0.01, 0.2], [3000, 1000]), rng)
    checks = fitted(br.read(table)).check()
    assert checks.failed == ("drift",)
    later = br.read(table, since=re.search(r'since="(.+?)"', checks["drift"].message)[1])
    assert later.runs == pytest.approx(1000, abs=60)
    assert not fitted(later).check().failed


def test_with_two_distinct_times_drift_is_tested_and_bursts_are_not(rng):
    table = timed_table(np.repeat([0.01, 0.2], 500), rng).assign(
        time=np.repeat(["2024-05-01", "2024-05-02"], 500)
    )
    checks = fitted(br.read(table)).check()
    assert (checks["drift"].ok, checks["bursts"].ok) == (False, None)
    assert "a burst would look the same" in checks["drift"].message


def test_a_slight_fault_in_a_trillion_runs_fails_but_does_not_matter():
    def counts(runs, failed):
        tallies = {"executions": {"a": runs}, "failures": {"a": failed}, "starts": {"a": runs}}
        tallies["transitions"] = {("a", "end"): runs - failed}
        return Counts(runs, failed, **{name: Tally(tally) for name, tally in tallies.items()})

    windows = {i: counts(10**10, 10**6 + 10**4 * (i >= 50)) for i in range(100)}
    evidence = br.Evidence(
        EvidenceData(Counts.summed(windows.values()), timeline=Timeline(40, Frozen(windows)))
    )
    checks = fitted(evidence).check()
    assert checks.failed == ("drift",)
    assert checks["drift"].matters is False
    assert "slight" in checks["drift"].message


@pytest.mark.parametrize("name", ["cheung.toml", "bridge.toml", "esa-a.toml", "correlated-chain.toml"])
def test_a_model_file_supports_only_the_prior_check(cases, name):
    checks = fitted(br.read(cases / name)).check()
    assert [name for name, check in checks.items() if check.ok is not None] == ["prior"]
    assert all(check.p_value is None for check in checks.values())


def test_runs_without_times_or_failures_support_no_check_of_time(rng):
    table = timed_table(np.zeros(200), rng)
    for runs, reason in ((table, "same outcome"), (table.drop(columns="time"), "`time` column")):
        checks = fitted(br.read(runs)).check()
        assert (checks["bursts"].ok, checks["drift"].ok, checks["fit"].ok) == (None, None, True)
        assert reason in checks["drift"].message


def test_the_prior_is_noted_only_where_the_one_in_use_drives_the_answer(rng):
    evidence = draw(systems.tangle(30, 1, 0.1, 1e-4), 2000, rng)
    pooled = fitted(evidence)
    prior = pooled.check()["prior"]
    assert (prior.ok, prior.matters) == (False, False)
    assert not any("`prior`" in note for note in pooled.notes)
    uniform = fitted(evidence, prior="uniform")
    assert prior.priors["uniform"].mean == pytest.approx(uniform.failure_probability.mean, rel=0.05)
    (note,) = [note for note in uniform.notes if note.startswith("The `prior`")]
    assert all(f"under {name}" in note for name in ("pooled", "uniform", "jeffreys"))


def test_components_that_never_ran_borrow_nothing(tmp_path):
    counts = "{ executions = 1000, failures = 1 }"
    unseen = "\n".join(f"{name} = {{ executions = 0, failures = 0 }}" for name in "bcde")
    (tmp_path / "m.toml").write_text(
        f'structure = "series(a, b, c, d, e)"\n[components]\na = {counts}\n{unseen}'
    )
    assert fitted(br.read(tmp_path / "m.toml")).failure_bound() > 0.94


def test_the_notes_are_the_same_for_a_seed(rng):
    evidence = disguised(systems.two_kinds(), 300, rng)
    first, second = (failed_cheap_checks(fitted(evidence, prior="uniform")._posterior) for _ in range(2))
    assert first == second != ()


def test_hotrod_fails_mixture_until_it_is_split_by_entry(public_data):
    evidence = br.read(public_data("hotrod-jaeger.json.gz"))
    fit = fitted(evidence)
    assert any(note.startswith("The `mixture` check fails") for note in fit.notes)
    assert not any("`prior`" in note for note in fit.notes)
    assert fitted(evidence, by_entry=True).check()["mixture"].ok


def test_windows_partition_the_runs_and_each_is_the_fit_of_its_own(rng):
    table = timed_table(np.repeat([0.01, 0.2], 1000), rng)
    windows = fitted(br.read(table)).by_window(4).table
    assert (len(windows), windows["runs"].sum()) == (4, 2000)
    for window in windows.itertuples():
        alone = br.read(table, since=window.start.isoformat(), until=window.end.isoformat())
        assert (alone.runs, alone.failed_runs) == (window.runs, window.failed_runs)
        assert window.mean == pytest.approx(fitted(alone, bursts=False).failure_probability.mean)


def test_windows_say_what_they_leave_out(rng):
    evidence = draw(shop(), 500, rng) + br.Evidence(
        replace(data_of(draw(shop(), 70, rng)), timeline=Timeline())
    )
    result = fitted(evidence, order=2).by_window(2)
    assert result.table["start"].iloc[0].value <= EPOCH + DAY // 50
    assert "in no window: 70." in " ".join(result.notes)
    assert "plain model" in " ".join(result.notes)


def test_windows_refuse_bad_arguments_and_runs_without_times(rng, cases):
    with pytest.raises(br.InputError, match="from 1 to 128"):
        fitted(draw(shop(), 50, rng)).by_window(0)
    with pytest.raises(br.InputError, match="time of each run"):
        fitted(br.read(cases / "shop.csv")).by_window()


def test_the_commands_exit_0_whatever_the_checks_find(cli, rng, tmp_path):
    timed_table(np.repeat([0.01, 0.2], 1000), rng).to_csv(path := tmp_path / "runs.csv", index=False)
    shown, given = cli("check", path, "--seed", 1), cli("check", path, "--seed", 1, "--json")
    assert (shown.status, given.status) == (0, 0)
    assert shown.out.startswith("Checks that fail: 1 of")
    assert list(given.json["checks"]) == NAMES
    assert given.json["checks"]["drift"]["ok"] is False
    assert list(given.json["checks"]["prior"]["priors"]) == ["pooled", "uniform", "jeffreys"]
    assert len(cli("windows", path, "--windows", 3, "--json").json["windows"]) == 3
    assert "2024-05-01T" in cli("windows", path, "--windows", 2).out


@pytest.mark.slow
def test_runs_with_no_culprit_are_checked_and_fitted_by_window(rng):
    fit = br.Model(br.read(systems.outcomes_only(2000, rng))).fit(200, tune=300, chains=2, random_seed=1)
    # The study measures the other checks on such runs, but without the sampler that `fit` depends on.
    assert not any(note.startswith("The `fit` check") for note in fit.notes)
    windows = fit.by_window(2).table
    assert windows["mean"].tolist() == pytest.approx(
        (windows["failed_runs"] / windows["runs"]).tolist(), rel=0.05
    )
