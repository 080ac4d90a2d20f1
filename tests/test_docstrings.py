"""The examples in the docstrings of public calls run, with `br` imported, among the manual's files."""

import doctest
import shutil
from pathlib import Path

import pytest

import bayesrel as br

EXAMPLES = Path(__file__).resolve().parents[1] / "docs" / "examples"
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (br, br.growth)
    for name in module.__all__
    if callable(getattr(module, name))
}
DOCTESTS = {
    found.name: found
    for name, item in PUBLIC.items()
    for found in doctest.DocTestFinder().find(item, name, globs={"br": br})
    if found.examples
}


@pytest.mark.parametrize("name", DOCTESTS)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(EXAMPLES, tmp_path / "examples"))
    report = []
    failed, _ = doctest.DocTestRunner(verbose=False).run(DOCTESTS[name], out=report.append)
    assert not failed, "".join(report)


def test_every_public_function_and_class_has_an_example():
    assert PUBLIC.keys() - DOCTESTS.keys() == {"bayesrel.InputError", "bayesrel.growth.Description"}
