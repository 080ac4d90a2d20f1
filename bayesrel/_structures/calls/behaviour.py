"""From counted calls to the rows of the call model: what each operation does, and what it does on an error.

A `Chance` is the place of a probability among all the rows' probabilities, or None for a certainty.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrel._evidence import Counts, EvidenceData, Tally
from bayesrel._evidence import calls as counted
from bayesrel._evidence.calls import NOBODY, OK, RETRIED, Calls
from bayesrel._evidence.findings import Finding, note
from bayesrel._structures.base import Options, Row
from bayesrel._structures.chain.layout import reached
from bayesrel._support.errors import InputError, listed, require_choice

Node = tuple[str, str]
"""A component and an operation."""
State = tuple[str, str, int]
"""A call that has returned: its node, and which of the visit's calls to that component it was."""
Chance = int | None
EDGE: State = (NOBODY, "", 0)
"""Before the first call and, as a target, the return."""
AS_USUAL: State = (NOBODY, "", 1)
"""The target that goes on after an error as if there had been none."""

UNSEEN_ERROR = (0.3, 0.1)
"""The Beta prior that an error is passed on, where none was seen. It is one variable for all such calls,
so that an outage behind several of them still spans from no effect to all."""
_AWAITED = (OK, RETRIED, counted.HANDLED, counted.PASSED_ON, counted.OVERTAKEN)
_SIGNIFICANT = 0.02
_ROUNDS = 300
_LOG_ODDS = np.linspace(-30, 30, 601)


class Pair(NamedTuple):
    """The places of a probability and of its complement."""

    yes: int
    no: int


class Retry(NamedTuple):
    """What follows a failed try: whether another is made, and how that depends on the failure.

    With `persists`, the error recurs with that chance, and else the try is a fresh one. With `odds`, the
    retry fails less often than a first try: its odds of failure are multiplied by ``yes / no``.
    """

    again: Pair
    persists: Pair | None = None
    odds: Pair | None = None


class Handling(NamedTuple):
    """What a caller does when a callee fails."""

    retries: tuple[Retry, ...]
    passes_on: Pair


@dataclass
class Behaviour:
    """The rows of the call model, and what each probability in them means.

    Attributes
    ----------
    counts
        The fresh trials of each component, in which it failed by itself or succeeded.
    moves
        By node, then state and whether its call was given up: the chance of each next call.
    shares
        Where a component's own failures are uneven, by node and calling component: the place of its share of
        those failures, and its share of the successes.
    unseen
        Whether an error is passed on, for the calls that were never seen to be given up.
    """

    components: tuple[str, ...]
    by_entry: bool
    whole: bool
    counts: Counts = field(default_factory=Counts)
    rows: list[Row] = field(default_factory=list)
    starts: dict[Node, Chance] = field(default_factory=dict)
    moves: dict[Node, dict[tuple[State, bool], dict[State, Chance]]] = field(default_factory=dict)
    handling: dict[tuple[Node, Node], Handling] = field(default_factory=dict)
    shares: dict[tuple[Node, str], tuple[int, float]] = field(default_factory=dict)
    entries: dict[Node, str] = field(default_factory=dict)
    unseen: Pair | None = None
    findings: list[Finding] = field(default_factory=list)
    size: int = 0

    def rounded(self, count: float) -> float:
        """Make a count whole, where the others are, as PyMC's likelihoods need."""
        return round(count) if self.whole else count

    def row(
        self, name: str, component: str | None, counts: Mapping[str, Any], prior: list[float] | None = None
    ) -> range:
        """Add a Dirichlet row, with its own prior counts or the default, and give its places."""
        total = None if prior is None else sum(prior)
        stated = None if prior is None else tuple(part / sum(prior) for part in prior)
        self.rows.append(Row(name, tuple(counts), tuple(counts.values()), stated, total, component))
        self.size += len(counts)
        return range(self.size - len(counts), self.size)


def learn(evidence: EvidenceData, options: Options) -> Behaviour:
    """Lay out the rows. Experiments add only to what callers do after an error."""
    calls = evidence.calls
    nodes = sorted(calls.nodes())
    found = Behaviour(
        tuple(sorted({*evidence.names, *(name for name, _ in nodes)})),
        options.by_entry or options.mix is not None,
        not evidence.reweighted,
    )
    operations = Counter(name for name, _ in nodes)
    labels = {node: node[0] if operations[node[0]] == 1 else f"{node[0]} [{node[1]}]" for node in nodes}
    errors = Calls.summed(
        [calls, *(_matched(name, part, calls) for name, part in evidence.experiments.items())]
    )
    passed, own = _attributed(errors, calls)
    _add_starts(found, calls, labels, options.mix)
    _add_moves(found, calls, errors, labels)
    _add_handling(found, calls, errors, passed, labels)
    _add_own_failures(found, calls, own, labels)
    return found


def _matched(name: str, experiment: Calls, usual: Calls) -> Calls:
    """Give an experiment's errors as those of calls that ordinary runs make.

    A callee that is down leaves no spans, so its name or its operation may be known only from the caller's
    side. A failed call to a stranger is taken for one to `name`, and an unknown operation for each known one.
    """
    known = {component for component, _ in usual.nodes()}
    require_choice("component of an experiment", name, known)
    callees: dict[tuple[str, ...], set[Node]] = defaultdict(set)
    for key in usual.tries:
        callees[key[:3]].add(key[2:4])

    def meant(caller: Node, callee: Node) -> list[Node]:
        candidates = callees[(*caller, callee[0] if callee[0] in known else name)]
        return [callee] if callee in candidates else sorted(candidates)

    tries: Counter[Any] = Counter()
    for key, count in experiment.tries.items():
        for callee in meant(key[:2], key[2:4]) if key[5] in _AWAITED[1:] else ():
            tries[(*key[:2], *callee, *key[4:])] += count
    if not any(key[2] == name for key in tries):
        raise InputError(f"In the experiment on {name!r}, no call to it fails that ordinary runs make too.")
    failures: Counter[Any] = Counter()
    for key, count in experiment.failures.items():
        choices = [meant(key[:2], key[at : at + 2]) if key[at] else [] for at in (2, 4, 6)]
        for last in choices[0] or [(NOBODY, "")]:
            rest = (part for each in choices[1:] for part in (each[0] if each else (NOBODY, "")))
            failures[(*key[:2], *last, *rest)] += count
    states = {(*key[:2], *key[5:8]) for key in usual.moves}
    moves: Counter[Any] = Counter()
    for key, count in experiment.moves.items():
        for last in meant(key[:2], key[2:4]) if key[8] else ():
            same = key[5:7] == key[2:4]
            following = (*last, key[7]) if same else key[5:8]
            # A fallback that ordinary runs never use has no failure rate, and is taken for a return.
            following = following if (*key[:2], *following) in states else EDGE
            moves[(*key[:2], *last, key[4], *following, 1)] += count
    return Calls(tries=Tally(tries), moves=Tally(moves), failures=Tally(failures))


def _attributed(errors: Calls, usual: Calls) -> tuple[Mapping[Any, float], Mapping[Node, float]]:
    """Share each failure that followed errors among those calls and the caller itself: EM for a noisy OR.

    It gives the errors passed on, by caller and callee; and by node, the share of such failures that were its
    own. An ignored error then takes no blame for a failure that merely came with it.
    """
    if not errors.failures:
        return {}, {}
    given_up: Counter[Any] = Counter()
    for key, count in errors.tries.items():
        given_up[key[:4]] += count * (key[5] in _AWAITED[2:])
    by_itself, trials = Counter[Any](), Counter[Any]()
    for key, count in usual.visits.items():
        by_itself[key[:2]] += count * (key[3] == counted.FAILED)
        trials[key[:2]] += count * (key[3] != counted.FAILED_AFTER_ERROR)
    patterns = sorted(errors.failures)
    edges = sorted({(*key[:2], *key[at : at + 2]) for key in patterns for at in (2, 4, 6) if key[at]})
    place = {edge: index for index, edge in enumerate(edges)}
    members = np.array(
        [[place.get((*key[:2], *key[at : at + 2]), len(edges)) for at in (2, 4, 6)] for key in patterns]
    )
    repeats = np.array([errors.failures[key] for key in patterns], float)
    leak = np.array([by_itself[key[:2]] / (trials[key[:2]] + 1) for key in patterns])
    chances = np.array([given_up[edge] for edge in edges], float)
    passing = np.append(np.full(len(edges), 0.5), 0.0)
    survived = chances - np.bincount(members.ravel(), np.repeat(repeats, 3), len(passing))[:-1]
    for alone in np.flatnonzero((members[:, 0] < len(edges)) & (members[:, 1] == len(edges))):
        edge, count = members[alone, 0], repeats[alone]
        if _tails(count, count + max(survived[edge], 0), leak[alone])[1] > _SIGNIFICANT:
            passing[edge] = 0.0  # The caller's own failures explain these.
    for _ in range(_ROUNDS):
        failing = np.maximum(1 - (1 - leak) * np.prod(1 - passing[members], axis=1), 1e-12)
        parts = passing[members] * (repeats / failing)[:, None]
        passing[:-1] = np.minimum(np.bincount(members.ravel(), parts.ravel(), len(passing))[:-1] / chances, 1)
    own, total = defaultdict[Any, float](float), defaultdict[Any, float](float)
    for key, count, share in zip(patterns, repeats, np.minimum(leak / failing, 1), strict=True):
        own[key[:2]] += count * share
        total[key[:2]] += count
    passed = dict(zip(edges, (passing[:-1] * chances).tolist(), strict=True))
    return passed, {node: own[node] / total[node] for node in own if total[node]}


def _add_starts(
    found: Behaviour, calls: Calls, labels: Mapping[Node, str], mix: Mapping[str, float] | None
) -> None:
    roots = sorted(calls.starts)
    uses = Counter(operation for _, operation in roots)
    for root in roots:
        found.entries[root] = (
            root[1] if uses[root[1]] == 1 and root[1] != counted.ANY_OPERATION else labels[root]
        )
    counts = {f"{found.entries[root]}: start": calls.starts[root] for root in roots}
    found.starts = dict(zip(roots, found.row("start", None, counts), strict=True))
    if mix is None:
        return
    for name, weight in mix.items():
        require_choice("entry point", name, found.entries.values())
        if not 0 <= weight < math.inf:
            raise InputError(f"The weight of the entry point {name!r} must be 0 or more, not {weight!r}.")
    if not any(mix.values()):
        raise InputError("The mix must give at least one entry point a weight above 0.")
    weights = np.array([mix.get(found.entries[root], 0.0) for root in roots]) / max(mix.values())
    found.rows[0] = Row("start", tuple(counts), (0,) * len(roots), tuple((weights / weights.sum()).tolist()))


def _add_moves(found: Behaviour, calls: Calls, errors: Calls, labels: Mapping[Node, str]) -> None:
    seen: dict[Node, dict[tuple[State, bool], dict[State, Any]]] = {node: {} for node in labels}
    for key, count in sorted(errors.moves.items()):
        seen[key[:2]].setdefault((key[2:5], bool(key[8])), {})[key[5:8]] = count

    def words(state: State) -> str:
        if not state[0]:
            return "return" if state == EDGE else "as usual"
        return f"call {labels[state[:2]]}" + f" #{state[2]}" * (state[2] > 1)

    for node, rows in seen.items():
        states = {EDGE, *(target for row in rows.values() for target in row)}
        usual = {state: rows.get((state, False)) for state in states}
        backward = ((target, state) for state, row in usual.items() for target in row or (EDGE,))
        returning = reached([EDGE], backward)
        moves = found.moves[node] = {}
        for state in sorted(states):
            # A call that only ever failed is followed, should it succeed, by a return.
            options = {False: {**({} if state in returning else {EDGE: 0}), **(usual[state] or {EDGE: 0})}}
            after = rows.get((state, True))
            if after and not (len(after) == 1 and after.keys() == options[False].keys()):
                options[True] = {**after, AS_USUAL: 0}
            for given_up, row in options.items():
                if len(row) == 1:
                    moves[state, given_up] = dict.fromkeys(row)
                    continue
                when = "entered" if state == EDGE else words(state) + (" failed" if given_up else " returned")
                prior = [2 * _unseen(sum(row.values()))] * len(row) if given_up else None
                counts = {words(target): count for target, count in row.items()}
                places = found.row(f"{labels[node]}: {when}", node[0], counts, prior)
                moves[state, given_up] = dict(zip(row, places, strict=True))


def _unseen(times: float, among: float = math.inf) -> float:
    """Give the prior count of each choice of a caller that was seen to choose so many times.

    A caller is a program, and mostly does the same each time. Half a count for each of a thousand calls would
    add hundreds of failures that never happened. So they share one half, and each has what is left after
    `times` of a prior under which four callers in five always choose alike.
    """
    return min(0.5, 0.5 / (times + 1) + 0.5 / among)


def _add_handling(
    found: Behaviour, calls: Calls, errors: Calls, passed: Mapping[Any, float], labels: Mapping[Node, str]
) -> None:
    usual, every = _by_edge(calls), _by_edge(errors)
    erring = sum(any(outcome != OK for _, outcome in tries) for tries in every.values())
    silent = []
    for edge in sorted(usual):
        caller, callee, tries = edge[:2], edge[2:], every[edge]
        name = f"{labels[caller]}: {labels[callee]}"
        retries: list[Retry] = []
        dependence = _dependence(found, name, caller[0], usual[edge], erring)
        while again := tries[(attempt := len(retries) + 1), RETRIED]:
            stops = sum(tries[attempt, outcome] for outcome in _AWAITED[2:])
            prior = [_unseen(again + stops, erring)] * 2
            places = found.row(
                f"{name} fails try {attempt}", caller[0], {"retry": again, "give up": stops}, prior
            )
            retries.append(Retry(Pair(*places), *dependence[min(attempt, len(dependence)) - 1]))
        if given_up := sum(count for (_, outcome), count in tries.items() if outcome in _AWAITED[2:]):
            fatal = min(found.rounded(passed.get(edge, 0.0)), given_up)
            counts = {"pass on": fatal, "go on": given_up - fatal}
            pair = Pair(*found.row(f"{name} is given up", caller[0], counts, [_unseen(given_up, erring)] * 2))
        else:
            counts = {"pass on": 0, "go on": 0}
            pair = found.unseen or Pair(*found.row("an unseen error", caller[0], counts, [*UNSEEN_ERROR]))
            found.unseen = pair
            silent.append(f"{caller[0]} to {labels[callee]}")
        found.handling[caller, callee] = Handling(tuple(retries), pair)
    if silent := list(dict.fromkeys(silent)):
        sentence = (
            f"Some calls were never seen to fail for good: {listed(silent)}. What their callers would do is "
            "unknown, and the intervals allow for anything from ignoring the error to passing it on."
        )
        found.findings.append(note("calls-never-failed", sentence, calls=silent))


def _by_edge(calls: Calls) -> dict[Any, Counter[Any]]:
    edges: dict[Any, Counter[Any]] = defaultdict(Counter)
    for key, count in calls.tries.items():
        if key[5] in _AWAITED:
            edges[key[:4]][key[4:]] += count
    return edges


def _dependence(
    found: Behaviour, name: str, component: str, tries: Counter[Any], erring: int
) -> list[tuple[Pair | None, Pair | None]]:
    """Add the rows for how a retry's failure depends on the last: one for all, unless it plainly does."""
    made, failed = defaultdict[int, float](float), defaultdict[int, float](float)
    for (attempt, outcome), times in tries.items():
        made[attempt] += times
        failed[attempt] += times * (outcome != OK)
    groups: list[tuple[float, float]] = [(failed[attempt], made[attempt]) for attempt in sorted(made)[1:]]
    if not groups:
        return [(None, None)]
    first = (failed[1] + 0.5) / (made[1] + 1)
    if all(min(_tails(*group, first)) > _SIGNIFICANT for group in groups):
        groups = [(sum(bad for bad, _ in groups), sum(count for _, count in groups))]
    pairs: list[tuple[Pair | None, Pair | None]] = []
    for index, (bad, count) in enumerate(groups):
        rarer = _tails(bad, count, first)[0] <= _SIGNIFICANT
        prior = _thinned_beta(bad, count, first, _unseen(count, erring), rarer)
        counts = {"fails": 0, "succeeds": 0} if rarer else {"persists": 0, "fresh": 0}
        label = f"{name} on a retry" if len(groups) == 1 else f"{name} on try {index + 2}"
        pair = Pair(*found.row(label, component, counts, prior))
        pairs.append((None, pair) if rarer else (pair, None))
    return pairs


def _tails(failed: float, trials: float, chance: float) -> tuple[float, float]:
    """Give the binomial probabilities of so few failures, and of so many."""
    few = special.betainc(trials - failed, failed + 1, 1 - chance) if failed < trials else 1.0
    return few, special.betainc(failed, trials - failed + 1, chance) if failed else 1.0


def _thinned_beta(failed: float, trials: float, first: float, shape: float, rarer: bool) -> list[float]:
    """Give the Beta with the posterior mean and variance of a `Retry`'s `persists`, or its `odds`.

    The prior is Beta(shape, 1/2). `first` is the failure probability of a first try. The grid is even in the
    log odds, finer about the peak, and its lowest point holds all the prior below it.
    """
    rate = (failed + 0.5) / (trials + 1)
    peak = (
        special.logit(rate) - special.logit(first)
        if rarer
        else special.logit(max(rate - first, 1e-12) / (1 - first))
    )
    grid = np.unique(
        np.r_[_LOG_ODDS, np.clip(peak + _LOG_ODDS / math.sqrt(trials * rate * (1 - rate) + 1), -30, 30)]
    )
    value, rest = special.expit(grid), special.expit(-grid)
    bad, good = (value * first, rest * (1 - first)) if rarer else (value + rest * first, rest * (1 - first))
    widths = np.gradient(grid)
    widths[0] += 1 / shape
    log_weights = failed * np.log(bad / (bad + good)) + (trials - failed) * np.log(good / (bad + good))
    log_weights += shape * np.log(value) + 0.5 * np.log(rest) + np.log(widths)
    weights = special.softmax(log_weights)
    mean, other = float(weights @ value), float(weights @ rest)
    total = max(mean * other / float(weights @ (value - mean) ** 2) - 1, shape)
    return [mean * total, other * total]


def _add_own_failures(
    found: Behaviour, calls: Calls, own: Mapping[Node, float], labels: Mapping[Node, str]
) -> None:
    """Count each component's trials, and split its failures by operation and caller where they are uneven."""
    table: dict[str, dict[Hashable, list[Any]]] = defaultdict(lambda: defaultdict(lambda: [0, 0]))
    for (name, operation, caller, outcome), visits in sorted(calls.visits.items()):
        count: float = visits
        if outcome == counted.FAILED_AFTER_ERROR:
            count = found.rounded(count * own.get((name, operation), 0.0))
        table[name][(name, operation), caller][outcome == OK] += count
    executions, failures = {}, {}
    for name, contexts in table.items():
        executions[name] = sum(map(sum, contexts.values()))
        failures[name] = sum(bad for bad, _ in contexts.values())
        bad, good = np.array(list(contexts.values()), float).T
        if not _uneven(bad, bad + good):
            continue
        keys: list[Any] = list(contexts)
        counts = {
            f"{labels[node]} from {caller or 'outside'}": contexts[node, caller][0] for node, caller in keys
        }
        shares = ((good + 0.5) / (good + 0.5).sum()).tolist()
        places = found.row(
            f"{name}: where it fails", name, counts, [0.5 * (s + 1 / len(keys)) for s in shares]
        )
        found.shares.update(zip(keys, zip(places, shares, strict=True), strict=True))
    found.counts = Counts(executions=Tally(executions), failures=Tally(failures))


def _uneven(failed: Any, trials: Any) -> bool:
    """Test whether some context's share of the failures is unlike its share of the trials."""
    if len(trials) < 2 or not failed.any():
        return False
    tails = (
        _tails(bad, failed.sum(), count / trials.sum()) for bad, count in zip(failed, trials, strict=True)
    )
    return bool(min(map(min, tails)) * len(trials) < _SIGNIFICANT)
