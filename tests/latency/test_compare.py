"""`compare` says whether B is slower, and why."""

import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import bayesrel as br
from bayesrel._analysis.compare.latency import compare_latency
from case_studies import latency as study
from tests.latency.traces import Visit, shop, spans


def latency(a, b):
    """Compare without fitting, which latency has no use for."""
    return compare_latency(br.read(a)._data, br.read(b)._data, 0.95, 0.95)[0]


@pytest.fixture(scope="module")
def usual():
    return shop(0)


@pytest.mark.parametrize(
    ("fault", "culprit"),
    [
        ({"times": {"db": 5}}, "db"),
        ({"times": {"web": 5}}, "web"),
        ({"times": {"index": 3}}, "index"),
        ({"times": {"db": 5, "ads": 8}}, "db"),  # ads is off the critical path.
        ({"network": {"tax": 20}}, "tax"),
        ({"network": {"cart": 20}, "queries": 1}, "cart"),
        ({"network": {"web": 40}}, "web"),
        ({"queries": 6}, "db"),
    ],
)
def test_the_cause_is_ranked_first(usual, fault, culprit):
    found = latency(usual, shop(1, **fault))
    assert (found.verdict, found.ranking[0]) == ("worse", culprit)


def test_added_times_hold_the_truth_and_add_up():
    def runs(seed, extra):
        rng = np.random.default_rng(seed)
        calls = (
            (Visit("db", rng.exponential(10) + extra), Visit("tax", rng.exponential(5))) for _ in range(300)
        )
        return spans(Visit("web", 3, steps) for steps in calls)

    found = latency(runs(0, 0), runs(1, 20))
    table = found.components
    assert table["added"].sum() == pytest.approx(found.added.mean)
    for name, truth in (("db", 0.02), ("tax", 0), ("web", 0)):
        assert table.loc[name, "added_lower"] <= truth <= table.loc[name, "added_upper"]
    width = table.loc["db", "added_upper"] - table.loc["db", "added_lower"]
    assert width == pytest.approx(2 * 1.96 * 0.01 * np.sqrt(2 / 300), rel=0.35)
    assert latency(runs(1, 20), runs(0, 0)).verdict == "better"


@pytest.mark.parametrize("entry", [None, "/*"])
def test_a_shift_in_traffic_is_no_slowdown(entry):
    found = br.compare(shop(0, searches=0.1, entry=entry), shop(1, searches=0.8, entry=entry), random_seed=1)
    assert found.latency.verdict == "unclear"
    assert "traffic-shifted" in {finding.code for finding in found.findings}


def test_a_new_component_is_found():
    before, after = (
        spans([Visit("web", 5, (*first, Visit("db", 10)))] * 50) for first in ((), [Visit("auth", 30)])
    )
    found = latency(before, after)
    assert (found.verdict, found.ranking[0]) == ("worse", "auth")


def test_crossing_the_edge_of_a_bin_is_no_slowdown():
    edge = 2**26 / 1e6
    assert latency(*(spans([Visit("web", edge + by)] * 500) for by in (-0.01, 0.01))).verdict == "unclear"


def test_a_gate_judges_errors_alone_and_says_so_even_from_saved_fits(usual, tmp_path):
    slow = shop(1, times={"db": 10})
    for name, table in (("a.nc", usual), ("b.nc", slow)):
        br.Model(br.read(table)).fit(random_seed=1).save(tmp_path / name)
    found = br.compare(br.load(tmp_path / "a.nc"), br.load(tmp_path / "b.nc"), margin=0.05)
    assert found.met
    assert repr(found).index("B is much slower") < repr(found).index("By component")
    assert (
        json.loads(json.dumps(found.to_dict(), allow_nan=False))["latency"] == latency(usual, slow).to_dict()
    )
    timed = br.compare(*(br.read(t, slower_than="GET /cart=60ms") for t in (usual, slow)), margin=0.05)
    assert (timed.met, timed.responsible[0]) == (False, "db")
    assert timed.latency.to_dict() == found.latency.to_dict()
    assert "much-slower" not in {finding.code for finding in timed.findings}


def test_a_slower_release_does_not_pass_for_being_counted_without_the_deadline(tmp_path):
    before, after = shop(1, times={"db": 5}), shop(2, times={"db": 20})
    timed, gate = br.read(before, slower_than="60ms"), {"margin": 0.05, "random_seed": 1}
    br.write_model(timed, tmp_path / "a.toml")
    for a, deadline in ((timed, None), (timed, "10s"), (tmp_path / "a.toml", None)):
        found = br.compare(a, br.read(after, slower_than=deadline), **gate)
        assert found.margin.verdict == "stopped by a caution"
    assert br.compare(timed, after, accept="different-deadlines", **gate).met
    alike = br.compare(tmp_path / "a.toml", timed, **gate)
    assert "different-deadlines" not in {finding.code for finding in alike.findings}


def test_a_component_that_only_varies_is_not_responsible_for_missed_deadlines():
    def read(seed, db):
        cache = np.random.default_rng(seed).uniform(10, 90, 300)
        return br.read(
            spans(Visit("web", 1, (Visit("db", db), Visit("cache", ms))) for ms in cache), slower_than="150ms"
        )

    found = br.compare(read(0, 10), read(1, 100), random_seed=1)
    assert (found.verdict, found.latency.ranking[0]) == ("worse", "db")
    assert found.responsible == ("db",)
    assert found.components["contribution"]["db"] == pytest.approx(found.difference.mean, abs=0.005)


@pytest.mark.parametrize(("replicas", "name"), [(1, "tax-7f8d7d756d-k7b90"), (2, "tax")])
def test_the_new_pods_of_a_release_are_compared_with_the_old(replicas, name):
    def on_pods(table, release):
        replica = (table["trace_id"].str[1:].astype(int) % replicas).astype(str)
        return table.assign(service=table["service"] + f"-{release}-k7b9" + replica)

    before, after = shop(0), shop(1, times={"tax": 8})
    found, plain = (
        latency(on_pods(before, "5c95b49cff"), on_pods(after, "7f8d7d756d")),
        latency(before, after),
    )
    assert found.ranking[0] == name
    assert found.components["added"].tolist() == pytest.approx(plain.components["added"].tolist())


def test_a_slow_link_is_found_though_the_baseline_never_used_it():
    refund = Visit("web", 4, (Visit("refund", 5, wait=300),), "POST /refund")
    rare = spans([refund] * 5).assign(trace_id=lambda table: "r" + table["trace_id"])
    assert latency(shop(0), pd.concat([shop(1), rare])).ranking[0] == "refund"


def test_sampling_that_favours_slow_runs_is_undone():
    def kept(rate):
        slow, quick = (spans([Visit("web", ms)] * n) for ms, n in ((100, 100), (10, round(900 * rate))))
        quick["trace_id"] += "q"
        return br.read(slow, sampling="ok=1,failed=1") + br.read(quick, sampling={"ok": rate, "failed": rate})

    found = br.compare(kept(1), kept(0.1), random_seed=1).latency
    assert (found.verdict, found.ratio.mean) == ("unclear", pytest.approx(1))


def test_it_is_null_without_durations(usual):
    untimed = pd.DataFrame({"run": [1], "component": ["web"], "status": ["ok"]})
    assert br.compare(usual, untimed, random_seed=1).to_dict()["latency"] is None


@pytest.mark.slow
@pytest.mark.parametrize(("runs", "drift"), [(15, 0), (200, 0), (400, 0.9), (400, 0.99)])
def test_one_simulated_system_is_seldom_worse_than_itself(runs, drift):
    samples = [br.read(shop(seed, runs, drift=drift))._data for seed in range(200)]
    verdicts = [compare_latency(a, b, 0.95, 0.95)[0].verdict for a, b in pairwise(samples)]
    assert verdicts.count("worse") <= 0.07 * len(verdicts)


@pytest.mark.slow
def test_halves_of_real_recordings_are_seldom_worse(public_data):
    table = study.false_alarms(public_data("nezha").parent, splits=10)
    assert (table.mean() <= 0.07).all()


@pytest.mark.slow
def test_the_ranking_beats_mean_self_time_on_nezha(public_data):
    table = study.nezha(public_data("nezha"))
    assert (table["rank"] == 1).sum() > (table["baseline's rank"] == 1).sum()
    assert (table["verdict"] == "worse").sum() >= 9
