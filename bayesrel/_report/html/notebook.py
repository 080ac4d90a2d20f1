"""A fit and a model in a notebook: no plot, no style sheet, and the notebook's own colours."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from bayesrel._evidence.findings import Finding, by_severity
from bayesrel._report.html import wording
from bayesrel._report.html.rendering import render

if TYPE_CHECKING:
    from bayesrel._analysis.overview import Overview
    from bayesrel._inference.system import System

_MOST_ROWS = 8


def fit_html(fit: Overview) -> str:
    """Give the verdict, the main figures and the most costly components."""
    verdict, figures = wording.verdict(fit, None), wording.figures(fit)
    return _cell("fit.html", fit.findings, fit=fit, verdict=verdict, figures=figures, entries=fit.entries)


def model_html(system: System) -> str:
    """Give what is modelled, and the components that failed most."""
    counts = system.evidence.counts
    names = sorted(system.structure.components, key=lambda n: (-counts.failures[n], -counts.executions[n]))
    return _cell("model.html", system.findings, facts=wording.model_facts(system), names=names, counts=counts)


def _cell(template: str, findings: tuple[Finding, ...], **values: Any) -> str:
    cautions, others = by_severity(findings)
    html = render(template, cautions=cautions, notes=others, most=_MOST_ROWS, **values)
    # MathJax would typeset a name such as $x$, but it matches no delimiter across elements.
    return html.replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")
