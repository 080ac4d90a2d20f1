"""Make sure that a request to stop is heard, and at a place where stopping is safe."""

from __future__ import annotations

import _thread
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_STOPS = (signal.SIGINT, signal.SIGTERM)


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
