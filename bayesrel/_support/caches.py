"""Move other libraries' caches where they can't be written: ArviZ and PyTensor would fail on import."""

from __future__ import annotations

import atexit
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path

from bayesrel._support.errors import InputError

_ROOM = 1 << 16


@cache
def redirect_caches() -> None:
    """Point each cache that is read-only or on a full disk at a folder that lasts as long as this process."""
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
