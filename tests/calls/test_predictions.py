"""What the call model predicts, against the closed forms of simulated systems and against HotROD."""

import numpy as np
import pytest

import bayesrel as br
from tests.calls.systems import SHOP, Call, Service, System, Vote


def fitted(evidence, **options):
    return br.Model(evidence, bursts=False, **options).fit(500, chains=2, random_seed=1, progressbar=False)


def codes(result):
    return [finding.code for finding in result.findings]


def assert_near(summary, truth, within=0.25):
    assert abs(summary.mean - truth) < 3.5 * summary.sd + 1e-3 * truth
    assert summary.mean == pytest.approx(truth, rel=within)


def web(*calls, **others):
    services = {name: each if isinstance(each, Service) else Service(each) for name, each in others.items()}
    return System({"web": Service(0.01, calls), **services})


SYSTEMS = {
    "three in a row fail": web(Call("a", tries=3, copies=6), a=0.09),
    "errors persist": web(Call("a", tries=3, persists=0.6), a=0.04),
    "fan-out": web(Call("a", copies=10, parallel=True), a=0.01),
    "fan-out with retries": web(Call("a", copies=4, parallel=True, tries=2), a=0.06),
    "ignored fan-out": web(Call("a", copies=4, parallel=True, then="ignore"), Call("b"), a=0.3, b=0.05),
    "either of two, and an ignored error": web(
        Call("c", then="ignore"), Vote(("a", "b")), a=0.08, b=0.1, c=0.1
    ),
    "a fallback that is also called anyway": web(Call("a", fallback="b"), Call("b"), a=0.08, b=0.06),
    "a fallback that is elsewhere ignored": web(
        Call("b", then="ignore"), Call("c"), Call("a", fallback="b"), a=0.08, b=0.1, c=0.01
    ),
    "fan-out with fallbacks": web(Call("a", copies=3, parallel=True, fallback="b"), a=0.2, b=0.05),
    "a loop with fallbacks": web(Call("a", copies=3, fallback="b"), a=0.2, b=0.05),
    "hedged": web(Vote(("a", "a")), a=0.07),
    "two of three": web(Vote(("a", "b", "c"), needs=2), a=0.06, b=0.1, c=0.08),
    "a quorum of one service": web(Vote(("a",) * 5, needs=3), a=0.09),
    "fallback": web(Call("a", fallback="b"), Call("c", 0.5), a=0.08, b=0.2, c=0.03),
    "error carried past an ignored one": web(
        Call("b", then="defer"), Call("a", then="ignore"), a=0.09, b=0.1
    ),
    "carried error": web(Call("a", then="defer"), Call("b", then="ignore"), a=0.03, b=0.4),
    "cycle": web(Call("a"), a=Service(0.02, (Call("b", 0.6),)), b=Service(0.02, (Call("a", 0.7, tries=2),))),
    "operations": web(Call("a/log", then="ignore"), Call("a/get", 0.5), **{"a/log": 0.03, "a/get": 0.006}),
}


@pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)
def test_predictions_hold_the_closed_form(system):
    fit = fitted(system.evidence(8000), calls=True)
    assert_near(fit.failure_probability, system.failure())
    assert_near(fit.whatif(down="a").after, system.down("a").failure())
    assert_near(fit.whatif(improve={"a": 0.1}).after, system.worse("a").failure(), within=0.4)


@pytest.fixture(scope="module")
def shop():
    return fitted(SHOP.evidence(8000))


def test_whatif_uses_the_call_model_and_starts_from_the_fit(shop):
    result = shop.whatif(improve={"payments": 0.1})
    assert "call-model-used" in codes(result)
    assert result.before == shop.failure_probability
    assert_near(result.after, SHOP.worse("payments").failure())
    assert shop.whatif(improve={"payments": 1}).gain.sd == 0


def test_a_retry_is_one_more_try_of_the_whole_call(shop):
    calls = (Call("catalog"), Call("ads", 0.8, then="ignore"), Call("orders", 0.5, tries=2))
    truth = System({**SHOP.services, "web": Service(0.002, calls)}).failure()
    assert_near(shop.whatif(retry="orders").after, truth)


def test_outages_are_those_of_each_component_alone(shop):
    result = shop.whatif(outages=True)
    assert {name: item.dependency for name, item in result.outages.items()} == {
        **dict.fromkeys(["web", "catalog", "orders", "payments", "db"], "hard"),
        **dict.fromkeys(["ads", "cache"], "soft"),
    }
    for name, item in result.outages.items():
        assert_near(item.failure_probability, SHOP.down(name).failure())
        assert item.failure_probability.mean == pytest.approx(shop.whatif(down=name).after.mean)
    assert result.table.index[0] == "web"
    assert result.to_dict()["outages"]["ads"]["dependency"] == "soft"


def test_an_outage_is_given_by_entry_point_and_may_be_partial():
    services = {
        "web/buy": Service(0.01, (Call("db"),)),
        "web/browse": Service(0.01, (Call("db", then="ignore"),)),
        "web/ping": Service(0.01),
        "db": Service(0.1),
    }
    system = System(services, {"web/buy": 1, "web/browse": 2, "web/ping": 1})
    db = fitted(system.evidence(4000)).whatif(outages=True).outages["db"]
    assert db.dependency == "partial"
    assert db.share_lost.mean == pytest.approx(0.9 / 2.9, abs=0.03)
    assert {name: round(failure.mean, 1) for name, failure in db.entries.items()} == {
        "web/buy": 1,
        "web/browse": 0,
    }


def test_an_outage_behind_calls_that_never_failed_spans_none_to_all():
    chain = {f"s{i}": Service(0, (Call(f"s{i + 1}"),)) for i in range(5)}
    system = System({"web": Service(0, (Call("s0", 0.5),)), **chain, "s5": Service(0)})
    result = fitted(system.evidence(2000)).whatif(outages=True)
    for name in ("s0", "s5"):
        failure = result.outages[name].failure_probability
        assert result.outages[name].dependency == "unknown"
        assert failure.lower < 0.02
        assert failure.upper > 0.49
    assert {"calls-never-failed", "fault-injection-advised"} <= set(codes(result))


def test_a_retry_that_always_worked_leaves_an_outage_unknown():
    fit = fitted(web(Call("a", tries=5), a=0.02).evidence(600))
    assert fit.whatif(outages=True).outages["a"].dependency == "unknown"


@pytest.mark.parametrize("call", [Vote(("a",) * 4), Call("a", copies=4, parallel=True, then="ignore")])
def test_surviving_some_of_a_fan_out_leaves_its_outage_unknown_until_an_experiment(call):
    system = web(call, a=0.03)
    usual, truth = system.spans(1500), system.down("a").failure()
    before = fitted(br.read(usual)).whatif(outages=True).outages["a"]
    assert before.dependency == "unknown"
    assert before.failure_probability.lower < 0.03
    assert before.failure_probability.upper > 0.99
    after = fitted(br.read(usual, experiment={"a": system.down("a").spans(100, seed=1)})).whatif(down="a")
    assert after.after.mean == pytest.approx(truth, abs=0.03)


def test_an_experiment_on_one_of_a_pair_tells_of_both():
    system = web(Vote(("a", "b")), a=0.02, b=0.1)
    fit = fitted(br.read(system.spans(3000), experiment={"b": system.down("b").spans(300, seed=1)}))
    for name in "ab":
        assert_near(fit.whatif(down=name).after, system.down(name).failure())


def test_calls_that_look_alike_but_are_handled_differently_get_a_caution(shop):
    system = web(Call("a", 0.3), Call("b"), Call("a", then="ignore"), a=0.1, b=0.01)
    assert "calls-not-told-apart" in codes(fitted(system.evidence(1500)).whatif(down="a"))
    assert "calls-not-told-apart" not in codes(shop.whatif(outages=True))


def test_an_answer_names_the_load_that_it_depends_on(shop):
    """db gets 0.05 + 0.5 calls a run, less those of failed runs; without the cache, 1 + 0.5."""
    down, table = shop.whatif(down="cache"), shop.whatif(outages=True)
    assert dict(down.outcomes[0].extra_load) == {"db": pytest.approx(1.49 / 0.547, rel=0.05)}
    assert "provided that db can take 2." in " ".join(repr(down).split())
    assert {name for name, item in table.outages.items() if item.extra_load} == {"cache"}
    assert "load-not-modelled" in set(codes(down)) & set(codes(table))
    assert "load-not-modelled" not in codes(shop.whatif(down="ads"))


def test_load_grows_by_retries_above_an_outage_and_through_a_cycle():
    inner = Service(0.05, (Call("b", 0.5), Call("c")))
    system = web(Call("a", tries=3), a=inner, b=Service(0, (Call("a", 0.4),)), c=0.1)
    usual, down = system.spans(3000), system.down("c").spans(3000)
    factors = down.service.value_counts() / usual.service.value_counts()
    found = fitted(br.read(usual)).whatif(down="c").outcomes[0].extra_load
    assert dict(found) == pytest.approx(dict(factors[["a", "b"]]), rel=0.1)


def test_retries_that_fail_less_often_than_first_tries_keep_the_observed_share():
    spans = web(Call("a", tries=2), a=0.3).spans(3000)
    lost = spans[(spans.service == "web") & (spans.status == "error")].trace.iloc[20:]
    evidence = br.read(spans[~spans.trace.isin(lost)])
    fit = fitted(evidence, calls=True)
    assert_near(fit.failure_probability, evidence.failed_runs / evidence.runs)
    assert fit.whatif(down="a").after.mean > 0.85


@pytest.mark.parametrize(("then", "dependency"), [("ignore", "soft"), ("pass on", "hard")])
def test_an_experiment_settles_an_unknown_and_changes_no_rate(then, dependency):
    system = web(Call("a", then=then), a=0.0)
    usual = system.spans(1000)
    evidence = br.read(usual, experiment={"a": system.down("a").spans(100, seed=1)})
    assert evidence.components.equals(br.read(usual).components)
    assert fitted(evidence).whatif(outages=True).outages["a"].dependency == dependency
    assert fitted(evidence, calls=True).summary().loc["component_failure[a]", "upper"] < 0.02


@pytest.mark.parametrize("under_load", [0.02, 0.3])
def test_an_experiment_that_overloads_a_fallback_gets_a_caution(under_load):
    system = web(Call("a", fallback="b"), a=0.2, b=0.02)
    during = system.down("a").changed("b", lambda _: under_load).spans(200, seed=1)
    result = fitted(br.read(system.spans(1500), experiment={"a": during})).whatif(down="a")
    assert ("experiment-side-effects" in codes(result)) == (under_load > 0.02)


def test_an_experiment_needs_a_known_component_and_a_failed_call():
    usual = web(Call("a"), a=0.0).spans(20)
    with pytest.raises(br.InputError, match="'b'"):
        br.read(usual, experiment={"b": usual})
    with pytest.raises(br.InputError, match="no span of a call that failed"):
        br.read(usual, experiment={"a": usual})


def test_hotrod_without_route(public_data, cli):
    normal, down = (public_data(f"hotrod-live/{name}.json.gz") for name in ("normal", "route-down"))
    before = cli("whatif", normal, "--outages", "--seed", 1, "--json").json["outages"]
    assert (before["route"]["dependency"], before["redis"]["dependency"]) == ("unknown", "hard")
    after = cli("whatif", normal, "--experiment", f"route={down}", "--outages", "--seed", 1, "--json").json
    assert after["outages"]["route"]["dependency"] == "soft"


def test_a_route_keeps_the_flat_chain_with_a_caution(shop):
    result = shop.whatif(route={"catalog": {"cache": 0.5, "db": 0.5}})
    assert "call-model-used" not in codes(result)
    assert "handled-errors-not-modelled" in codes(result)


def test_a_visit_table_keeps_the_flat_chain_and_says_what_it_cannot_know(cases):
    evidence = br.read(cases / "retries.csv")
    result = fitted(evidence).whatif(outages=True)
    assert "handled-errors-not-modelled" in codes(result)
    for name, handled in evidence.components.handled.items():
        assert result.outages[name].dependency == ("unknown" if handled else "hard")
    with pytest.raises(br.InputError, match="no trees of spans"):
        br.Model(evidence, calls=True)


def test_outages_of_a_diagram(cases):
    result = fitted(br.read(cases / "bridge.toml")).whatif(outages=True)
    assert "hard" not in set(result.table.dependency)
    assert np.all(result.table.failure_probability >= result.before.mean)


def test_new_traffic_and_a_stated_mix():
    services = {
        "web/buy": Service(0.01, (Call("db"),)),
        "web/browse": Service(0.01, (Call("db", then="ignore"),)),
        "db": Service(0.1),
    }
    evidence = System(services, {"web/buy": 1, "web/browse": 3}).evidence(4000)
    truth = System(services, mix := {"web/buy": 3, "web/browse": 1}).failure()
    assert_near(fitted(evidence).whatif(traffic=mix).after, truth)
    assert_near(fitted(evidence, calls=True, mix=mix).failure_probability, truth)


def test_tail_sampling_is_undone_for_calls_too():
    spans = SHOP.spans(20_000)
    roots = spans[spans.parent.isna()].reset_index()
    kept = roots.trace[(roots.status == "error") | (roots.index % 5 == 0)]
    fit = fitted(br.read(spans[spans.trace.isin(kept)], sampling={"ok": 0.2, "failed": 1}), calls=True)
    assert_near(fit.failure_probability, SHOP.failure())
    assert_near(fit.whatif(down="cache").after, SHOP.down("cache").failure())


def test_runs_of_one_span_and_fits_by_window():
    fit = fitted(System({"web": Service(0.05)}).evidence(1000), calls=True)
    assert_near(fit.failure_probability, 0.05)
    assert fit.whatif(outages=True).outages["web"].dependency == "hard"
    assert len(fit.by_window(2).table) == 2
