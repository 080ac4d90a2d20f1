"""Decisions from fits with bursts, with code metrics, and with failed runs that have no culprit."""

import json
from dataclasses import replace

import numpy as np
import pytest

import bayesrel as br
from bayesrel._analysis.more_evidence import average_run, with_clean_runs
from bayesrel._evidence import Counts, Timeline
from bayesrel._model import fit_from
from bayesrel._public_evidence import data_of
from tests.decisions.systems import branching, fitted


def bursty(failed):
    """10,000 runs in 20 windows, with all the failures in two of them."""
    windows = {i: Counts(500, failed // 2 * (i in (4, 13))) for i in range(20)}
    return br.Evidence(replace(data_of(branching(10_000, (0, failed, 0))), timeline=Timeline(0, windows)))


def with_metrics(evidence):
    """The plain fit's draws, as those of a fit whose slope is 0: that spares the test NUTS."""
    plain = fitted(evidence)._posterior
    system = br.Model(evidence, metrics={"lines": {"a": 10, "b": 900, "c": 80}})._system
    hyper = replace(plain.hyper, slopes=np.zeros((1, plain.sampling.total)))
    return fit_from(replace(plain, system=system, hyper=hyper))


def test_bursts_weaken_the_gate_the_comparison_and_the_plan():
    plain, careful = ([fitted(bursty(n), bursts=bursts) for n in (20, 50)] for bursts in (False, True))
    dispersion = careful[0]._posterior.system.dispersion
    assert dispersion > 9
    assert plain[0].require(0.996).met
    assert careful[0].require(0.996).verdict == "not enough evidence"
    assert (br.compare(*plain).verdict, br.compare(*plain).responsible) == ("worse", ("b",))
    assert (br.compare(*careful).verdict, br.compare(*careful).responsible) == ("unclear", ())
    widths = [fits[0].plan(30_000).forecasts["plan"].width for fits in (plain, careful)]
    # More than the root, since 20 failures now count as 2, beside which the prior's one is not small.
    assert 1 < widths[1] / widths[0] / dispersion**0.5 < 1.5


@pytest.mark.slow
def test_metrics_with_no_slope_decide_as_the_plain_fit_does():
    evidence = branching(5000, (1, 9, 0))
    plain, informed, worse = fitted(evidence), with_metrics(evidence), fitted(branching(5000, (1, 45, 0)))
    assert informed.require(0.998).more_runs == pytest.approx(plain.require(0.998).more_runs, rel=0.1)
    assert br.compare(informed, worse).responsible == ("b",)
    assert informed.whatif(perfect="b").gain == plain.whatif(perfect="b").gain
    assert informed.plan(5000).tests == plain.plan(5000).tests


@pytest.mark.slow
def test_runs_with_no_culprit_serve_every_decision(cases):
    fit = fitted(br.read(cases / "outcomes-only.csv"))
    allowed = fit.failure_probability.mean
    gate = fit.require(failure_probability=allowed)
    more = with_clean_runs(fit._posterior.system, average_run(fit._posterior), gate.more_runs)
    bound = br.Model._of(more).fit(random_seed=2, progressbar=False).failure_bound()
    assert bound == pytest.approx(allowed, rel=0.06)
    ranking, plan, comparison = fit.whatif(), fit.plan(500), br.compare(fit, fit, margin=0.3)
    assert (comparison.verdict, comparison.responsible, comparison.met) == ("unclear", (), True)
    assert plan.forecasts["plan"].width < plan.width
    assert fit.whatif(perfect=["a", "b"]).gain.mean == pytest.approx(allowed)
    for result in (gate, ranking, plan, comparison):
        json.dumps(result.to_dict(), allow_nan=False)
