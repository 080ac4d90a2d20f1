"""From trees of spans to visits in order, and to the culprit of each failed run. Nothing here recurses."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel._readers.batches import NO_TIME, PLAIN_ROWS
from bayesrel._readers.counting.runs import CARRIED, CULPRIT, CUT, HANDLED, SUCCEEDED
from bayesrel._support.jit import compiled

# Whether a caller waited for a call. Blame turns to one that it perhaps did only if no other failed.
NO, PERHAPS, YES = range(3)


def nearest(parent: Any, marked: Any) -> Any:
    """Give for each span the nearest marked one among itself and its ancestors, or else the topmost."""
    found = np.where(marked | (parent < 0), np.arange(len(parent)), parent)
    while not np.array_equal(further := found[found], found):  # Each round jumps twice as far.
        found = further
    return found


@compiled(PLAIN_ROWS)
def link_calls(caller: Any) -> tuple[Any, Any]:
    """List the calls from each visit in order of start: its first callee, and each callee's next."""
    first, following = np.full(len(caller), -1, np.int64), np.full(len(caller), -1, np.int64)
    for span in range(len(caller) - 1, -1, -1):
        if caller[span] >= 0:
            following[span] = first[caller[span]]
            first[caller[span]] = span
    return first, following


@compiled(PLAIN_ROWS)
def depth_first(roots: Any, caller: Any, first: Any, following: Any) -> tuple[Any, Any, Any]:
    """Give the visits in order, their depths, and the bounds of the runs."""
    visits, depths = np.empty(len(caller), np.int64), np.empty(len(caller), np.int64)
    bounds = np.zeros(len(roots) + 1, np.int64)
    count = 0
    for run in range(len(roots)):
        visit, depth = roots[run], 0
        while visit >= 0:
            visits[count], depths[count] = visit, depth
            count += 1
            if first[visit] >= 0:
                visit, depth = first[visit], depth + 1
                continue
            while depth > 0 and following[visit] < 0:
                visit, depth = caller[visit], depth - 1
            visit = following[visit]
        bounds[run + 1] = count
    return visits[:count], depths[:count], bounds


@compiled(PLAIN_ROWS)
def blame(
    visits: Any,
    bounds: Any,
    first: Any,
    following: Any,
    component: Any,
    error: Any,
    began: Any,
    ended: Any,
    waited: Any,
) -> tuple[Any, Any]:
    """Give the fate of each visit, and flag the errors that blame ignored because a retry succeeded."""
    fate, retried = np.empty(len(error), np.int64), np.zeros(len(error), np.bool_)
    for span in range(len(error)):
        fate[span] = HANDLED if error[span] else SUCCEEDED
    last_success = np.full(component.max() + 1, -1, np.int64)  # Among the calls from one visit.
    for run in range(len(bounds) - 1):
        blamed = visits[bounds[run]]
        if not error[blamed]:
            continue
        least = YES
        while True:
            call = first[blamed]
            while call >= 0:
                last = last_success[component[call]]
                if waited[call] >= least and not error[call] and (last < 0 or began[call] >= began[last]):
                    last_success[component[call]] = call
                call = following[call]
            call, heir = first[blamed], -1
            while call >= 0:
                if error[call] and waited[call] >= least:
                    last = last_success[component[call]]
                    if last >= 0 and began[last] >= ended[call]:
                        retried[call] = began[last] > began[call] or last > call
                    if not retried[call] and (heir < 0 or ended[call] >= ended[heir]):
                        heir = call
                call = following[call]
            call = first[blamed]
            while call >= 0:
                last_success[component[call]] = -1
                call = following[call]
            if heir >= 0:
                fate[blamed], blamed, least = CARRIED, heir, YES
            elif least == YES:
                least = PERHAPS
            else:
                break
        fate[blamed] = CULPRIT
        place = bounds[run + 1] - 1
        while visits[place] != blamed:
            fate[visits[place]] = CUT
            place -= 1
    return fate, retried


@compiled(PLAIN_ROWS)
def own_time(visits: Any, first: Any, following: Any, start: Any, end: Any) -> Any:
    """Give the time in each visit during which none of its callees was running, or -1 if unknown."""
    own = np.full(len(visits), -1, np.int64)
    for place in range(len(visits)):
        visit = visits[place]
        if end[visit] == NO_TIME or end[visit] < start[visit]:
            continue
        own[place] = end[visit] - start[visit]
        covered, call = start[visit], first[visit]
        while call >= 0:
            low, high = max(start[call], covered), min(end[call], end[visit])
            if end[call] != NO_TIME and high > low:
                own[place] -= high - low
                covered = high
            call = following[call]
    return own
