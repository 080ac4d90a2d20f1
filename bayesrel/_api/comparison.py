"""Compare two releases, or a canary with its baseline."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from bayesrel._analysis.compare import answer
from bayesrel._analysis.compare.margin import require_margin
from bayesrel._analysis.compare.result import Comparison
from bayesrel._analysis.gate.threshold import allowed_failure
from bayesrel._analysis.more_evidence import derived_seed
from bayesrel._fit import fit_of
from bayesrel._support.errors import InputError, require_probability
from bayesrel._support.seeds import whole_seed


def compare(
    a: Any,
    b: Any,
    *,
    margin: float | None = None,
    ratio: float | None = None,
    require: float | None = None,
    confidence: float = 0.95,
    ci_prob: float = 0.95,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> Comparison:
    """Say whether B is less reliable than A, by how much, and what is responsible.

    The two are taken to rest on different runs, and so to be independent.

    Parameters
    ----------
    a, b : Fit, Model, Evidence or path
        The baseline and the new system. A fit, or a saved one, is used as it is. Anything else is fitted with
        the defaults; for other settings, fit it first.
    margin, ratio : float, optional
        A gate: B's failure probability must be at most `ratio` times A's, plus `margin`.
    require : float, optional
        A gate: B must be at least this reliable.
    confidence : float
        The posterior probability that a gate needs, and that it takes to call B or a component worse.
    ci_prob : float
        The probability inside each interval.
    random_seed : int or numpy.random.Generator, optional
        For what has still to be fitted. A and B get different random numbers from it.
    progressbar : bool
        Show progress on a terminal or in a notebook.

    Returns
    -------
    Comparison
        With `difference`, `probability_worse`, `responsible`, `split`, `components` and, for gates, `met`.
    """
    require_probability("confidence", confidence)
    require_probability("ci_prob", ci_prob)
    require_margin(margin, ratio)
    threshold = None if require is None else allowed_failure(require)
    seed = whole_seed(random_seed)
    with about("A"):
        first = fit_of(a, seed, progressbar)
    with about("B"):
        second = fit_of(b, second_seed(seed), progressbar)
    return answer.compare(
        first._posterior,
        second._posterior,
        margin=margin,
        ratio=ratio,
        threshold=threshold,
        confidence=confidence,
        ci_prob=ci_prob,
    )


def second_seed(seed: int) -> int:
    """Give B's seed from A's, so that the two share no random numbers."""
    return derived_seed(seed, 6)


@contextmanager
def about(label: str) -> Iterator[None]:
    """Say which side any bad input in the block belongs to."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label}: {error}") from error
