"""``bayesrel diagram``."""

from __future__ import annotations

import click

from bayesrel._cli.help import Command
from bayesrel._cli.options import PROBABILITY, inputs_argument, json_option
from bayesrel._cli.output import emit, status_of
from bayesrel._cli.request import Request, fit_options


@click.command("diagram", cls=Command)
@inputs_argument
@click.option("--of", metavar="NAME", help="Analyse the diagram of this component, not the whole system.")
@click.option("--cut-sets", type=int, default=10, metavar="N", help="How many to list. Default: 10.")
@click.option(
    "--confidence", type=PROBABILITY, default=0.95, metavar="P", help="Of the bounds. Default: 0.95."
)
@fit_options
@json_option
def command(
    inputs: tuple[str, ...], of: str | None, cut_sets: int, confidence: float, request: Request, as_json: bool
) -> int:
    """Find a diagram's cut sets, variance and bounds.

    INPUT is a model with a `structure` or `paths`, with any traces of its components, or a saved fit.
    """
    fit = request.fit(inputs)
    analysis = fit.diagram(of=of, confidence=confidence, cut_sets=cut_sets)
    emit(as_json, analysis.to_dict, lambda: repr(analysis))
    return status_of(fit)
