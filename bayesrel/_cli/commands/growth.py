"""``bayesrel growth``."""

from __future__ import annotations

from typing import Any

import click

from bayesrel._cli.help import Command
from bayesrel._cli.options import ci_option, collected, json_option, roles, sampling_options
from bayesrel._cli.output import DONE, emit, status_of

_CURVE = {
    "range": "How far apart the simplest and the most complex component start.",
    "scale": "Twice the initial failure probability at the mean complexity.",
    "step": "How far a success moves a component down the curve.",
    "back": "How far a failure moves it up.",
    "use": "The effect of how much a component is used; 0 in the paper.",
}
curve_options = collected(
    "held",
    {name: click.option(f"--{name}", type=float, metavar="X", help=text) for name, text in _CURVE.items()},
)


@click.command("growth", cls=Command)
@click.argument("tests", metavar="TESTS")
@click.option("--metrics", required=True, metavar="FILE", help="A table of code metrics by component.")
@click.option("--metric", metavar="COLUMN", help="The metric to use. Default: `complexity`, or the only one.")
@click.option("--planned", type=click.IntRange(1), metavar="N", help="All the tests, with those already run.")
@click.option(
    "--column",
    multiple=True,
    metavar="ROLE=NAME",
    callback=roles,
    help="Name a column of TESTS, as in run=build.",
)
@curve_options
@sampling_options
@ci_option
@json_option
def command(
    tests: str,
    metrics: str,
    metric: str | None,
    planned: int | None,
    column: dict[str, str] | None,
    held: dict[str, float],
    drawing: dict[str, Any],
    ci_prob: float,
    as_json: bool,
) -> int:
    """Project the failures still to come, from complexity.

    TESTS is a visit table, with a run for each test in the order that they ran. The constants of the curve
    that are not stated are fitted, with NUTS. With --range, --scale, --step and --back, nothing is.
    """
    from bayesrel import growth
    from bayesrel.growth._projection import growth_text

    history = growth.read(tests, metrics, metric=metric, columns=column)
    if held.keys() >= _CURVE.keys() - {"use"}:
        stated = growth.project(history, growth.Curve(**held), planned=planned)
        emit(as_json, stated.to_dict, stated.__repr__)
        return DONE
    drawing.pop("sampler", None)  # Nothing here is conjugate, so "auto" is NUTS.
    fit = growth.Model(history, planned=planned, **held).fit(**drawing)
    result = fit.to_dict(ci_prob=ci_prob)
    emit(as_json, lambda: result, lambda: growth_text(result))
    return status_of(fit)  # type: ignore[arg-type]
