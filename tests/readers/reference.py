"""The counting rule of docs/traces.md in plain Python, sharing no code with the package."""

from collections import Counter, defaultdict
from itertools import pairwise
from typing import NamedTuple


class Span(NamedTuple):
    trace: str
    id: str
    parent: str | None
    service: str
    start: int
    end: int
    error: bool
    operation: str = "op"
    link: str = "child"  # Or "follows", or "shared".
    kind: str = ""  # Or "internal", "server", "client", "producer" or "consumer".
    peer: str = ""
    address: str = ""
    attributes: tuple = ()  # Further pairs of a key and a value, for the writers.


class Call(NamedTuple):
    """A visit as its caller saw it."""

    span: Span
    error: bool
    start: int
    end: int
    waited: bool
    perhaps_waited: bool  # It began late, but by another clock, and by no more than half a second.


def has_error(status, attributes):
    """Read a span's status, which is "ERROR", "OK" or None, and a dictionary of its attributes as text."""
    if status is not None:
        return status == "ERROR"
    http = attributes.get("http.response.status_code") or attributes.get("http.status_code") or ""
    grpc = attributes.get("rpc.grpc.status_code")
    unanswered = http == "0" and grpc is None
    failed = grpc in ("2", "4", "12", "13", "14", "15") or http.startswith("5")
    return attributes.get("error") == "true" or failed or unanswered


def count_spans(spans):
    return count_runs(runs_of_spans(spans))


def runs_of_spans(spans):
    """List (visits, failed, root) for each trace with a root. A visit is (component, fate)."""
    traces = defaultdict(dict)
    for span in spans:
        records, key = traces[span.trace], (span.start, span.id, span.link == "shared", span.service)
        if other := records.get(key):
            ends = [end for end in (span.end, other.end) if end is not None]
            span = span._replace(error=span.error or other.error, end=max(ends, default=None))
        records[key] = span
    trees = [_Tree([records[key] for key in sorted(records)]) for records in traces.values()]
    trees = [tree for tree in trees if tree.root]
    reached = {pair for tree in trees for pair in tree.reached()}
    return [tree.run(reached) for tree in trees]


def _parents(spans):
    """Map each span to its parent; to None if it has none; to False if its parent is absent."""
    clients, servers = defaultdict(list), defaultdict(list)
    for span in spans:
        (servers if span.link == "shared" else clients)[span.id].append(span)

    def pick(candidates, child):
        if len(candidates) == 1:
            return candidates[0]
        started = [other for other in candidates if other.start <= child.start]
        return started[-1] if started else candidates[0]

    parents = {}
    for span in spans:
        if span.link == "shared" and clients.get(span.id):
            parents[span] = pick(clients[span.id], span)
        elif candidates := servers.get(span.parent) or clients.get(span.parent):
            parents[span] = None if pick(candidates, span) is span else pick(candidates, span)
        else:
            parents[span] = None if span.parent in (None, span.trace) else False
    return parents


def _with_halves(spans):
    """Complete the flags and kinds of clients and servers that share an id."""
    first = {span.id: span for span in reversed(spans)}
    if len(first) == len(spans) and all(span.link != "shared" for span in spans):
        return spans
    pairs = [pair for span in spans for pair in ((span, first[span.id]), (first[span.id], span))]
    shared = {span for span in spans if span.link == "shared"} | {
        server
        for server, client in pairs
        if (server.kind, client.kind) == ("server", "client")
        and server.parent in (None, client.id, client.parent)
    }
    spans = [s._replace(link="shared", kind=s.kind or "server") if s in shared else s for s in spans]
    clients = {up for s, up in _parents(spans).items() if up and s.link == "shared" and up.id == s.id}
    return [s._replace(kind=s.kind or "client") if s in clients else s for s in spans]


def _unretried(calls):
    successes = [(call.span.service, call.start) for call in calls if not call.error]
    return [
        call
        for call in calls
        if call.error and not any(name == call.span.service and at >= call.end for name, at in successes)
    ]


class _Tree:
    def __init__(self, spans):
        spans = _with_halves(spans)
        self.spans, parents = spans, _parents(spans)
        self.root = next((span for span in spans if parents[span] is None), None)
        orphans = [span for span in spans if parents[span] is False]
        if not self.root and len(orphans) == 1 and orphans[0].kind in ("server", "consumer"):
            self.root = orphans[0]
        if not self.root or self.root.end is None:
            self.root = None
            return

        def in_cycle(span):
            above = parents[span]
            for _ in spans:
                if not above or above is span:
                    break
                above = parents[above]
            return above is span

        self.adopted = {span for span in spans if not parents[span] or in_cycle(span)}
        self.parent = {span: self.root if span in self.adopted else parents[span] for span in spans}
        self.heads = {s for s in spans if s is self.root or s.service != self.parent[s].service}
        self.client, self.answers = {}, defaultdict(list)
        for span in spans:
            if self.answering(span) and span not in self.adopted and span.kind != "consumer":
                above = self.parent[span]
                while not (self.answering(above) or above.kind == "consumer" or above in self.adopted):
                    above = self.parent[above]
                if self.calling(above):
                    self.client[span] = above
                    self.answers[above].append(span)

    def calling(self, span):
        return span.kind in ("client", "producer") or (span.peer and not span.kind and span not in self.heads)

    def answering(self, span):
        return span in self.heads or span.kind == "server" or self.calling(span)

    def erred(self, span):
        client = self.client.get(span)
        return span.error or bool(client and self.answers[client][-1] is span and self.erred(client))

    def named(self, span, field):
        """Give a client's peer or address, or else that of the client around it."""
        inner = span in self.client and span not in self.heads
        return getattr(span, field) or (self.named(self.client[span], field) if inner else "")

    def key(self, client):
        return client.service, client.operation, self.named(client, "address")

    def reached(self):
        for span in filter(self.calling, self.spans):
            for answer in self.answers[span]:
                if answer in self.heads or not self.calling(answer):
                    yield self.key(span), answer.service
            if not self.answers[span] and self.named(span, "peer") not in ("", span.service):
                yield self.key(span), self.named(span, "peer")

    def callee(self, client, reached):
        """Name what a call with no server half visited."""
        if self.named(client, "peer") or not self.erred(client):
            return self.named(client, "peer")
        caller, operation, address = key = self.key(client)
        found = {callee for call, callee in reached if call == key} or {
            callee
            for call, callee in reached
            if call[0] == caller and (call[2] == address if address else call[1] == operation)
        }
        if not found and address:
            found = {
                callee for call, callee in reached if call[2] == address or callee == address.split(":")[0]
            }
        if len(found) == 1:
            return found.pop()
        return "" if client in self.heads and client is not self.root else address or operation

    def calls(self, reached):
        """List the calls from each visit."""
        spans = []
        for span in self.spans:
            spans.append(span)
            if self.calling(span) and not self.answers[span]:
                callee = self.callee(span, reached)
                if callee not in ("", span.service):
                    spans.append(absent := span._replace(service=callee, kind="server", link="absent"))
                    self.parent[absent] = self.client[absent] = span
                    self.answers[span].append(absent)
                    self.heads.add(absent)
        calls = defaultdict(list)
        for span in spans:
            if span in self.heads and span is not self.root:
                caller, waited = self.parent[span], span.kind != "consumer"
                while caller not in self.heads:
                    caller, waited = self.parent[caller], waited and caller.kind != "consumer"
                seen = span
                while seen in self.client and len(self.answers[self.client[seen]]) == 1:
                    seen = self.client[seen]
                    if seen in self.heads:
                        break
                late = seen.start > caller.end > caller.start
                skewed = seen is span and span.kind == "server" and seen.start - caller.end <= 5e8
                waits = waited and not late, waited and (not late or skewed)
                calls[caller].append(Call(span, self.erred(span), seen.start, seen.end, *waits))
        return calls

    def run(self, reached):
        root, calls = self.root, self.calls(reached)
        order, pending = [], [root]
        while pending:
            order.append(pending.pop())
            pending += (call.span for call in reversed(calls[order[-1]]))

        blamed = [root] if root.error else []
        while blamed:
            called = calls[blamed[-1]]
            unretried = _unretried([call for call in called if call.waited]) or _unretried(
                [call for call in called if call.perhaps_waited]
            )
            if not unretried:
                order = order[: order.index(blamed[-1]) + 1]
                break
            blamed.append(max(reversed(unretried), key=lambda call: call.end).span)
        visits = [(s.service, "handled" if self.erred(s) and s not in blamed else "ok") for s in order]
        if blamed:
            visits[-1] = (blamed[-1].service, "failed")
        return visits, root.error, root


def run_of_visits(visits, outcome):
    """Apply the rule to one run's (component, status) rows, whose outcome is "pass", "fail" or None."""
    counted = []
    for place, (component, status) in enumerate(visits):
        retried = outcome == "fail" and (component, "ok") in visits[place + 1 :]
        if status == "failed" and outcome != "pass" and not retried:
            return [*counted, (component, "failed")], True, None
        counted.append((component, "ok" if status == "ok" else "handled"))
    return counted, outcome == "fail", None


def count_runs(runs):
    names = ("executions", "failures", "handled", "starts", "transitions", "unattributed")
    totals = {name: Counter() for name in names}
    for visits, failed, _ in runs:
        path = [component for component, _ in visits]
        totals["executions"].update(path)
        totals["starts"][path[0]] += 1
        for component, fate in visits:
            if fate != "ok":
                totals["handled" if fate == "handled" else "failures"][component] += 1
        has_culprit = visits[-1][1] == "failed"
        totals["transitions"].update(pairwise(path if has_culprit else [*path, "end"]))
        if failed and not has_culprit:
            totals["unattributed"][tuple(sorted(Counter(path).items()))] += 1
    return {
        "runs": len(runs),
        "failed_runs": sum(run[1] for run in runs),
        **{k: dict(v) for k, v in totals.items()},
    }


def of_counts(counts):
    """Give the package's counts in the same shape."""
    return {name: getattr(counts, name) for name in count_runs([])}


def of_evidence(evidence):
    return of_counts(evidence._data.counts)
