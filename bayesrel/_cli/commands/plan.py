"""``bayesrel plan``."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import click

from bayesrel._cli.gate_options import confidence_of, confidence_option
from bayesrel._cli.model_options import (
    PROBABILITY,
    ci_option,
    fitted,
    inputs_argument,
    model_options,
    sampling_options,
    status_of,
    weights,
)
from bayesrel._cli.output import emit, json_option
from bayesrel._cli.read_options import read_options


@click.command("plan")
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
@model_options
@sampling_options
@ci_option
@read_options
@json_option
def command(
    inputs: tuple[str, ...],
    cost: dict[str, float] | None,
    costs: str | None,
    confidence: float | None,
    modelling: dict[str, Any],
    sampling: dict[str, Any],
    reading: dict[str, Any],
    as_json: bool,
    **asked: Any,
) -> int:
    """Say where to spend a budget of tests.

    The plan narrows the interval the most or, with --require, has the best chance of passing that gate.
    """
    from bayesrel._api.costs import read_costs
    from bayesrel._report.terminal.plan import plan_text

    confidence = confidence_of(asked["require"], confidence)
    tabled, notes = read_costs(costs)
    fit = fitted(inputs, reading, modelling, sampling)
    found = fit.plan(costs={**tabled, **(cost or {})}, confidence=confidence, **asked)
    result = replace(found, notes=(*found.notes, *notes))
    emit(as_json, result.to_dict, lambda: plan_text(result))
    return status_of(fit)
