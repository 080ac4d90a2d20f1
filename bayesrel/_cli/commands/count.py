"""`bayesrel count`."""

from __future__ import annotations

import os
from typing import Any

import click

from bayesrel._cli.output import DONE, emit, json_option
from bayesrel._cli.read_options import read_options
from bayesrel._report.terminal.count import count_text, explanation_text
from bayesrel._support.errors import InputError
from bayesrel._support.files import require_writable


@click.command("count")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option("--explain", "trace", metavar="TRACE_ID", help="Show one trace's visits, and where blame fell.")
@click.option("--out", metavar="FILE.toml", help="Write the counts as a model, to edit or to add to others.")
@read_options
@json_option
def command(
    inputs: tuple[str, ...], trace: str | None, out: str | None, reading: dict[str, Any], as_json: bool
) -> int:
    """Count executions, failures and transitions.

    An INPUT is a file, a folder, a glob, or - for standard input.
    """
    if trace is not None and out is not None:
        raise click.UsageError("Give --explain or --out, not both: --out writes the counts of all traces.")
    if out is not None:
        _require_destination(out)
    from bayesrel._api.reading import explain, read, write_model

    if trace is not None:
        reading.pop("engine")
        explanation = explain(trace, *inputs, **reading)
        emit(as_json, explanation.to_dict, lambda: explanation_text(explanation))
        return DONE
    evidence = read(*inputs, **reading)
    if out is not None:
        write_model(evidence, out)
    emit(as_json, evidence.to_dict, lambda: count_text(evidence, out))
    return DONE


def _require_destination(out: str) -> None:
    """Refuse to replace traces with their counts. A model may be replaced: that keeps a running total."""
    require_writable(out)
    if os.path.isfile(out) and os.path.getsize(out) and not out.lower().endswith(".toml"):
        raise InputError(
            f"{out}: --out writes TOML, and won't replace a file whose name doesn't end in .toml."
        )
