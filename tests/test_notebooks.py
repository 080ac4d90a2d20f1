"""The notebooks of the case studies run in a real kernel, quietly, on the public interface alone."""

import json
import os
import re
import shutil
from pathlib import Path

import pytest

from case_studies.notebooks import NOTEBOOKS, complaints, executed, page

ROOT = Path(__file__).resolve().parents[1]
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


@each_notebook
def test_it_is_stored_run_and_quiet_and_uses_nothing_private(path):
    notebook = json.loads(path.read_text(encoding="utf-8"))
    code = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    assert not re.search(r"(\.|import )_\w", "\n".join("".join(cell["source"]) for cell in code))
    assert complaints(notebook) == []
    assert page(path)[1]


def test_a_warning_is_found():
    outputs = [{"name": "stderr", "text": ["slow"]}, {"name": "stdout", "text": "fine"}]
    assert complaints({"cells": [{"outputs": outputs}]}) == ["slow"]


@pytest.mark.slow
@pytest.mark.stack
@each_notebook
def test_it_runs_without_a_warning(path, tmp_path, monkeypatch, extra):
    extra("nbclient")
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = executed(shutil.copy(path, tmp_path))
    assert complaints(notebook) == []
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", ())]
    assert sum("image/png" in each.get("data", {}) for each in outputs) == len(page(path)[1])
