"""The command as a process: what it loads, and how it meets interrupts, pipes and poor machines."""

import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import bayesrel

COMMAND = [sys.executable, "-m", "bayesrel"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


def environment(**changes):
    return {name: value for name, value in {**os.environ, "BAYESREL_DEBUG": None, **changes}.items() if value}


def test_light_commands_load_no_sampler(cases):
    script = (
        "import sys; from bayesrel._cli.app import run\n"
        "assert run(['--help']) == 0 and not {'numpy', 'pandas'} & set(sys.modules)\n"
        "assert all(run([name, sys.argv[1]]) == 0 for name in ('count', 'solve', 'moments'))\n"
        "assert not {'pymc', 'pytensor', 'arviz', 'matplotlib'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script, cases / "shop.csv"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_example_holds_the_truth_it_was_simulated_from(cli):
    truth = bayesrel.solve(Path(bayesrel.__file__).parent / "_examples" / "shop.toml").reliability
    result = cli("fit", "--example", "--seed", 1, "--json").json
    assert result["reliability"]["lower"] < truth < result["reliability"]["upper"]
    assert result["diagnostics"]["ok"]
    assert "simulated" in result["notes"][0]


def test_a_fault_of_ours_is_not_taken_for_an_unmet_requirement(cli, cases, monkeypatch):
    monkeypatch.delenv("BAYESREL_DEBUG")
    monkeypatch.setattr("bayesrel._api.solve", lambda model: 1 / 0)
    done = cli("solve", cases / "esa-a.toml")
    assert done.status == 70
    assert "fault in bayesrel" in done.err


@posix
def test_a_closed_pipe_is_quiet(cases):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "solve", cases / "esa-a.toml"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_under_standard_output_is_a_message(cases):
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, "solve", cases / "esa-a.toml"], stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (2, b"bayesrel: No space left on device.\n")


@posix
def test_an_interrupt_while_counting(tmp_path):
    earlier = tmp_path / "counts.toml"
    earlier.write_text(written := "# A bayesrel model. Edit it freely.")
    process = subprocess.Popen(
        [*COMMAND, "count", "-", "--out", earlier],
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    process.stdin.write(b"run,component,status\n" + b"1,a,ok\n" * 100_000)  # Returns once it is being read.
    process.send_signal(signal.SIGINT)
    _, error = process.communicate(timeout=120)
    assert (process.returncode, error) == (130, b"bayesrel: Interrupted. Nothing is half-written.\n")
    assert earlier.read_text() == written


STOPPED_WHILE_WRITING = """
import signal, sys, time
from bayesrel._cli import app
from bayesrel._support.files import replacing

class Stopping:
    def __del__(self):
        signal.raise_signal(signal.{name})

def invoke(context):
    with replacing(sys.argv[1]) as scratch:
        scratch.write_text("later")
        Stopping()
        for _ in range(2000):
            time.sleep(0.01)

signal.signal(signal.SIGINT, signal.{interrupts})
app.app.invoke = invoke
app.main()
"""


@posix
@pytest.mark.parametrize(
    ("name", "interrupts", "status"),
    [
        ("SIGINT", "default_int_handler", 130),
        ("SIGTERM", "default_int_handler", 143),
        ("SIGTERM", "SIG_IGN", 143),
    ],
)
def test_a_stop_that_lands_in_a_finaliser_is_not_lost(tmp_path, name, interrupts, status):
    """A job in the background ignores SIGINT."""
    earlier = tmp_path / "out.txt"
    earlier.write_text("earlier")
    script = STOPPED_WHILE_WRITING.format(name=name, interrupts=interrupts)
    done = subprocess.run([sys.executable, "-c", script, earlier], capture_output=True)
    assert (done.returncode, done.stderr) == (status, b"bayesrel: Interrupted. Nothing is half-written.\n")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@posix
def test_run_py_lets_the_command_finish_its_own_stop(tmp_path):
    """The stand-in for the command terminates the process that the user started."""
    command = tmp_path / "bayesrel"
    command.write_text("#!/bin/sh\ntrap 'echo clean; exit 143' TERM\nkill -TERM $STARTED\n")
    command.chmod(0o755)
    script = (
        "import os, pathlib, sys, run; os.environ['STARTED'] = str(os.getpid())\n"
        "run.environment = lambda: pathlib.Path(sys.argv[1]); sys.exit(run.main(['fit']))"
    )
    root = Path(__file__).parents[1]
    done = subprocess.run([sys.executable, "-B", "-c", script, tmp_path], cwd=root, capture_output=True)
    assert (done.returncode, done.stdout) == (143, b"clean\n")


@posix
def test_a_link_to_itself_is_no_place_to_write(cli, cases, tmp_path):
    (tmp_path / "c.toml").symlink_to("c.toml")
    done = cli("count", cases / "shop.csv", "--out", tmp_path / "c.toml")
    assert (done.status, "in a circle" in done.err) == (2, True)


def test_a_read_only_file_is_not_replaced(cli, cases, tmp_path, monkeypatch):
    """Root may write anything, so the system's answer is stood in for."""
    kept = tmp_path / "c.toml"
    kept.write_text("earlier")
    monkeypatch.setattr(os, "access", lambda path, mode: Path(path) != kept)
    done = cli("count", cases / "shop.csv", "--out", kept)
    assert (done.status, "file is read-only" in done.err, kept.read_text()) == (2, True, "earlier")


@posix
def test_a_cache_on_a_full_disk_moves_for_one_process(tmp_path):
    """The limit lets a file be made, but not filled."""
    script = (
        "import os, resource; from bayesrel._support.process import redirect_caches\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); redirect_caches()\n"
        "assert os.path.isdir(os.environ['XDG_CACHE_HOME']); print(os.environ['PYTENSOR_FLAGS'])"
    )
    unset = dict.fromkeys(["XDG_CACHE_HOME", "PYTENSOR_FLAGS"])
    full = environment(HOME=str(tmp_path), TMPDIR=str(tmp_path), **unset)
    flags = subprocess.check_output([sys.executable, "-B", "-c", script], env=full, text=True)
    assert flags.startswith(f"base_compiledir={tmp_path}")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
@pytest.mark.stack
@pytest.mark.parametrize(("step", "chains"), [(150, 1), (20, 2)], ids=["drawing", "tuning"])
def test_an_interrupt_while_sampling_saves_no_short_fit(cli, cases, tmp_path, monkeypatch, step, chains):
    """PyMC swallows an interrupt, and returns the draws so far, or fails for lack of any."""
    from bayesrel._inference.compat import library

    pm = library("pymc")
    sample = pm.sample

    def interrupt(trace, draw):
        if draw.draw_idx == step:
            raise KeyboardInterrupt

    monkeypatch.setattr(pm, "sample", lambda *a, **k: sample(*a, **k, callback=interrupt))
    options = "--sampler", "nuts", "--tune", 50, "--chains", chains
    done = cli("fit", cases / "esa-a.toml", *options, "--out", tmp_path / "f.nc")
    assert (done.status, done.out) == (130, "")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
@pytest.mark.stack
def test_nuts_runs_in_a_worker_of_a_pool(cases, monkeypatch):
    """Such a process is a daemon, which may have no children."""
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    model = bayesrel.Model(bayesrel.read(cases / "esa-a.toml"))
    fit = model.fit(200, tune=200, chains=2, sampler="nuts", random_seed=1)
    assert fit.reliability.mean == pytest.approx(model.fit(random_seed=1).reliability.mean, abs=0.02)


@pytest.mark.slow
@posix
def test_it_works_with_nowhere_to_cache_and_no_compiler(cases, tmp_path):
    """A file stands where each cache folder would go, which stops root too."""
    package = shutil.copytree(
        Path(bayesrel.__file__).parent, tmp_path / "bayesrel", ignore=lambda *_: ["__pycache__"]
    )
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    unset = dict.fromkeys(["XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "MPLCONFIGDIR", "PYTENSOR_FLAGS"])
    poor = environment(HOME=str(tmp_path / "home"), PATH=str(tmp_path), **unset)
    arguments = [
        "fit",
        cases / "esa-b.toml",
        "--sampler",
        "nuts",
        "--draws",
        "4000",
        "--tune",
        "300",
        "--chains",
        "1",
    ]
    done = subprocess.run(
        [*COMMAND, *arguments, "--seed", "1", "--json"],
        cwd=tmp_path,
        env=poor,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout)["reliability"]["mean"] == pytest.approx(0.8782, abs=0.015)
