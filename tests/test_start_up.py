"""A small job loads nothing heavy, and its results are those of the compiled kernels."""

import subprocess
import sys

import numpy as np
import pytest

import bayesrel as br
from bayesrel._support.jit import compiled

HEAVY = {"arviz", "duckdb", "matplotlib", "numba", "pymc", "pytensor", "scipy.stats", "xarray"}
SCRIPT = """
import sys
from bayesrel._cli.app import run
for command in sys.argv[1:]:
    assert run(command.split()) in (0, 1), command
print(*sys.modules, file=sys.stderr)
"""


def test_fits_gates_and_comparisons_import_nothing_heavy(cases):
    commands = [
        "fit --example",
        "fit calls/shop.csv.gz --calls --json",
        "fit spans.csv --require 0.9",
        "fit esa-b.toml",
        "fit bridge.toml",
        "compare spans.csv spans.csv",
        "whatif shop.csv",
    ]
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, *commands], cwd=cases, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert not HEAVY & set(done.stderr.split())


def test_a_terminal_shows_progress_until_the_result(cli, cases, monkeypatch):
    """Between steps the command's own bar stands, and no bar is up while the result is printed."""
    monkeypatch.setattr("bayesrel._support.progress.watched", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setattr("click.echo", lambda text, **_: sys.stderr.write("THE RESULT"))
    shown = cli("fit", cases / "esa-b.toml").err.partition("THE RESULT")[0]
    assert shown.index("Working") < shown.index("Drawing") < shown.rindex("Working")
    hide, show = "\x1b[?25l", "\x1b[?25h"
    assert shown.count(hide) == shown.count(show) > 0


def test_a_kernel_is_compiled_once_its_work_adds_up(monkeypatch):
    @compiled(10, plain=lambda values: "plain")
    def total(values):
        return values.sum()

    monkeypatch.setattr(total, "_cached", lambda: False)
    assert [total(np.ones(size)) for size in (4, 5, 2, 1)] == ["plain", "plain", 2, 1]


@pytest.mark.parametrize(("name", "options"), [("bridge.toml", {}), ("calls/shop.csv.gz", {"calls": True})])
def test_both_forms_of_a_structure_agree(in_both_forms, cases, name, options):
    posterior = br.Model(br.read(cases / name), **options).fit(70, chains=1, random_seed=1)._posterior
    structure, x = posterior.structure, np.array(posterior.x)
    for solve in (structure.failure, lambda x: np.vstack(structure.gradient(x))):
        assert np.array_equal(*in_both_forms(solve, x))
    plain, in_numba = in_both_forms(lambda: structure.curvature(x[:, 0])(x[:, :3]))
    assert plain == pytest.approx(in_numba, rel=1e-12, abs=1e-15)
