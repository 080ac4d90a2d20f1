"""``bayesrel solve``."""

from __future__ import annotations

import click

from bayesrel._cli.help import Command
from bayesrel._cli.options import inputs_argument, json_option, shape_options
from bayesrel._cli.output import emit
from bayesrel._cli.request import Request, requested


@click.command("solve", cls=Command)
@inputs_argument
@requested(shape_options)
@json_option
def command(inputs: tuple[str, ...], request: Request, as_json: bool) -> None:
    """Solve at the observed fractions, with no interval."""
    from bayesrel._api import solve

    found = solve(request.model(inputs))
    emit(as_json, found.to_dict, found.__repr__)
