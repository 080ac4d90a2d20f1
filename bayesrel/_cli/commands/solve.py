"""``bayesrel solve``."""

from __future__ import annotations

from typing import Any

import click

from bayesrel._cli.model_options import inputs_argument, modelled, shape_options
from bayesrel._cli.output import emit, json_option
from bayesrel._cli.read_options import read_options


@click.command("solve")
@inputs_argument
@shape_options
@read_options
@json_option
def command(
    inputs: tuple[str, ...], modelling: dict[str, Any], reading: dict[str, Any], as_json: bool
) -> None:
    """Solve at the observed fractions, with no interval."""
    from bayesrel._api.solving import solve
    from bayesrel._report.terminal.fit import solution_text

    found = solve(modelled(inputs, reading, modelling))
    emit(
        as_json, found.to_dict, lambda: solution_text(found.failure_probability, found.measures, found.notes)
    )
