"""Refuse, before any work, an output that can't be written or would replace the wrong file."""

from __future__ import annotations

import glob
import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import click

from bayesrel._support.errors import InputError
from bayesrel._support.files import require_writable

# How the names of each kind of output end.
FIT = (".nc", ".nc4", ".netcdf", ".h5")
PAGE = (".html", ".htm")
IMAGE = (".png", ".svg", ".pdf")
TABLE = (".csv",)
RUNS = (".csv", ".gz")
MODEL = (".toml",)


def require_outputs(inputs: Sequence[str], **outputs: tuple[str | None, tuple[str, ...]]) -> None:
    """Check each option's path, given with its kind: ``out_a=(path, FIT)`` for ``--out-a``.

    An output may replace only a file of its own kind, so ``--out *.csv`` with the name forgotten does no
    harm. It may not replace an input, unless it is an ``--out`` that updates a saved fit or a model.
    """
    metrics = click.get_current_context().params.get("metrics")
    taken: dict[Path, str] = {}
    for keyword, (path, endings) in outputs.items():
        if path is None:
            continue
        require_writable(path)
        option, target = f"--{keyword.replace('_', '-')}", Path(path).resolve()
        same_kind = path.lower().endswith(endings)
        updated = same_kind and keyword == "out" and endings in (FIT, MODEL)
        if target.exists() and not updated and _is_read(target, filter(None, (*inputs, metrics))):
            raise InputError(f"{path}: {option} would replace an input. Give another name.")
        if target.exists() and target.stat().st_size and not same_kind:
            raise InputError(f"{path}: {option} won't replace a file whose name doesn't end in {endings[0]}.")
        if (other := taken.setdefault(target, option)) != option:
            raise InputError(f"{path}: {option} would replace the file of {other}. Give another name.")


def _is_read(target: Path, inputs: Iterable[str]) -> bool:
    """Tell whether a file is an input: by name, by a pattern, in a folder, or as standard input."""
    for name in map(os.path.expanduser, inputs):
        with suppress(AttributeError, OSError, ValueError):  # Standard input may be closed, or no file.
            if name == "-" and os.path.samestat(os.fstat(sys.stdin.fileno()), target.stat()):
                return True
        matches = [name] if os.path.exists(name) else glob.glob(name, recursive=True)
        for match in map(Path, matches):
            if match.is_dir():
                if match.resolve() in target.parents and target.suffix.lower() not in (*PAGE, *IMAGE):
                    return True
            elif match.exists() and match.samefile(target):
                return True
    return False
