"""``bayesrel allocate``."""

from __future__ import annotations

from typing import Any

import click

from bayesrel._cli.help import Command
from bayesrel._cli.options import PROBABILITY, json_option
from bayesrel._cli.output import DONE, emit, status_of
from bayesrel._cli.request import Request, fit_options


@click.command("allocate", cls=Command)
@click.argument("problem", metavar="PROBLEM")
@click.argument("inputs", nargs=-1, metavar="[INPUT]...")
@click.option(
    "--objective",
    type=click.Choice(["mean", "lower-bound"], case_sensitive=False),
    default="mean",
    help="Judge a design by its mean reliability (default), or its lower credible bound.",
)
@click.option(
    "--confidence", type=PROBABILITY, default=0.95, metavar="P", help="Of the bound. Default: 0.95."
)
@click.option(
    "--time-limit", type=float, default=30.0, metavar="SECONDS", help="For the search. Default: 30."
)
@fit_options
@json_option
def command(
    problem: str,
    inputs: tuple[str, ...],
    request: Request,
    as_json: bool,
    **search: Any,
) -> int:
    """Choose redundant units, or improvements, under budgets.

    PROBLEM is a TOML file. With [[subsystems]] it stands alone. With [[improvements]] or [[curves]], INPUT
    is the system to improve: anything that `fit` takes.
    """
    from bayesrel._api import allocate
    from bayesrel._readers.modelfile.allocation import read_problem

    if not inputs and (request.modelling or request.sampling.keys() - {"random_seed"}):
        raise click.UsageError(
            "Of the options for fitting, only --seed applies without an INPUT. In [[subsystems]], an option "
            "takes its own `prior = [a, b]`."
        )
    stated = read_problem(problem, has_system=bool(inputs))  # Before a fit that may be long.
    fit = request.fit(inputs) if inputs else None
    result = allocate(stated, fit, random_seed=request.sampling.get("random_seed"), **search)
    emit(as_json, result.to_dict, lambda: repr(result))
    return DONE if fit is None else status_of(fit)
