"""``bayesrel moments``."""

from __future__ import annotations

from dataclasses import replace

import click

from bayesrel._cli.help import Command
from bayesrel._cli.options import ci_option, inputs_argument, json_option
from bayesrel._cli.output import DONE, IMAGE, emit, require_outputs, status_of
from bayesrel._cli.request import Request, fit_options


@click.command("moments", cls=Command)
@inputs_argument
@click.option(
    "--covariance", metavar="FILE", help="A table of covariances between components' reliabilities."
)
@click.option("--compare", is_flag=True, help="Also fit the posterior, and say whether the moments match it.")
@click.option("--plot", metavar="FILE", help="Draw the comparison, as PNG, SVG or PDF. It implies --compare.")
@ci_option
@fit_options
@json_option
def command(
    inputs: tuple[str, ...],
    covariance: str | None,
    compare: bool,
    plot: str | None,
    ci_prob: float,
    request: Request,
    as_json: bool,
) -> int:
    """Approximate reliability by the method of moments.

    Nothing is sampled, unless --compare or --plot asks for the posterior too.
    """
    if not (compare or plot):
        from bayesrel._api import moments

        if request.sampling:
            raise click.UsageError("The method of moments draws nothing: sampling options need --compare.")
        found = moments(request.model(inputs), covariance=covariance, ci_prob=ci_prob)
        emit(as_json, found.to_dict, lambda: repr(found))
        return DONE
    if covariance is not None:
        raise click.UsageError(
            "The posterior does not use a stated covariance, so the two can't be compared."
        )
    from bayesrel._support.files import require_image, save_figure

    if plot:
        require_image(plot)
        require_outputs(inputs, plot=(plot, IMAGE))
    fit = request.fit(inputs)
    both = fit.compare_moments(ci_prob=ci_prob)
    both = replace(both, findings=(*fit.findings, *both.findings))
    if plot:
        save_figure(both.plot(), plot)
    emit(as_json, both.to_dict, lambda: repr(both))
    return status_of(fit)
