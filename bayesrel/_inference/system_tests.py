"""Tests of the whole system, or of a subsystem, that say nothing of its parts.

Each has a binomial likelihood at the failure probability that its own structure gives.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betainc

from bayesrel._evidence import Counts, EvidenceData, Frozen, Gate, KnownRate, RateData
from bayesrel._evidence.counts import SYSTEM
from bayesrel._evidence.evidence import tests_of
from bayesrel._evidence.findings import Finding, caution, note
from bayesrel._inference.priors import Components, Rows
from bayesrel._structures.base import Options, Structure
from bayesrel._structures.registry import build_structure
from bayesrel._support.arguments import advice
from bayesrel._support.arrays import Floats, Ints
from bayesrel._support.errors import InputError, listed

_FALSE_ALARM = 1e-5
_SLIGHT = 1.1
"""With enough runs any misfit shows. One of less than this factor is no reason to stop."""
_FEWEST_DRAWS = 100


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The runs of the system, or of the subsystem that it is `of`. `places` are its parameters."""

    of: str
    structure: Structure
    places: Ints
    failures: float
    successes: float

    def failure(self, x: Floats) -> Floats:
        """Give the probability that one run fails, for each draw of the whole system's parameters."""
        return self.structure.failure(x if self.of == SYSTEM else x[self.places])

    def log_likelihood(self, failure: Floats) -> Floats:
        """Give the log likelihood at some failure probabilities, up to a constant."""
        failure = np.clip(failure, 1e-300, 1 - 1e-16)
        return self.failures * np.log(failure) + self.successes * np.log1p(-failure)


def system_tests(
    evidence: EvidenceData, structure: Structure, options: Options, dispersion: float
) -> tuple[Outcomes, ...]:
    """Give the tests in some evidence, each with its structure, or refuse those that have none."""
    tests, found = evidence.counts.tests, []
    for of in sorted({of for (of, _), runs in tests.items() if runs}):
        tested, places = structure, np.arange(structure.size)
        if of != SYSTEM:
            tested, places = _subsystem(evidence, of, structure, options)
        elif structure.rates:
            raise _timed(sorted(structure.rates))
        elif options.mix is not None:
            raise InputError(advice("[[tests]] of the whole system ran on their own traffic, not on {mix}."))
        found.append(
            Outcomes(of, tested, places, tests[of, True] / dispersion, tests[of, False] / dispersion)
        )
    return tuple(found)


def _timed(rates: Sequence[str]) -> InputError:
    return InputError(
        f"[[tests]] do not say how long each ran, so they can't inform the failure rates of {listed(rates)}. "
        "Give those components their own `failures` and `time`."
    )


def _subsystem(evidence: EvidenceData, of: str, whole: Structure, options: Options) -> tuple[Structure, Ints]:
    declared = evidence.declared
    parts = declared.parts_of(of)
    sources = {declared.source_of(name) for name in parts}
    stated = {name for name in sources if isinstance(declared.components.get(name), KnownRate | RateData)}
    if rates := sorted(stated | sources & whole.rates):
        raise _timed(rates)
    causes = {
        cause: kept
        for cause, victims in declared.common_causes.items()
        if (kept := tuple(name for name in victims if name in {of, *parts, *declared.common_causes}))
    }
    alone = replace(
        declared,
        diagram=Gate(1, (of,)),
        rows=Frozen(),
        start=None,
        components=Frozen(
            {k: v for k, v in declared.components.items() if not isinstance(v, KnownRate | RateData)}
        ),
        correlations=Frozen({pair: r for pair, r in declared.correlations.items() if parts >= set(pair)}),
        common_causes=Frozen(causes),
    )
    counts = Counts(executions=evidence.counts.executions, failures=evidence.counts.failures)
    structure = build_structure(EvidenceData(counts, alone), Options(outcomes=options.outcomes))
    place = {name: index for index, name in enumerate(whole.components)}
    if unused := [name for name in structure.components if name not in place]:
        raise InputError(
            f"The [[tests]] of {of!r} can't be used: the system does not use {listed(unused)}. Put {of!r} "
            "in the system, or leave its tests out."
        )
    return structure, np.array([place[name] for name in structure.components], dtype=np.int64)


def times_tried(tests: Sequence[Outcomes], structure: Structure, parts: Components, rows: Rows) -> Floats:
    """Give about how often the tests tried each component, and refuse any that stated values rule out."""
    shares, tried = rows.normalised(rows.alpha + rows.counts), np.zeros(len(parts.fixed))
    points = [
        structure.parameters.joined(
            {"components": np.where(parts.fixed, parts.stated, value), "rows": shares}
        )
        for value in (0.5, 1e-6)
    ]
    for test in tests:
        worst, best = test.failure(np.stack(points, axis=1))
        if (test.failures and worst <= 0) or (test.successes and best >= 1):
            raise InputError(
                f"The tests of {_subject(test.of)} disprove what the model states: by that it "
                f"{'never' if worst <= 0 else 'always'} fails. Give its components a `prior` in place of "
                "a known value."
            )
        # A common cause is never visited, and a loop that only a failure ends is visited without end.
        visits = np.clip(np.nan_to_num(test.structure.visits(points[1][test.places])), 1e-9, 1e6)
        tried[test.places[: len(visits)]] += (test.failures + test.successes) * visits
    return tried


def tests_note(counts: Counts) -> Finding:
    """Say what the tests showed, since no component's counts do."""
    shown = [
        f"{test['failures']:,.0f} of {test['runs']:,.0f} failed for {_subject(test.get('of', SYSTEM))}"
        for test in tests_of(counts)
    ]
    return note(
        "tests-of-a-whole", f"Tests that say nothing of the parts are in the fit: {'; '.join(shown)}."
    )


def _subject(of: str) -> str:
    return "the system" if of == SYSTEM else repr(of)


def contradictions(
    evidence: EvidenceData,
    structure: Structure,
    options: Options,
    tests: Sequence[Outcomes],
    x: Floats,
    failure: Floats,
    dispersion: float,
) -> tuple[Finding, ...]:
    """Warn where so many failed runs, or so few, are all but impossible under the posterior predictive.

    The fit has as a rule seen these runs, which makes a false alarm rarer still than `_FALSE_ALARM`.
    """
    if len(failure) < _FEWEST_DRAWS and np.ptp(failure) > 0:
        return ()
    cases = [("runs", failure, *seen) for seen in _comparable_runs(evidence, structure, options)]
    for test in tests:
        drawn = failure if test.of == SYSTEM else test.failure(x)
        counted = test.failures * dispersion, test.successes * dispersion
        cases.append((f"tests of {_subject(test.of)}", drawn, *counted, True))
    for what, drawn, failed, passed, two_sided in cases:
        drawn, (f, s) = (
            np.clip(drawn, 0, 1),
            np.array([failed, passed]) / dispersion,
        )
        observed, fitted = failed / (failed + passed), float(drawn.mean())
        many = observed > _SLIGHT * fitted or _SLIGHT * (1 - observed) < 1 - fitted
        few = two_sided and (_SLIGHT * observed < fitted or 1 - observed > _SLIGHT * (1 - fitted))
        if (many and betainc(f, s + 1, drawn).mean() < _FALSE_ALARM) or (
            few and betainc(s, f + 1, 1 - drawn).mean() < _FALSE_ALARM
        ):
            sentence = (
                f"the observed {what} contradict this fit: {failed:,.0f} of {failed + passed:,.0f} failed, "
                f"where it expects {fitted * (failed + passed):,.3g}. So the reliability is likely too "
                f"{'high' if many else 'low'}."
            )
            remedy = (
                "Check the structure, the stated values and the prior, and whether components fail together."
            )
            return (caution("runs-contradict-fit", sentence, remedy, observed=observed, fitted=fitted),)
    return ()


def _comparable_runs(
    evidence: EvidenceData, structure: Structure, options: Options
) -> Iterator[tuple[float, float, bool]]:
    """Yield the failed and the passed runs, if they are of the system that was fitted.

    With them comes whether too few failures would tell. They don't where a run may have used only a part.
    """
    counts, declared = evidence.counts, evidence.declared
    passed = counts.runs - counts.failed_runs
    if not counts.runs or structure.rates or options.mix is not None:
        return
    if structure.sequential:
        restated = any(len(row.probabilities) > 1 for row in (*declared.rows.values(), declared.start) if row)
        rerouted = any(
            count and source in declared.rows and target not in declared.rows[source].probabilities
            for (source, target), count in counts.transitions.items()
        )
        if not (restated or rerouted) and np.isclose(sum(counts.starts.values()), counts.runs):
            yield counts.failed_runs, passed, structure.independent
        return
    named = declared.diagram.names() if declared.diagram else structure.components
    units = {unit for name in named for unit in declared.parts_of(name) or [name]}
    alone = all(visits == 1 for visits, _ in evidence.lengths) and evidence.lengths and not counts.cut
    tests_of_units = alone and len(units) > 1 and units & counts.starts.keys()
    if not tests_of_units:
        yield counts.failed_runs, passed, all(counts.executions[unit] >= passed for unit in units)
