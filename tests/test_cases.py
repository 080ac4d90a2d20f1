"""Every case of tests/cases/expected.json, through the command."""

import json
from pathlib import Path

import pytest

CASES = json.loads((Path(__file__).parent / "cases" / "expected.json").read_text())


def marks(case):
    return [pytest.mark.slow, pytest.mark.stack] if "nuts" in case["run"] else []


def lookup(result, path):
    for key in path.split("."):
        if isinstance(result, list) and key.isdigit():
            key = int(key)
        elif isinstance(result, list):
            result = {f"{row['from']}>{row['to']}": row for row in result}
        result = result[key]
    return result


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, id=case["run"], marks=marks(case)) for case in CASES],
)
def test_case(case, cli, cases, public_data, monkeypatch):
    monkeypatch.chdir(cases)
    words = case["run"].split()
    arguments = [public_data(word.removeprefix("../data/")) if "../data/" in word else word for word in words]
    done = cli(*arguments, "--json")
    assert done.status == case.get("exit", 0), done.err
    if "says" in case:
        assert case["says"] in done.err.replace(str(arguments[1]), "")
    if "never_says" in case:
        assert case["never_says"] not in done.err
    if "caution" in case:
        assert any(each["severity"] == "caution" for each in done.json["findings"]) == case["caution"]
    for path, wanted in case.get("expect", {}).items():
        if isinstance(wanted, dict):
            wanted = pytest.approx(wanted["value"], rel=0, abs=wanted["within"])
        assert lookup(done.json, path) == wanted, path
    if "expect" in case:
        assert all(isinstance(note, str) for note in done.json["notes"])
