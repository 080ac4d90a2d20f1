"""What the tests of real servers share."""

import os
import socket
from contextlib import ExitStack

import pytest


def free_ports(count, kind=socket.SOCK_STREAM):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket(type=kind)) for _ in range(count)]
        for each in sockets:
            each.bind(("127.0.0.1", 0))
        return [each.getsockname()[1] for each in sockets]


def unavailable(reason):
    """Skip the test, except in CI, which must provide all that it needs."""
    (pytest.fail if os.environ.get("BAYESREL_CI") else pytest.skip)(reason)
