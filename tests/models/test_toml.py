import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesrel._evidence import BetaPrior, Composite, Gate, Known, KnownRate, Like, RateData, RowSpec
from bayesrel._evidence.validation import require_consistent
from bayesrel._readers.modelfile.toml import read_model
from bayesrel._support.errors import InputError


def read(text):
    evidence = read_model(text, "m.toml")
    require_consistent(evidence, ["m.toml"])
    return evidence


def component(entry):
    return f"[components]\nb = {{}}\na = {{ {entry} }}\n"


def row(entry):
    return component("") + f"[transitions]\na = {{ {entry} }}\n"


@pytest.mark.parametrize(
    ("entry", "spec"),
    [
        ("reliability = 0.999999", Known(1e-6)),
        ("Reliability = 0.99999999999999999997", Known(3e-20)),
        ("failure_probability = 1e-18", Known(1e-18)),
        ("mean = 0.9, variance = 0", Known(0.1)),
        ("mean = 0.8, variance = 0.01", BetaPrior(12, 3)),
        ("prior = [99, 1]", BetaPrior(99, 1)),
        ("failure_rate = 0.002", KnownRate(0.002)),
        ("failures = 2, time = 1e4, mean_time = 0.1, prior = [1, 50]", RateData(2, 1e4, 0.1, (1, 50))),
        ('like = "b"', Like("b")),
        ('structure = "b"', Composite(Gate(1, ("b",)))),
    ],
)
def test_forms_of_a_component(entry, spec):
    assert read(component(entry)).declared.components == {"a": spec}


def test_runs_are_derived_only_from_counts_that_balance():
    text = """start = { counts = { a = 1e12 } }
    components.a = { executions = 1e12, failures = 3, handled = 5 }
    transitions.a = { counts = { a = 0, end = 999_999_999_997 } }
    [[unattributed]]
    visits = { a = 1 }
    runs = 2"""
    evidence = read(text)
    assert (evidence.runs, evidence.failed_runs, evidence.unattributed_runs) == (10**12, 5, 2)
    assert evidence.counts.successes()["a"] == 10**12 - 5
    assert ("a", "a") in evidence.counts.transitions
    assert read(text.replace("997", "990")).runs == 0


def test_typed_rounding_is_scaled_away_with_a_note():
    evidence = read(row("probabilities = { a = 0.333, b = 0.333, end = 0.333 }, concentration = 9"))
    assert evidence.declared.rows["a"] == RowSpec(dict.fromkeys(["a", "b", "end"], 1 / 3), 9)
    assert "sum to 0.999" in evidence.findings[0].message


def test_a_component_may_be_called_counts():
    assert read("start = { counts = 1 }\ncomponents.counts = {}").declared.start == RowSpec({"counts": 1})


def test_names_may_come_from_another_input():
    partial = read_model("[transitions]\nb = { counts = { a = 0 } }", "m.toml")
    require_consistent(partial + read(component("")), ["m.toml"])
    with pytest.raises(InputError, match="together with the model"):
        require_consistent(partial, ["m.toml"])


def test_as_windows_saves_it(cases):
    text = (cases / "esa-a.toml").read_text()
    assert read("\ufeff" + text.replace("\n", "\r\n")) == read(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("[components]", "no input has any component"),
        ("[componets]", "Did you mean 'components'"),
        ("[budget]", "allocate"),
        ("start = \u201ca\u201d", "straight quotes"),
        ("start = a", "Text needs quotes"),
        ("x = " + "[" * 5000, "nested too deeply"),
        ("runs = " + "9" * 5000, "too large"),
        ("[components.a.b]\nreliability = 1", "needs quotes"),
        ("[components]\nend = {}", "reserved"),
        ("[components]\na = 0.9", "reliability = 0.99"),
        (component("reliabilty = 0.9"), "components.a: unknown key 'reliabilty'. Did you mean 'reliability'"),
        (component("reliability = 0,9"), "decimal point"),
        (component("reliability = 99.9"), "not a percentage"),
        (component('reliability = "0.9"'), "without quotes"),
        (component("reliability = nan"), "finite"),
        (component("reliability = true"), "found true"),
        (component("failure_probability = 1e-999999999"), "in size"),
        (component("reliability = 0.9, executions = 4"), "`executions` can't go with `reliability`"),
        (component("executions = 4"), "needs `failures`"),
        (component("mean = 0.5"), "needs `variance`"),
        (component("mean = 0.5, variance = 0.25"), "no Beta"),
        (component("mean = 0.5, variance = -1"), "no Beta"),
        (component("executions = 4, failures = 5"), "more than the 4"),
        (component("executions = 4, failures = 2, handled = 3"), "failures and handled"),
        (component("executions = 4.5, failures = 0"), "whole number"),
        (component("failures = 1, time = 0"), "above 0"),
        (component("prior = [0,5, 0,5]"), "two numbers"),
        (component('like = "a"'), "defined by itself"),
        (component('structure = "series(a, b)"'), "defined by itself"),
        (component('like = "B"'), "Letter case"),
        (row("b = 1"), "say what these numbers are"),
        (row("counts = {}"), "at least one target"),
        (row("counts = { b = 1 }, concentration = 3"), "goes with `probabilities`"),
        (row("probabilities = { b = 0.5, end = 0.499 }"), "sum to 0.999,"),
        (row("probabilities = { End = 1 }"), "Did you mean 'end'"),
        ('structure = "a"\nstart = "a"', "can't go with `start`"),
        ('structure = "series(a, end)"', "reserved"),
        ('paths = ["a"]', r"paths\[1\]"),
        (component("") + "[[unattributed]]\nvisits = { a = 2 }\nruns = 1", "Executions include both"),
        (component("") + '[[correlations]]\nbetween = ["a", "a"]\nvalue = 0.1', "two different"),
        (component("") + '[[correlations]]\nbetween = ["a", "b"]\nvalue = 2', "from -1 to 1"),
        (component("") + '[[correlations]]\nbetween = ["a", "b"]', "`value` is missing"),
        (component("") + '[[common_causes]]\ncomponent = "zone"\ntakes_down = ["a"]', "'zone' is not"),
    ],
    ids=lambda value: value[-40:],
)
def test_errors_name_the_file_and_the_cause(text, words):
    with pytest.raises(InputError, match=rf"^m\.toml: .*{words}"):
        read(text)


PIECES = [
    *"[]{}=,.\"'\n-0a",
    "end",
    "1e400",
    "nan",
    "[]",
    "{}",
    "true",
    "1979-05-27",
    "like",
    "counts",
    "prior",
]


@settings(max_examples=300)
@given(st.sampled_from(["esa-a", "replicas", "bridge", "correlated-chain", "always-on"]), st.data())
def test_a_damaged_model_is_read_or_refused_and_never_crashes(cases, name, data):
    words = (cases / f"{name}.toml").read_text().split(" ")
    for _ in range(data.draw(st.integers(1, 2))):
        piece = data.draw(st.sampled_from(PIECES) | st.sampled_from(words))
        words[data.draw(st.integers(0, len(words) - 1))] = piece
    try:
        assert read(" ".join(words)).names
    except InputError as error:
        assert str(error).startswith("m.toml: ")
