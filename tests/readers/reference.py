"""The counting rule of docs/inputs.md in plain Python, sharing no code with the package."""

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


def count_spans(spans):
    return count_runs(runs_of_spans(spans))


def runs_of_spans(spans):
    """List (visits, failed, root) for each trace with a root. A visit is (component, fate)."""
    traces = defaultdict(set)
    for span in spans:
        traces[span.trace].add(span)
    return [run for run in map(_run, traces.values()) if run]


def _parents(spans):
    """Map each span to its parent; to None if it has none; to False if it must hang under the root."""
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
        elif span.parent is None:
            parents[span] = None
        else:
            candidates = servers.get(span.parent) or clients.get(span.parent)
            parents[span] = pick(candidates, span) if candidates else False
    return parents


def _run(distinct):
    spans = sorted(distinct, key=lambda span: (span.start, span.id, span.link == "shared"))
    parents = _parents(spans)
    root = next((span for span in spans if parents[span] is None), None)
    if root is None:
        return None

    def in_cycle(span):
        above = parents[span]
        for _ in spans:
            if not above or above is span:
                break
            above = parents[above]
        return above is span

    tree = {span: root if not parents[span] or in_cycle(span) else parents[span] for span in spans}
    calls = defaultdict(list)
    for span in spans:
        caller = tree[span]
        if span is not root and span.service != caller.service:
            while caller is not root and tree[caller].service == caller.service:
                caller = tree[caller]
            calls[caller].append(span)

    order, pending = [], [root]
    while pending:
        order.append(pending.pop())
        pending += reversed(calls[order[-1]])

    blamed = [root] if root.error else []
    while blamed:
        called = calls[blamed[-1]]
        unretried = [
            call
            for place, call in enumerate(called)
            if call.error and not any(c.service == call.service and not c.error for c in called[place:])
        ]
        if not unretried:
            order = order[: order.index(blamed[-1]) + 1]
            break
        blamed.append(max(reversed(unretried), key=lambda call: call.end))
    visits = [(span.service, "handled" if span.error and span not in blamed else "ok") for span in order]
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
