"""``bayesrel fit``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from bayesrel._cli.help import Command
from bayesrel._cli.options import (
    accept_option,
    ci_option,
    confidence_of,
    confidence_option,
    json_option,
    require_option,
    sequential_option,
)
from bayesrel._cli.output import FIT, PAGE, emit, gated_status, require_outputs
from bayesrel._cli.remedies import with_command
from bayesrel._cli.request import Request, fit_options, is_saved_fit

_EXAMPLE = Path(__file__).parents[2] / "_examples" / "shop.csv.gz"


@click.command("fit", cls=Command)
@click.argument("inputs", nargs=-1, metavar="INPUT...")
@require_option
@confidence_option
@accept_option
@sequential_option
@click.option("--report", metavar="FILE.html", help="Write the report too.")
@click.option("--out", metavar="FILE.nc", help="Save the fit.")
@click.option("--example", is_flag=True, help="Fit the simulated traces that ship with bayesrel.")
@ci_option
@fit_options
@json_option
def command(
    inputs: tuple[str, ...],
    example: bool,
    ci_prob: float,
    out: str | None,
    report: str | None,
    require: float | None,
    confidence: float | None,
    accept: tuple[str, ...],
    sequential: bool,
    request: Request,
    as_json: bool,
) -> int:
    """Estimate reliability, with a credible interval.

    INPUT is a file, folder or glob of traces, a table, a TOML model, or a saved fit. Several add up.
    """
    from bayesrel._evidence.findings import CAUTION, note, to_json

    if bool(inputs) == example:
        raise click.UsageError("Give either an INPUT or --example.")
    if sequential and require is None:
        raise click.UsageError("--sequential goes with --require.")
    confidence = confidence_of(require, confidence, accept)
    require_outputs(inputs, out=(out, FIT), report=(report, PAGE))
    fit = request.fit(inputs or (str(_EXAMPLE),))
    if out:
        fit.save(out)
    gate = None if require is None else fit.require(require, confidence, accept=accept, sequential=sequential)
    if report:
        fit.report(report, ci_prob=ci_prob, requirement=gate)
    remarks = [note("simulated", "The example's runs are simulated.")] if example else []
    remarks += with_command(fit.findings, saved=is_saved_fit(inputs))

    def data() -> dict[str, Any]:
        of_gate = () if gate is None else [each for each in gate.findings if each.severity == CAUTION]
        result = fit.to_dict(ci_prob=ci_prob) | to_json((*remarks, *of_gate))
        return result if gate is None else {**result, "requirement": gate.to_dict()}

    def words() -> str:
        from bayesrel._analysis.gate.requirement import gate_text
        from bayesrel._analysis.overview import fit_text, overview

        return fit_text(overview(fit._posterior, ci_prob, remarks), "" if gate is None else gate_text(gate))

    emit(as_json, data, words)
    return gated_status(fit, gate)
