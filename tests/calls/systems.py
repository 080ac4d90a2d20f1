"""Simulated systems of services that call one another, with their failure probabilities in closed form."""

import random
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
import pandas as pd

import bayesrel as br

COLUMNS = ["trace", "span", "parent", "service", "operation", "start", "end", "status"]


@dataclass(frozen=True)
class Call:
    """`copies` calls with `tries` each. Then a fallback, or the error is passed on, ignored or deferred."""

    callee: str
    chance: float = 1.0
    tries: int = 1
    then: str = "pass on"
    fallback: str | None = None
    copies: int = 1
    parallel: bool = False
    persists: float = 0.0


@dataclass(frozen=True)
class Vote:
    """Calls in parallel, of which `needs` must succeed."""

    callees: tuple[str, ...]
    needs: int = 1


@dataclass(frozen=True)
class Service:
    """One operation. Its name in a system is "service" or "service/operation"."""

    fails: float
    calls: tuple[Call | Vote, ...] = ()


@dataclass(frozen=True)
class System:
    services: dict[str, Service]
    entries: dict[str, float] = field(default_factory=lambda: {"web": 1.0})

    def changed(self, name, change):
        services = {
            key: replace(each, fails=min(change(each.fails), 1.0)) if key.split("/")[0] == name else each
            for key, each in self.services.items()
        }
        return replace(self, services=services)

    def down(self, name):
        return self.changed(name, lambda _: 1.0)

    def worse(self, name):
        return self.changed(name, lambda q: 10 * q)

    def failure(self):
        failing, last = dict.fromkeys(self.services, 0.0), None
        while failing != last:
            last = dict(failing)
            for name, service in reversed(self.services.items()):
                passing = 1 - service.fails
                for call in service.calls:
                    if isinstance(call, Vote):
                        each = ([failing[callee], 1 - failing[callee]] for callee in call.callees)
                        passing *= float(reduce(np.convolve, each)[call.needs :].sum())
                        continue
                    once = failing[call.callee]
                    fatal = once * (call.persists + (1 - call.persists) * once) ** (call.tries - 1)
                    fatal *= failing[call.fallback] if call.fallback else call.then != "ignore"
                    passing *= 1 - call.chance * (1 - (1 - fatal) ** call.copies)
                failing[name] = 1 - passing
        return sum(weight * failing[name] for name, weight in self.entries.items()) / sum(
            self.entries.values()
        )

    def spans(self, runs, seed=0):
        rng, rows = random.Random(seed), []

        def visit(name, trace, parent, now, doomed=False):
            row = [trace, len(rows) + 1, parent, name.split("/")[0], name, now, now, "ok"]
            rows.append(row)
            now, failed = now + 1, doomed
            for call in () if doomed else self.services[name].calls:
                if isinstance(call, Vote):
                    errors, ends = zip(
                        *(visit(each, trace, row[1], now) for each in call.callees), strict=True
                    )
                    now = max(ends)
                    if errors.count(False) < call.needs:
                        failed = True
                        break
                    continue
                if rng.random() >= call.chance:
                    continue
                began, fatal = now, False
                for _ in range(call.copies):
                    error, until = False, began if call.parallel else now
                    for _ in range(call.tries):
                        again = error and rng.random() < call.persists
                        error, until = visit(call.callee, trace, row[1], until, again)
                        if not error:
                            break
                    if error and call.fallback:
                        error, until = visit(call.fallback, trace, row[1], until)
                    now, fatal = max(now, until), fatal or (error and call.then != "ignore")
                    if fatal and not call.parallel:
                        break
                failed |= fatal
                if fatal and call.then != "defer":
                    break
            failed = failed or rng.random() < self.services[name].fails
            row[6:] = now + 1, "error" if failed else "ok"
            return failed, now + 2

        clock = 1_700_000_000_000
        for run, name in enumerate(rng.choices(list(self.entries), list(self.entries.values()), k=runs)):
            clock = visit(name, f"t{seed}-{run}", None, clock)[1]
        frame = pd.DataFrame(rows, columns=COLUMNS)
        return frame.astype({"parent": "Int64"}).astype({"span": "string", "parent": "string"})

    def evidence(self, runs, seed=0):
        return br.read(self.spans(runs, seed), progressbar=False)


def random_system(size, seed):
    """Give a layered system in which every service has a caller, and some have several."""
    rng = random.Random(seed)
    names = ["web", *(f"s{index}" for index in range(1, size))]
    callees = {name: [] for name in names}
    for index in range(1, size):
        for caller in {
            rng.randrange(max(index // 3, 1)) if first else rng.randrange(index)
            for first in (True, rng.random() < 0.7)
        }:
            callees[names[caller]].append(index)

    def call(index, among):
        kind, later = rng.random(), names[index + 1 :]
        return Call(
            names[index],
            chance=1.0 if among < 3 and rng.random() < 0.5 else rng.uniform(0.3, 1) * min(1, 3 / among),
            tries=rng.choice((2, 3)) if rng.random() < 0.3 else 1,
            then="ignore" if kind < 0.25 else "defer" if kind < 0.35 else "pass on",
            fallback=rng.choice(later) if kind > 0.85 and later else None,
            copies=3 if rng.random() < 0.08 else 1,
            parallel=rng.random() < 0.5,
            persists=rng.choice((0, 0, 0.3)),
        )

    return System(
        {
            name: Service(10 ** rng.uniform(-3.3, -1.7), tuple(call(index, len(own)) for index in own))
            for name, own in callees.items()
        }
    )


SHOP = System(
    {
        "web": Service(0.002, (Call("catalog"), Call("ads", 0.8, then="ignore"), Call("orders", 0.5))),
        "catalog": Service(0.004, (Call("cache", fallback="db"),)),
        "orders": Service(0.004, (Call("payments", tries=2), Call("db"))),
        **{
            name: Service(q) for name, q in {"ads": 0.05, "cache": 0.05, "payments": 0.08, "db": 0.02}.items()
        },
    }
)
