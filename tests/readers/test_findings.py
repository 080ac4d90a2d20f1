"""What a reading says of the data: how it adds, how it names arguments, and how it is saved."""

import itertools
import json

import pytest

import bayesrel as br
from bayesrel._evidence.serialization import from_plain, to_plain
from bayesrel._evidence.validation import require_consistent
from bayesrel._public_evidence import data_of
from bayesrel._readers.modelfile.toml import model_of, read_model

SPANS = "trace_id,span_id,parent_span_id,service,start_time,end_time,status,trace_state\n"


def saved(folder, name, text):
    path = folder / name
    path.write_text(text)
    return path


def test_counted_findings_add_and_plain_ones_do_not_repeat(tmp_path):
    rows = "run,component,status\n1,a,200\n" + "2,a,handled\n" * 617
    one, other = (
        br.read(saved(tmp_path, "a.csv", rows)),
        br.read(saved(tmp_path, "b.csv", rows + "3,end,ok\n")),
    )
    totals = [sum(order) for order in itertools.permutations((one, other, br.Evidence()))]
    assert all(total == totals[0] for total in totals)
    codes = [each.code for each in totals[0].findings]
    assert codes == [
        "http-status-codes",
        "end-renamed",
        "handled-errors",
    ]
    assert totals[0].notes[-1] == "Errors handled, and counted as successful executions: 1,234."


def test_unequal_sampling_keeps_its_code_through_json_and_a_model_file(tmp_path):
    both = br.read(saved(tmp_path, "a.csv", f"{SPANS}t1,1,,a,0,1,OK,ot=th:8\nt2,1,,a,0,1,OK,\n"))
    assert br.Evidence(from_plain(json.loads(json.dumps(to_plain(data_of(both)))))) == both
    assert (both.findings[0].code, both.findings[0].severity) == ("unequal-sampling", "caution")
    br.write_model(both, tmp_path / "counts.toml")
    (read_back,) = br.read(tmp_path / "counts.toml").findings
    assert read_back.to_dict() == both.findings[0].to_dict()


def test_advice_is_spelt_for_the_caller(tmp_path, cli):
    path = saved(tmp_path, "a.csv", "run,component,status,duration\n1,a,ok,5\n")
    assert br.read(path).notes[0].endswith('as in `columns={"duration_ms": "duration"}`.')
    assert cli("count", path, "--json").json["notes"][0].endswith("as in --column duration_ms=duration.")
    assert br.read(path, columns={"duration_ms": "duration"}).findings == ()


def test_fields_that_were_not_saved_take_their_defaults():
    assert br.Evidence(from_plain({})) == br.Evidence()
    assert from_plain({"counts": {"runs": 3}}).counts.executions == {}


def test_an_explanation_shows_what_the_command_prints(cases, cli):
    explanation = br.explain("t2", cases / "spans.csv")
    assert cli("count", cases / "spans.csv", "--explain", "t2").out.strip() == repr(explanation)


def test_a_model_is_checked_without_a_file():
    plain = {"structure": "parallel(a, b)", "components": {"a": {"reliability": 0.9}}}
    typed = 'structure = "parallel(a, b)"\ncomponents.a = { reliability = 0.9 }'
    assert model_of(plain, "model") == read_model(typed, "m.toml")
    with pytest.raises(br.InputError, match="'b' is not a component"):
        require_consistent(model_of(plain, "model"), ["model"])
    with pytest.raises(br.InputError, match=r"components\.a\.reliability: expected a probability"):
        model_of({"components": {"a": {"reliability": 90}}}, "model")
