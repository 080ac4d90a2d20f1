"""``bayesrel check``."""

from __future__ import annotations

from typing import Any

import click

from bayesrel._cli.model_options import fitted, inputs_argument, model_options, sampling_options, status_of
from bayesrel._cli.output import emit, json_option
from bayesrel._cli.read_options import read_options


@click.command("check")
@inputs_argument
@model_options
@sampling_options
@read_options
@json_option
def command(
    inputs: tuple[str, ...],
    modelling: dict[str, Any],
    sampling: dict[str, Any],
    reading: dict[str, Any],
    as_json: bool,
) -> int:
    """Test whether the model describes the runs.

    Six checks each say what is wrong and what to do: fit, memory, mixture, bursts, drift and prior. One that
    fails does not change the exit status.
    """
    from bayesrel._report.terminal.checks import checks_text

    fit = fitted(inputs, reading, modelling, sampling)
    checks = fit.check()
    emit(as_json, checks.to_dict, lambda: checks_text(checks))
    return status_of(fit)
