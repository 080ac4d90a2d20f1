"""A gate does not pass under a caution, unless it is accepted by its code."""

import re
from dataclasses import replace
from pathlib import Path

import pytest
from scipy import stats

import bayesrel as br
from bayesrel._analysis.gate.cautions import CAUSES
from bayesrel._evidence.findings import caution, counted, note
from bayesrel._public_evidence import data_of

CODE = "unequal-sampling"


@pytest.fixture
def edges(tmp_path):
    path = tmp_path / "clean.csv"
    path.write_text("from,to,count\nstart,api,10000\napi,end,9998\napi,failed,2\n")
    return path


@pytest.fixture
def doubted(tmp_path, edges):
    """The same counts, with a caution."""
    findings = (caution(CODE, "the rates differ."),)
    evidence = br.Evidence(replace(data_of(br.read(edges)), findings=findings))
    br.Model(evidence).fit(random_seed=1).save(tmp_path / "doubted.nc")
    return tmp_path / "doubted.nc"


def test_a_caution_stops_a_pass_until_it_is_accepted(doubted):
    fit = br.load(doubted)
    gate = fit.require(0.99)
    assert (gate.met, gate.verdict) == (False, "stopped by a caution")
    assert "sampling is unequal" in gate.notes[-1]
    assert f'accept="{CODE}"' in gate.notes[-1]
    assert not fit.require(0.99, accept="borrowed-strength")
    assert fit.require(0.99, accept=CODE)
    assert fit.require(0.99, accept=iter(["borrowed-strength", CODE]))
    assert fit.require(0.99999, accept=CODE).verdict == "shown to be worse"


@pytest.mark.parametrize("command", ["fit", "report"])
def test_the_commands_exit_with_1(cli, doubted, tmp_path, command):
    words = [command, doubted, "--require", 0.99, *(["--out", tmp_path / "r.html"] * (command == "report"))]
    stopped = cli(*words)
    assert stopped.status == 1
    assert f"--accept {CODE}" in " ".join(stopped.out.split())
    assert cli(*words, "--accept", "borrowed-strength", "--accept", CODE).status == 0
    assert cli(command, doubted, "--accept", CODE).status == 2


@pytest.mark.parametrize("gate", [("--margin", 0.01), ("--ratio", 100), ("--require", 0.99)])
@pytest.mark.parametrize("side", "AB")
def test_either_side_stops_a_comparison(cli, doubted, edges, gate, side):
    words = ["compare", *((doubted, edges) if side == "A" else (edges, doubted)), *gate, "--seed", 1]
    stopped = cli(*words)
    assert stopped.status == 1
    assert f"because in {side}, sampling" in " ".join(stopped.out.split())
    assert cli(*words, "--accept", CODE).status == 0


def test_a_misspelt_code_is_refused(cli, edges):
    for words in (["fit", edges], ["compare", edges, edges]):
        refused = cli(*words, "--require", 0.99, "--accept", "unequal-samplng")
        assert refused.status == 2
        assert f"Did you mean '{CODE}'?" in " ".join(refused.err.split())
    with pytest.raises(br.InputError, match="goes with a gate"):
        br.compare(edges, edges, accept=CODE)


@pytest.mark.parametrize("errors", [1, 8, 12, 500])
def test_errors_left_out_matter_only_if_they_would_change_the_verdict(edges, errors):
    findings = (counted(note("errors-left-out", "Left out"), errors),)
    evidence = br.Evidence(replace(data_of(br.read(edges)), findings=findings))
    fit = br.Model(evidence, prior="uniform").fit(random_seed=1)
    assert fit.require(0.998).met == (stats.beta.cdf(0.002, 3 + errors, 9999) > 0.95)
    assert fit.require(0.998, accept="failures-left-out")
    baseline = br.Model(edges, prior="uniform").fit(random_seed=2)
    assert br.compare(baseline, fit, margin=0.005).met == (errors < 500)


def test_every_caution_can_be_accepted_and_is_documented():
    """A code that these data don't raise must be known, or a CI step that accepts it would fail."""
    package = Path(br.__file__).parent
    sources = (path for path in package.rglob("*.py") if "whatif" not in path.parts)  # It has no gate.
    text = "".join(path.read_text("utf-8") for path in sources)
    raised = set(re.findall(r'caution\(\s*"([a-z-]+)"', text))
    assert CODE in raised
    assert raised <= CAUSES.keys()
    page = (Path(__file__).parents[2] / "docs" / "gates.md").read_text("utf-8")
    assert [code for code in CAUSES if f"`{code}`" not in page] == []
