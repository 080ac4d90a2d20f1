"""Which errors fail their caller: each alone, or only several together, as where either of two will do.

A cut set is some calls, each with a number of errors, that fail a visit together though each is tolerated
alone. Single errors, cut sets and the caller's own faults are the causes in a noisy OR.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrel._evidence import calls as counted
from bayesrel._evidence.calls import GIVEN_UP, MOST_CALLS, Calls

Node = tuple[str, str]
"""A component and an operation."""
Errors = tuple[tuple[Node, int], ...]
"""Callees in order, each with how many calls to it a visit gave up on."""

SIGNIFICANT = 0.02
_ROUNDS = 300


class Attribution(NamedTuple):
    """What failed the visits that gave up on calls.

    Attributes
    ----------
    causes
        By caller, then single error or cut set: how often it was passed on, and how often it arose.
    own
        By caller, the share of such failures that were its own.
    tolerated
        By caller and callee, the most errors that one visit survived, if any did.
    """

    causes: Mapping[Node, Mapping[Errors, tuple[float, float]]]
    own: Mapping[Node, float]
    tolerated: Mapping[tuple[Node, Node], int]


def tails(failed: float, trials: float, chance: float) -> tuple[float, float]:
    """Give the binomial probabilities of so few failures, and of so many."""
    few = special.betainc(trials - failed, failed + 1, 1 - chance) if failed < trials else 1.0
    return few, special.betainc(failed, trials - failed + 1, chance) if failed else 1.0


def attribute(errors: Calls, usual: Calls) -> Attribution:
    """Find the cut sets, and share each failure among its possible causes.

    An ignored error then takes no blame for a failure that merely came with it.
    """
    arose: dict[Node, dict[Errors, float]] = defaultdict(lambda: defaultdict(int))
    for key, count in errors.tries.items():
        if key[5] in GIVEN_UP:
            arose[key[:2]][((key[2:4], 1),)] += count
    by_itself, trials = Counter[Any](), Counter[Any]()
    for key, count in usual.visits.items():
        by_itself[key[:2]] += count * (key[3] == counted.FAILED)
        trials[key[:2]] += count * (key[3] != counted.FAILED_AFTER_ERROR)
    tolerated, failures = {}, []
    for caller, seen in _outcomes(errors).items():
        most = _tolerated(seen)
        tolerated.update({(caller, callee): count for callee, count in most.items()})
        cut_sets = _cut_sets(seen, most)
        for pattern, (survived, failed) in seen.items():
            causes: dict[Errors, int] = {((callee, 1),): times for callee, times in pattern}
            for cut_set in cut_sets:
                if _within(cut_set, pattern):
                    causes[cut_set] = 1
                    arose[caller][cut_set] += survived + failed
            if failed:
                failures.append(_Failure(caller, causes, failed, by_itself[caller] / (trials[caller] + 1)))
    passed, own = _noisy_or(failures, arose) if failures else ({}, {})
    found = {
        caller: {cause: (passed.get((caller, cause), 0.0), count) for cause, count in sorted(counts.items())}
        for caller, counts in arose.items()
    }
    return Attribution(found, own, tolerated)


def _outcomes(errors: Calls) -> dict[Node, dict[Errors, list[float]]]:
    """Give by caller and the errors of a visit how many such visits survived, and how many failed."""
    found: dict[Node, dict[Errors, list[float]]] = defaultdict(lambda: defaultdict(lambda: [0, 0]))
    for key, count in sorted(errors.give_ups.items()):
        times = Counter[Any]()
        for at in (2, 5, 8):
            if key[at] and key[at + 2]:
                times[key[at : at + 2]] = min(times[key[at : at + 2]] + key[at + 2], MOST_CALLS)
        if times:
            found[key[:2]][tuple(sorted(times.items()))][key[11] != counted.OK] += count
    return found


def _tolerated(seen: Mapping[Errors, list[float]]) -> dict[Node, int]:
    most: dict[Node, int] = {}
    for pattern, (survived, _) in seen.items():
        for callee, times in pattern if survived else ():
            most[callee] = max(most.get(callee, 0), times)
    return most


def _cut_sets(seen: Mapping[Errors, list[float]], tolerated: Mapping[Node, int]) -> list[Errors]:
    """Give the smallest sets of tolerated errors that fail more visits than their members explain."""

    def size(pattern: Errors) -> int:
        return sum(times for _, times in pattern)

    def passes(callee: Node) -> float:
        survived, failed = seen.get(((callee, 1),), (0, 0))
        return (survived + 0.5) / (survived + failed + 1)

    joint = [each for each in seen if size(each) > 1 and all(callee in tolerated for callee, _ in each)]
    found: list[Errors] = []
    for pattern in sorted(joint, key=size):
        survived, failed = seen[pattern]
        if not failed or any(_within(smaller, pattern) for smaller in found):
            continue
        expected = 1 - np.prod([passes(callee) ** count for callee, count in pattern])
        if tails(failed, survived + failed, expected)[1] * len(joint) <= SIGNIFICANT:
            found.append(pattern)
    return found


def _within(part: Errors, whole: Errors) -> bool:
    return Counter(dict(part)) <= Counter(dict(whole))


class _Failure(NamedTuple):
    """So many visits that failed alike. `leak` is the probability that their caller fails by itself."""

    caller: Node
    causes: Mapping[Errors, int]
    visits: float
    leak: float


def _noisy_or(
    failures: list[_Failure], arose: Mapping[Node, Mapping[Errors, float]]
) -> tuple[dict[Any, float], dict[Node, float]]:
    """Fit by EM how often each cause was passed on, and each caller's own share of these failures."""
    place: dict[tuple[Node, Errors], int] = {}
    row, column, times = np.array(
        [
            (index, place.setdefault((each.caller, cause), len(place)), count)
            for index, each in enumerate(failures)
            for cause, count in each.causes.items()
        ]
    ).T
    visits, leak = np.array([(each.visits, each.leak) for each in failures], float).T
    involved = np.bincount(column, times * visits[row])
    chances = np.maximum([arose[caller].get(cause, 0) for caller, cause in place], involved)
    passing, firsts = np.full(len(place), 0.5), np.flatnonzero(np.diff(row, prepend=-1))
    for each, cause in zip(failures, column[firsts], strict=True):
        if sum(each.causes.values()) == 1:
            trials = each.visits + chances[cause] - involved[cause]
            if tails(each.visits, trials, each.leak)[1] > SIGNIFICANT:
                passing[cause] = 0.0  # The caller's own failures explain these.
    for _ in range(_ROUNDS):
        spared = (1 - leak) * np.multiply.reduceat((1 - passing[column]) ** times, firsts)
        failing = np.maximum(1 - spared, 1e-12)
        passing = np.minimum(passing * np.bincount(column, times * (visits / failing)[row]) / chances, 1)
    own, total = defaultdict[Node, float](float), defaultdict[Node, float](float)
    for each, share in zip(failures, np.minimum(leak / failing, 1).tolist(), strict=True):
        own[each.caller] += each.visits * share
        total[each.caller] += each.visits
    passed = dict(zip(place, (passing * chances).tolist(), strict=True))
    return passed, {node: own[node] / total[node] for node in own}
