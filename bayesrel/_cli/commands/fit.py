"""``bayesrel fit``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from bayesrel._cli.gate_options import confidence_of, confidence_option, gated_status, require_option
from bayesrel._cli.model_options import ci_option, fitted, model_options, sampling_options
from bayesrel._cli.output import emit, json_option, require_outputs, require_replaceable
from bayesrel._cli.read_options import read_options

_EXAMPLE = Path(__file__).parents[2] / "_examples" / "shop.csv.gz"


@click.command("fit")
@click.argument("inputs", nargs=-1, metavar="INPUT...")
@click.option("--example", is_flag=True, help="Fit the simulated traces that ship with bayesrel.")
@model_options
@sampling_options
@ci_option
@click.option("--out", metavar="FILE.nc", help="Save the fit.")
@click.option("--report", metavar="FILE.html", help="Write the report too.")
@require_option
@confidence_option
@read_options
@json_option
def command(
    inputs: tuple[str, ...],
    example: bool,
    modelling: dict[str, Any],
    sampling: dict[str, Any],
    ci_prob: float,
    out: str | None,
    report: str | None,
    require: float | None,
    confidence: float | None,
    reading: dict[str, Any],
    as_json: bool,
) -> int:
    """Estimate reliability, with a credible interval.

    INPUT is a file, folder or glob of traces, a table, a TOML model, or a saved fit. Several add up.
    """
    if bool(inputs) == example:
        raise click.UsageError("Give either an INPUT or --example.")
    confidence = confidence_of(require, confidence)
    require_outputs(inputs, out=out, report=report)
    require_replaceable("--out", out, ".nc", ".nc4", ".netcdf", ".h5")
    require_replaceable("--report", report, ".html", ".htm")
    fit = fitted(inputs or (str(_EXAMPLE),), reading, modelling, sampling)
    if out:
        fit.save(out)
    gate = None if require is None else fit.require(require, confidence)
    if report:
        fit.report(report, ci_prob=ci_prob, requirement=gate)
    remarks = ["The example's runs are simulated."] if example else []

    def data() -> dict[str, Any]:
        result = fit.to_dict(ci_prob=ci_prob)
        result["notes"] = [*remarks, *result["notes"]]
        return result if gate is None else {**result, "requirement": gate.to_dict()}

    def words() -> str:
        from bayesrel._report.terminal.fit import fit_text
        from bayesrel._report.terminal.gate import gate_text

        return fit_text(fit._overview(ci_prob, remarks), "" if gate is None else gate_text(gate))

    emit(as_json, data, words)
    return gated_status(fit, gate)
