"""The plain and the compiled form of each loop in reading, against one another."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesrel as br
from bayesrel._readers import ids
from bayesrel._readers.counting.walk import nearest
from bayesrel._readers.formats import exports
from tests.readers import writers

hexes = st.text("00019afAF", max_size=36)
spellings = st.builds(
    "{}{}{}".format, st.sampled_from(["", " ", "0x", "\t0X"]), hexes, st.text(" gé", max_size=1)
)
id_lists = st.lists(spellings | hexes, max_size=12)


@given(texts=id_lists)
def test_ids_are_spelt_and_hashed_alike(in_both_forms, texts):
    column = pa.array(["skipped", *texts], pa.string())[1:]
    for function in (ids.canonical, ids.hashes, ids.families):
        plain, compiled = in_both_forms(function, column)
        assert plain.tolist() == compiled.tolist()


@given(id_lists)
def test_ranks_order_ids_as_compare_does(texts):
    buffers = ids.buffers(pa.array(texts, pa.string()))
    ranks = ids.ranks(*buffers, np.arange(len(texts)))
    for a, b in np.ndindex(len(texts), len(texts)):
        assert np.sign(ids.compare(*buffers, a, b)) == np.sign(ranks[a] - ranks[b])


@settings(max_examples=300)
@given(
    parts=st.lists(st.sampled_from(['"\\\\"', '"\\"]"', '"', "\\", *"{}[]|\n x", "[" * 150]), max_size=20),
    window=st.integers(1, 9),
    cut=st.integers(1, 30),
)
def test_the_end_of_a_value_is_found_alike(in_both_forms, monkeypatch, parts, window, cut):
    monkeypatch.setattr(exports, "_FIRST_WINDOW", window)
    data = np.frombuffer("".join(["[[", *parts]).encode(), np.uint8)

    def scan():
        state = np.zeros(3, np.int64)
        if (end := exports._scan(data[:cut], 0, state)) == exports._OPEN:
            end = exports._scan(data, cut, state)
        return state.tolist() if end == exports._OPEN else end

    plain, compiled = in_both_forms(scan)
    assert plain == compiled


@given(st.lists(st.tuples(st.floats(0, 1), st.booleans()), max_size=40))
def test_the_nearest_marked_ancestor_is_that_of_a_walk(spans):
    parent = np.array([int(share * place) - 1 for place, (share, _) in enumerate(spans)], np.int64)
    marked = np.array([mark for _, mark in spans], bool)
    for span, found in enumerate(nearest(parent, marked)):
        while not marked[span] and parent[span] >= 0:
            span = parent[span]
        assert found == span


@pytest.mark.parametrize("write", [writers.jaeger, writers.zipkin])
@pytest.mark.parametrize("seed", range(4))
def test_messy_spans_count_alike(in_both_forms, tmp_path, write, seed):
    spans = writers.simulated_calls(seed, 60) + writers.simulated_spans(-1 - seed, 60)
    plain, compiled = in_both_forms(br.read, writers.save(tmp_path, write(spans)))
    assert plain._data == compiled._data


@pytest.mark.parametrize("name", ["hotrod-live/route-down.json.gz", "otel-demo.jsonl.gz"])
def test_real_traces_count_alike(in_both_forms, public_data, name):
    plain, compiled = in_both_forms(br.read, public_data(name))
    assert plain._data == compiled._data
