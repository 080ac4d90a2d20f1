"""Fill a template so that every value stays text, and show a fit and a model in a notebook.

A notebook's cell has no plot and no style sheet, and takes the notebook's own colours.
"""

from __future__ import annotations

import re
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from bayesrel._evidence.findings import Finding, by_severity
from bayesrel._report.html import wording
from bayesrel._support import text

if TYPE_CHECKING:
    from bayesrel._analysis.overview import Overview
    from bayesrel._inference.summary import Summary
    from bayesrel._inference.system import System

_CHECKS = "fit|memory|mixture|bursts|drift|prior"
_WORDS = f"{_CHECKS}|operation|time|draws|tune|chains|sampler|metrics|mix|entry|experiment"
_CODE = re.compile(rf"`(bayesrel [a-z -]+|{_WORDS}|[a-z_]+=(?:\w+|&#34;\w+&#34;))`")
_OPTION = re.compile(r"(?<=[ (])--[a-z][a-z-]{1,14}\b(?: \d\b(?![.,]\d))?")
_MOST_ROWS = 8


def render(template: str, **values: Any) -> str:
    """Fill one of the package's templates."""
    return _environment().get_template(template).render(**values)


def _printable(value: Any) -> Any:
    """Show control characters as escapes: they could reorder a line, or not be writable as UTF-8."""
    return text.plain(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _reliability(failure: Summary, beside: Summary | None = None) -> str:
    """Write a mean reliability to the digits of its own interval, or of one that it is compared with."""
    return text.reliability_figures(replace(beside or failure, mean=failure.mean))[0]


def _prose(sentences: str) -> Markup:
    """Set in code type the commands, options and checks in our sentences."""
    safe = _CODE.sub(r"<code>\1</code>", str(escape(text.plain(sentences))))
    return Markup(_OPTION.sub(r"<code>\g<0></code>", safe))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("bayesrel._report.html"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_printable,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=text.number,
        share=text.share,
        percent=text.percent,
        interval=text.interval,
        reliability=_reliability,
        whole="{:,}".format,
        prose=_prose,
    )
    return environment


def fit_html(fit: Overview) -> str:
    """Give the verdict, the main figures and the most costly components."""
    verdict, figures = wording.verdict(fit, None), wording.figures(fit)
    return _cell("fit.html", fit.findings, fit=fit, verdict=verdict, figures=figures, entries=fit.entries)


def model_html(system: System) -> str:
    """Give what is modelled, and the components that failed most."""
    counts = system.evidence.observed.counts
    names = sorted(system.structure.components, key=lambda n: (-counts.failures[n], -counts.executions[n]))
    return _cell("model.html", system.findings, facts=wording.model_facts(system), names=names, counts=counts)


def _cell(template: str, findings: tuple[Finding, ...], **values: Any) -> str:
    cautions, others = by_severity(findings)
    html = render(template, cautions=cautions, notes=others, most=_MOST_ROWS, **values)
    # MathJax would typeset a name such as $x$, but it matches no delimiter across elements.
    return html.replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")
