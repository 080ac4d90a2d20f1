"""``bayesrel sweep``."""

from __future__ import annotations

from typing import Any

import click

from bayesrel._cli.help import Command
from bayesrel._cli.options import ci_option, inputs_argument, json_option
from bayesrel._cli.output import IMAGE, emit, require_outputs, status_of
from bayesrel._cli.request import Request, fit_options


def _varied(text: str, points: int, components: tuple[str, ...]) -> dict[Any, list[float] | None]:
    """Parse NAME, NAME=LOW:HIGH or NAME=A,B,C. A name may hold ``=`` itself."""
    name, sign, values = text.rpartition("=")
    if not sign or text in components:
        return {text: None}
    try:
        if ":" not in values:
            return {name.strip(): [float(value) for value in values.split(",")]}
        low, high = map(float, values.split(":"))
    except ValueError:
        if ">" in text and ">" not in name:
            return {text: None}
        raise click.BadParameter(
            f"{text!r}: write NAME, NAME=LOW:HIGH or NAME=A,B,C.", param_hint="--vary"
        ) from None
    return {name.strip(): [*(low + (high - low) * step / (points - 1) for step in range(points - 1)), high]}


@click.command("sweep", cls=Command)
@inputs_argument
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="NAME[=LOW:HIGH]",
    help="A component, or a transition as 'FROM -> TO', with a range or a list A,B,C. Give one or two.",
)
@click.option(
    "--points", type=click.IntRange(2, 10_000), metavar="N", help="Default: 21, or 11 each for two."
)
@click.option("--failure", is_flag=True, help="A component's values are failure probabilities.")
@click.option(
    "--balance", multiple=True, metavar="'FROM -> TO'", help="The transition that takes up a change."
)
@click.option("--plot", metavar="FILE", help="Draw the sweep, as PNG, SVG or PDF.")
@ci_option
@fit_options
@json_option
def command(
    inputs: tuple[str, ...],
    vary: tuple[str, ...],
    points: int | None,
    plot: str | None,
    request: Request,
    as_json: bool,
    **keywords: Any,
) -> int:
    """Show how reliability moves with one or two parameters.

    A component's values are its reliability, or its rate if it has one. A row keeps summing to 1.
    """
    from bayesrel._support.files import require_image, save_figure

    if plot:
        require_image(plot)
        require_outputs(inputs, plot=(plot, IMAGE))
    fit = request.fit(inputs)
    points = points or (21 if len(vary) == 1 else 11)
    names = fit._posterior.structure.components
    found = fit.sweep(*(_varied(text, points, names) for text in vary), points=points, **keywords)
    if plot:
        save_figure(found.plot(), plot)
    emit(as_json, found.to_dict, lambda: repr(found))
    return status_of(fit)
