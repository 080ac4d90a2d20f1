"""A call has two halves, the client's span and the server's. Join them, and stand in for an absent server."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from bayesrel._evidence.findings import Finding, note
from bayesrel._readers.batches import NO_TIME
from bayesrel._readers.counting import peers
from bayesrel._readers.counting.parents import Forest
from bayesrel._readers.counting.records import Names, Spans
from bayesrel._readers.counting.runs import OWN_SPAN
from bayesrel._readers.counting.walk import NO, PERHAPS, YES, nearest
from bayesrel._readers.meaning import CLIENT, CONSUMER, INTERNAL, PRODUCER, SERVER, UNSPECIFIED
from bayesrel._readers.options import Options
from bayesrel._support.arrays import Ints, Mask

MOST_SKEW = 500_000_000
"""In nanoseconds: how far the clocks of two hosts are taken to differ."""
_CLIENT_ERRORS = note("client-errors", "Errors that only the client's span shows, charged to the callee")
_INNER_ERRORS = note("inner-errors", "Errors inside a component that did not fail its visit, not counted")


@dataclass(frozen=True)
class Calls:
    """The spans, with one more for each peer that has none of its own. Every array is by span."""

    spans: Spans
    roots: Ints  # By run.
    caller: Ints  # The visit that called it; -1 for a root, and for a span that is no visit.
    erred: Mask  # In either half.
    began: Ints  # With `ended`, the times of the client's half where there is one.
    ended: Ints
    waited: Ints  # Whether its caller waited for it: NO, PERHAPS or YES.
    origin: Ints
    timed_by: Ints  # The span whose times `began` and `ended` are or, without kinds, may be taken to be.


def calls_of(spans: Spans, forest: Forest, names: Names, options: Options, done: Counter[Finding]) -> Calls:
    """Find the visits, who called each, and how the call went as its caller saw it."""
    parent, roots = forest.parent, forest.root[forest.root >= 0]
    counted = forest.root[spans.trace] >= 0
    head = (parent < 0) | (spans.component != spans.component[parent])
    calling = (spans.kind == CLIENT) | (spans.kind == PRODUCER)
    calling |= (spans.kind == UNSPECIFIED) & (spans.peer > 0) & ~head
    origin, adopted = np.full(len(spans), OWN_SPAN), forest.adopted
    erred, timed_by, charged = spans.error, np.arange(len(spans)), np.zeros(len(spans), bool)
    if calling.any():
        client = _clients(spans, forest, head, calling & counted)
        callee, why = _absent_callees(spans, parent, head, calling & counted, client, names, options, done)
        if (asking := np.flatnonzero(callee >= 0)).size:  # Each gets a copy of itself as its child.
            source = np.repeat(np.arange(len(spans)), 1 + (callee >= 0))
            moved = np.arange(len(spans)) + np.cumsum(callee >= 0) - (callee >= 0)
            spans, roots, copies = spans.only(source), moved[roots], moved[asking] + 1
            parent, client = (np.where(above < 0, -1, moved[above])[source] for above in (parent, client))
            head, counted, origin, adopted = head[source], counted[source], origin[source], adopted[source]
            parent[copies] = client[copies] = copies - 1
            head[copies], adopted[copies], origin[copies] = True, False, why[asking]
            spans.component[copies], spans.kind[copies] = callee[asking], SERVER
        erred, timed_by, charged = _joined(spans, head, client)
        done[_CLIENT_ERRORS] = int((erred & ~spans.error & head).sum())
    home = nearest(parent, head)
    done[_INNER_ERRORS] = int((spans.error & counted & ~charged & ~erred[home]).sum())
    caller = np.where(head & (parent >= 0), home[parent], -1)
    began, ended = spans.start[timed_by], spans.end[timed_by]
    waited = _waited(spans, parent, head, caller, timed_by)
    timed_by = _with_unmarked_clients(spans, parent, head, adopted, timed_by)
    return Calls(spans, roots, caller, erred, began, ended, waited, origin, timed_by)


def _clients(spans: Spans, forest: Forest, head: Mask, calling: Mask) -> Ints:
    """Give the client's span that each span answers, or -1. A client within a client carries its call on."""
    parent = forest.parent
    elsewhere = head & ((spans.kind != INTERNAL) | (spans.service != spans.service[parent]))
    answering = elsewhere | calling | (spans.kind == SERVER)
    above = nearest(parent, answering | (spans.kind == CONSUMER) | forest.adopted)[parent]
    answering &= (parent >= 0) & ~forest.adopted & (spans.kind != CONSUMER)
    return np.where(answering & calling[above], above, -1)


def _last_answers(client: Ints) -> Ints:
    """Keep only each client's last answer: where it made several attempts, that is the one it reports."""
    answers = np.flatnonzero(client >= 0)
    last = np.full(len(client), -1)
    np.maximum.at(last, client[answers], answers)
    return np.where(last[client] == np.arange(len(client)), client, -1)


def _absent_callees(
    spans: Spans,
    parent: Ints,
    head: Mask,
    calling: Mask,
    client: Ints,
    names: Names,
    options: Options,
    done: Counter[Finding],
) -> tuple[Ints, Ints]:
    """Give the component that each call with no server half visited, or -1, and how it was named."""
    inner = calling & ~head
    for column in (spans.peer, spans.address):
        column[:] = column[nearest(np.where(inner, client, -1), column > 0)]
    unanswered = calling.copy()
    unanswered[client[client >= 0]] = False
    erred = spans.error[nearest(_last_answers(client), spans.error)]
    servers = np.flatnonzero((client >= 0) & ~inner)
    # A client's span that begins a visit is already named for what it calls, unless it is the root.
    callee, why = peers.named(spans, unanswered, erred, head & (parent >= 0), names, options, done)
    known = np.flatnonzero(unanswered & (spans.peer > 0) & (callee >= 0))
    asked = np.concatenate((client[servers], known))
    peers.report(
        spans, asked, np.concatenate((spans.component[servers], callee[known])), names, options, done
    )
    return callee, why


def _joined(spans: Spans, head: Mask, client: Ints) -> tuple[Mask, Ints, Mask]:
    """Give whether either half erred, the span that timed each call, and the clients of visits."""
    erred = spans.error[nearest(_last_answers(client), spans.error)]
    answers = np.bincount(client[client >= 0], minlength=len(spans))
    sole = np.where((answers[client] == 1) & (spans.end[client] != NO_TIME), client, -1)
    timed_by = np.where(sole >= 0, nearest(sole, head)[sole], np.arange(len(spans)))
    return erred, timed_by, answers > 0


def _waited(spans: Spans, parent: Ints, head: Mask, caller: Ints, timed_by: Ints) -> Ints:
    """Tell whether each call was waited for: not that of a consumer, nor one begun after its caller ended.

    A server with no client's half was timed by another clock than its caller, so it may only seem late.
    """
    began, over = spans.start[timed_by], spans.end[caller]
    late = np.flatnonzero((began > over) & (began != NO_TIME) & (over > spans.start[caller]))
    skewed = (spans.kind[late] == SERVER) & (timed_by[late] == late) & (began[late] - over[late] <= MOST_SKEW)
    waited = np.full(len(spans), YES)
    waited[late] = np.where(skewed, PERHAPS, NO)
    if (consumer := spans.kind == CONSUMER).any():
        waited[consumer | ~head[nearest(parent, head | consumer)[parent]]] = NO
    waited[caller < 0] = YES
    return waited


def _with_unmarked_clients(spans: Spans, parent: Ints, head: Mask, adopted: Mask, timed_by: Ints) -> Ints:
    """Where spans have no kind, take an inner span that only wraps one call for its client's half.

    That is sure enough to charge the wait to the callee, but not an error.
    """
    calls = np.flatnonzero(head & (parent >= 0) & ~adopted & ~head[parent])
    calls = calls[(spans.kind[parent[calls]] == UNSPECIFIED) & (timed_by[calls] == calls)]
    if len(calls):
        wrapper, length = parent[calls], spans.end - spans.start
        alone = np.bincount(parent[parent >= 0])[wrapper] == 1
        wraps = alone & (spans.end[wrapper] != NO_TIME) & (length[wrapper] >= length[calls])
        timed_by[calls[wraps]] = wrapper[wraps]
    return timed_by
