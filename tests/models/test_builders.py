"""Each way of building evidence in Python gives what the equal model file gives."""

import tomllib
from functools import reduce

import numpy as np
import pandas as pd
import pytest

import bayesrel as br

STATED = """
start = "a"
[components]
a = { reliability = 0.99 }
b = { executions = 200, failures = 3 }
[transitions]
a = { probabilities = { b = 0.7, end = 0.3 } }
b = { probabilities = { a = 0.1, end = 0.9 } }
"""
COUNTED = """
start = { counts = { a = 10 } }
[components]
a = { executions = 12, failures = 1 }
b = { executions = 7, failures = 2 }
[transitions]
a = { counts = { b = 7, end = 4 } }
b = { counts = { a = 2, end = 3 } }
"""
PARTS = tomllib.loads(STATED)["components"]
MATRIX = pd.DataFrame([[0, 0.7, 0.3], [0.1, 0, 0.9]], index=["a", "b"], columns=["a", "b", "end"])
PATHS = [["a", "b", "a"]] * 2 + [["a", "b"]] * 5 + [["a"]] * 3
FAILED = [False] * 5 + [True] * 3 + [False] * 2


@pytest.fixture
def file(tmp_path):
    def read(text):
        (tmp_path / "model.toml").write_text(text)
        return br.read(tmp_path / "model.toml")

    return read


def draws(evidence):
    return br.Model(evidence).fit(50, chains=1, random_seed=1)._posterior.failure.tolist()


def graph(kind, edges, nodes=()):
    made = pytest.importorskip("networkx").DiGraph()
    made.add_nodes_from(dict(nodes).items())
    made.add_weighted_edges_from(edges, weight=kind)
    return made


def test_stated_chains_equal_the_file(file):
    expected = file(STATED)
    square = MATRIX.reindex(["a", "b", "end"], fill_value=0).assign(end=[0.3, 0.9, 1])
    frame = pd.DataFrame(PARTS).T
    assert br.read(tomllib.loads(STATED)) == expected
    for matrix in (MATRIX, square, MATRIX.replace(0, np.nan), MATRIX[["end", "b", "a"]]):
        assert br.Evidence.from_matrix(matrix, components=PARTS, start="a") == expected
    assert draws(br.Evidence.from_matrix(MATRIX, frame, "a")) == draws(expected)


@pytest.mark.parametrize("kind", ["probability", "weight"])
def test_a_graph_equals_the_file(file, kind):
    edges = [("a", "b", 0.7), ("a", "end", 0.3), ("b", "a", 0.1), ("b", "end", 0.9), ("start", "a", 1)]
    assert br.Evidence.from_graph(graph(kind, edges, PARTS)) == file(STATED)


def test_counts_equal_the_file(file):
    expected, content = draws(file(COUNTED)), tomllib.loads(COUNTED)
    matrix = pd.DataFrame(
        [[10, 0, 0, 0], [0, 7, 4, 1], [2, 0, 3, 2]], ["start", "a", "b"], ["a", "b", "end", "failed"]
    )
    assert draws(br.Evidence.from_matrix(matrix)) == expected
    assert draws(br.Evidence.from_matrix(matrix.drop(columns="failed"), content["components"])) == expected
    assert draws(br.Evidence.from_paths(PATHS, np.array(FAILED))) == expected
    edges = [(a, b, n) for (a, b), n in matrix.stack().items() if n]
    assert draws(br.Evidence.from_graph(graph("count", edges))) == expected


def test_a_frame_of_executions_equals_the_file(file):
    expected = file(
        'structure = "parallel(a, b)"\n' + COUNTED[COUNTED.index("[comp") : COUNTED.index("[trans")]
    )
    frame = pd.DataFrame({"component": list("aba"), "executions": [5, 7, 7], "Failures": [1, 2, 0]})
    for given in (frame, frame.set_index("component")):
        assert br.read({"structure": "parallel(a, b)"}, given) == expected
        assert br.read({"structure": "parallel(a, b)", "components": given}) == expected


def test_a_frame_may_state_reliabilities():
    stated = pd.DataFrame({"reliability": [0.9, 0.8]}, index=["a", "b"])
    matrix = pd.DataFrame({"b": [1.0, 0], "end": [0, 1.0]}, index=["a", "b"])
    diagram = br.read({"structure": "series(a, b)", "components": stated})
    for evidence in (diagram, br.Evidence.from_matrix(matrix, stated)):
        assert br.solve(evidence).reliability == pytest.approx(0.72)


def test_a_stated_model_can_be_inspected(file):
    evidence = file(STATED)
    assert evidence.transitions.values.tolist() == [
        ["a", "b", 0, 0.7], ["a", "end", 0, 0.3], ["b", "a", 0, 0.1], ["b", "end", 0, 0.9],
    ]  # fmt: skip
    assert evidence.components.loc["a", "reliability"] == 0.99
    assert list(file(COUNTED).transitions.columns) == ["from", "to", "count"]


def test_solve_and_moments_take_a_model_or_a_fit(file):
    model = br.Model(file(STATED), "jeffreys")
    fit = model.fit(10, random_seed=1)
    exact = 0.99 * (0.3 + 0.7 * 0.985 * 0.9) / (1 - 0.99 * 0.7 * 0.985 * 0.1)
    assert br.solve(fit).reliability == br.solve(model).reliability == pytest.approx(exact)
    assert br.moments(fit).to_dict() == br.moments(file(STATED), prior="jeffreys").to_dict()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: br.read({"componets": {}}), "the mapping: unknown key 'componets'. Did you mean"),
        (lambda: br.read({"structure": "series(a, c)", "components": PARTS}), "'c' is not a component"),
        (lambda: br.Evidence.from_matrix(MATRIX * 0.9, PARTS, "a"), "transitions.a: the probabilities sum"),
        (lambda: br.Evidence.from_matrix(-MATRIX, PARTS, "a"), "a probability from 0 to 1"),
        (lambda: br.Evidence.from_matrix(MATRIX.iloc[:1], PARTS, "a"), "no edge leaves 'b'"),
        (lambda: br.Evidence.from_matrix(MATRIX[["a", "b"]], PARTS), "needs a column 'end'"),
        (lambda: br.Evidence.from_matrix(MATRIX.values), "must be a pandas DataFrame"),
        (lambda: br.Evidence.from_matrix(MATRIX, PARTS, "A"), "Letter case matters"),
        (lambda: br.Evidence.from_graph({"a": "b"}), "must be a networkx DiGraph"),
        (lambda: br.Evidence.from_graph(graph("p", [("a", "end", 1)])), "none of 'count'"),
        (lambda: br.Evidence.from_graph(graph("count", [], {"a": {"reliabilty": 1}})), "Did you mean"),
        (lambda: br.Evidence.from_paths(["ab"]), r"paths\[0\]: expected a list"),
        (lambda: br.Evidence.from_paths([[("a", "ok"), ("b", "failed")]]), "expected a component's name"),
        (lambda: br.Evidence.from_paths([["a", pd.NaT]]), "must have a name"),
        (lambda: br.Evidence.from_graph(graph("weight", [("a", "end", 10**400)])), "1e300 in size"),
        (lambda: br.Evidence.from_matrix(pd.DataFrame({"end": [np.ones(2)]}, ["a"])), "expected a number"),
        (lambda: br.read(reduce(lambda inner, _: {"a": inner}, range(5000), {})), "nested too deeply"),
        (lambda: br.Evidence.from_paths([["a"], []]), "at least one component"),
        (lambda: br.Evidence.from_paths([["a", "end"]]), "reserved"),
        (lambda: br.Evidence.from_paths([["a"]], [True, False]), "1 paths, but"),
        (lambda: br.Evidence.from_paths([["a"]], ["no"]), "True or False"),
        (lambda: br.read(pd.DataFrame({"executions": [1], "failures": [2]}, ["a"])), "more than the 1 exec"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises(br.InputError, match=message):
        build()
