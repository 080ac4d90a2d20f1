"""``bayesrel plan``."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import click

from bayesrel._cli.help import Command
from bayesrel._cli.options import (
    PROBABILITY,
    ci_option,
    confidence_of,
    confidence_option,
    inputs_argument,
    json_option,
    weights,
)
from bayesrel._cli.output import emit, status_of
from bayesrel._cli.request import Request, fit_options


@click.command("plan", cls=Command)
@inputs_argument
@click.option(
    "--budget",
    type=float,
    required=True,
    metavar="N",
    help="What there is to spend; without costs, in tests.",
)
@click.option(
    "--cost",
    multiple=True,
    metavar="NAME=N",
    callback=weights,
    help="Of one test; inf if it can't be tested.",
)
@click.option(
    "--costs", metavar="FILE", help="A table with the columns component and cost. --cost overrides it."
)
@click.option(
    "--default-cost", type=float, default=1.0, metavar="N", help="For other components. Default: 1."
)
@click.option(
    "--run-cost", type=float, metavar="N", help="Of one run of the whole system, to plan those too."
)
@click.option("--require", type=PROBABILITY, metavar="R", help="Plan for the best chance of showing R.")
@confidence_option
@ci_option
@fit_options
@json_option
def command(
    inputs: tuple[str, ...],
    cost: dict[str, float] | None,
    costs: str | None,
    confidence: float | None,
    request: Request,
    as_json: bool,
    **asked: Any,
) -> int:
    """Say where to spend a budget of tests.

    The plan narrows the interval the most or, with --require, has the best chance of passing that gate.
    """
    from bayesrel._readers.side_tables import read_costs

    confidence = confidence_of(asked["require"], confidence)
    tabled, findings = read_costs(costs)
    fit = request.fit(inputs)
    found = fit.plan(costs={**tabled, **(cost or {})}, confidence=confidence, **asked)
    result = replace(found, findings=(*found.findings, *findings))
    emit(as_json, result.to_dict, lambda: repr(result))
    return status_of(fit)
