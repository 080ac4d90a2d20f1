"""What this process has around it: processors, folders for caches, and requests to stop."""

from __future__ import annotations

import _thread
import atexit
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from bayesrel._support.errors import InputError

_ROOM = 1 << 16
_STOPS = (signal.SIGINT, signal.SIGTERM)


def processors() -> int:
    """Give the number of processors that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def redirect_caches() -> None:
    """Point each cache that is read-only or on a full disk at a folder that lasts as long as this process.

    ArviZ and PyTensor would otherwise fail on import.
    """
    caches = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    if not _writable(caches, "arviz"):
        os.environ["XDG_CACHE_HOME"] = _scratch()
    settings = os.environ.get("XDG_CONFIG_HOME") or "~/.config"
    if "MPLCONFIGDIR" not in os.environ and not _writable(settings, "matplotlib"):
        os.environ["MPLCONFIGDIR"] = _scratch()
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "compiledir" not in flags and not _writable("~", ".pytensor"):
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={_scratch()}".lstrip(",")


def _writable(*parts: str) -> bool:
    """Tell whether a small file could be written in a folder, which need not exist yet."""
    wanted = Path(os.path.expanduser(os.path.join(*parts))).absolute()
    nearest = next(folder for folder in (wanted, *wanted.parents) if os.path.exists(folder))
    try:
        with tempfile.TemporaryFile(dir=nearest) as probe:
            probe.write(bytes(_ROOM))
    except OSError:
        return False
    return True


@cache
def _scratch() -> str:
    try:
        folder = tempfile.mkdtemp(prefix="bayesrel-")
    except OSError as error:
        raise InputError(
            "Neither the home folder nor a temporary one can be written, and PyMC and ArviZ need one of "
            "them. Free some space, or set TMPDIR."
        ) from error
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@contextmanager
def stops_held() -> Iterator[None]:
    """Put off Python's handlers of Ctrl-C and SIGTERM until the block ends."""
    held: list[int] = []
    on_main = threading.current_thread() is threading.main_thread()
    handlers = {
        stop: signal.getsignal(stop) for stop in _STOPS if on_main and callable(signal.getsignal(stop))
    }
    for stop in handlers:
        signal.signal(stop, lambda number, frame: held.append(number))
    try:
        yield
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
        if held:
            signal.raise_signal(held[0])


def stop_cleanly() -> list[int]:
    """Set up a command's own process, so that SIGTERM cleans up as Ctrl-C does, and neither is lost.

    Give a list that is empty until SIGTERM comes.
    """
    terminated: list[int] = []

    def terminate(number: int, frame: Any) -> None:
        terminated.append(number)
        raise KeyboardInterrupt

    def unraisable(lost: Any) -> None:
        # Python drops an exception that lands in a finaliser or in a callback from C, as numba has many.
        if not issubclass(lost.exc_type, KeyboardInterrupt):
            return sys.__unraisablehook__(lost)
        again = threading.Timer(0.02, _thread.interrupt_main, terminated[:1])
        again.daemon = True
        return again.start()

    if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, terminate)
        if hasattr(os, "register_at_fork"):  # PyMC ends its chains' processes with SIGTERM.
            os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))
    sys.unraisablehook = unraisable
    return terminated
