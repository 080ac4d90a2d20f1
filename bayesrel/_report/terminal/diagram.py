"""The analysis of a block diagram, for people."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from bayesrel._report import text
from bayesrel._support.errors import listed

if TYPE_CHECKING:
    from bayesrel._analysis.diagrams.result import DiagramAnalysis
    from bayesrel._moments.exact import ExactMoments

_MOST_ROWS = 10
_MOST_UNITS = 8
_METHODS = {
    "credible": "credible, from the posterior",
    "buehler_binomial": "Buehler, binomial",
    "buehler_poisson": "Buehler, Poisson",
    "lindstrom_madden": "Lindstrom-Madden",
}


def diagram_text(analysis: DiagramAnalysis) -> str:
    """Lead with the reliability and its weak points, then the detail."""
    return text.sections(
        _answer(analysis),
        _cut_sets(analysis),
        _importance(analysis),
        _variance(analysis),
        _bounds(analysis),
        text.notes(analysis.notes),
    )


def _answer(analysis: DiagramAnalysis) -> str:
    lines = [f"The diagram of {analysis.component!r}, for one use."] if analysis.component else []
    if analysis.exact:
        lines.append(f"Reliability {_moments(analysis.exact)}: the exact posterior moments.")
    if analysis.estimator:
        lines.append(f"Classical estimate {_moments(analysis.estimator)}: from r (1 - r) / n, with no prior.")
    points = analysis.single_points
    lines.append(f"Single points of failure: {listed(points)}." if points else "No single point of failure.")
    return "\n".join(map(text.paragraph, lines))


def _moments(moments: ExactMoments) -> str:
    sd = math.sqrt(moments.variance)
    figure = text.reliability(moments.failure, sd or moments.failure / 1e4)
    return f"{figure} (failure {text.number(moments.failure)}, sd {text.number(sd)})"


def _cut_sets(analysis: DiagramAnalysis) -> str:
    rows = [(_units(row.units), text.number(row.probability)) for row in analysis.cut_sets.itertuples()]
    if not rows or (count := analysis.cut_set_count) is None:
        return ""
    total = f"{count:,}" if count < 10**15 else f"about 1e{round(math.log10(count))}"
    which = f"all {total}" if count == len(rows) else f"the likeliest {len(rows):,} of {total}"
    return f"Minimal cut sets, at the posterior means: {which}\n{text.table(('units', 'probability'), rows)}"


def _units(names: Sequence[str]) -> str:
    rest = len(names) - _MOST_UNITS
    return ", ".join(names[:_MOST_UNITS]) + (f" and {rest:,} more" if rest > 0 else "")


def _importance(analysis: DiagramAnalysis) -> str:
    rows = [
        (
            name,
            text.number(q),
            text.number(birnbaum),
            text.share(critical),
            "-" if math.isnan(fv) else text.share(fv),
        )
        for name, q, birnbaum, critical, fv in analysis.importance.itertuples()
    ]
    header = ("unit", "fails", "Birnbaum", "criticality", "Fussell-Vesely")
    return f"Importance, at the posterior means\n{text.first_rows(header, rows, _MOST_ROWS)}"


def _variance(analysis: DiagramAnalysis) -> str:
    if not (exact := analysis.exact) or not exact.variance:
        return ""
    parts = list(analysis.variance.part[lambda part: part > 0].items())
    others = [
        (f"({len(parts) - _MOST_ROWS:,} more: see --json)", sum(part for _, part in parts[_MOST_ROWS:])),
        ("(the pooled prior)", exact.shared),
        ("(interactions)", exact.interactions),
    ]
    shown = [*parts[:_MOST_ROWS], *(pair for pair in others if pair[1])]
    rows = [(name, text.number(part), text.share(part / exact.variance)) for name, part in shown]
    return f"Where the variance comes from\n{text.table(('source', 'variance', 'share'), rows)}"


def _bounds(analysis: DiagramAnalysis) -> str:
    rows = [
        (_METHODS[method], text.reliability(failure, failure / 100), text.number(failure, 4), computed)
        for method, _, failure, computed in analysis.bounds.itertuples()
    ]
    header = ("method", "reliability at least", "failure at most", "computed")
    return f"One-sided {text.percent(analysis.confidence)} bounds\n{text.table(header, rows)}"
