"""The failure probability and remaining failures of a system (Yerneni, 1989, section 2.2.4), with text."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrel._evidence.findings import Finding, Result, note, to_json
from bayesrel._support import text
from bayesrel._support.arguments import argument
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError
from bayesrel.growth._curve import Curve, matched
from bayesrel.growth._history import History, require_history

_MOST_COMPONENTS = 10


@dataclass(frozen=True, repr=False)
class PathEstimate:
    """What Shooman's path model gives: failures a run and, given the paths' times, a unit of time.

    Attributes
    ----------
    failure_probability : float
        That a run fails.
    failure_rate : float or None
        Failures in a unit of time; None where no times were given.
    """

    failure_probability: float
    failure_rate: float | None

    def __repr__(self) -> str:
        rate = "" if self.failure_rate is None else f" The failure rate is {text.number(self.failure_rate)}."
        return f"A run fails with probability {text.number(self.failure_probability)}.{rate}"


def shooman(
    frequency: ArrayLike, failure_probability: ArrayLike, time: ArrayLike | None = None
) -> PathEstimate:
    """Apply Shooman's path model, as Yerneni (1989, section 1.2) gives it.

    The failure probability is ``sum(f q)``. The rate divides that by ``sum(f (1 - q / 2) t)``, as a run that
    fails stops halfway on average.

    Parameters
    ----------
    frequency
        How often each path is taken. Counts will do: they are scaled to sum to 1.
    failure_probability
        Of one run along each path. Series are matched by their index, and anything else by position.
    time
        That one run along each path takes if it does not fail.

    References
    ----------
    Yerneni (1989), *A Reliability Model Incorporating Software Quality Metrics*, section 1.2.

    Examples
    --------
    >>> br.growth.shooman(frequency=[3, 1], failure_probability=[0.01, 0.05])
    A run fails with probability 0.02.
    """
    f, q, t = matched(frequency, failure_probability, np.ones(np.shape(frequency)) if time is None else time)
    if f.ndim != 1 or not f.shape == q.shape == t.shape:
        raise InputError("Give one frequency, one failure probability and, if any, one time for each path.")
    if not (np.isfinite([f, t]).all() and (f >= 0).all() and f.any() and (t > 0).all()):
        raise InputError("Times must be above 0. Frequencies can't be negative, or all 0.")
    if not ((q >= 0) & (q <= 1)).all():
        raise InputError("Failure probabilities must lie between 0 and 1.")
    f = f / f.sum()
    return PathEstimate(float(f @ q), None if time is None else float(f @ q / (f @ ((1 - q / 2) * t))))


def observed(history: History) -> dict[str, float]:
    """Apply Shooman's model, with components for paths, to the fractions that have failed so far."""
    executions = history._executions
    per_execution = shooman(executions, history._failures / np.maximum(executions, 1)).failure_probability
    return {
        "failure_probability": per_execution,
        "test_failure_probability": history.failures / history.tests,
    }


def weighted(history: History, failure: Floats, remaining: int | None) -> dict[str, Floats]:
    """Weight the components' failure probabilities, on the last axis, by their use."""
    failures = failure @ history._executions
    results = {
        "failure_probability": failures / history._executions.sum(),
        "test_failure_probability": np.minimum(failures / history.tests, 1.0),
    }
    if remaining is not None:
        results["remaining_failures"] = remaining * failures / history.tests
    return results


def trajectory(history: History, curve: Curve) -> pd.DataFrame:
    """Give the estimates after each test, by summing what each execution changes."""
    successes, failures = history._before
    traits, failed = history._traits[:, history._component], history._failed
    count = successes + failures
    change = (count + 1) * curve._at(traits, successes + ~failed, failures + failed)
    change -= count * curve._at(traits, successes, failures)
    expected, executions, seen = (
        np.bincount(history._test, weights, history.tests).cumsum() for weights in (change, None, failed)
    )
    tests, expected = np.arange(1, history.tests + 1), np.maximum(expected, 0.0)
    columns = {
        "failure_probability": expected / np.where(executions > 0, executions, np.nan),
        "test_failure_probability": np.minimum(expected / tests, 1.0),
        "failures": seen.astype(np.int64),
        "shooman": seen / tests,
    }
    return pd.DataFrame(columns, index=pd.Index(tests, name="test"))


def use_findings(history: History, failures_a_test: float) -> Iterator[Finding]:
    """Say where weighting by past use misleads."""
    yield from history.findings
    if untested := int((history._executions == 0).sum()):
        yield note(
            "untested-components",
            f"Components that no test has run: {untested:,} of {len(history._names):,}. They carry no "
            "weight, so the figures say nothing of tests that would reach them.",
        )
    if failures_a_test > 1:
        yield note(
            "curve-unsuited",
            f"The curve expects {failures_a_test:.3g} failures a test, though a test stops at its first. Its "
            "constants don't suit this system, and the remaining failures are overstated.",
        )


@dataclass(frozen=True, repr=False, eq=False)
class Projection(Result):
    """What a stated curve says of a history. It is exact for that curve, and has no interval.

    Attributes
    ----------
    failure_probability
        The paper's system probability of failure: the components' own, weighted by their executions. It
        is the probability that one execution of a component fails.
    test_failure_probability
        That the next test fails: the same, times the components that a test runs.
    remaining_failures
        In the rest of the `planned` tests, if no failure probability changes: the paper's upper bound.
    findings
        What was done to the data, and where weighting by past use misleads.
    """

    _history: History
    _curve: Curve
    _planned: int | None
    failure_probability: float
    test_failure_probability: float
    findings: tuple[Finding, ...]
    remaining_failures: float | None = None

    def _text(self) -> str:
        return growth_text(self.to_dict())

    @property
    def components(self) -> pd.DataFrame:
        """Each component's counts, its failure probability now and, given a plan, its remaining failures."""
        return component_table(self._history, _now(self._history, self._curve), self._planned)

    @property
    def trajectory(self) -> pd.DataFrame:
        """The estimates after each test, the failures until then, and Shooman's estimate for a test.

        A curve's `use` term is taken from the executions of the whole history.
        """
        return trajectory(self._history, self._curve)

    def to_dict(self) -> dict[str, Any]:
        """Give the result as ``bayesrel growth --json`` prints it for a stated curve."""
        return {
            "failure_probability": self.failure_probability,
            "test_failure_probability": self.test_failure_probability,
            "remaining_failures": self.remaining_failures,
            "curve": asdict(self._curve),
            "method": "exact",
            **context(self._history, self._planned, self.components, self.findings),
        }


def context(
    history: History, planned: int | None, components: pd.DataFrame, findings: tuple[Finding, ...]
) -> dict[str, Any]:
    """Give the JSON that a stated and a fitted curve have in common."""
    return {
        "tests": history.tests,
        "failures": history.failures,
        "planned": None if planned is None else int(planned),
        "shooman": observed(history),
        "components": components.to_dict("index"),
        **to_json(findings),
    }


def component_table(history: History, failure: Floats, planned: int | None) -> pd.DataFrame:
    """Put failure probabilities, and the remaining failures that they imply, beside the counts."""
    table = history.components.assign(failure_probability=failure)
    if planned is not None:
        table["remaining_failures"] = (planned / history.tests - 1) * history._executions * failure
    return table


def _now(history: History, curve: Curve) -> Floats:
    return curve._at(history._traits, history._executions - history._failures, history._failures)


def project(history: History, curve: Curve, *, planned: int | None = None) -> Projection:
    """Apply a curve with stated constants to a history, as the paper does.

    Parameters
    ----------
    history
        From `read` or `simulate`.
    curve
        Stated, or the `curve` of a fit.
    planned
        The number of tests in all, with those already run. Needed for the remaining failures.

    References
    ----------
    Yerneni (1989), *A Reliability Model Incorporating Software Quality Metrics*, section 2.2.4.

    Examples
    --------
    >>> history = br.growth.read("release-tests.csv", "release-metrics.csv")
    >>> curve = br.growth.Curve(range=1.2, scale=0.12, step=0.008, back=0.02)
    >>> round(br.growth.project(history, curve, planned=400).remaining_failures)
    30
    """
    require_history(history)
    failure = _now(history, curve)
    results = {key: float(x) for key, x in weighted(history, failure, history._remaining(planned)).items()}
    findings = tuple(use_findings(history, float(failure @ history._executions) / history.tests))
    return Projection(history, curve, planned, findings=findings, **results)


def growth_text(result: Mapping[str, Any]) -> str:
    """Word the dictionary of a fitted or a stated curve, the answer first."""
    diagnostics = text.paragraph(result["diagnostics"]["message"]) if "diagnostics" in result else ""
    parts = (_answer(result), _comparison(result), _curve(result), _components(result))
    return text.sections(*parts, diagnostics, text.notes(result["notes"]))


def _figure(value: float | Mapping[str, float]) -> str:
    if not isinstance(value, Mapping):
        return text.number(value)
    ends = f" [{text.number(value['lower'])}, {text.number(value['upper'])}]" if value["sd"] else ""
    return text.number(value["mean"]) + ends


def _answer(result: Mapping[str, Any]) -> str:
    lines = [f"The next test fails with probability {_figure(result['test_failure_probability'])}."]
    if result["planned"] is None:
        lines.append(f"Give {argument('planned')} for the failures still to come.")
    else:
        left = f"In the {result['planned'] - result['tests']:,} tests to come"
        if result.get("predicted_failures"):
            lines.append(f"{left}, expect {_figure(result['predicted_failures'])} failures.")
            left = "In those tests"
        lines.append(
            f"{left}, with no further growth: {_figure(result['remaining_failures'])} failures expected."
        )
    how = "The figures are exact for the stated curve, which has no interval."
    if "ci_prob" in result:
        how = f"Brackets hold {text.percent(result['ci_prob'])} credible intervals, from simulation."
    return "\n".join([*lines, f"So far {result['failures']:,} of {result['tests']:,} tests failed. {how}"])


def _comparison(result: Mapping[str, Any]) -> str:
    labels = {"test_failure_probability": "of a test", "failure_probability": "of one component's execution"}
    rows = [
        [label, _figure(result[key]), text.number(result["shooman"][key])] for key, label in labels.items()
    ]
    return "Failure probability\n" + text.table(["", "now, by the curve", "so far, by Shooman's model"], rows)


def _curve(result: Mapping[str, Any]) -> str:
    return "Curve\n" + "\n".join(f"  {name:<5}  {_figure(value)}" for name, value in result["curve"].items())


def _components(result: Mapping[str, Any]) -> str:
    weights = {
        name: row["executions"] * row["failure_probability"] for name, row in result["components"].items()
    }
    total = sum(weights.values()) or 1.0
    rows = []
    for name in sorted(weights, key=lambda name: -weights[name])[:_MOST_COMPONENTS]:
        row = result["components"][name]
        counts = f"{row['complexity']:g}", f"{row['executions']:,}", f"{row['failures']:,}"
        rows.append(
            [name, *counts, text.number(row["failure_probability"]), text.share(weights[name] / total)]
        )
    header = ["component", "complexity", "executions", "failures", "failure probability", "share"]
    more = f" (the top {len(rows)} of {len(weights):,})" if len(weights) > len(rows) else ""
    return f"Where the next failure is likely{more}\n" + text.table(header, rows)
