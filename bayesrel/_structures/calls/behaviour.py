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
from bayesrel._evidence.calls import GIVEN_UP, MOST_CALLS, NOBODY, OK, RETRIED, Calls
from bayesrel._evidence.findings import Finding, caution, note
from bayesrel._structures.base import Options, Row
from bayesrel._structures.calls.cut_sets import SIGNIFICANT, Attribution, Errors, Node, attribute, tails
from bayesrel._structures.chain.layout import reached
from bayesrel._support import text
from bayesrel._support.errors import InputError, listed, require_choice

State = tuple[str, str, int]
"""A call that has returned: its node, and which of the visit's calls to that component it was."""
Moves = dict[tuple[State, bool], dict[State, "Chance"]]
"""By state and whether its call was given up: the chance of each next call."""
Chance = int | None
EDGE: State = (NOBODY, "", 0)
"""Before the first call and, as a target, the return."""
AS_USUAL: State = (NOBODY, "", 1)
"""The target that goes on after an error as if there had been none."""

UNSEEN_ERROR = (0.3, 0.1)
"""The Beta prior that an error is passed on, where none was seen. It is one variable for all such calls,
so that an outage behind several of them still spans from no effect to all."""
_AWAITED = (OK, RETRIED, *GIVEN_UP)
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
        By node.
    detours
        The moves that differ after an earlier error: by node, then the latest callee given up on and how
        often. So a fallback is told from an ordinary call to the same callee.
    cut_sets
        By node, the errors that may fail it together: whether they do, once the last of them is given up.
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
    moves: dict[Node, Moves] = field(default_factory=dict)
    detours: dict[Node, dict[State, Moves]] = field(default_factory=dict)
    handling: dict[tuple[Node, Node], Handling] = field(default_factory=dict)
    cut_sets: dict[Node, dict[Errors, Pair]] = field(default_factory=dict)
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
    blamed = attribute(errors, calls)
    _add_starts(found, calls, labels, options.mix)
    _add_moves(found, calls, errors, labels)
    _add_handling(found, calls, errors, blamed, labels)
    _add_own_failures(found, calls, blamed.own, labels)
    for name, part in sorted(evidence.experiments.items()):
        found.findings += _side_effects(name, part, calls)
    return found


def _side_effects(name: str, experiment: Calls, usual: Calls) -> list[Finding]:
    """Warn of other components that plainly failed by themselves more often in an experiment."""
    tallies: list[dict[str, list[float]]] = [defaultdict(lambda: [0, 0]) for _ in range(2)]
    for tally, calls in zip(tallies, (experiment, usual), strict=True):
        for (component, _, _, outcome), count in calls.visits.items():
            tally[component][0] += count * (outcome == counted.FAILED)
            tally[component][1] += count * (outcome != counted.FAILED_AFTER_ERROR)
    worse = {}
    for other, (failed, trials) in sorted(tallies[0].items()):
        before, among = tallies[1][other]
        if other != name and among and failed * among > 2 * before * trials:
            chance = tails(failed, failed + before, trials / (trials + among))[1]
            if chance * len(tallies[0]) <= SIGNIFICANT:
                worse[other] = f"{other} ({text.share(failed / trials)}, from {text.share(before / among)})"
    sentence = (
        f"in the experiment on {name}, others failed more often too, as under overload: "
        f"{', '.join(worse.values())}. The model keeps their ordinary rates, so it understates that outage."
    )
    return [caution("experiment-side-effects", sentence, experiment=name, components=[*worse])] * bool(worse)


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
    give_ups: Counter[Any] = Counter()
    for key, count in experiment.give_ups.items():
        choices = [
            [(*callee, key[at + 2]) for callee in meant(key[:2], key[at : at + 2]) if key[at]] or [EDGE]
            for at in (2, 5, 8)
        ]
        for last in choices[0]:
            give_ups[(*key[:2], *last, *choices[1][0], *choices[2][0], key[11])] += count
    states = {(*key[:2], *key[5:8]) for key in usual.moves}
    moves: Counter[Any] = Counter()
    for key, count in experiment.moves.items():
        earlier = [(*callee, key[11]) for callee in meant(key[:2], key[9:11]) if key[9]] or [EDGE]
        went_on = [key[2:4]] if key[9] and key[:5] in states and earlier != [EDGE] else []
        for last in meant(key[:2], key[2:4]) if key[8] else went_on:
            same = key[5:7] == key[2:4]
            following = (*last, key[7]) if same else key[5:8]
            # A fallback that ordinary runs never use has no failure rate, and is taken for a return.
            following = following if (*key[:2], *following) in states else EDGE
            moves[(*key[:2], *last, key[4], *following, key[8], *earlier[0])] += count
    return Calls(tries=Tally(tries), moves=Tally(moves), give_ups=Tally(give_ups))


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
    seen: dict[Node, dict[Any, Any]] = {node: defaultdict(dict) for node in labels}
    for key, count in sorted(errors.moves.items()):
        ordinary = count if key[8] else calls.moves[key]
        seen[key[:2]][key[2:5], bool(key[8])].setdefault(key[9:], {})[key[5:8]] = count, ordinary

    def words(state: State) -> str:
        if not state[0]:
            return "return" if state == EDGE else "as usual"
        return f"call {labels[state[:2]]}" + f" #{state[2]}" * (state[2] > 1)

    def chances(node: Node, when: str, row: Mapping[State, Any], after_error: bool) -> dict[State, Chance]:
        if len(row) == 1:
            return dict.fromkeys(row)
        prior = [2 * _unseen(sum(row.values()))] * len(row) if after_error else None
        counts = {words(target): count for target, count in row.items()}
        return dict(zip(row, found.row(f"{labels[node]}: {when}", node[0], counts, prior), strict=True))

    def when(state: State, given_up: bool) -> str:
        return "entered" if state == EDGE else words(state) + (" failed" if given_up else " returned")

    for node, split in seen.items():
        rows, detours = _pooled(split)
        states = {EDGE, *(target for row in (*rows.values(), *detours.values()) for target in row)}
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
                moves[state, given_up] = chances(node, when(state, given_up), row, given_up)
        for (earlier, state, given_up), row in detours.items():
            if state in states:
                name = f"{when(state, given_up)} after error {earlier[2]} of {labels[earlier[:2]]}"
                own = found.detours.setdefault(node, {}).setdefault(earlier, {})
                own[state, given_up] = chances(node, name, {**row, AS_USUAL: 0}, True)


def _pooled(split: Mapping[Any, Mapping[State, Any]]) -> tuple[dict[Any, Any], dict[Any, Any]]:
    """Pool a node's moves over the errors that came earlier, but for those that plainly changed them.

    Each move has two counts: of all runs, and of those that may be pooled, which an experiment's may not.
    """
    rows, detours = {}, {}
    tests = sum(len(row) for by_error in split.values() for error, row in by_error.items() if error != EDGE)
    for move, by_error in split.items():
        pooled = Counter[State]()
        for earlier, row in sorted(by_error.items(), key=lambda item: item[0][2]):
            known, total = pooled.total(), sum(count for count, _ in row.values())
            if known and any(
                tails(count, total, (pooled[target] + 0.5) / (known + 1))[1] * tests <= SIGNIFICANT
                for target, (count, _) in row.items()
            ):
                detours[earlier, *move] = {target: count for target, (count, _) in row.items()}
            else:
                pooled.update({target: count for target, (_, count) in row.items() if count})
        if pooled:
            rows[move] = dict(sorted(pooled.items()))
    return rows, detours


def _unseen(times: float, among: float = math.inf) -> float:
    """Give the prior count of each choice of a caller that was seen to choose so many times.

    A caller is a program, and mostly does the same each time. Half a count for each of a thousand calls would
    add hundreds of failures that never happened. So they share one half, and each has what is left after
    `times` of a prior under which four callers in five always choose alike.
    """
    return min(0.5, 0.5 / (times + 1) + 0.5 / among)


def _add_handling(
    found: Behaviour, calls: Calls, errors: Calls, blamed: Attribution, labels: Mapping[Node, str]
) -> None:
    usual, every = _by_edge(calls), _by_edge(errors)
    erring = sum(any(outcome != OK for _, outcome in tries) for tries in every.values())
    silent, mixed = [], []

    def passes_on(caller: Node, cause: Errors) -> Pair:
        what = " and ".join(labels[callee] + f" {times} times" * (times > 1) for callee, times in cause)
        passed, arose = blamed.causes.get(caller, {}).get(cause, (0, 0))
        if arose:
            fatal = min(found.rounded(passed), arose)
            counts, prior = {"pass on": fatal, "go on": arose - fatal}, [_unseen(arose, erring)] * 2
            return Pair(*found.row(f"{labels[caller]}: {what} is given up", caller[0], counts, prior))
        silent.append(f"{caller[0]} to {what}" + " in one visit" * (cause[0][1] > 1))
        counts = {"pass on": 0, "go on": 0}
        found.unseen = found.unseen or Pair(*found.row("an unseen error", caller[0], counts, [*UNSEEN_ERROR]))
        return found.unseen

    for edge in sorted(usual):
        caller, callee, tries = edge[:2], edge[2:], every[edge]
        name = f"{labels[caller]}: {labels[callee]}"
        retries: list[Retry] = []
        dependence = _dependence(found, name, caller[0], usual[edge], erring)
        while again := tries[(attempt := len(retries) + 1), RETRIED]:
            stops = sum(tries[attempt, outcome] for outcome in GIVEN_UP)
            prior = [_unseen(again + stops, erring)] * 2
            places = found.row(
                f"{name} fails try {attempt}", caller[0], {"retry": again, "give up": stops}, prior
            )
            retries.append(Retry(Pair(*places), *dependence[min(attempt, len(dependence)) - 1]))
        found.handling[caller, callee] = Handling(tuple(retries), passes_on(caller, ((callee, 1),)))
        cut_sets = [cause for cause in blamed.causes.get(caller, ()) if cause[0][0] == callee]
        # To survive some of several calls to one callee says nothing of losing more, as in a quorum.
        most = blamed.tolerated.get((caller, callee), MOST_CALLS)
        several = sum(state[:2] == callee and not failed for state, failed in found.moves[caller])
        passed, arose = blamed.causes.get(caller, {}).get(((callee, 1),), (0, 0))
        if several > 1 and min(passed, arose - passed) > max(2, arose / 20):
            mixed.append(f"{caller[0]} to {labels[callee]}")
        if most < min(several, MOST_CALLS):
            cut_sets.append(((callee, most + 1),))
        for cause in sorted({*cut_sets} - {((callee, 1),)}):
            found.cut_sets.setdefault(caller, {})[cause] = passes_on(caller, cause)
    if silent := list(dict.fromkeys(silent)):
        sentence = (
            f"Some calls were never seen to fail for good: {listed(silent)}. What their callers would do is "
            "unknown, and the intervals allow for anything from ignoring the error to passing it on."
        )
        found.findings.append(note("calls-never-failed", sentence, calls=silent))
    if mixed := list(dict.fromkeys(mixed)):
        sentence = (
            "errors are only sometimes passed on in calls that one visit makes several times: "
            f"{listed(mixed)}. The model can't tell those calls apart, so their outages may be far out. Give "
            "them operations of their own."
        )
        found.findings.append(caution("calls-not-told-apart", sentence, calls=mixed))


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
    if all(min(tails(*group, first)) > SIGNIFICANT for group in groups):
        groups = [(sum(bad for bad, _ in groups), sum(count for _, count in groups))]
    pairs: list[tuple[Pair | None, Pair | None]] = []
    for index, (bad, count) in enumerate(groups):
        rarer = tails(bad, count, first)[0] <= SIGNIFICANT
        prior = _thinned_beta(bad, count, first, _unseen(count, erring), rarer)
        counts = {"fails": 0, "succeeds": 0} if rarer else {"persists": 0, "fresh": 0}
        label = f"{name} on a retry" if len(groups) == 1 else f"{name} on try {index + 2}"
        pair = Pair(*found.row(label, component, counts, prior))
        pairs.append((None, pair) if rarer else (pair, None))
    return pairs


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
    each = (tails(bad, failed.sum(), count / trials.sum()) for bad, count in zip(failed, trials, strict=True))
    return bool(min(map(min, each)) * len(trials) < SIGNIFICANT)
