"""Compare two posteriors, which are independent of each other."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bayesrel._analysis.compare.attribution import Pairing, component_records, p_worse, split
from bayesrel._analysis.compare.latency import bystanders, compare_latency
from bayesrel._analysis.compare.masked_errors import masked_errors
from bayesrel._analysis.compare.result import BETTER, UNCLEAR, WORSE, Change, Comparison, Side
from bayesrel._analysis.component_intervals import system_summary
from bayesrel._analysis.gate.cautions import Accept, accepted_codes, stop_on_cautions
from bayesrel._analysis.gate.non_inferiority import probability_above, within_margin
from bayesrel._analysis.gate.prior_guards import draws_with_least_prior, draws_without_prior
from bayesrel._analysis.gate.requirement import require
from bayesrel._analysis.gate.sequential import sequential_margin, sequential_requirement
from bayesrel._analysis.more_evidence import derived_seed
from bayesrel._evidence import EvidenceData, Frozen
from bayesrel._evidence.evidence import deadlines_differ
from bayesrel._evidence.findings import CAUTION, Finding, caution, note
from bayesrel._evidence.reweighting import own_counts
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.summary import summarize, summarize_each
from bayesrel._support.arguments import advice, argument
from bayesrel._support.arrays import Floats, Ints
from bayesrel._support.errors import InputError, listed

_BLOCK = 1 << 21
_SPLIT_WORK, _FEWEST_SPLIT = 8_000_000, 500
_GATES = "{margin}, {ratio} or {require}"

Sides = tuple[Posterior, Posterior]


def compare(
    a: Posterior,
    b: Posterior,
    *,
    margin: float | None,
    ratio: float | None,
    threshold: float | None,
    confidence: float,
    ci_prob: float,
) -> Comparison:
    """Give the difference, its causes, and the verdict of each gate that is asked for."""
    _require_comparable(a, b)
    pairing, picks = Pairing.of(a.structure, b.structure), _paired_draws(a, b)
    few, thinning = _pairs_to_split((a, b), picks)
    parts, usage = _gains(pairing, (a, b), few)
    in_a, in_b = (np.isin(np.arange(len(parts)), places) for places in pairing.places)
    groups = {
        "components": parts[in_a & in_b].sum(axis=0),
        "usage": usage,
        "added": parts[~in_a].sum(axis=0),
        "removed": parts[~in_b].sum(axis=0),
    }
    worse = probability_above(a.failure, b.failure)
    verdict, findings = _verdict(a, b, confidence)
    latency, of_latency = compare_latency(a.system.evidence, b.system.evidence, confidence, ci_prob)
    changes = _changes(pairing, (a, b), picks, parts, confidence, ci_prob)
    cause, blamed = bystanders(latency, b.system.evidence)
    if cleared := [name for name in blamed if name in changes and changes[name].responsible]:
        for name in cleared:
            moved = blamed[name] * parts[pairing.names.index(name)]
            parts[pairing.names.index(name)] -= moved
            parts[pairing.names.index(cause)] += moved
        changes = _changes(pairing, (a, b), picks, parts, confidence, ci_prob)
        flags = dict.fromkeys(cleared, False) | {cause: True}
        changes = Frozen(
            {
                name: replace(each, responsible=flags.get(name, each.responsible))
                for name, each in changes.items()
            }
        )
        sentence = (
            f"Within B, slow runs are blamed on {listed(cleared)}, for varying. No time is shown to be added "
            f"there, so that loss is charged to {cause!r}, which did get slower."
        )
        of_latency.append(note("blamed-but-not-slower", sentence, components=cleared))
    gated = margin is not None or ratio is not None
    return Comparison(
        _side(a, ci_prob),
        _side(b, ci_prob),
        summarize(a.failure[picks[0]] - b.failure[picks[1]], ci_prob),
        worse,
        verdict,
        Frozen({name: summarize(values, ci_prob) for name, values in groups.items()}),
        within_margin(a, b, margin or 0.0, ratio or 1.0, confidence) if gated else None,
        None if threshold is None else require(b, threshold, confidence),
        confidence,
        ci_prob,
        "exact" if a.system.certain and b.system.certain else "simulated",
        (
            *_unlike_deadlines(a.system.evidence, b.system.evidence),
            *masked_errors(a.system, b.system, confidence),
            *of_latency,
            *findings,
            *thinning,
            *_findings(a, b),
        ),
        changes,
        latency,
    )


def _require_comparable(a: Posterior, b: Posterior) -> None:
    times = [side.system.settings.options.time for side in (a, b)]
    if times[0] != times[1]:
        first, second = ("for one run" if time is None else f"at time {time:g}" for time in times)
        raise InputError(
            f"A's reliability is {first} and B's is {second}. Give both the same {argument('time')}."
        )
    shared = set(a.structure.components).intersection(b.structure.components)
    if mixed := sorted((a.structure.rates ^ b.structure.rates) & shared):
        raise InputError(
            f"One side has a failure rate and the other a failure probability for {listed(mixed)}. "
            "State each in the same way on both sides, or give them different names."
        )


def _unlike_deadlines(a: EvidenceData, b: EvidenceData) -> Iterator[Finding]:
    if deadlines_differ((a, b)):
        sentence = "A and B were counted with different deadlines, so their failures are not alike."
        yield caution("different-deadlines", sentence, "Count both with the same {slower_than}.")


def _paired_draws(a: Posterior, b: Posterior) -> tuple[Ints, Ints]:
    """Pair the draws at random, since two fits with one seed move together. The fewer are used again."""
    rng = np.random.default_rng(derived_seed(a.sampling.seed, 4, b.sampling.seed))
    total = max(a.sampling.total, b.sampling.total)
    return np.arange(total) % a.sampling.total, np.resize(rng.permutation(b.sampling.total), total)


def _pairs_to_split(sides: Sides, picks: tuple[Ints, Ints]) -> tuple[tuple[Ints, Ints], list[Finding]]:
    """Thin the pairs of a large model, evenly by their difference, so that the parts still add up to it."""
    total, cost = len(picks[0]), max(side.structure.cost(side.mean) for side in sides)
    if (count := max(_FEWEST_SPLIT, int(_SPLIT_WORK / max(cost, 1)))) > total // 2:
        return picks, []
    order = np.argsort(sides[0].failure[picks[0]] - sides[1].failure[picks[1]], kind="stable")
    kept = np.sort(order[(2 * np.arange(count) + 1) * total // (2 * count)])
    sentence = f"At this size, the split of the difference uses {count:,} of the {total:,} draws."
    return (picks[0][kept], picks[1][kept]), [note("draws-thinned", sentence)]


def _gains(pairing: Pairing, sides: Sides, picks: tuple[Ints, Ints]) -> tuple[Floats, Floats]:
    """Give the gain in reliability that is due to each component, and that due to usage, in each draw."""
    (a, b), total = sides, len(picks[0])
    parts, usage = np.empty((len(pairing.names), total)), np.empty(total)
    step = max(256, _BLOCK // max(len(a.x), len(b.x)) // 16 * 16)
    for start in range(0, total, step):
        span = slice(start, start + step)
        xs = a.x.take(picks[0][span], axis=1), b.x.take(picks[1][span], axis=1)
        parts[:, span], usage[span] = split(pairing, (a.structure, b.structure), xs)
    return 0.0 - parts, 0.0 - usage


def _side(posterior: Posterior, ci_prob: float) -> Side:
    evidence = posterior.system.evidence.observed
    return Side(
        system_summary(posterior, ci_prob), evidence.runs, evidence.failed_runs, posterior.diagnostics
    )


def _verdict(a: Posterior, b: Posterior, confidence: float) -> tuple[str, list[Finding]]:
    """Call a side the worse one only if it still is without its prior."""
    if not (a.diagnostics.ok and b.diagnostics.ok):
        return UNCLEAR, []
    needed = max(confidence, 0.5)
    for word, good, bad in ((WORSE, a, b), (BETTER, b, a)):
        if probability_above(good.failure, bad.failure) >= needed:
            if (shown := probability_above(draws_with_least_prior(good), draws_without_prior(bad))) >= needed:
                return word, []
            return UNCLEAR, [
                note(
                    "difference-from-prior",
                    f"The counts alone don't show that B is {word} (p = {1 - shown:.2g}). The prior adds "
                    "about one failure to each side, which counts against the side with fewer runs.",
                    p_value=1 - shown,
                )
            ]
    return UNCLEAR, []


def _changes(
    pairing: Pairing, sides: Sides, picks: tuple[Ints, Ints], parts: Floats, confidence: float, ci_prob: float
) -> Frozen[str, Change]:
    """Describe each component, from the greatest loss down."""
    lines = [{name: i for i, name in enumerate(side.structure.components)} for side in sides]
    records = [component_records(side) for side in sides]
    visits = [side.structure.visits(side.mean) for side in sides]
    changes, p_values = {}, {}
    for name, part, contribution in zip(pairing.names, parts, summarize_each(parts, ci_prob), strict=True):
        i, j = lines[0].get(name), lines[1].get(name)
        first, second = (
            None if k is None else side.component_failure[k] for side, k in zip(sides, (i, j), strict=True)
        )
        before, after = (each.get(name) for each in records)
        difference = worse = None
        if first is not None and second is not None:
            difference = summarize(first[picks[0]] - second[picks[1]], ci_prob)
            worse = probability_above(sides[0].values[i], sides[1].values[j])
            p_values[name] = max(1 - worse, p_worse(before, after, sides[0].values[i]))
            if before and after and any(side.system.evidence.reweighted for side in sides):
                p_values[name] = max(p_values[name], _p_by_kept_visits(sides, name))
        elif second is not None and (after is None or after[0] >= 1):
            p_values[name] = float(np.mean(part >= 0))  # It is new, and has failed or is stated to.
        changes[name] = Change(
            difference,
            worse,
            contribution,
            False,
            "B" if i is None else "A" if j is None else None,
            *(None if values is None else float(values.mean()) for values in (first, second)),
            *(None if k is None else float(each[k]) for each, k in zip(visits, (i, j), strict=True)),
        )
    # Bonferroni's allowance, among the components that could have been named at all.
    level = (1 - confidence) / max(1, sum(p < 1 for p in p_values.values()))
    for name, p in p_values.items():
        changes[name] = replace(changes[name], responsible=p <= level and changes[name].contribution.mean < 0)
    return Frozen(sorted(changes.items(), key=lambda pair: pair[1].contribution.mean))


def _p_by_kept_visits(sides: Sides, name: str) -> float:
    """Give the one-sided p-value that a component's log odds are higher in B, by the visits kept."""
    counts = [own_counts(side.system.evidence, name) for side in sides]
    first, second = (math.log(failed.total / good.total) for failed, good in counts)
    variance = sum(1 / each.shape for pair in counts for each in pair)
    return math.erfc((second - first) / math.sqrt(2 * variance)) / 2


def _findings(a: Posterior, b: Posterior) -> Iterator[Finding]:
    sides = (("A", a, b), ("B", b, a))
    for label, own, _ in sides:
        if not own.diagnostics.ok:
            yield note("diagnostics-failed", f"{label}: {own.diagnostics.message}")
    first, second = (side.system.settings.arguments() for side in (a, b))
    if a.system.dispersion == b.system.dispersion == 1:  # Then that setting changed nothing.
        del first["bursts"]
    if unlike := [name for name in first if first[name] != second[name]]:
        yield note(
            "different-settings",
            f"Part of the difference is that A and B were fitted with different settings: {listed(unlike)}.",
            settings=unlike,
        )
    for label, own, other in sides:
        if alone := sorted(set(own.structure.components) - set(other.structure.components)):
            yield note(
                "only-on-one-side",
                f"Only {label} has {listed(alone)}. A component that was renamed shows as removed and added.",
                components=alone,
            )
    if a.system.evidence == b.system.evidence and not a.system.certain:
        yield note(
            "same-evidence",
            "A and B have the very same evidence, yet they are compared as if from different runs.",
        )
    # Two findings may say the same from different values, so it is their messages that are matched.
    shared = {each.message for each in a.findings} & {each.message for each in b.findings}
    yield from (each for each in a.findings if each.message in shared)
    for label, own, _ in sides:
        for each in own.findings:
            if each.message not in shared:
                yield replace(each, _sentence=f"{label}: {each._sentence}")


def second_seed(seed: int) -> int:
    """Give B's seed from A's, so that the two share no random numbers."""
    return derived_seed(seed, 6)


def with_sequential_gates(result: Comparison, a: Posterior, b: Posterior, accept: Accept) -> Comparison:
    """Make each gate of a comparison anytime-valid."""
    if result.met is None:
        raise InputError(f"{argument('sequential')} goes with a gate: {advice(_GATES)}.")
    accepted = accepted_codes(accept, result.findings)
    margin, requirement = result.margin, result.requirement
    return replace(
        result,
        margin=None if margin is None else sequential_margin(margin, a.system, b.system, accepted),
        requirement=None if requirement is None else sequential_requirement(requirement, b, accepted),
    )


def under_cautions(
    result: Comparison, a: Sequence[Finding], b: Sequence[Finding], accept: Accept
) -> Comparison:
    """Stop the gates under a caution of either fit, and list every such caution with the comparison."""
    gates = {name: gate for name in ("margin", "requirement") if (gate := getattr(result, name)) is not None}
    codes = accepted_codes(accept, (*a, *b))
    if codes and not gates:
        raise InputError(f"{argument('accept')} goes with a gate: {advice(_GATES)}.")
    listed_codes = {each.code for each in result.findings}
    of_gates = dict.fromkeys(each for gate in gates.values() for each in gate.findings)
    further = [
        replace(each, _sentence=f"{label}: {each._sentence}")
        for label, findings in (("A", a), ("B", (*b, *of_gates)))
        for each in findings
        if each.severity == CAUTION and each.code not in listed_codes
    ]
    unlike = [each for each in result.findings if each.code == "different-deadlines"]
    stopped = {
        name: stop_on_cautions(gate, {"A": a, "B": b, "": unlike}, codes) for name, gate in gates.items()
    }
    return replace(result, findings=(*result.findings, *further), **stopped)
