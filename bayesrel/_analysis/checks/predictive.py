"""What a posterior predicts of runs like those that were read, and three tests of their lengths.

Each test's p-value is a posterior predictive one: a tail probability averaged over posterior draws.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesrel._analysis.checks.result import Panel, replicate_panel
from bayesrel._evidence.reweighting import thinned
from bayesrel._inference.posterior import Posterior
from bayesrel._structures.base import Structure
from bayesrel._structures.registry import build_structure
from bayesrel._support.arrays import Floats

_DRAWS = 64
_FEWEST = 8.0
"""Runs that a bin must expect, for its count to be about normal."""
_CUTS = (0.01, *np.arange(1, 10) / 10, 0.97, 0.99, 0.999)
FEWEST_FOR_SPREAD = 30


@dataclass(frozen=True)
class Lengths:
    """Runs of one outcome by their visits: 1, 2 and so on, the last place holding all that are longer.

    `observed` counts runs. `predicted` is (draws, lengths), and each draw sums to 1.
    """

    observed: Floats
    predicted: Floats


class Predictive:
    """The predictions of one posterior, each worked out once."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.system = posterior, posterior.system

    @cached_property
    def failure(self) -> Floats:
        """Draws of the probability that a run fails, under the observed traffic even if a mix is stated."""
        if self.system.settings.options.mix is None:
            return self.posterior.failure
        return self._structure.failure(self._draws(1000))

    @cached_property
    def lengths(self) -> dict[bool, Lengths]:
        """The lengths of runs, by whether they failed. Empty where the structure or the input has none."""
        evidence = self.system.evidence
        found = self._structure.length_distribution(self._draws(_DRAWS)) if evidence.lengths else None
        if found is None:
            return {}
        result = {}
        for failed, mass in zip((False, True), found, strict=True):
            observed, total = np.zeros(mass.shape[1]), mass.sum(axis=1, keepdims=True)
            for (visits, outcome), runs in thinned(evidence, failed).lengths.items():
                observed[min(visits, len(observed)) - 1] += runs * (outcome == failed)
            # A run with no culprit is counted to its end, where the chain would have cut it.
            if observed.any() and total.all() and not (failed and evidence.unattributed_runs):
                result[failed] = Lengths(observed, mass / total)
        return result

    @cached_property
    def _structure(self) -> Structure:
        """The structure under the observed traffic. A stated mix changes only its first row."""
        options = self.system.settings.options
        if options.mix is None:
            return self.system.structure
        return build_structure(self.system.evidence, replace(options, mix=None, by_entry=True))

    def _draws(self, most: int) -> Floats:
        x, fitted = self.posterior.x, self.system.structure
        x = x[:, :: -(-x.shape[1] // most)]
        if self._structure is fitted:
            return x.copy()
        runs = np.array(self._structure.rows[0].counts, dtype=float)
        traffic, first = np.repeat(runs[:, None] / runs.sum(), x.shape[1], axis=1), fitted.parameters.row(0)
        return np.vstack([x[: first.start], traffic, x[first.stop :]])


@dataclass(frozen=True)
class Misfit:
    """Binned lengths against the model's. `moved` is the share of runs that are in the wrong bin."""

    p_value: float
    moved: float
    panel: Panel


@dataclass(frozen=True)
class Spread:
    """The standard deviation of run lengths, observed and predicted, and the test that it is not larger."""

    p_value: float
    observed: float
    predicted: float


@dataclass(frozen=True)
class Gap:
    """The runs of some `length` between two commoner ones, observed and predicted."""

    p_value: float
    length: str
    observed: float
    predicted: float


def misfit(lengths: Lengths, title: str, dispersion: float = 1.0) -> Misfit | None:
    """Compare the lengths in bins by a G test. None where there are too few runs for two bins.

    With bursts, `dispersion` runs are worth one, and the posterior is that much wider.
    """
    runs, (labels, observed, shares) = lengths.observed.sum(), _binned(lengths)
    if len(labels) < 2:
        return None
    deviance = 2 * special.kl_div(observed, runs * shares).sum(axis=1)
    p_value = special.chdtrc(len(labels) - 1, np.maximum(deviance, 0) / dispersion).mean()
    each = np.repeat(np.minimum(shares, 1.0), 8, axis=0)
    replicates = np.random.default_rng(0).binomial(int(runs), each)
    return Misfit(
        float(p_value),
        float(np.abs(observed / runs - shares.mean(axis=0)).sum() / 2),
        replicate_panel(title, "visits in a run", "runs", labels, observed, replicates),
    )


def gap(lengths: Lengths, dispersion: float = 1.0) -> Gap | None:
    """Test for a length that is rarer, for what the model predicts, than both a shorter and a longer one.

    Kinds of run that each keep close to one length leave such a gap, yet may be no more spread out than the
    chain's geometric lengths. Each pair of bins gets a binomial test, and their number is allowed for.
    """
    labels, observed, shares = _binned(lengths)
    if (count := len(labels)) < 3:
        return None
    seen, odds = (
        observed / dispersion,
        shares[:, None, :] / (shares[:, None, :] + shares[:, :, None] + 1e-300),
    )
    as_few = special.betainc(np.maximum(seen, 1e-100), seen[:, None] + 1, odds).mean(axis=0)
    tails = [max(as_few[i, :i].min(), as_few[i, i + 1 :].min()) for i in range(1, count - 1)]
    worst = 1 + int(np.argmin(tails))
    p_value = min(1.0, float(min(tails)) * count * (count - 1))
    return Gap(p_value, labels[worst], observed[worst], observed.sum() * shares[:, worst].mean())


def _binned(lengths: Lengths) -> tuple[list[str], Floats, Floats]:
    """Give the bins' labels, their runs, and their predicted shares: (draws, bins)."""
    starts = _bins(lengths.predicted.mean(axis=0), lengths.observed.sum())
    labels = [_label(start + 1, last) for start, last in zip(starts, [*starts[1:], None], strict=True)]
    return (
        labels,
        np.add.reduceat(lengths.observed, starts),
        np.add.reduceat(lengths.predicted, starts, axis=1),
    )


def _label(first: int, last: int | None) -> str:
    return f"{first}+" if last is None else str(first) if first == last else f"{first}-{last}"


def _bins(shares: Floats, runs: float) -> list[int]:
    """Give the place at which each bin starts: by deciles, finer in the tails, and each full enough."""
    below, least = np.cumsum(shares), _FEWEST / runs
    places = np.searchsorted(below, _CUTS)
    starts, held = [0], 0.0
    for last in np.unique(np.clip([places - 1, places], 0, len(below) - 1)).tolist():
        crossed = last in places or shares[min(last + 1, len(below) - 1)] > 0.1
        if crossed and below[last] - held >= least and below[-1] - below[last] >= least:
            starts.append(last + 1)
            held = below[last]
    return starts


def spread(lengths: Lengths, dispersion: float = 1.0) -> Spread | None:
    """Test that lengths vary no more than predicted, as they would if there were kinds of run.

    The score is the part of a length's square that the length itself doesn't explain, so that an error in
    the mean is not taken for spread. Its mean over the runs is referred to a gamma with three moments alike.
    """
    runs, shares = lengths.observed.sum(), lengths.predicted
    longest = np.searchsorted(np.cumsum(shares.mean(axis=0)), 1 - max(0.001, 2 / runs))
    visits = np.minimum(np.arange(shares.shape[1]), longest).astype(float)

    def mean(values: Floats) -> Floats:
        return (shares * values).sum(axis=1, keepdims=True)

    centred = visits - mean(visits)
    variance = mean(centred**2)
    if runs < FEWEST_FOR_SPREAD or variance.min() < 1e-9:
        return None
    score = centred**2 - variance - centred * mean(centred**3) / variance
    noise = mean(score**2)[:, 0]
    if (noise < 1e-9 * variance[:, 0] ** 2).any():  # Two lengths: their mean fixes their spread.
        return None
    z = score @ lengths.observed / np.sqrt(runs * noise * dispersion)
    skew = np.maximum(mean(score**3)[:, 0] / noise**1.5 / np.sqrt(runs), 0.01)
    shape = 4 / skew**2
    p_value = special.gammaincc(shape, np.maximum(shape + z * np.sqrt(shape), 0)).mean()
    seen = np.sqrt(np.cov(visits, aweights=lengths.observed, ddof=0))
    return Spread(float(p_value), float(seen), float(np.sqrt(variance).mean()))
