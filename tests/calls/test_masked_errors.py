"""`compare` names a service whose errors rose behind a retry, and seldom one whose errors did not."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesrel as br
from bayesrel._analysis.compare.masked_errors import masked_errors
from bayesrel._evidence import Tally
from tests.calls.systems import Call, Service, System

RETRIED = System(
    {
        "web": Service(0.01, (Call("orders", tries=4), Call("ads", then="ignore"))),
        "orders": Service(0, (Call("db"),)),
        "db": Service(0.005),
        "ads": Service(0.05),
    }
)


def compared(a, b):
    return br.compare(a, b, ratio=5, random_seed=1, progressbar=False)


def test_errors_that_rose_behind_a_retry_are_named_where_they_arise():
    result = compared(RETRIED.evidence(2000, 1), RETRIED.worse("db").evidence(2000, 2))
    assert (result.verdict, result.responsible, result.met) == ("unclear", (), True)
    assert result.risks == ("db",)
    assert result.to_dict()["risks"] == ["db"]
    assert "A risk: errors rose in 'db'" in " ".join(repr(result).split())


def test_a_fall_or_a_fatal_rise_is_no_masked_risk():
    usual = RETRIED.evidence(2000, 1)
    assert compared(RETRIED.worse("db").evidence(2000, 2), usual).risks == ()
    fatal = compared(usual, RETRIED.worse("web").evidence(2000, 2))
    assert (fatal.responsible, fatal.risks) == (("web",), ())


def test_a_table_of_visits_shows_masked_errors_too():
    def visits(every):
        rows = []
        for run in range(1000):
            rows += [(run, "web", "ok"), *[(run, "db", "handled")] * (run % every == 0), (run, "db", "ok")]
        return br.read(pd.DataFrame(rows, columns=["run", "component", "status"]))

    assert compared(visits(100), visits(10)).risks == ("db",)


@pytest.mark.parametrize(("together", "rise"), [(1, 1), (8, 1), (1, 2)])
def test_false_alarms_are_rare(together, rise):
    """Twenty ignored services, whose errors come singly or fill a run; and errors that only doubled."""
    names, runs, rng = [f"s{i}" for i in range(20)], 2000, np.random.default_rng(1)
    calls = tuple(Call(name, then="ignore", copies=together) for name in names)
    tree = System({"web": Service(0, calls), **dict.fromkeys(names, Service(0))})
    template = br.Model(tree.evidence(20)).fit(100, random_seed=1, progressbar=False)._posterior.system
    rates = 10 ** rng.uniform(-3, -1, len(names))

    def side(factor):
        visits = Counter()
        for name, errors in zip(names, rng.binomial(runs, factor * rates).tolist(), strict=True):
            visits[name, name, "web", "failed"] = together * errors
            visits[name, name, "web", "ok"] = together * (runs - errors)
        evidence = template.evidence
        counts, seen = replace(evidence.counts, runs=runs), replace(evidence.calls, visits=Tally(visits))
        return replace(template, evidence=replace(evidence, counts=counts, calls=seen))

    def alarms(factor):
        return np.mean([any(masked_errors(side(1), side(factor), 0.95)) for _ in range(400)])

    assert alarms(rise) <= 0.05
    assert alarms(9) == 1
