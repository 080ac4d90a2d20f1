"""The command line that was run, again with the remedies of the checks that failed."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from bayesrel._cli.options import flag
from bayesrel._support.urls import redacted

if TYPE_CHECKING:
    from bayesrel._evidence.findings import Finding


def with_command(findings: Sequence[Finding], saved: bool) -> Iterator[Finding]:
    """Put a command in place of the Python call among the findings. A `saved` fit can't be read anew."""
    from bayesrel._analysis.checks.remedies import READING, REMEDIES, remedies_note
    from bayesrel._evidence.findings import values_of

    for finding in findings:
        if finding.code != REMEDIES:
            yield finding
            continue
        asked = values_of(finding)["arguments"]
        if changes := {name: value for name, value in asked.items() if not (saved and name in READING)}:
            yield remedies_note(_command(click.get_current_context().obj or (), changes), changes)


def _command(arguments: Sequence[str], changes: Mapping[str, Any]) -> str:
    end = arguments.index("--") if "--" in arguments else len(arguments)
    switches = {flag(name, not value) for name, value in changes.items() if isinstance(value, bool)}
    valued = {flag(name, None) for name, value in changes.items() if not isinstance(value, bool)}
    kept, words = [], iter(arguments[:end])
    for word in words:
        if word in valued:
            next(words)
        elif word not in switches and word.partition("=")[0] not in valued:
            kept.append(word)
    for name, value in changes.items():
        kept += [flag(name, value)] if isinstance(value, bool) else [flag(name, None), str(value)]
    # The command goes into logs, where a URL's password must not.
    return shlex.join(map(redacted, ["bayesrel", *kept, *arguments[end:]]))
