"""The method of moments, and its comparison with a posterior, for people."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from bayesrel._support import text

if TYPE_CHECKING:
    from bayesrel._analysis.importance.agreement import Agreement, Gap
    from bayesrel._moments.result import Moments, Shape


def _shapes(moments: Moments) -> dict[str, Shape]:
    orders = {"first order": moments.first_order, "second order": moments.second_order}
    return {name: shape for name, shape in orders.items() if shape is not None}


def _column(shape: Shape, step: float | None, level: str) -> dict[str, str]:
    return {
        "mean": text.reliability(shape.failure, step),
        "failure probability": text.figure(shape.failure, 4),
        "variance": text.figure(shape.variance, 4),
        "standard deviation": text.figure(shape.sd, 4),
        "coefficient of variation": text.figure(shape.cv, 4),
        "skewness": text.figure(shape.skewness),
        "kurtosis": text.figure(shape.kurtosis),
        f"{level} interval, lower": text.reliability(shape.failure_upper, step),
        f"{level} interval, upper": text.reliability(shape.failure_lower, step),
    }


def _side_by_side(moments: Moments, shapes: Mapping[str, Shape]) -> str:
    step, level = list(shapes.values())[-1].sd / 10 or None, text.percent(moments.ci_prob)
    columns = {name: _column(shape, step, level) for name, shape in shapes.items()}
    if (exact := moments.exact) is not None:
        sd = math.sqrt(exact.variance)
        cv = sd / exact.mean if exact.mean else math.nan
        cells = [
            text.reliability(exact.failure, step),
            *(text.figure(v, 4) for v in (exact.failure, sd**2, sd, cv)),
        ]
        columns["exact"] = dict(zip(columns["first order"], cells, strict=False))
    rows = [(name, *(column.get(name, "") for column in columns.values())) for name in columns["first order"]]
    return text.table(("reliability", *columns), rows)


def moments_text(moments: Moments) -> str:
    """Lead with the best approximation, then lay the orders side by side."""
    shapes = _shapes(moments)
    name, best = list(shapes.items())[-1]
    mean, lower, upper = (
        text.reliability(value, best.sd or None)
        for value in (best.failure, best.failure_upper, best.failure_lower)
    )
    answer = f"Reliability {mean}  ({text.percent(moments.ci_prob)} interval {lower} to {upper}), to {name}"
    caveat = "These are Taylor approximations, with no sampling. `bayesrel moments --compare` tests them."
    return text.sections(answer, _side_by_side(moments, shapes), caveat, text.notes(moments.notes))


def _gap(gap: Gap) -> str:
    errors = f" ({gap.in_errors:+.1f})" if math.isfinite(gap.in_errors) else ""
    return f"{text.figure(gap.gap, 2)}{errors}{' *' if gap.ok is False else '  '}"


def comparison_text(found: Agreement) -> str:
    """Lead with the verdict, then the figures, then each gap against its Monte Carlo error."""
    first = found._gaps["first_order"]
    rows = [
        (
            name,
            text.figure(gap.error, 2),
            text.figure(gap.tolerance, 2),
            *(_gap(g[name]) for g in found._gaps.values()),
        )
        for name, gap in first.items()
    ]
    gaps = text.table(("", "Monte Carlo error", "tolerance", *(f"{name}  " for name in _shapes(found))), rows)
    return text.sections(
        text.paragraph(found.verdict),
        _side_by_side(found, {**_shapes(found), "posterior": found.posterior}),
        f"Gap from the posterior (in Monte Carlo errors); * marks a miss\n{gaps}",
        text.notes(found.notes),
    )
