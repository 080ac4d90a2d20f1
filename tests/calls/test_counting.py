"""Counting calls: who called whom, which try it was, and what followed."""

import pandas as pd
import pytest

import bayesrel as br
from bayesrel._public_evidence import data_of
from tests.calls.systems import COLUMNS, SHOP, random_system
from tests.readers import writers


def calls_of(*children, root="ok"):
    rows = [("t", "r", None, "web", "get", 0, 99, root)]
    rows += [("t", f"c{i}", "r", name, "get", *rest) for i, (name, *rest) in enumerate(children)]
    return data_of(br.read(pd.DataFrame(rows, columns=COLUMNS))).calls


def tries(calls):
    return {(key[2], *key[4:]): count for key, count in calls.tries.items()}


def test_a_retry_starts_after_the_failed_try_has_ended():
    assert tries(calls_of(("db", 1, 2, "error"), ("db", 3, 4, "ok"))) == {
        ("db", 1, "retried"): 1,
        ("db", 2, "ok"): 1,
    }
    assert tries(calls_of(("db", 1, 5, "error"), ("db", 3, 4, "ok"))) == {
        ("db", 1, "handled"): 1,
        ("db", 1, "ok"): 1,
    }


@pytest.mark.parametrize(
    ("order", "retries"),
    [("dns db! dns db", 1), ("db! disk db", 0), ("dns db! dns! db", 0), ("db! disk db! disk db", 0)],
)
def test_a_retry_may_repeat_earlier_calls_but_follows_no_new_one(order, retries):
    spans = [
        (word.strip("!"), 2 * i + 1, 2 * i + 2, "error" if "!" in word else "ok")
        for i, word in enumerate(order.split())
    ]
    assert tries(calls_of(*spans)).get(("db", 1, "retried"), 0) == retries


def test_the_last_call_given_up_is_the_one_passed_on():
    calls = calls_of(("cache", 1, 2, "error"), ("db", 3, 4, "error"), ("log", 5, 6, "ok"), root="error")
    assert {edge["to"]: edge["passed_on"] for edge in calls.edges()} == {"cache": 0, "db": 1, "log": 0}


def test_calls_in_parallel_count_alike_whichever_starts_first():
    assert calls_of(("a", 1, 9, "ok"), ("b", 2, 8, "ok")) == calls_of(("b", 1, 9, "ok"), ("a", 2, 8, "ok"))
    assert calls_of(("a", 1, 2, "ok"), ("b", 3, 4, "ok")) != calls_of(("b", 1, 2, "ok"), ("a", 3, 4, "ok"))


def test_calls_and_errors_are_those_of_a_join_of_the_spans():
    spans = random_system(30, 1).spans(500)
    joined = spans.merge(
        spans[["span", "service"]], left_on="parent", right_on="span", suffixes=("", "_from")
    )
    errors = (joined.status == "error").groupby([joined.service_from, joined.service]).agg(["size", "sum"])
    counted = {(e["from"], e["to"]): [e["count"], e["errors"]] for e in br.read(spans).to_dict()["calls"]}
    assert counted == dict(zip(errors.index, errors.to_numpy().tolist(), strict=True))


@pytest.mark.parametrize("operations", [1, 60, 150])
def test_counts_and_examples_add_in_any_split(operations):
    spans = SHOP.spans(900)
    number = spans.trace.str.split("-").str[1].astype(int)
    spans["operation"] += (number % operations).astype(str).where(spans.service == "db", "")
    whole = data_of(br.read(spans.sample(frac=1, random_state=0))).calls
    parts = data_of(sum(br.read(spans[number % 3 == part]) for part in (2, 0, 1))).calls
    assert parts == whole
    assert parts.examples == whole.examples
    assert len([node for node in whole.nodes() if node[0] == "db"]) == (operations if operations < 100 else 1)
    assert [br.explain(one, spans).culprit for one in whole.examples["db"]] == ["db"] * 3


def test_a_written_model_keeps_calls_and_experiments(tmp_path):
    evidence = br.read(SHOP.spans(500), experiment={"ads": SHOP.down("ads").spans(20, seed=1)})
    br.write_model(evidence, path := tmp_path / "counts.toml")
    before, after = data_of(evidence), data_of(br.read(path))
    assert (after.calls, after.experiments) == (before.calls, before.experiments)
    assert after.calls.examples == before.calls.examples
    path.write_text(path.read_text().replace('"retried"', '"retry"'))
    with pytest.raises(br.InputError, match=r"calls.tries\[\d+\].*'retried'"):
        br.read(path)


@pytest.mark.parametrize(
    ("edits", "says"),
    [
        ({"\ndb = ": "\nstore = ", "{ db = ": "{ store = "}, "no visits to 'store'"),
        (
            {"failures = 1": "failures = 0", "{ end = 1 }": "{ end = 2 }"},
            "1 failed runs, and the other counts 0",
        ),
        ({'"get", "", "", 0, "db"': '"get", "", "x", 0, "db"'}, "calls that `tries` lacks"),
    ],
)
def test_calls_that_an_edit_left_behind_are_refused(tmp_path, edits, says):
    rows = [("t", "r", None, "web", "get", 0, 9, "error"), ("t", "c", "r", "db", "get", 1, 2, "error")]
    rows += [("u", "r", None, "web", "get", 0, 9, "ok"), ("u", "c", "r", "db", "get", 1, 2, "ok")]
    traced, path = br.read(pd.DataFrame(rows, columns=COLUMNS)), tmp_path / "counts.toml"
    br.write_model(traced + br.read({"components": {"new": {"executions": 5, "failures": 1}}}), path)
    assert data_of(br.read(path)).calls == data_of(traced).calls
    br.write_model(traced, path)
    text = path.read_text()
    for old, new in edits.items():
        text = text.replace(old, new)
    path.write_text(text)
    with pytest.raises(br.InputError, match=says):
        br.read(path)


def test_past_the_limit_of_entries_a_fit_by_entry_says_so(monkeypatch):
    monkeypatch.setattr("bayesrel._readers.limits.MOST_ENTRIES", 2)
    rows = [(name, "r", None, "web", name, 0, 9, "ok") for name in "abc"]
    with pytest.raises(br.InputError, match="different operations"):
        br.Model(br.read(pd.DataFrame(rows, columns=COLUMNS)), by_entry=True)


@pytest.mark.parametrize("rows", [150, 10**6])
def test_too_many_kinds_of_move_drop_the_calls_and_nothing_else(monkeypatch, rows):
    table = writers.frame(writers.simulated_spans(2, traces=150)).assign(sample_rate=4)
    whole = br.read(table)
    for name in ("local.BATCH_ROWS", "spill.SHARE_ROWS"):
        monkeypatch.setattr(f"bayesrel._readers.counting.{name}", rows)
    monkeypatch.setattr("bayesrel._readers.limits.MOST_MOVES", len(whole._data.calls.moves))
    assert br.read(table) == whole
    monkeypatch.setattr("bayesrel._readers.limits.MOST_MOVES", len(whole._data.calls.moves) // 2)
    evidence = br.read(table)
    assert [part.calls.edges() for part in (evidence._data, *evidence._data.strata.values())] == [[], []]
    assert writers.substance(evidence) == writers.substance(whole)
    assert {each.code for each in set(evidence.findings) ^ set(whole.findings)} == {"too-many-calls"}
