"""What users are told of shocks: why correlations are refused, and what was done about them."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from bayesrel._evidence.findings import Finding, note
from bayesrel._structures.correlated.encoding import Encoded
from bayesrel._structures.correlated.group import Group, Shocks
from bayesrel._structures.correlated.units import Units
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, listed

_BISECTIONS = 10
_MOST_BISECTED = 12  # Units. In a larger group only the greedy way is tried at each step.


def _down(value: float) -> str:
    """Write a limit to three digits, rounded down so that what is printed can be had."""
    if value <= 0:
        return "0"
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return f"{math.floor(value / unit * (1 + 1e-12)) * unit:.3g}"


def require_plausible(group: Group, hazards: Floats) -> None:
    """Refuse, with no search, what is plainly impossible at one point. `hazards` are the group's units'."""
    values = dict(
        zip(group.units, hazards[:, 0] if group.is_rate else -np.expm1(-hazards[:, 0]), strict=True)
    )
    what = "failure rates" if group.is_rate else "failure probabilities"
    for (a, b), value, most in zip(
        group.named_pairs, group.correlations[:, 0], group.greatest(hazards)[:, 0], strict=True
    ):
        if value < 0 or (most > 0 and value > most * (1 + 1e-9)):
            why = " Shared shocks can't make failures avoid each other." if value < 0 else ""
            raise InputError(
                f"correlations: {a!r} and {b!r} can't have the correlation {value:g}. With {what} of "
                f"{values[a]:.3g} and {values[b]:.3g}, it can be from 0 to {_down(most)}.{why}"
            )
    if culprits := group.contradiction(hazards):
        raise _refusal(group, hazards, culprits, "no shocks give")


def require_met(shocks: Shocks, hazards: Floats) -> None:
    """Refuse, at one point, correlations of which the shocks that were found fall short."""
    if shocks.short.any():
        verdict = "no shocks" if shocks.searched else "the group is too large to search for shocks that"
        raise _refusal(shocks.group, hazards, shocks.group.units, f"{verdict} give")


def _refusal(group: Group, hazards: Floats, culprits: list[str], verdict: str) -> InputError:
    thorough = len(group.units) <= _MOST_BISECTED
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        met = not group.split(hazards, middle, thorough).short.any()
        low, high = (middle, high) if met else (low, middle)
    (a, b), largest = group.named_pairs[group.correlations.argmax()], group.correlations.max()
    return InputError(
        f"correlations: each among {listed(culprits)} is possible alone, but {verdict} them all together. "
        f"The group's can be had at from 0 to {_down(low)} times their stated values, which puts that of "
        f"{a!r} and {b!r} at up to {_down(low * largest)}{'' if thorough else ', and perhaps at more'}. "
        "A pair that is not listed has the correlation 0."
    )


def assumptions(units: Units) -> Iterator[Finding]:
    """Say how the shocks act."""
    inner, causes = units.inner, sorted(units.falls)
    timed = bool(units.rates.intersection(units.struck))
    if units.groups and timed:
        yield note("poisson-shocks", 
            "Correlated failures come from shared shocks, each a Poisson process. Two components with the "
            "correlation r share r times the geometric mean of their failure rates."
        )
    elif units.groups:
        yield note("shared-shocks", "Correlated failures come from shared shocks (Park, Park and Shin), each drawn once a run.")
    if causes:
        yield note("common-causes", 
            f"A common cause ({listed(causes)}) adds to the failures of what it takes down, so their own "
            "figures should leave its failures out."
        )
    if inner.sequential and timed:
        yield note("idle-shocks", 
            "A shock can strike a component while it is idle, and leaves it down: the program fails when "
            "it is in, or next enters, a component that is down."
        )
    if units.options.by_entry and not inner.rates:
        yield note("no-entry-reliabilities", "Under shocks, the entry points get no reliabilities of their own.")
    if inner.sequential and inner.rates and not timed:
        yield note("no-mttf", "No mean time to failure is given, because shocks drawn once a run have no rate.")
    if set(units.held) - set(causes):
        yield note("outcomes-hold-for-run", "Each component's outcome holds for the whole run, however often it is visited.")
    elif inner.sequential and not timed and units.groups:
        yield note("outcomes-per-visit", "What is left of a component's failure probability strikes afresh at each visit.")


def adjustments(encoded: Encoded) -> Iterator[Finding]:
    """Say where the correlations that were used are not those stated."""
    draws = encoded.x.shape[1]
    sound = np.array(encoded.encoder.units.struck, dtype=object)[~encoded.hazards.any(axis=1)]
    if idle := [unit for part in encoded.shocks for unit in part.group.units if unit in sound]:
        yield note("correlations-without-effect", f"The correlations of {listed(idle)} have no effect: what never fails has no correlation.")
    if (
        not encoded.shocks
        or not (lowered := np.vstack([part.short for part in encoded.shocks]).any(axis=0)).any()
    ):
        return
    how = "no further than shocks require"
    if not all(part.searched for part in encoded.shocks):
        how = "to what the greedy split gives, since the group is too large to search further"
    unequal = "components' failures are too unequal for the stated correlations"
    if draws == 1:
        yield note("correlations-lowered", f"The {unequal}, which were lowered {how}.")
    else:
        yield note("correlations-lowered", 
            f"In {lowered.sum():,} of the {draws:,} draws the {unequal}. "
            f"Those draws were kept, with the correlations lowered {how}."
        )


def ambiguity(units: Units, reach: tuple[float, float] | None, draws: int) -> str:
    """Say that pairs don't fix the answer, with the range that other shocks give."""
    text = "With three or more components correlated, the pairs don't fix the answer."
    if reach is None:
        return f"{text} There are too many possible shocks here to work out its range."
    low, high = (f"{end:.3g}" for end in reach)
    if low == high:
        return f"{text} Here all the shocks found that give these pairs agree on it to three digits."
    place = " at the posterior mean" if draws > 1 else ""
    whole = all(len(group.units) <= 3 for group in units.groups)
    return (
        f"{text} Other shocks with the same pairs put the failure probability{place} anywhere from {low} to "
        f"{high}{'' if whole else ', as far as a search found'}."
        + (" The interval does not allow for this." if draws > 1 else "")
    )
