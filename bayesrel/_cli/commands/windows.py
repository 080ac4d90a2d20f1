"""``bayesrel windows``."""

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


@click.command("windows")
@inputs_argument
@click.option("--windows", type=click.IntRange(1, 128), default=8, metavar="N", help="How many. Default: 8.")
@model_options
@sampling_options
@ci_option
@read_options
@json_option
def command(
    inputs: tuple[str, ...],
    windows: int,
    modelling: dict[str, Any],
    sampling: dict[str, Any],
    ci_prob: float,
    reading: dict[str, Any],
    as_json: bool,
) -> int:
    """Estimate reliability in each stretch of time.

    The runs need times: give spans, or a visit table with a `time` column.
    """
    from bayesrel._report.terminal.checks import windows_text

    fit = fitted(inputs, reading, modelling, sampling)
    result = fit.by_window(windows, ci_prob=ci_prob)
    emit(as_json, result.to_dict, lambda: windows_text(result))
    return status_of(fit)
