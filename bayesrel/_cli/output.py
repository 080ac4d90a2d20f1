"""What a command prints, and the statuses that it exits with."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from bayesrel._analysis.gate.requirement import Requirement
    from bayesrel._fit import Fit

DONE = 0
UNMET = 1
BAD_INPUT = 2
DIAGNOSTICS_FAILED = 3
CRASHED = 70
INTERRUPTED = 130
CLOSED_PIPE = 141


def emit(as_json: bool, data: Callable[[], Mapping[str, Any]], text: Callable[[], str]) -> None:
    """Print a result as JSON or for people, working out only the form that is wanted."""
    click.echo(json.dumps(_strict(data()), indent=2, allow_nan=False) if as_json else text())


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
    with suppress(OSError):
        click.echo(text, err=True)


def status_of(*fits: Fit) -> int:
    """Give the exit status for results that rest on these fits, and say so if their diagnostics failed."""
    failed = [fit.diagnostics() for fit in fits if not fit.diagnostics().ok]
    for diagnostics in failed:
        warn(f"bayesrel: {diagnostics.message}")
    return DIAGNOSTICS_FAILED if failed else DONE


def gated_status(fit: Fit, gate: Requirement | None) -> int:
    """Give the exit status of a fit and its gate. Failed diagnostics outrank an unmet requirement."""
    if gate is None or gate.met or not fit.diagnostics().ok:
        return status_of(fit)
    from bayesrel._analysis.gate import verdicts

    return DIAGNOSTICS_FAILED if gate.verdict == verdicts.DIAGNOSTICS_FAILED else UNMET
