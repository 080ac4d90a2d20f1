"""Run bayesrel or its tests from a checkout, with nothing installed but Python 3.11 or later.

    python run.py                  fit the example that ships with the project
    python run.py fit FILE ...     any bayesrel command
    python run.py test [ARGS]      the tests; ARGS go to pytest, such as -m slow
    python run.py lowest [ARGS]    the tests, with each dependency at its lower bound
    python run.py lint             ruff, mypy, the layer check and the docs' build

The first run makes a virtual environment beside this file, and installs into it what is needed.
"""

import hashlib
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent


def environment(*extras: str, lowest: bool = False) -> Path:
    """Give the folder of programs of an environment that has the project and these extras."""
    suffix = "-lowest" * lowest
    home = ROOT / f".venv-{sys.version_info.major}.{sys.version_info.minor}{suffix}"
    programs = home / ("Scripts" if os.name == "nt" else "bin")
    wanted = f"{ROOT}[{','.join(extras)}]" if extras else str(ROOT)
    digest = hashlib.sha256(wanted.encode() + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamp = home / f"installed-{digest[:16]}"
    if not stamp.exists():
        print(f"Installing into {home.name}, once. This takes a minute or two.", file=sys.stderr, flush=True)
        if not any(programs.glob("pip*")):
            venv.create(home, with_pip=True, symlinks=os.name != "nt")
        install = [programs / "python", "-m", "pip", "install", "--quiet"]
        if not sys.dont_write_bytecode:  # Python then compiles the few modules that are used, once.
            install.append("--no-compile")
        steps = [[*install, "--editable", wanted]]
        if lowest:  # pip can't resolve downwards, so uv works out the versions.
            resolve = [programs / "uv", "pip", "compile", "--quiet", "--resolution", "lowest-direct"]
            pins = home / "lowest.txt"
            pins.unlink(missing_ok=True)
            resolve += ["--python", programs / "python", "--output-file", pins, ROOT / "pyproject.toml"]
            steps = [[*install, "uv"], resolve, [*steps[0], "--constraint", pins]]
        for step in steps:
            subprocess.run(step, check=True, stdout=sys.stderr)
        stamp.touch()
    return programs


def test(arguments: list[str], lowest: bool = False) -> int:
    """Run pytest on two cores. Slow tests install what they need: peers, Spark, samplers and a kernel."""
    slow = any("slow" in argument and "not slow" not in argument for argument in arguments)
    extras = ["peers", "spark"] * slow + ["stack"] * (slow or "stack" in arguments)
    programs = environment("test", *extras, lowest=lowest)
    single = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    command = [programs / "python", "-m", "pytest", "-q", "-n", "2", "--dist", "worksteal", *arguments]
    return subprocess.call(command, cwd=ROOT, env=os.environ | single)


def lint() -> int:
    """Run every static check, and give the worst status."""
    programs = environment("lint", "docs")
    with tempfile.TemporaryDirectory() as site:
        checks = [
            ["ruff", "check", "."],
            ["ruff", "format", "--check", "."],
            ["mypy"],
            ["lint-imports"],
            ["mkdocs", "build", "--strict", "--site-dir", site],
        ]
        return max(abs(subprocess.call([programs / name, *rest], cwd=ROOT)) for name, *rest in checks)


def main(arguments: list[str]) -> int:
    """Do what the arguments ask."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("bayesrel needs Python 3.11 or later.")
    try:
        if arguments[:1] in (["test"], ["lowest"]):
            return test(arguments[1:], lowest=arguments[0] == "lowest")
        if arguments == ["lint"]:
            return lint()
        command = [environment() / "bayesrel", *(arguments or ["fit", "--example"])]
        if os.name == "posix":  # As a child it would miss SIGTERM, and Ctrl-C would kill it as it cleans up.
            os.execv(command[0], command)
        return subprocess.call(command)
    except subprocess.CalledProcessError:
        print("The environment could not be set up: see the messages above.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
