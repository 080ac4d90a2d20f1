"""``bayesrel whatif``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import click

from bayesrel._cli.help import Command
from bayesrel._cli.options import PROBABILITY, ci_option, inputs_argument, json_option, weights
from bayesrel._cli.output import emit, status_of
from bayesrel._cli.request import Request, fit_options


def _or_default(default: int) -> Callable[..., dict[str, float] | None]:
    """Parse a repeated ``NAME`` or ``NAME=NUMBER``."""

    def complete(item: str) -> str:
        try:
            float(item.rpartition("=")[2] if "=" in item else "")
        except ValueError:
            return f"{item}={default}"
        return item

    return lambda context, option, items: weights(context, option, [complete(item) for item in items])


def _routes(
    context: click.Context, option: click.Parameter, edges: Sequence[tuple[str, str, float]]
) -> dict[str, dict[str, float]]:
    rows: dict[str, dict[str, float]] = {}
    for source, target, probability in edges:
        if target in rows.setdefault(source, {}):
            raise click.BadParameter(f"the route from {source!r} to {target!r} is given twice.")
        rows[source][target] = probability
    return rows


def _repeated(name: str, metavar: str, callback: Any, words: str) -> Any:
    return click.option(name, multiple=True, metavar=metavar, callback=callback, help=words)


@click.command("whatif", cls=Command)
@inputs_argument
@_repeated("--improve", "NAME[=FACTOR]", _or_default(10), "It fails so many times less often. Default: 10.")
@_repeated("--perfect", "NAME", None, "It never fails.")
@_repeated("--reliability", "NAME=R", weights, "It has this reliability.")
@_repeated("--down", "NAME", None, "Every visit to it fails.")
@click.option("--outages", is_flag=True, help="Tabulate each component down alone.")
@_repeated("--retry", "NAME[=N]", _or_default(1), "It is tried N more times. Default: 1.")
@click.option(
    "--persistent", type=float, default=0.0, metavar="P", help="The share of failures that no retry cures."
)
@_repeated("--replica", "NAME[=N]", _or_default(1), "It gets N more copies. Default: 1.")
@click.option(
    "--route",
    multiple=True,
    type=(str, str, float),
    metavar="FROM TO P",
    callback=_routes,
    help="FROM goes to TO with probability P.",
)
@_repeated("--traffic", "ENTRY=WEIGHT", weights, "A new mix of entry points.")
@click.option("--require", type=PROBABILITY, metavar="R", help="Give the probability of reaching R too.")
@click.option("--top", type=click.IntRange(1), default=10, metavar="N", help="How many to rank. Default: 10.")
@ci_option
@fit_options
@json_option
def command(
    inputs: tuple[str, ...],
    request: Request,
    as_json: bool,
    **asked: Any,
) -> int:
    """Say what a change would gain, or rank the best ones.

    Each change may be repeated, and all are made together. With none, single changes are ranked.
    --mix states today's traffic, and --traffic changes it.
    """

    fit = request.fit(inputs)
    result = fit.whatif(**asked)
    emit(as_json, result.to_dict, lambda: repr(result))
    return status_of(fit)
