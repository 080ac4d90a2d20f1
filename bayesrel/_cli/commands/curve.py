"""``bayesrel curve``."""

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
from bayesrel._cli.output import emit, json_option
from bayesrel._cli.read_options import read_options

_MOST_PRINTED = 11


@click.command("curve")
@inputs_argument
@click.option("--at", type=click.FloatRange(0), multiple=True, metavar="T", help="A time to show; repeat it.")
@model_options
@sampling_options
@ci_option
@read_options
@json_option
def command(
    inputs: tuple[str, ...],
    at: tuple[float, ...],
    modelling: dict[str, Any],
    sampling: dict[str, Any],
    ci_prob: float,
    reading: dict[str, Any],
    as_json: bool,
) -> int:
    """Show reliability over time, with a credible band.

    INPUT is a model with failure rates, spans with durations, or a saved fit of either. The times are
    those of --at, or else even steps up to --time.
    """
    from bayesrel._report.terminal.curve import curve_text

    if any(at):
        modelling = {"time": max(at), **modelling}
    fit = fitted(inputs, reading, modelling, sampling)
    curve = fit.reliability_over_time(at or None, ci_prob=ci_prob)
    shown = curve if at else curve[:: (len(curve) - 1) // (_MOST_PRINTED - 1)]
    notes = list(dict.fromkeys([*fit.notes, *curve.attrs["notes"]]))
    emit(
        as_json,
        lambda: {"curve": curve.to_dict("records"), "ci_prob": ci_prob, "notes": notes},
        lambda: curve_text(shown, ci_prob, notes),
    )
    return status_of(fit)
