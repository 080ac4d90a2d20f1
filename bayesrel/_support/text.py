"""Numbers and names as text, and the layout of tables and paragraphs."""

from __future__ import annotations

import math
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Protocol

from bayesrel._support.arguments import argument

WIDTH = 100


class Estimate(Protocol):
    """A mean with an interval, such as a `Summary`."""

    @property
    def mean(self) -> float: ...
    @property
    def lower(self) -> float: ...
    @property
    def upper(self) -> float: ...


def plain(text: str) -> str:
    """Escape what a terminal would act on, so that a user's text stays text."""
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in {"Cc", "Cf", "Cs", "Zl", "Zp"} else c for c in text
    )


def number(value: float, digits: int = 3) -> str:
    """Write a number, such as a failure probability, to a few significant digits."""
    if math.isfinite(value) and 1000 <= abs(value) < 1e15:
        return f"{value:,.0f}"
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    if exponent and 10 <= abs(value) < 1000:  # Rounding 999.6 must not give 1e3.
        return f"{value:,.0f}"
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def percent(fraction: float) -> str:
    """Write a stated level, such as 0.975, as a percentage without rounding it away."""
    return f"{100 * fraction:.10g}%"


def share(fraction: float) -> str:
    """Write an estimated share as a percentage, never rounding to none or all."""
    if 0 < fraction < 0.0005:
        return "<0.1%"
    return ">99.9%" if 0.9995 <= fraction < 1 else f"{100 * fraction:.1f}%"


def reliability(failure: float, resolution: float | None = None) -> str:
    """Write 1 - `failure` with enough digits to show two of `resolution`: by default, three of `failure`."""
    if failure <= 0 or failure >= 1:
        return "1" if failure <= 0 else "0"
    step = min(resolution or failure / 10, failure * 5, (1 - failure) * 5)
    places = max(2, 1 - math.floor(math.log10(max(step, 1e-300))))
    return f"{1 - failure:.{places}f}" if places <= 14 else f"1 - {number(failure)}"


def interval(summary: Estimate) -> str:
    """Write the ends of an interval."""
    return f"{number(summary.lower)} to {number(summary.upper)}"


def reliability_figures(failure: Estimate) -> tuple[str, str, str]:
    """Write the mean, lower and upper reliability, each with as many digits as the interval needs."""
    step = (failure.upper - failure.lower) / 2 or failure.mean / 1e4
    mean, lower, upper = (reliability(value, step) for value in (failure.mean, failure.upper, failure.lower))
    return mean, lower, upper


def stated_reliability(failure: float) -> str:
    """Write a required reliability with the digits that it was given."""
    return f"{1 - failure:.15g}" if failure >= 1e-14 else f"1 - {number(failure)}"


def chance(probability: float, confidence: float = math.inf, *, exact: bool = False) -> str:
    """Write a probability with enough digits to tell it from a confidence, and never as a certainty."""
    if exact:
        return percent(probability)
    places = 1
    while places < 6 and abs(probability - confidence) < 10 ** -(places + 2):
        places += 1
    step = 10.0 ** -(places + 2)
    if not step <= probability <= 1 - step:
        return (
            f"under {100 * step:.{places}f}%"
            if probability < step
            else f"over {100 - 100 * step:.{places}f}%"
        )
    return f"{100 * probability:.{places}f}%"


def signed(change: float) -> str:
    """Write a change with its sign."""
    return f"+{number(change)}" if change > 0 else number(change + 0.0)


def figure(value: float, digits: int = 3) -> str:
    """Write a number, or a dash where there is none."""
    return "-" if math.isnan(value) else number(value + 0.0, digits)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> str:
    """Lay out cells in indented columns. The first `left` are flush left, and the others flush right."""
    lines = [[plain(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]

    def laid_out(cells: list[str]) -> str:
        pairs = enumerate(zip(cells, widths, strict=True))
        return (
            "  " + "  ".join(cell.ljust(n) if i < left else cell.rjust(n) for i, (cell, n) in pairs).rstrip()
        )

    return "\n".join(map(laid_out, lines))


def labelled(lines: Sequence[tuple[str, str]]) -> str:
    """Lay out values in a column beside their labels."""
    width = max(len(label) for label, _ in lines)
    return "\n".join(plain(f"{label:<{width}}  {value}") for label, value in lines)


def more(count: int, see: str = "") -> str:
    """Give the line that ends a table from which `count` rows were cut; nothing if none were."""
    return f"\n  and {count:,} more: see {see or argument('to_dict()')}" if count > 0 else ""


def first_rows(header: Sequence[str], rows: Sequence[Sequence[str]], most: int, left: int = 1) -> str:
    """Lay out at most so many rows, and say how many more there are."""
    return table(header, rows[:most], left) + more(len(rows) - most)


def paragraph(text: str, first: str = "", rest: str = "") -> str:
    """Wrap sentences, with a prefix for the first line and one for the others."""
    return textwrap.fill(
        plain(text),
        WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_on_hyphens=False,
        break_long_words=False,
    )


def notes(sentences: Iterable[str]) -> str:
    """List the notes of a result; nothing if there are none."""
    items = [_item(sentence) for sentence in sentences]
    return "\n".join(["Notes", *items]) if items else ""


def with_notes(sentences: str, notes: Iterable[str]) -> str:
    """Wrap sentences, and list notes under them."""
    return "\n".join([paragraph(sentences), *map(_item, notes)])


def _item(note: str) -> str:
    return paragraph(note, "  - ", "    ")


def sections(*parts: str) -> str:
    """Join the parts that are not empty, with a blank line between them."""
    return "\n\n".join(part for part in parts if part)
