"""``bayesrel windows``."""

from __future__ import annotations

import click

from bayesrel._cli.help import Command
from bayesrel._cli.options import PROBABILITY, ci_option, inputs_argument, json_option
from bayesrel._cli.output import emit, status_of
from bayesrel._cli.request import Request, fit_options


@click.command("windows", cls=Command)
@inputs_argument
@click.option("--windows", type=click.IntRange(1, 128), default=8, metavar="N", help="How many. Default: 8.")
@click.option(
    "--require", type=PROBABILITY, metavar="R", help="An objective: show its budget and burn rates."
)
@ci_option
@fit_options
@json_option
def command(
    inputs: tuple[str, ...],
    windows: int,
    require: float | None,
    ci_prob: float,
    request: Request,
    as_json: bool,
) -> int:
    """Estimate reliability in each stretch of time.

    The runs need times: give spans, or a visit table with a `time` column. This is no gate: for one, use
    `fit --require`.
    """
    fit = request.fit(inputs)
    result = fit.by_window(windows, require=require, ci_prob=ci_prob)
    emit(as_json, result.to_dict, lambda: repr(result))
    return status_of(fit)
