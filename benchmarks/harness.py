"""What every benchmark shares: a row of the table, and ways to measure."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

_SCALES = {
    "s": ((60 * 60, "h"), (1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")),
    "B": ((1e9, "GB"), (1e6, "MB"), (1e3, "kB"), (1, "B")),
}


@dataclass(frozen=True)
class Result:
    """One row of the table. `faster`, `at_most` and `under` make the usual kinds.

    Attributes
    ----------
    work, beside, target
        What was measured, the peer, and the aim in words. The last two may be empty.
    ours, peer
        The figures as they are printed, with their units.
    ratio
        The two compared, in the sense of the target.
    met
        None where there is no target, or the peer is not installed.
    reason
        Why a target is missed, from a profile. It is shown only if the target is not met.
    """

    work: str
    beside: str = ""
    target: str = ""
    ours: str = ""
    peer: str = ""
    ratio: str = ""
    met: bool | None = None
    reason: str = ""


def faster(
    work: str, beside: str, ours: float, peer: float, times: float | None = None, reason: str = ""
) -> Result:
    """Compare two durations in seconds, where ours should be `times` faster."""
    target = "" if times is None else "never slower" if times == 1 else f"{times:g} times faster"
    met = None if times is None else bool(peer / ours >= times)
    ratio = f"{number(peer / ours)} times faster" if peer >= ours else f"{number(ours / peer)} times as long"
    return Result(work, beside, target, figure(ours), figure(peer), ratio, met, reason)


def at_most(
    work: str, beside: str, ours: float, peer: float, times: float, reason: str = "", unit: str = "s"
) -> Result:
    """Compare two durations, or sizes in bytes (unit "B"), where ours may be `times` the peer's."""
    sense = "as long" if unit == "s" else "as much"
    target, ratio = f"at most {times:g} times {sense}", f"{number(ours / peer)} times {sense}"
    met = bool(ours <= times * peer)
    return Result(work, beside, target, figure(ours, unit), figure(peer, unit), ratio, met, reason)


def under(work: str, ours: float, limit: float, unit: str = "B", reason: str = "") -> Result:
    """Hold a size in bytes, or a duration (unit "s"), to a limit."""
    target = f"under {figure(limit, unit)}"
    return Result(work, target=target, ours=figure(ours, unit), met=bool(ours < limit), reason=reason)


def number(value: float) -> str:
    """Print three significant digits, without an exponent for large numbers."""
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:.3g}"


def figure(value: float, unit: str = "s") -> str:
    """Print seconds ("s") or bytes ("B") at a readable scale, or a number in any other unit."""
    scales = _SCALES.get(unit, ((1, unit),))
    size, name = next((scale for scale in scales if value >= scale[0]), scales[-1])
    return f"{number(value / size)} {name}"


def best_of(work: Callable[[], Any], repeats: int = 3, budget: float = 5.0) -> tuple[float, Any]:
    """Give the shortest wall time of some calls, and what the last returned.

    It stops early once the calls have taken `budget` seconds.
    """
    times: list[float] = []
    while not times or (len(times) < repeats and sum(times) < budget):
        started = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - started)
    return min(times), answer


@dataclass(frozen=True)
class Process:
    """A finished process: its wall time, its peak resident memory in bytes, and its standard output."""

    seconds: float
    peak: int
    output: str


# On Linux a child's peak memory starts at its parent's size, so a small go-between starts the command.
_WATCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
status = subprocess.call(sys.argv[2:])
seconds = time.perf_counter() - started
with open(sys.argv[1], "w") as report:
    print(seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=report)
sys.exit(status)
"""


def run_process(
    command: Sequence[Any], environment: Mapping[str, str] | None = None, statuses: Sequence[int] = (0,)
) -> Process:
    """Run a command, with `environment` added to ours, and measure it. Any other exit status is an error."""
    with tempfile.NamedTemporaryFile("r") as report:
        done = subprocess.run(
            [sys.executable, "-S", "-c", _WATCHER, report.name, *map(str, command)],
            env={**os.environ, **(environment or {})},
            capture_output=True,
            text=True,
        )
        if done.returncode not in statuses:
            raise RuntimeError(f"{command} exited with {done.returncode}:\n{done.stderr[-2000:]}")
        seconds, peak = report.read().split()
    return Process(float(seconds), int(peak) * (1 if sys.platform == "darwin" else 1024), done.stdout)


def run_on_terminal(command: Sequence[Any]) -> tuple[float, float]:
    """Run a command on a pseudo-terminal. Give its wall time, and the longest that it wrote nothing there."""
    ours, theirs = os.openpty()
    times = [time.perf_counter()]
    with subprocess.Popen(
        list(map(str, command)), stdout=theirs, stderr=theirs, env={**os.environ, "TERM": "xterm"}
    ) as process:
        os.close(theirs)
        with open(ours, "rb", buffering=0) as screen, suppress(OSError):  # Linux raises it at the end.
            while screen.read(1 << 16):
                times.append(time.perf_counter())
    times.append(time.perf_counter())
    if process.returncode:
        raise RuntimeError(f"{command} exited with {process.returncode}")
    return times[-1] - times[0], max(later - earlier for earlier, later in pairwise(times))


def run_python(code: str, environment: Mapping[str, str] | None = None) -> Process:
    """Run Python code in a fresh interpreter, and measure it."""
    return run_process([sys.executable, "-c", code], environment)
