"""``bayesrel importance``."""

from __future__ import annotations

import click

from bayesrel._cli.help import Command
from bayesrel._cli.options import ci_option, inputs_argument, json_option
from bayesrel._cli.output import emit, status_of
from bayesrel._cli.request import Request, fit_options


@click.command("importance", cls=Command)
@inputs_argument
@click.option("--top", type=click.IntRange(1), default=10, metavar="N", help="Lines a table. Default: 10.")
@click.option(
    "--sobol-draws", type=click.IntRange(0), metavar="N", help="Draws for Sobol indices; 0 for none."
)
@click.option(
    "--sobol-groups", type=click.IntRange(1), metavar="N", help="How many components and rows get them."
)
@ci_option
@fit_options
@json_option
def command(
    inputs: tuple[str, ...],
    top: int,
    sobol_draws: int | None,
    sobol_groups: int | None,
    ci_prob: float,
    request: Request,
    as_json: bool,
) -> int:
    """Show where the uncertainty and the failures come from."""
    from bayesrel._analysis.importance.result import importance_text

    fit = request.fit(inputs)
    found = fit.importance(ci_prob=ci_prob, sobol_draws=sobol_draws, sobol_groups=sobol_groups)
    emit(as_json, found.to_dict, lambda: importance_text(found, top, "--top or --json"))
    return status_of(fit)
