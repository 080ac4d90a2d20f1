"""``bayesrel report``."""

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
    inputs_argument,
    json_option,
    require_option,
)
from bayesrel._cli.output import PAGE, TABLE, emit, gated_status, require_outputs
from bayesrel._cli.request import Request, fit_options


@click.command("report", cls=Command)
@inputs_argument
@click.option("--out", default="report.html", metavar="FILE.html", help="Default: report.html.")
@click.option("--csv", metavar="FILE.csv", help="Write the table of components too.")
@click.option("--title", metavar="TEXT", help="What the report is about, such as a release.")
@require_option
@confidence_option
@accept_option
@ci_option
@fit_options
@json_option
def command(
    inputs: tuple[str, ...],
    out: str,
    csv: str | None,
    title: str | None,
    require: float | None,
    confidence: float | None,
    accept: tuple[str, ...],
    ci_prob: float,
    request: Request,
    as_json: bool,
) -> int:
    """Write a report: one HTML file that needs no network.

    INPUT is a saved fit, or anything that `fit` takes. The report is written whatever its verdict.
    """
    from bayesrel._evidence.findings import by_severity
    from bayesrel._report.html.wording import verdict
    from bayesrel._support import text

    confidence = confidence_of(require, confidence, accept)
    if Path(out).suffix == ".nc":
        raise click.UsageError(f"{out}: --out names the HTML page. To save a fit, use `bayesrel fit --out`.")
    require_outputs(inputs, out=(out, PAGE), csv=(csv, TABLE))
    fit = request.fit(inputs)
    gate = None if require is None else fit.require(require, confidence, accept=accept)
    fit.report(out, ci_prob=ci_prob, requirement=gate, title=title)
    if csv:
        fit.to_csv(csv, ci_prob=ci_prob)
    summary = fit._overview(ci_prob)
    opening = verdict(summary, gate)

    def data() -> dict[str, Any]:
        result = {"report": out, "csv": csv, "verdict": opening.sentence, **summary.to_dict()}
        return result if gate is None else {**result, "requirement": gate.to_dict()}

    def words() -> str:
        written = f"The report is in {out}" + (f", and the components are in {csv}." if csv else ".")
        parts = (f"{opening.sentence} {opening.detail}", *by_severity(fit.findings)[0], written)
        return text.sections(*map(text.paragraph, parts))

    emit(as_json, data, words)
    return gated_status(fit, gate)
