"""Switching on, refusals, and writing whole or not at all."""

import pytest

import bayesrel as br
from tests.plugin.project import FILES, RECORD, run, runs, write

OUT = "--bayesrel-out=visits.csv"


@pytest.fixture
def folder(tmp_path):
    return write(tmp_path, FILES | {"visits.csv": "earlier", "folder.csv/kept": ""})


def test_installed_but_off_it_loads_and_changes_nothing(tmp_path):
    test = """
        import sys, threading
        def test_off():
            loaded = {name for name in sys.modules if name.startswith(("bayesrel", "numpy", "pandas"))}
            assert loaded == {"bayesrel", "bayesrel._pytest_plugin"}
            assert sys.getprofile() is threading.getprofile() is None
    """
    others = ("-p", "no:zarr")  # It comes with nutpie, and its own plugin imports numpy.
    status, output = run(write(tmp_path, {"test_off.py": test}), "-W", "error", *others, autoload=True)
    assert status == 0, output
    assert "bayesrel" not in output


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--bayesrel-package=shopp", OUT], "no module 'shopp' to import. Did you mean 'shop'?"),
        (["--bayesrel-package=shop.dbb", OUT], "Did you mean 'shop.db'?"),
        (["--bayesrel-package=src/shop", OUT], "no module 'src/shop'"),
        (["--bayesrel-package=shop"], "needs both"),
        ([OUT], "needs both"),
        (["--bayesrel-package=shop", "--bayesrel-out=test_shop.py"], "must end in .csv"),
        (["--bayesrel-package=shop", "--bayesrel-out=no/visits.csv"], "does not exist"),
        (["--bayesrel-package=shop", "--bayesrel-out=folder.csv"], "it is a folder"),
        (["--bayesrel-package=wave", OUT, "-k", "test_calls"], "No test ran Python code of 'wave'"),
    ],
)
def test_refusals_leave_the_earlier_file(folder, options, message):
    status, output = run(folder, *options)
    assert status == pytest.ExitCode.USAGE_ERROR
    assert message in output
    assert "Traceback" not in output
    assert (folder / "visits.csv").read_text() == "earlier"


@pytest.mark.parametrize(
    ("extra", "options", "wanted"),
    [("", ["-x"], 1), ("def test_stop(): raise KeyboardInterrupt", [], 2), ("import (", [], 2)],
)
def test_a_session_that_stops_early_writes_nothing(folder, extra, options, wanted):
    status, output = run(write(folder, {"test_z.py": extra}), *RECORD, *options)
    assert status == wanted
    assert "was not written. The session stopped early" in output
    assert (folder / "visits.csv").read_text() == "earlier"


@pytest.mark.slow
def test_a_folder_that_vanishes_fails_the_session(folder):
    test = "import os, shop.db\ndef test_it():\n    shop.db.get()\n    os.rmdir('out')"
    (write(folder, {"test_z.py": test}) / "out").mkdir()
    status, output = run(folder, "--bayesrel-package=shop", "--bayesrel-out=out/visits.csv", "test_z.py")
    assert status == pytest.ExitCode.USAGE_ERROR
    assert "was not written" in output


@pytest.mark.parametrize(
    ("fault", "wanted", "message"),
    [
        ("KeyboardInterrupt", pytest.ExitCode.INTERRUPTED, "was not written. It was interrupted"),
        ("OSError(28, 'full')", pytest.ExitCode.USAGE_ERROR, "No space left on device"),
    ],
)
def test_a_fault_while_writing_leaves_the_earlier_file(folder, fault, wanted, message):
    test = f"""
        import os, shop.db
        def stop(_): raise {fault}
        def test_it(): shop.db.get(); os.fsync = stop
    """
    status, output = run(write(folder, {"test_z.py": test}), *RECORD, "test_z.py")
    assert (status, message in output, "Traceback" in output) == (wanted, True, False), output
    assert (folder / "visits.csv").read_text() == "earlier"
    assert not list(folder.glob(".*part*"))


def test_a_temporary_folder_that_fills_fails_the_session(folder):
    pytest.importorskip("resource")
    test = """
        import resource, shop.db
        def test_it():
            resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
            for _ in range(2000): shop.db.get()
    """
    status, output = run(write(folder, {"test_z.py": test}), *RECORD, "test_z.py")
    assert status == pytest.ExitCode.USAGE_ERROR
    assert "The temporary file could not be written" in output
    assert (folder / "visits.csv").read_text() == "earlier"


def test_a_subpackage_compressed_from_a_test_that_changes_folder(folder):
    test = "import os, shop.cart\ndef test_it():\n    os.chdir('shop')\n    shop.cart.total('1', '2')"
    options = ["--bayesrel-package=shop.db", "--bayesrel-package=wave", "--bayesrel-out=v.csv.gz"]
    status, output = run(write(folder, {"test_z.py": test}), *options, "test_z.py")
    assert status == 0
    assert "No run visited 'wave'" in output
    assert br.read(folder / "v.csv.gz").components["executions"].to_dict() == {"shop.db": 2}


@pytest.mark.slow
def test_xdist_refuses_a_misspelt_package(folder):
    pytest.importorskip("xdist")
    status, output = run(folder, "--bayesrel-package=shopp", OUT, "-p", "xdist.plugin", "-n", "1")
    assert status == pytest.ExitCode.USAGE_ERROR
    assert "Did you mean 'shop'?" in output
    assert (folder / "visits.csv").read_text() == "earlier"


@pytest.mark.slow
def test_a_crashed_worker_is_reported(folder):
    pytest.importorskip("xdist")
    test = "import os, shop.db\ndef test_crash(): os._exit(1)\ndef test_fine(): shop.db.get()"
    _, output = run(write(folder, {"test_z.py": test}), *RECORD, "test_z.py", "-p", "xdist.plugin", "-n", "1")
    assert "1 left out: CRASHED" in output
    assert runs(folder / "visits.csv") == {"fine": "pass: db"}
