"""``bayesrel correlations``."""

from __future__ import annotations

import click

from bayesrel._cli.help import Command
from bayesrel._cli.options import ci_option, inputs_argument, json_option
from bayesrel._cli.output import DONE, emit, status_of
from bayesrel._cli.request import Request, fit_options


@click.command("correlations", cls=Command)
@inputs_argument
@click.option("--sensitivity", is_flag=True, help="Rank the correlations that a model states, by their harm.")
@ci_option
@fit_options
@json_option
def command(
    inputs: tuple[str, ...], sensitivity: bool, ci_prob: float, request: Request, as_json: bool
) -> int:
    """Estimate which components fail together, or what that costs.

    INPUT is a table with a row for each run and a column for each component, holding ok or failed.
    With --sensitivity it is what `fit` takes, and must state [[correlations]].
    """
    from bayesrel._analysis.correlations import sensitivity_text
    from bayesrel._api import correlations
    from bayesrel._evidence.findings import to_json

    if sensitivity:
        fit = request.fit(inputs)
        table = fit.correlation_sensitivity()
        data = {"correlations": table.to_dict("records"), **to_json(fit.findings)}
        emit(as_json, lambda: data, lambda: sensitivity_text(table, fit.notes))
        return status_of(fit)
    source = click.get_current_context().get_parameter_source
    tracing = any(source(name) is not click.core.ParameterSource.DEFAULT for name in request.reading)
    sampling = request.sampling
    if len(inputs) > 1 or request.modelling or tracing or sampling.keys() - {"draws", "random_seed"}:
        raise click.UsageError(
            "Without --sensitivity, give one table, and no options but --ci-prob, --draws, --seed and --json."
        )
    found = correlations(inputs[0], ci_prob=ci_prob, **sampling)
    emit(as_json, found.to_dict, lambda: repr(found))
    return DONE
