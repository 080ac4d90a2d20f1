"""``bayesrel importance``."""

from __future__ import annotations

from typing import Any

import click

from bayesrel._cli.model_options import (
    ci_option,
    fitted,
    inputs_argument,
    model_options,
    sampling_options,
    status_of,
)
from bayesrel._cli.output import emit, json_option
from bayesrel._cli.read_options import read_options


@click.command("importance")
@inputs_argument
@click.option("--top", type=click.IntRange(1), default=10, metavar="N", help="Lines a table. Default: 10.")
@click.option(
    "--sobol-draws", type=click.IntRange(0), metavar="N", help="Draws for Sobol indices; 0 for none."
)
@click.option(
    "--sobol-groups", type=click.IntRange(1), metavar="N", help="How many components and rows get them."
)
@model_options
@sampling_options
@ci_option
@read_options
@json_option
def command(
    inputs: tuple[str, ...],
    top: int,
    sobol_draws: int | None,
    sobol_groups: int | None,
    modelling: dict[str, Any],
    sampling: dict[str, Any],
    ci_prob: float,
    reading: dict[str, Any],
    as_json: bool,
) -> int:
    """Show where the uncertainty and the failures come from."""
    from bayesrel._report.terminal.importance import importance_text

    fit = fitted(inputs, reading, modelling, sampling)
    found = fit.importance(ci_prob=ci_prob, sobol_draws=sobol_draws, sobol_groups=sobol_groups)
    emit(as_json, found.to_dict, lambda: importance_text(found, top))
    return status_of(fit)
