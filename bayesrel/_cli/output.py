"""What a command prints, the files that it may write, and the statuses that it exits with."""

from __future__ import annotations

import glob
import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bayesrel._support.errors import InputError
from bayesrel._support.files import require_writable
from bayesrel._support.progress import paused

if TYPE_CHECKING:
    from bayesrel._analysis.gate.requirement import Requirement
    from bayesrel._analysis.gate.verdicts import GateResult
    from bayesrel._fit import Fit

DONE = 0
UNMET = 1
BAD_INPUT = 2
DIAGNOSTICS_FAILED = 3
NOT_YET = 4
CRASHED = 70
INTERRUPTED = 130
CLOSED_PIPE = 141

# How the names of each kind of output end.
FIT = (".nc", ".nc4", ".netcdf", ".h5")
PAGE = (".html", ".htm")
IMAGE = (".png", ".svg", ".pdf")
TABLE = (".csv",)
RUNS = (".csv", ".gz")
MODEL = (".toml", ".prism", ".pm")


def emit(as_json: bool, data: Callable[[], Mapping[str, Any]], text: Callable[[], str]) -> None:
    """Print a result as JSON or for people, working out only the form that is wanted."""
    result = json.dumps(_strict(data()), indent=2, allow_nan=False) if as_json else text()
    with paused():
        click.echo(result)


def _strict(value: Any) -> Any:
    """Give plain Python values, with null for the infinities and NaNs that JSON can't hold."""
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if hasattr(value, "tolist"):
        return _strict(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def warn(text: str) -> None:
    """Print to standard error. If nobody can read it there, the exit status must still be the true one."""
    with suppress(OSError), paused():
        click.echo(text, err=True)


def status_of(*fits: Fit) -> int:
    """Give the exit status for results that rest on these fits, and say so if their diagnostics failed."""
    failed = [fit.diagnostics() for fit in fits if not fit.diagnostics().ok]
    for diagnostics in failed:
        warn(f"bayesrel: {diagnostics.message}")
    return DIAGNOSTICS_FAILED if failed else DONE


def gated_status(fit: Fit, gate: Requirement | None) -> int:
    """Give the exit status of a fit and its gate. Failed diagnostics outrank an unmet requirement."""
    return status_of(fit) or status_of_gates(gate)


def status_of_gates(*gates: GateResult | None) -> int:
    """Give the exit status of the gates that were asked for. One that fails outranks one that waits."""
    from bayesrel._analysis.gate import verdicts

    unmet = {gate.verdict for gate in gates if gate is not None and not gate.met}
    if verdicts.DIAGNOSTICS_FAILED in unmet:
        return DIAGNOSTICS_FAILED
    return DONE if not unmet else NOT_YET if unmet == {verdicts.NOT_YET} else UNMET


def require_outputs(inputs: Sequence[str], **outputs: tuple[str | None, tuple[str, ...]]) -> None:
    """Before any work, check each option's path, with its kind: ``out_a=(path, FIT)`` for ``--out-a``.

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
        if endings == MODEL and target.is_file() and (work := _own_work(target, inputs)):
            raise InputError(f"{path}: {option} won't replace a model that {work}. Give another name.")
        if (other := taken.setdefault(target, option)) != option:
            raise InputError(f"{path}: {option} would replace the file of {other}. Give another name.")


def _own_work(target: Path, inputs: Sequence[str]) -> str:
    """Say why a model is a person's own work, if it is. The edits of one that is an input carry over."""
    from bayesrel._analysis.prism import PRISM_OPENING
    from bayesrel._readers.modelfile.writer import was_edited, was_written

    try:
        text = target.read_text("utf-8-sig", errors="replace")
    except OSError:
        return "can't be read"
    if text and not (was_written(text) or text.startswith(PRISM_OPENING)):
        return "bayesrel did not write"
    return "was edited" if was_edited(text) and not _is_read(target, inputs) else ""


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
