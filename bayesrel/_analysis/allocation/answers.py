"""Solve each kind of problem, and put the answer in the user's terms."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrel._analysis.allocation import redundancy
from bayesrel._analysis.allocation.continuous import Efforts, best_efforts
from bayesrel._analysis.allocation.credible import BoundSearch, Draws
from bayesrel._analysis.allocation.improvements import Candidates, Search
from bayesrel._analysis.allocation.knapsack import Choice, Clock, OutOfTime, amount
from bayesrel._analysis.allocation.redundancy import DesignSpace
from bayesrel._analysis.allocation.result import Allocation
from bayesrel._evidence import BetaPrior, Frozen
from bayesrel._evidence.allocation import CurveProblem, Goal, ImprovementProblem, RedundancyProblem
from bayesrel._evidence.findings import Finding, note
from bayesrel._inference.posterior import Posterior
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, listed

OBJECTIVES = ("mean", "lower-bound")
_SEARCH_DRAWS = 20_000
_REPORT_DRAWS = 100_000
_UNPROVEN = note(
    "not-proven-optimal",
    "There are too many designs to rule out all the others, so this is the best found, not a proven best.",
)


@dataclass(frozen=True)
class Settings:
    """The user's choices, other than those in the problem's file."""

    objective: str
    confidence: float
    clock: Clock


def _result(goal: Goal, settings: Settings, findings: list[Finding], **fields: Any) -> Allocation:
    if free := [name for name in goal.resources if name not in goal.budget and name != goal.minimize]:
        findings = [*findings, note("unlimited-resource", f"The budget sets no limit on {listed(free)}.")]
    return Allocation(
        budget=Frozen({name: amount(most) for name, most in goal.budget.items()}),
        target=None if goal.allowed_failure is None else 1 - goal.allowed_failure,
        objective=settings.objective,
        confidence=settings.confidence,
        findings=tuple(findings),
        **fields,
    )


def _out_of_reach(goal: Goal, failure: float, used: dict[str, float], proven: bool = True) -> InputError:
    limits = ", ".join(f"{name} {used[name]} of {amount(most)}" for name, most in goal.budget.items())
    return InputError(
        f"{'No design reaches' if proven else 'No design was found that reaches'} the target, which allows a "
        f"failure probability of {goal.allowed_failure:.6g}. The best that is on offer "
        f"{f'within the budget ({limits}) ' if limits else ''}gives {failure:.6g}."
    )


def allocate_units(problem: RedundancyProblem, settings: Settings, rng: np.random.Generator) -> Allocation:
    """Choose the kind and number of units in each subsystem."""
    goal, options = problem.goal, [option for part in problem.subsystems for option in part.options]
    uncertain = [option for option in options if isinstance(option.belief, BetaPrior)]
    kinds = Counter(option.kind for option in uncertain)
    shared = sorted({option.name for option in uncertain if kinds[option.kind] > 1})
    by_bound = bool(uncertain) and settings.objective == "lower-bound"
    if by_bound and goal.allowed_failure is not None:
        raise InputError(
            "With [[subsystems]], a `target` is for the mean. Set a [budget] for the best bound."
        )
    space = DesignSpace.of(problem, settings.clock)
    design = _best_mean(space)
    designs, resolution = [design], 0.0
    has_frontier, findings = bool(uncertain) and goal.allowed_failure is None, []
    if has_frontier:
        try:
            designs, resolution = redundancy.frontier(space, design)
        except OutOfTime:
            has_frontier, sentence = False, "The frontier was left out, for lack of time."
            findings.append(note("no-frontier", sentence, "Raise {time_limit} to see it."))
    designs = [space.widened(each) for each in designs]
    space, design, optimal = replace(space, ways=space.every), designs[0], not shared
    if by_bound:
        search = BoundSearch(space, Draws(problem, _SEARCH_DRAWS, rng), settings.confidence)
        design, optimal = search.best(designs)
    draws = Draws(problem, _REPORT_DRAWS, rng) if uncertain else None
    points = {each: _point(space, each, draws, settings, bool(shared)) for each in (*designs, design)}
    chosen = points[design]
    findings += _uncertainty_findings(shared, resolution, by_bound, optimal) if uncertain else []
    frontier = [{**points[each], "chosen": each == design} for each in designs]
    return _result(
        goal,
        settings,
        findings,
        failure_probability=chosen["failure_probability"],
        sd=chosen["variance"] ** 0.5,
        failure_bound=chosen["failure_bound"],
        used=chosen["used"],
        method="simulated" if shared else "exact",
        optimal=optimal,
        _design=chosen["design"],
        _columns=("subsystem", "option", "units"),
        _frontier=tuple(frontier) if has_frontier else (),
    )


def _best_mean(space: DesignSpace) -> Choice:
    goal = space.problem.goal
    if goal.allowed_failure is None:
        return redundancy.most_reliable(space)
    if (design := redundancy.cheapest(space, goal.allowed_failure)) is not None:
        return design
    best = redundancy.most_reliable(space)
    raise _out_of_reach(goal, space.moments(best)[0], space.budgets.used(space.column("uses"), best))


def _point(
    space: DesignSpace, design: Choice, draws: Draws | None, settings: Settings, shared: bool
) -> dict[str, Any]:
    """Describe one design. Where subsystems share a kind of unit, only the draws have the right moments."""
    mean, variance = space.moments(design)
    bound = None
    if draws is not None:
        failure = draws.failure(space, design)
        bound = float(np.quantile(failure, settings.confidence))
        if shared:
            mean, variance = float(failure.mean()), float(failure.var())
    rows = tuple(
        {
            "subsystem": part.name,
            "option": option.name,
            "units": units,
            "used": {name: amount(use * units) for name, use in option.uses.items()},
        }
        for part, ways, way in zip(space.problem.subsystems, space.ways, design, strict=True)
        for option, units in zip(part.options, ways.counts[way].tolist(), strict=True)
        if units
    )
    return {
        "reliability": 1 - mean,
        "failure_probability": mean,
        "variance": variance,
        "lower_bound": None if bound is None else 1 - bound,
        "failure_bound": bound,
        "used": Frozen(space.budgets.used(space.column("uses"), design)),
        "design": rows,
    }


def _uncertainty_findings(
    shared: list[str], resolution: float, by_bound: bool, optimal: bool
) -> Iterator[Finding]:
    yield note(
        "units-share-reliability",
        "Units of one kind share one unknown reliability, so doubling up on a little-tested kind helps less "
        f"than its mean suggests. Bounds are from {_REPORT_DRAWS:,} draws.",
    )
    if shared:
        yield note(
            "kind-in-several-subsystems",
            f"More than one subsystem offers {listed(shared)}, with the same evidence: each is one kind. The "
            "figures allow for that, but the search for the best mean and the frontier took subsystems to "
            "be independent.",
        )
    if by_bound:
        yield note(
            "near-ties",
            f"Designs were compared on {_SEARCH_DRAWS:,} other draws, so near ties may go either way.",
        )
    if by_bound and not optimal:
        yield (_UNPROVEN)
    if resolution > 0.01:
        yield note(
            "frontier-thinned",
            f"The frontier leaves out designs whose variance is within {resolution:.0%} of one on it.",
        )


def allocate_improvements(
    problem: ImprovementProblem | CurveProblem, settings: Settings, posterior: Posterior
) -> Allocation:
    """Choose improvements to a fitted system. If its parameters are known, one draw stands for all."""
    if isinstance(problem, CurveProblem):
        return _along_curves(problem, settings, posterior)
    goal, structure, x = problem.goal, posterior.structure, _draws(posterior)
    candidates = Candidates(
        problem, structure, x, settings.confidence if settings.objective == "lower-bound" else None
    )
    design, optimal = Search(candidates, goal.allowed_failure, settings.clock).best()
    if design is None:
        best = Search(candidates, None, settings.clock).best()[0]
        assert best is not None  # Doing nothing is within any budget.
        raise _out_of_reach(
            goal, candidates.scores([best])[0], candidates.budgets.used(candidates.uses, best), optimal
        )
    before, after = candidates.failure(candidates.taken(np.array([[0] * len(design), design])))
    taken = [offers[item - 1] for offers, item in zip(candidates.offers, design, strict=True) if item]
    rows = tuple(
        {
            "component": offer.component,
            "improvement": offer.name,
            "used": {name: amount(use) for name, use in offer.uses.items()},
        }
        for offer in problem.improvements
        if any(offer is each for each in taken)
    )
    return _improved(
        goal,
        settings,
        posterior,
        (before, after),
        [] if optimal else [_UNPROVEN],
        candidates.findings_at(design),
        used=Frozen(candidates.budgets.used(candidates.uses, design)),
        optimal=optimal,
        _design=rows,
        _columns=("component", "improvement"),
    )


def _along_curves(problem: CurveProblem, settings: Settings, posterior: Posterior) -> Allocation:
    """Choose how far to raise each component's reliability, under its cost curves."""
    goal, structure, x = problem.goal, posterior.structure, _draws(posterior)
    efforts = Efforts(
        problem, structure, x, settings.confidence if settings.objective == "lower-bound" else None
    )

    def used(amounts: Floats) -> dict[str, float]:
        return {name: float(f"{n:.10g}") for name, n in zip(goal.resources, amounts, strict=True)}

    if (effort := best_efforts(efforts, goal.allowed_failure, settings.clock)) is None:
        best = best_efforts(efforts, None, settings.clock)
        assert best is not None  # Doing nothing is within any budget.
        raise _out_of_reach(goal, efforts.score(best), used(efforts.uses(best).sum(axis=1)), proven=False)
    uses, improved = efforts.uses(effort), efforts.improved(effort, x)
    rows = tuple(
        {
            "component": curve.component,
            "factor": factor,
            "reliability": None if curve.component in structure.rates else 1 - q * factor,
            "failure_probability": None if curve.component in structure.rates else q * factor,
            "used": used(amounts),
        }
        for curve, q, factor, amounts in zip(
            problem.curves, efforts.today.tolist(), np.exp(-effort).tolist(), uses.T, strict=True
        )
    )
    sentence = "This is the best local optimum from several starts. It is not proved to be the best of all."
    return _improved(
        goal,
        settings,
        posterior,
        (structure.failure(x), structure.failure(improved)),
        [note("local-optimum", sentence)],
        structure.findings_at(improved),
        used=Frozen(used(uses.sum(axis=1))),
        optimal=False,
        _design=rows,
        _columns=("component", "factor", "reliability", "failure_probability"),
    )


def _draws(posterior: Posterior) -> Floats:
    x = posterior.x
    return np.ascontiguousarray(x[:, :1]) if (x == x[:, :1]).all() else x


def _improved(
    goal: Goal,
    settings: Settings,
    posterior: Posterior,
    failures: tuple[Floats, Floats],
    of_search: list[Finding],
    of_design: tuple[Finding, ...],
    **fields: Any,
) -> Allocation:
    """Describe a fitted system after its improvements, from the draws of its failure before and after."""
    (before, after), inherited = failures, posterior.findings
    if not posterior.diagnostics.ok:
        inherited = (note("not-converged", posterior.diagnostics.message), *inherited)
    uncertain = len(after) > 1
    findings = [*inherited, *of_search]
    findings += [
        note(found.code, f"With the improvements: {found.message}")
        for found in of_design
        if found not in inherited
    ]
    if uncertain:
        findings.append(
            note(
                "improvements-as-stated",
                f"The figures are from {len(after):,} posterior draws, and take each improvement to do "
                "exactly what it states.",
            )
        )
    if uncertain and goal.allowed_failure is not None:
        chance = np.mean(after <= goal.allowed_failure)
        findings.append(
            note("chance-of-target", f"This design reaches the target in {int(100 * chance)}% of the draws.")
        )
    return _result(
        goal,
        settings,
        findings,
        failure_probability=float(after.mean()),
        failure_before=float(before.mean()),
        sd=float(after.std()),
        failure_bound=float(np.quantile(after, settings.confidence)) if uncertain else None,
        method="simulated" if uncertain else "exact",
        **fields,
    )
