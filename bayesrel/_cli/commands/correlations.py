"""``bayesrel correlations``."""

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
from bayesrel._cli.output import DONE, emit, json_option
from bayesrel._cli.read_options import read_options


@click.command("correlations")
@inputs_argument
@click.option("--sensitivity", is_flag=True, help="Rank the correlations that a model states, by their harm.")
@ci_option
@sampling_options
@model_options
@read_options
@json_option
def command(
    inputs: tuple[str, ...],
    sensitivity: bool,
    ci_prob: float,
    sampling: dict[str, Any],
    modelling: dict[str, Any],
    reading: dict[str, Any],
    as_json: bool,
) -> int:
    """Estimate which components fail together, or what that costs.

    INPUT is a table with a row for each run and a column for each component, holding ok or failed.
    With --sensitivity it is what `fit` takes, and must state [[correlations]].
    """
    from bayesrel._api.correlations import correlations
    from bayesrel._report.terminal.correlations import estimates_text, sensitivity_text

    if sensitivity:
        fit = fitted(inputs, reading, modelling, sampling)
        table = fit.correlation_sensitivity()
        data = {"correlations": table.to_dict("records"), "notes": list(fit.notes)}
        emit(as_json, lambda: data, lambda: sensitivity_text(table, fit.notes))
        return status_of(fit)
    source = click.get_current_context().get_parameter_source
    tracing = any(source(name) is not click.core.ParameterSource.DEFAULT for name in reading)
    if len(inputs) > 1 or modelling or tracing or sampling.keys() - {"draws", "random_seed"}:
        raise click.UsageError(
            "Without --sensitivity, give one table, and no options but --ci-prob, --draws, --seed and --json."
        )
    found = correlations(inputs[0], ci_prob=ci_prob, **sampling)
    emit(as_json, found.to_dict, lambda: estimates_text(found))
    return DONE
