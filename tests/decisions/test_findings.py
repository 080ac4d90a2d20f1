"""What gates, comparisons, what-ifs and plans say of themselves."""

import pytest

import bayesrel as br
from tests.decisions.systems import branching, fitted, model, single


def codes(result):
    return [finding.code for finding in result.findings]


@pytest.fixture(scope="module")
def fit():
    return fitted(branching(2000, (1, 4, 0)))


def test_a_withdrawn_verdict_has_the_code_of_its_cause():
    assert "low-from-prior" in codes(fitted(single(10)).require(0.999))
    assert "diagnostics-failed" in codes(fitted(single(1000), draws=5).require(0.5))


def test_each_result_shows_its_text_and_gives_its_findings_as_json(fit):
    comparison = br.compare(fit, fit, ratio=50)
    openings = [
        (fit.require(0.9), "Requirement MET. The probability that reliability"),
        (comparison.margin, "Requirement MET. The probability that B's failure"),
        (comparison, "The evidence does not show that B differs from A."),
        (fit.whatif(perfect="b"), "If b never fails"),
        (fit.plan(1000), "Spent as below"),
    ]
    for result, opening in openings:
        assert repr(result).startswith(opening)
        found = result.to_dict()
        assert found["findings"] == [finding.to_dict() for finding in result.findings]
        assert found["notes"] == list(result.notes)
    assert "same-evidence" in codes(comparison)


def test_the_parts_of_a_result_show_a_sentence(fit):
    assert repr(br.compare(fit, fit).a).endswith("; 5 of 2,000 runs failed.")
    assert repr(fit.whatif(perfect="b").outcomes[0]).startswith("If b never fails, ")
    assert repr(fit.plan(1000).forecasts["plan"]).startswith("An expected width of ")


def test_advice_names_an_argument_in_python_and_a_flag_in_the_command(fit, cli, tmp_path):
    (path := tmp_path / "model.toml").write_text('structure = "a"\n[components]\na = { reliability = 0.9 }')
    assert "with `persistent`." in " ".join(fit.whatif(retry="b").notes)
    assert "with --persistent." in " ".join(cli("whatif", path, "--retry", "a", "--json").json["notes"])


def test_a_finding_of_one_side_keeps_its_code_and_names_the_side(fit):
    stated = fitted(branching(2000, (1, 4, 0)) + model("[components]\nb = { failure_probability = 0.01 }"))
    own = stated.findings[0]
    (carried,) = (finding for finding in br.compare(fit, stated).findings if finding.code == own.code)
    assert carried.message == f"B: {own.message}"
    assert own in br.compare(stated, stated).findings
