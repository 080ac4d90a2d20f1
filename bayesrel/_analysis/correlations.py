"""Correlations of failures: estimated from outcomes in the same runs, and what stated ones do to a fit."""

from __future__ import annotations

import json
import math
import numbers
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayesrel._evidence.findings import Finding, Result, note, to_json
from bayesrel._evidence.joint import JointOutcomes
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.summary import Summary, summarize
from bayesrel._structures.base import Structure
from bayesrel._support import text
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, listed, require_probability

MOST_DRAWS = 1_000_000
_PRIOR = 0.5
_FEW = 5
_MOST_PAIRS = 20
_CELLS = ["both_failed", "only_first", "only_second", "neither"]


@dataclass(frozen=True, eq=False, repr=False)
class Correlations(Result):
    """Estimated correlations between components' failures.

    Attributes
    ----------
    ci_prob : float
        The probability in each interval.
    findings : tuple of Finding
        What was assumed, and what was done to the data. `notes` gives them as sentences.
    """

    _table: pd.DataFrame
    ci_prob: float
    findings: tuple[Finding, ...]

    def _text(self) -> str:
        return _estimates_text(self)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each pair, the most surely correlated first.

        The columns are `first` and `second`; the counts of runs `both_failed`, `only_first`, `only_second`
        and `neither`; the `observed` correlation; and its posterior `mean`, `sd`, `lower` and `upper`.
        """
        return self._table.copy()

    def to_dict(self) -> dict[str, Any]:
        """Give the estimates as ``bayesrel correlations --json`` prints them."""
        pairs = self._table.to_dict("records")
        return {"correlations": pairs, "ci_prob": self.ci_prob, **to_json(self.findings)}


def estimate(outcomes: JointOutcomes, ci_prob: float, draws: int, rng: np.random.Generator) -> Correlations:
    """Give each pair's two-by-two table Jeffreys' Dirichlet prior, and draw its correlation."""
    require_probability("ci_prob", ci_prob)
    if not isinstance(draws, numbers.Integral) or not 1 <= draws <= MOST_DRAWS:
        raise InputError(f"draws must be a whole number from 1 to {MOST_DRAWS:,}, not {draws!r}.")
    failed, passed = outcomes.failed & outcomes.seen, ~outcomes.failed & outcomes.seen
    cells = np.array([(a.T * outcomes.runs) @ b for a in (failed, passed) for b in (failed, passed)])
    rows, apart = [], []
    for (i, first), (j, second) in combinations(enumerate(outcomes.components), 2):
        counts = cells[:, i, j]
        if not counts.any():
            apart.append(f"{first} with {second}")
            continue
        posterior = summarize(_correlation(rng.dirichlet(counts + _PRIOR, draws).T), ci_prob)
        named = {"first": first, "second": second, **dict(zip(_CELLS, map(int, counts), strict=True))}
        rows.append(
            {**named, "observed": float(_correlation(counts)), **_opened(posterior, counts).to_dict()}
        )
    if not rows:
        raise InputError("No run has the outcomes of two components, so there is nothing to correlate.")
    table = pd.DataFrame(rows).sort_values("lower", ascending=False, kind="stable", ignore_index=True)
    return Correlations(table, ci_prob, (*outcomes.findings, *_findings(table, apart, draws)))


def _correlation(cells: Floats) -> Floats:
    both, first, second, neither = cells
    spread = np.sqrt((both + first) * (second + neither)) * np.sqrt((both + second) * (first + neither))
    with np.errstate(invalid="ignore"):
        return (both * neither - first * second) / spread


def _opened(posterior: Summary, cells: Floats) -> Summary:
    """Extend an interval to the observed value where an empty cell puts that at the edge of what can be.

    No quantile reaches the edge, so two components that never failed together would else be shown as
    surely correlated. Where one of them never failed, the interval is made to hold 0.
    """
    if cells.all():
        return posterior
    observed = float(np.nan_to_num(_correlation(cells)))
    return replace(posterior, lower=min(posterior.lower, observed), upper=max(posterior.upper, observed))


def _findings(table: pd.DataFrame, apart: list[str], draws: int) -> Iterator[Finding]:
    yield note(
        "pairs-estimated-alone",
        f"Each pair is estimated alone, from {draws:,} simulated draws of its posterior under Jeffreys' "
        "prior. Runs are taken to be independent: one outage that spans many runs makes the intervals too "
        "narrow.",
    )
    few = table[table["both_failed"] < _FEW]
    if len(few):
        names = listed(f"{a} with {b}" for a, b in zip(few["first"], few["second"], strict=True))
        yield note(
            "few-joint-failures",
            f"Fewer than {_FEW} runs had both fail for {names}. There the prior matters, and raises the "
            "mean: go by the interval.",
        )
    if apart:
        yield note("pairs-never-together", f"Never seen in the same run, and so left out: {listed(apart)}.")


def _correlated(structure: Structure) -> Structure:
    if not structure.correlated_pairs:
        raise InputError("The model has no correlations other than 0. State them under [[correlations]].")
    return structure


def correlation_sensitivity(posterior: Posterior) -> pd.DataFrame:
    """Tabulate the pairs, the most harmful first."""
    structure, stated = _correlated(posterior.structure), posterior.system.evidence.declared.correlations
    rows = [
        (*pair, stated[pair], effect.greatest, 0.0 - effect.slope, effect.lowered)
        for pair, effect in structure.correlation_effects(posterior.x).items()
    ]
    columns = ["first", "second", "correlation", "greatest", "sensitivity", "lowered"]
    return pd.DataFrame(rows, columns=columns).sort_values("sensitivity", kind="stable", ignore_index=True)


def correlation_range(posterior: Posterior) -> tuple[float, float]:
    """Give the least and the greatest failure probability of shocks with the stated pairs, at the mean."""
    reach = _correlated(posterior.structure).failure_range(posterior.mean)
    if reach is None:
        raise InputError(
            "There are too many possible shocks to work out the range. It can be had for up to 8 components "
            "that are all correlated with each other."
        )
    return reach


def _stated(first: str, second: str, value: float) -> str:
    between = text.plain(json.dumps([first, second], ensure_ascii=False))
    return f"  [[correlations]]\n  between = {between}\n  value = {value:.3g}"


def _estimates_text(found: Correlations) -> str:
    """Lead with how many pairs clearly fail together, and end with the lines that state them in a model."""
    pairs = found.table.to_dict("records")
    level, clear = text.percent(found.ci_prob), [pair for pair in pairs if pair["lower"] > 0]
    rows = [
        (
            pair["first"],
            pair["second"],
            text.number(pair["mean"]),
            f"{text.number(pair['lower'], 2)} to {text.number(pair['upper'], 2)}",
            "none" if math.isnan(pair["observed"]) else text.number(pair["observed"]),
            *(f"{pair[key]:,}" for key in ("both_failed", "only_first", "only_second")),
        )
        for pair in pairs
    ]
    header = (
        "first",
        "second",
        "correlation",
        f"{level} interval",
        "observed",
        "both failed",
        "only first",
        "only second",
    )
    lines = [_stated(pair["first"], pair["second"], pair["observed"]) for pair in clear[:_MOST_PAIRS]]
    return text.sections(
        f"Pairs that fail together more than by chance, at {level}: {len(clear):,} of {len(pairs):,}.",
        text.first_rows(header, rows, _MOST_PAIRS, left=2),
        "To state their observed correlations in a model\n" + "\n\n".join(lines) if lines else "",
        text.notes(found.notes),
    )


def sensitivity_text(table: pd.DataFrame, notes: Iterable[str]) -> str:
    """List the stated correlations, the most harmful first."""
    rows = [
        (
            pair["first"],
            pair["second"],
            *(text.number(pair[key]) for key in ("correlation", "greatest", "sensitivity")),
            text.share(pair["lowered"]),
        )
        for pair in table.to_dict("records")
    ]
    header = ("first", "second", "correlation", "at most", "sensitivity", "draws lowered")
    meaning = "Sensitivity is the change in reliability for each unit of correlation, at the posterior means."
    return text.sections(
        f"Correlations, the most harmful first\n{text.first_rows(header, rows, _MOST_PAIRS, left=2)}",
        meaning,
        text.notes(notes),
    )
