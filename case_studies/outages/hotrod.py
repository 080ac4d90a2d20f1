"""Record Jaeger's HotROD demo, whole and with each service down.

HotROD and Jaeger listen on every interface, so `record` runs this module in a network namespace of its own.
The namespace has only a loopback, and goes when its last process ends.
"""

from __future__ import annotations

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path

PORTS = {"frontend": 8080, "customer": 8081, "driver": 8082, "route": 8083}
STOPPED = ("customer", "driver", "route")
ORDINARY, EXPERIMENT, OUTAGE = 200, 40, 100
_QUERY, _COLLECTOR = 16686, 14268
_CLIENTS, _PATIENCE, _FLUSH = 4, 60, 3


def record(folder: Path) -> None:
    """Write the traces of each phase, and in `answers.json` what its clients saw."""
    if missing := [
        p for p in ("unshare", "ip", "example-hotrod", "jaeger-all-in-one") if not shutil.which(p)
    ]:
        raise SystemExit(f"These are not on the PATH: {', '.join(missing)}.")
    subprocess.run(["unshare", "--net", sys.executable, __file__, str(folder)], check=True)


def _record_here(folder: Path) -> None:
    if os.readlink("/proc/self/ns/net") == os.readlink(f"/proc/{os.getppid()}/ns/net"):
        raise SystemExit("HotROD listens on every interface. Run it through `record`, which isolates it.")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    answers = {}
    with _running(["jaeger-all-in-one"], _QUERY, _COLLECTOR):
        for down in (None, *STOPPED):
            with ExitStack() as services:
                for name in reversed(PORTS):
                    if name != down:
                        command = ["example-hotrod", name, "-D", "10ms", "-M", "-W", "30"]
                        services.enter_context(_running(command, PORTS[name]))
                if down is None:
                    answers["ordinary"] = _traced(ORDINARY, folder / "ordinary.json")
                else:
                    answers[down] = _requests(OUTAGE)
                    _traced(EXPERIMENT, folder / f"{down}-down.json")
    (folder / "answers.json").write_text(json.dumps(answers))


@contextmanager
def _running(command: list[str], *ports: int) -> Iterator[None]:
    settings = {"PATH": os.environ["PATH"], "JAEGER_ENDPOINT": f"http://127.0.0.1:{_COLLECTOR}/api/traces"}
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, env=settings, stdout=quiet, stderr=quiet) as process:
        try:
            deadline = time.monotonic() + _PATIENCE
            while not all(map(_listening, ports)):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise SystemExit(f"`{' '.join(command)}` did not start.")
                time.sleep(0.1)
            yield
        finally:
            process.kill()


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _get(port: int, path: str) -> tuple[int, bytes]:
    with closing(HTTPConnection("127.0.0.1", port, timeout=_PATIENCE)) as connection:
        connection.request("GET", path)
        reply = connection.getresponse()
        return reply.status, reply.read()


def _requests(count: int) -> dict[str, int]:
    """Send three dispatches to each request for the settings. Count errors, and answers that are `null`."""
    customers = (123, 392, 731, 567)
    paths = [f"/dispatch?customer={customers[i // 4 % 4]}" if i % 4 else "/config" for i in range(count)]
    with ThreadPoolExecutor(_CLIENTS) as clients:
        replies = list(clients.map(lambda path: _get(PORTS["frontend"], path), paths))
    return {
        "requests": count,
        "failed": sum(status >= 500 for status, _ in replies),
        "empty": sum(status == 200 and json.loads(body) is None for status, body in replies),
    }


def _traced(count: int, path: Path) -> dict[str, int]:
    start = time.time_ns() // 1000
    answers = _requests(count)
    time.sleep(_FLUSH)
    path.write_bytes(_get(_QUERY, f"/api/traces?service=frontend&start={start}&limit={10 * count}")[1])
    return answers


if __name__ == "__main__":
    _record_here(Path(sys.argv[1]))
