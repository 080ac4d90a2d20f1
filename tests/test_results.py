"""Every result shows itself in words, and its findings are its notes. Advice suits whoever reads it."""

import ast
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import pytest

import bayesrel as br
from bayesrel._cli.app import app
from tests.test_public_surface import EXAMPLES, results

KINDS = [*(getattr(br.results, name) for name in br.results.__all__), br.Evidence, br.Model, br.Fit]
FLAG = re.compile(r"(?<![\w-])--[a-z]")


def within(value):
    """Yield a value if it is a result, and the results among its public members."""
    if isinstance(value, tuple | list | Mapping):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from within(item)
    if type(value) in KINDS:
        yield value
        for name in dir(value):
            if not name.startswith("_") and name not in {"pymc", "idata"}:
                yield from within(getattr(value, name))


@cache
def examples():
    found = {}
    for result in within(results()):
        found.setdefault(type(result), []).append(result)
    return found


each_kind = pytest.mark.parametrize("kind", KINDS, ids=[*br.results.__all__, "Evidence", "Model", "Fit"])


def assert_agree(notes, findings):
    assert [finding["message"] for finding in findings] == list(notes)
    for finding in findings:
        assert list(finding) == ["code", "severity", "message"]
        assert re.fullmatch(r"[a-z0-9]+(-[a-z0-9]+)*", finding["code"])
        assert finding["severity"] == ("caution" if finding["message"].startswith("CAUTION") else "note")


def assert_json_agrees(value):
    if isinstance(value, dict) and ("notes" in value or "findings" in value):
        assert_agree(value["notes"], value["findings"])
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            assert_json_agrees(item)


@each_kind
def test_a_result_shows_words_and_not_its_fields(kind):
    for result in examples()[kind]:
        assert re.search(r"\w", shown := repr(result))
        assert not re.search(r"\b[A-Z]\w+\(\w+=| object at 0x|array\(", shown), shown
        assert not FLAG.search(shown), shown


@each_kind
def test_a_notebook_shows_what_a_terminal_does(kind):
    pretty = pytest.importorskip("IPython.lib.pretty").pretty
    assert pretty(examples()[kind][0]) == repr(examples()[kind][0])


@each_kind
def test_the_findings_of_a_result_are_its_notes(kind):
    for result in examples()[kind]:
        assert hasattr(result, "notes") == hasattr(result, "findings")
        if hasattr(result, "notes"):
            assert_agree(result.notes, [finding.to_dict() for finding in result.findings])
        if hasattr(result, "to_dict"):
            assert_json_agrees(result.to_dict())


def test_the_findings_of_a_table_are_its_notes():
    attrs = results()["simulate"].attrs
    assert [finding.message for finding in attrs["findings"]] == list(attrs["notes"]) != []


FITTED = "inputs-spans.csv --draws 300 --seed 1"
LINES = {
    **dict.fromkeys(("check", "importance", "whatif", "report", "windows"), FITTED),
    "allocate": "storage-design.toml --seed 1",
    "compare": f"inputs-spans.csv {FITTED} --ratio 2",
    "correlations": "correlated-outcomes.csv --seed 1",
    "count": "inputs-spans.csv",
    "curve": "time-controller.toml --time 100 --seed 1",
    "diagram": "tested-pair.toml --seed 1",
    "fit": "--example --require 0.998 --seed 1",
    "growth": "release-tests.csv --metrics release-metrics.csv --range 1 --scale 1 --step 0 --back 0",
    "moments": "inputs-spans.csv",
    "plan": "tested-pair.toml --budget 10 --seed 1",
    "plot": f"forest {FITTED}",
    "simulate": "three-stages.toml --runs 10 --out runs.csv --seed 1",
    "solve": "inputs-spans.csv",
    "sweep": f"{FITTED} --vary db",
}


@pytest.mark.parametrize("command", app.list_commands(None))
def test_the_findings_of_a_command_are_its_notes(command, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(EXAMPLES, tmp_path / "examples"))
    done = cli(command, *LINES[command].split(), "--json")
    assert done.status in (0, 1), done.err
    assert "findings" in done.json
    assert_json_agrees(done.json)


def test_only_the_command_line_and_the_pytest_plugin_name_flags():
    package, found = Path(br.__file__).parent, []
    for path in package.rglob("*.py"):
        if path.relative_to(package).parts[0] in ("_cli", "_pytest_plugin"):
            continue
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        found += [
            (path.name, node.value)
            for node in nodes
            if isinstance(node, ast.Constant) and node not in docstrings and FLAG.search(str(node.value))
        ]
    # This one is no message: it tells a note in a fit that was saved in format 1.
    assert found == [("serialization.py", "Spans without the --component")]


def test_the_classes_come_without_pymc_or_matplotlib():
    code = (
        "import sys, bayesrel.results; print(*{'pymc', 'pytensor', 'arviz', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
