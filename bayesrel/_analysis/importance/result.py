"""What `Fit.importance` gives, and its text."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from bayesrel._evidence.findings import Finding, Result, to_json
from bayesrel._support import text

if TYPE_CHECKING:
    import pandas as pd

EXPLAINED = 0.95


@dataclass(frozen=True, eq=False, repr=False)
class Importance(Result):
    """Where the uncertainty and the failures come from. Each table is a fresh copy.

    Attributes
    ----------
    variance : float
        The first-order variance, which the variance shares divide.
    entropy : mapping
        In bits, of the whole chain: `per_run` and `per_visit`. NaN where there are no transitions.
    shared : mapping or None
        The Sobol indices of what the components have in common, such as the pooled prior's hyperparameters.
    sobol_draws : int
        The size of each of the two samples behind the Sobol indices; 0 if there are none.
    ci_prob
        The probability inside each interval.
    """

    _components: pd.DataFrame
    _rows: pd.DataFrame
    _transitions: pd.DataFrame
    _fewest: pd.DataFrame
    variance: float
    _uncertain: int
    entropy: Mapping[str, float]
    shared: Mapping[str, float] | None
    sobol_draws: int
    ci_prob: float
    findings: tuple[Finding, ...]

    def _text(self) -> str:
        return importance_text(self)

    @property
    def components(self) -> pd.DataFrame:
        """By component, from the largest share of the variance down.

        `sensitivity`, `visits` and `entropy` are at the posterior means. `variance_share` is exact for the
        first-order expansion. `rank_share`, `sobol_first` and `sobol_total` are simulated, the last two with
        an `_error`. `failure_share` and `gain`, the reliability that a perfect component would add, are
        posterior means, each with a `_lower` and an `_upper`. With a deadline, `errors` and `slow` count the
        failures of each cause.
        """
        return self._components.copy()

    @property
    def rows(self) -> pd.DataFrame:
        """The same by row of transition probabilities, less the columns that only a component has."""
        return self._rows.copy()

    @property
    def transitions(self) -> pd.DataFrame:
        """Each transition's mean `probability`, and the `sensitivity` of the reliability to it alone."""
        return self._transitions.copy()

    @property
    def fewest(self) -> pd.DataFrame:
        """The fewest components and rows that explain 95% of the variance, with their `cumulative` share."""
        return self._fewest.copy()

    def to_dict(self) -> dict[str, Any]:
        """Give the result as ``bayesrel importance --json`` prints it."""
        return {
            "components": self._components.to_dict("index"),
            "rows": self._rows.to_dict("index"),
            "transitions": self._transitions.to_dict("records"),
            "variance": self.variance,
            "fewest": {
                "level": EXPLAINED,
                "count": len(self._fewest),
                "of": self._uncertain,
                "parameters": self._fewest.to_dict("records"),
            },
            "entropy": dict(self.entropy),
            "sobol": {"draws": self.sobol_draws, "shared": self.shared and dict(self.shared)},
            "ci_prob": self.ci_prob,
            **to_json(self.findings),
        }


def importance_text(found: Importance, top: int = 10, see: str = "its tables") -> str:
    """Lead with the few that matter, then give `top` lines of each table, and say to `see` the rest."""
    listing = partial(_listing, top=top, see=see)
    return text.sections(
        _headline(found),
        _variance(found, listing),
        _failures(found, listing),
        _sensitivities(found, listing),
        text.notes(found.notes),
    )


def _name(kind: str, name: str) -> str:
    return name if kind == "component" else f"transitions from {name}"


def _headline(found: Importance) -> str:
    fewest = found.fewest
    if fewest.empty:
        return "Nothing adds to the variance of the reliability at first order."
    names = [_name(kind, name) for kind, name in zip(fewest["kind"], fewest["name"], strict=True)]
    more = f", and {len(names) - 5:,} more" if len(names) > 5 else ""
    return text.paragraph(
        f"{len(names):,} of the {found._uncertain:,} uncertain components and rows "
        f"explain{'s' if len(names) == 1 else ''} {text.share(fewest['cumulative'].iloc[-1])} "
        f"of the variance: {', '.join(names[:5])}{more}."
    )


def _listing(
    title: str, header: Sequence[str], lines: Sequence[Any], cells: Callable[..., Any], top: int, see: str
) -> str:
    rest = text.more(len(lines) - top, see)
    return f"{title}\n{text.table(header, [cells(*line) for line in lines[:top]])}{rest}" if lines else ""


def _lines(table: pd.DataFrame, by: str) -> list[tuple[Any, Any]]:
    return list(table.sort_values(by, ascending=False, kind="stable").to_dict("index").items())


def _sobol(line: Any) -> list[str]:
    return [
        "-" if math.isnan(line[key]) else f"{line[key]:.3f} ± {line[f'{key}_error']:.3f}"
        for key in ("sobol_first", "sobol_total")
    ]


def _variance(found: Importance, listing: Callable[..., str]) -> str:
    lines = [
        (_name(kind, name), line)
        for kind, table in (("component", found.components), ("row", found.rows))
        for name, line in _lines(table, "variance_share")
        if line["variance_share"] or line["sobol_total"] > 1e-12
    ]
    lines.sort(key=lambda pair: -pair[1]["variance_share"])
    table = listing(
        "Where the uncertainty comes from",
        ("", "variance share", "rank share", *(["Sobol first", "Sobol total"] if found.sobol_draws else [])),
        lines,
        lambda name, line: (
            name,
            text.share(line["variance_share"]),
            text.share(line["rank_share"]),
            *(_sobol(line) if found.sobol_draws else []),
        ),
    )
    if found.shared is None or not table:
        return table
    first, total = _sobol(found.shared)
    return f"{table}\n  What the components have in common: Sobol first {first}, total {total}."


def _failures(found: Importance, listing: Callable[..., str]) -> str:
    causes = [key for key in ("errors", "slow") if key in found.components]

    def cells(name: str, line: Any) -> tuple[str, ...]:
        share = (text.share(line[f"failure_share{end}"]) for end in ("", "_lower", "_upper"))
        gain = (text.figure(line[f"gain{end}"]) for end in ("", "_lower", "_upper"))
        counts = (f"{line[key]:,.0f}" for key in causes)
        return name, next(share), " to ".join(share), next(gain), " to ".join(gain), *counts

    interval = f"{text.percent(found.ci_prob)} interval"
    header = ("component", "share of failures", interval, "gain if perfect", interval, *causes)
    return listing("Where the failures come from", header, _lines(found.components, "failure_share"), cells)


def _sensitivities(found: Importance, listing: Callable[..., str]) -> str:
    components, moves = found.components, found.transitions
    keys = ["sensitivity", *(["visits", "entropy"] if len(moves) else [])]
    own = listing(
        "Sensitivity of the reliability, at the means",
        ("component", *keys),
        _lines(components, "sensitivity"),
        lambda name, line: (name, *(text.figure(line[key], 4) for key in keys)),
    )
    if moves.empty:
        return own
    edges = listing(
        "Sensitivity to each transition alone",
        ("transition", "probability", "sensitivity"),
        _lines(moves[moves.duplicated("from", keep=False)], "sensitivity"),
        lambda _, line: (
            f"{line['from']} -> {line['to']}",
            text.figure(line["probability"], 4),
            text.figure(line["sensitivity"], 4),
        ),
    )
    bits = {key: text.figure(value, 4) for key, value in found.entropy.items()}
    return text.sections(
        own, edges, f"Entropy of the chain: {bits['per_run']} bits a run, {bits['per_visit']} a visit."
    )
