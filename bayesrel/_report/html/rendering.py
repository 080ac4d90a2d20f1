"""Fill a template so that every value stays text."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from bayesrel._support import text

if TYPE_CHECKING:
    from bayesrel._inference.summary import Summary

_WORDS = "fit|memory|mixture|bursts|drift|prior|operation|time|draws|tune|chains|sampler|metrics|mix|entry"
_CODE = re.compile(rf"`(bayesrel [a-z -]+|{_WORDS}|[a-z_]+=(?:\w+|&#34;\w+&#34;))`")
_OPTION = re.compile(r"(?<=[ (])--[a-z][a-z-]{1,14}\b(?: \d\b(?![.,]\d))?")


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
