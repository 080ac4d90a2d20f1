"""Simulated traces whose times are known."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

COLUMNS = [
    "trace_id",
    "span_id",
    "parent_span_id",
    "service",
    "operation",
    "kind",
    "start_time",
    "end_time",
    "status",
]
START = 1_700_000_000 * 10**9


@dataclass
class Visit:
    """It works for `own` ms, then takes its steps in turn. A step is a visit, or a list of them at once."""

    service: str
    own: float
    steps: tuple = ()
    operation: str = ""
    wait: float = 0.0  # How much longer its client's span is, if it has one.
    error: bool = False
    skew: float = 0.0
    kind: str = "SERVER"


def spans(roots):
    """Give a table of spans, with one trace a second whose id is t0, t1 and so on."""
    rows, ids = [], itertools.count(1)

    def add(trace, visit, parent, caller, start):
        own, client = f"s{next(ids)}", f"s{next(ids)}" if visit.wait else parent
        began = start + visit.wait / 2
        now = began + visit.own
        for step in visit.steps:
            calls = step if isinstance(step, list) else [step]
            ends = [(add(trace, call, own, visit.service, now), call.kind) for call in calls]
            now = max([now, *(end for end, kind in ends if kind != "CONSUMER")])
        end, operation = now + visit.wait / 2, visit.operation or visit.service
        halves = [(own, client, visit.service, visit.kind, began + visit.skew, now + visit.skew)]
        halves += [(client, parent, caller, "CLIENT", start, end)] * bool(visit.wait)
        for span, above, service, kind, *times in halves:
            times = (START + trace * 10**9 + round(time * 1e6) for time in times)
            status = "ERROR" if visit.error else "OK"
            rows.append((f"t{trace}", span, above, service, operation, kind, *times, status))
        return end

    for trace, root in enumerate(roots):
        add(trace, root, "", "", 0.0)
    return pd.DataFrame(rows, columns=COLUMNS)


def shop(seed, runs=200, times=None, network=None, searches=0.3, drift=0.0, entry=None, queries=1):
    """Simulate a shop with heavy tails, and a load that all of a trace shares and that lasts by `drift`.

    `times` multiplies the own time of services, and `network` adds ms to every call to or from them.
    """
    rng, times, network = np.random.default_rng(seed), times or {}, network or {}
    load = rng.normal(0, 0.3)

    def visit(service, median, caller, *steps, operation=""):
        own = median * times.get(service, 1) * np.exp(load + 0.25 * rng.standard_t(4))
        delay = network.get(service, 0) + network.get(caller, 0)
        return Visit(service, own, steps, operation, (rng.lognormal(0, 0.3) + delay) * bool(caller))

    roots = []
    for _ in range(runs):
        load = drift * load + np.sqrt(1 - drift**2) * rng.normal(0, 0.3)
        if rng.random() < searches:
            step = visit("search", 80, "web", [visit("index", 40, "search"), visit("ads", 2, "search")])
        else:
            calls = [visit("db", 5, "cart") for _ in range(queries)]
            step = visit("cart", 8, "web", *calls, visit("tax", 3, "cart"), visit("stock", 3, "cart"))
        roots.append(visit("web", 4, "", step, operation=entry or f"GET /{step.service}"))
    return spans(roots)
