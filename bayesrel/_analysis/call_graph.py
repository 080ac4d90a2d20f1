"""Who calls whom, where errors arise and where they stop, as counted in trees of spans."""

from __future__ import annotations

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayesrel._analysis.overview import Part
from bayesrel._evidence import calls as counted
from bayesrel._evidence.calls import NOBODY
from bayesrel._inference.system import System

_CALLS_A_SERVICE = 1.4
_FEW_CALLS = 24


@dataclass(frozen=True)
class Service:
    """A component.

    Attributes
    ----------
    share
        Of the system's failures, or None if it was not seen to fail a run.
    arising, stopping
        Its own errors; and the errors of its callees that it retried, or succeeded in spite of.
    traces
        The ids of a few runs that it failed.
    slow
        The runs that missed their deadline because of it. They are not among `arising`.
    """

    name: str
    share: float | None
    arising: int
    stopping: int
    traces: tuple[str, ...]
    slow: int = 0


@dataclass(frozen=True)
class Edge:
    """The tries that one component made of another. Requests come from `NOBODY`.

    An error is `retried`; or `absorbed` by a caller that succeeds or does not wait; or `passed_on` by one
    that fails. An edge that is not `direct` stands for calls through services that are left out.
    """

    caller: str
    callee: str
    tries: int = 0
    retried: int = 0
    absorbed: int = 0
    passed_on: int = 0
    direct: bool = True

    @property
    def stopped(self) -> int:
        """The errors that went no further."""
        return self.retried + self.absorbed

    @property
    def errors(self) -> int:
        """The tries that failed."""
        return self.stopped + self.passed_on


@dataclass(frozen=True)
class CallGraph:
    """Services from the most blamed down, and edges from the one with most errors down.

    Attributes
    ----------
    size
        How many services there are, with any that are left out.
    whole
        Whether these calls account for every run and component, so that they can stand for the architecture.
    sampled
        Whether the counts are of runs that were kept at unequal rates.
    thinned
        Whether some edges between these services are left out.
    """

    services: tuple[Service, ...]
    edges: tuple[Edge, ...]
    size: int
    whole: bool
    sampled: bool
    thinned: bool = False

    @property
    def erring(self) -> list[Edge]:
        """The calls between services that were seen to fail."""
        return [edge for edge in self.edges if edge.errors and edge.caller != NOBODY]

    def excerpt(self, top: int) -> CallGraph:
        """Keep `top` services: the most blamed, those by which their errors travel, and then the next."""
        reaching = _spanning_tree(self.edges)

        def callers(name: str) -> list[str]:
            found = []
            while name in reaching and (name := reaching[name].caller) != NOBODY:
                found.append(name)
            return found

        names = [each.name for each in self.services]
        first = [each.name for each in self.services[: -(-top // 2)] if each.share or each.arising]
        paths = [callers(name) for name in first]
        ends = [name for path in paths for name in (*path[-1:], *path[:1])]
        wanted = dict.fromkeys([*first, *ends, *(name for path in paths for name in path), *names])
        shown = set(list(wanted)[:top])
        tree = [
            reaching[name]
            if reaching[name].caller in {*shown, NOBODY}
            else Edge(next((each for each in callers(name) if each in shown), NOBODY), name, direct=False)
            for name in names
            if name in shown and name in reaching
        ]
        among = [e for e in self.edges if e.callee in shown and (e.caller in shown or e.caller == NOBODY)]
        edges = {(edge.caller, edge.callee): edge for edge in tree}
        most = max(int(_CALLS_A_SERVICE * top), _FEW_CALLS * (len(shown) == self.size))
        for edge in among:
            if len(edges) < most or (edge.caller, edge.callee) in edges:
                edges[edge.caller, edge.callee] = edge
        services = tuple(each for each in self.services if each.name in shown)
        thinned = sum(edge.direct for edge in edges.values()) < len(among)
        return CallGraph(services, tuple(edges.values()), self.size, self.whole, self.sampled, thinned)


def call_graph(system: System, parts: Sequence[Part]) -> CallGraph | None:
    """Give the whole graph, or None if the evidence has no calls."""
    evidence = system.evidence.observed
    calls = evidence.calls
    if not calls.tries:
        return None
    outcomes: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for (caller, _, callee, _, _, outcome), count in calls.tries.items():
        outcomes[caller, callee][outcome] += count
    for (root, _, caller, outcome), count in calls.visits.items():
        if caller == NOBODY:
            outcomes[NOBODY, root][counted.OK if outcome == counted.OK else counted.PASSED_ON] += count
    edges = [_edge(*pair, seen) for pair, seen in sorted(outcomes.items())]
    edges.sort(key=lambda edge: (-edge.errors, -edge.tries))
    arising, stopping, uses = Counter[str](), Counter[str](), Counter[str]()
    for edge in edges:
        uses[edge.callee] += edge.tries
        stopping[edge.caller] += edge.stopped
        arising[edge.callee] += edge.errors
        # A visit that fails after giving up on calls has one that is counted as passed on.
        arising[edge.caller] -= outcomes[edge.caller, edge.callee][counted.PASSED_ON]
    shares = {part.name: part.share for part in parts if not part.unproven}
    slow = evidence.counts.slow
    services = [
        Service(
            name,
            shares.get(name),
            max(arising[name] - slow[name], 0),
            stopping[name],
            calls.examples.get(name, ()),
            slow[name],
        )
        for name in sorted(uses)
    ]
    services.sort(key=lambda each: (-(each.share or 0), -each.arising, -each.stopping, -uses[each.name]))
    every_run = math.isclose(sum(calls.starts.values()), evidence.runs)
    whole = system.structure.sequential and every_run and uses.keys() >= shares.keys()
    return CallGraph(tuple(services), tuple(edges), len(services), whole, bool(system.evidence.reweighted))


def _edge(caller: str, callee: str, seen: Counter[str]) -> Edge:
    absorbed = seen[counted.HANDLED] + seen[counted.UNAWAITED_ERROR]
    passed_on = seen[counted.PASSED_ON] + seen[counted.OVERTAKEN]
    return Edge(caller, callee, seen.total(), seen[counted.RETRIED], absorbed, passed_on)


def _spanning_tree(edges: Sequence[Edge]) -> Mapping[str, Edge]:
    """Give the call by which each service is reached from outside, preferring those that pass errors on."""
    leaving = defaultdict(list)
    for place, edge in enumerate(edges):
        leaving[edge.caller].append((-edge.passed_on, place))
    reaching: dict[str, Edge] = {}
    frontier = sorted(leaving[NOBODY])
    while frontier:
        edge = edges[heapq.heappop(frontier)[1]]
        if edge.callee not in reaching:
            reaching[edge.callee] = edge
            for item in leaving[edge.callee]:
                heapq.heappush(frontier, item)
    return reaching
