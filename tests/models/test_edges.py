import pytest

import bayesrel as br
from bayesrel._evidence import Known
from bayesrel._public_evidence import Evidence
from bayesrel._readers.modelfile.edges import read_edges


def table(kind, text):
    return read_edges([(i, *line.split(" ")) for i, line in enumerate(text.split("; "), 2)], kind, "e.csv")


def test_counts_solve_to_the_observed_share():
    evidence = table(
        "count", "START a 1,000; a b 600; a end 390; a failed 10; b End 5.9e2; b failed 4; b failed 6"
    )
    assert (evidence.runs, evidence.failed_runs) == (1000, 20)
    assert evidence.counts.executions == {"a": 1000, "b": 600}
    assert br.solve(Evidence(evidence)).reliability == pytest.approx(0.98)


def test_a_failed_edge_becomes_a_known_failure_probability():
    evidence = table("probability", "start a 1; a b 45%; a end 0,45; a failed 0.1; b end 1; b failed 1e-18")
    assert evidence.declared.components == {"a": Known(0.1), "b": Known(1e-18)}
    assert evidence.declared.rows["a"].probabilities == {"b": 0.5, "end": 0.5}


def test_a_component_that_nearly_always_fails_keeps_its_routes():
    evidence = table("probability", "start a 1; a failed 1; a b 1e-20; a end 3e-20; b failed 1")
    assert evidence.declared.rows["a"].probabilities == {"b": 0.25, "end": 0.75}


def test_routes_alone_say_nothing_of_reliability():
    evidence = table("probability", "start a 1; a end 1")
    assert evidence.declared.components == {}
    assert "no reliability" in evidence.findings[0].message
    with pytest.raises(br.InputError, match="no stated reliability for 'a'"):
        br.solve(Evidence(evidence))


def test_doubtful_counts_are_noted():
    notes = " ".join(Evidence(table("count", "start a 5; a end 4")).notes)
    assert "'a' differ" in notes
    assert "no edge leads to 'failed'" in notes


@pytest.mark.parametrize("failed", ["Failed.", "\uff46\uff41\uff49\uff4c\uff45\uff44"])
def test_failures_are_not_lost_to_a_spelling(failed):
    assert table("count", f"start a 5; a end 4; a {failed} 1").failed_runs == 1


def test_a_name_that_no_edge_leaves_is_a_caution():
    assert (
        "CAUTION: in e.csv, runs reach 'broken'" in table("count", "a end 4; a broken 1").findings[0].message
    )
    whole = table("count", "start a 5; a error 5; a spare 0; error end 4; error failed 1")
    assert (whole.runs, whole.findings) == (5, ())


@pytest.mark.parametrize(
    ("kind", "text", "words"),
    [
        ("count", "a end 9; a Error 1", "line 3: 'Error' is ambiguous"),
        ("count", "a end 1.500", "line 2: the count 1.500 is ambiguous"),
        ("count", "a end -1", "whole number"),
        ("count", "a end many", "must be a number"),
        ("count", "a end ", "is empty"),
        ("count", " end 1", "both `from` and `to`"),
        ("count", "a end 1; end a 1", "line 3: no edge can lead"),
        ("count", "start a 1", "no edge that leaves"),
        ("probability", "a end NaN", "finite"),
        ("probability", "a end 0.5; a end 0.5", "already on line 2"),
        ("probability", "a end 0.5; a failed 0.4", "from 'a': the probabilities sum to 0.9"),
    ],
)
def test_errors(kind, text, words):
    with pytest.raises(br.InputError, match=rf"^e\.csv: .*{words}"):
        table(kind, text)


def test_a_loop_that_only_failure_leaves_always_fails():
    evidence = table("probability", "start a 1; a a 0.9; a failed 0.1")
    assert evidence.declared.rows["a"].probabilities == {"a": 1, "end": 0}
    assert br.solve(Evidence(evidence)).failure_probability == pytest.approx(1)
