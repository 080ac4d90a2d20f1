"""``bayesrel check``."""

from __future__ import annotations

import click

from bayesrel._cli.help import Command
from bayesrel._cli.options import inputs_argument, json_option
from bayesrel._cli.output import emit, status_of
from bayesrel._cli.request import Request, fit_options


@click.command("check", cls=Command)
@inputs_argument
@fit_options
@json_option
def command(inputs: tuple[str, ...], request: Request, as_json: bool) -> int:
    """Test whether the model describes the runs.

    Six checks each say what is wrong and what to do: fit, memory, mixture, bursts, drift and prior. One that
    fails does not change the exit status.
    """
    fit = request.fit(inputs)
    checks = fit.check()
    emit(as_json, checks.to_dict, lambda: repr(checks))
    return status_of(fit)
