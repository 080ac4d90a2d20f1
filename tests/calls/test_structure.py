"""The call model's solve, against the chain that it stands for, and as a structure like the others."""

from collections import Counter
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

import bayesrel as br
from bayesrel._structures.calls.behaviour import AS_USUAL, EDGE
from tests.calls.systems import SHOP, Call, Service, System, Vote, random_system


def drawn(evidence):
    posterior = br.Model(evidence, calls=True).fit(20, chains=1, random_seed=1, progressbar=False)._posterior
    return posterior.structure, np.array(posterior.x)


def unrolled(structure, point):
    """Give the moves of one flat chain whose states hold the whole stack of calls, and where it ends.

    Each visit on the stack holds the errors that a cut set or detour names, and which row is next.
    """
    found, count = structure.behaviour, len(structure.components)
    own = dict(zip(structure.components, point, strict=False))

    def chance(place):
        return 1 if place is None else point[count + place]

    def with_error(node, errors, callee):
        named = Counter()
        for each in found.detours.get(node, ()):
            named |= Counter({each[:2]: each[2]})
        for cut_set in found.cut_sets.get(node, ()):
            named |= Counter(dict(cut_set))
        earlier = sorted((Counter(errors) & named).elements())
        return (*earlier, callee if callee in named else EDGE[:2]) if earlier or callee in named else ()

    def layers(node, last, failed, errors):
        earlier = [(*errors[-1], n) for n in range(errors.count(errors[-1]), 0, -1)] if errors else []
        detours = (found.detours.get(node, {}).get(each, {}).get((last, failed)) for each in earlier)
        after = found.moves[node].get((last, True)) if failed else None
        return [
            row for row in (next(filter(None, detours), None), after, found.moves[node][last, False]) if row
        ]

    def moves(state):
        what, stack, *rest = state
        if what == "start":
            return [(chance(at), ("next", (), root, EDGE, False, (), 0)) for root, at in found.starts.items()]
        if what == "next":
            node, last, failed, errors, layer = rest
            onward, after = [], with_error(node, errors, last[:2]) if failed else errors
            for target, place in layers(node, last, failed, errors)[layer].items():
                call = ("next", (*stack, (node, target, 0, after)), target[:2], EDGE, False, (), 0)
                special = {AS_USUAL: (*state[:-1], layer + 1), EDGE: ("return", stack, node)}
                onward.append((chance(place), special.get(target, call)))
            return onward
        if what == "return":
            q = own[rest[0][0]]
            if share := found.shares.get((rest[0], stack[-1][0][0] if stack else "")):
                q = q * chance(share[0]) / (q * chance(share[0]) + (1 - q) * type(q)(share[1]))
            return [(q, ("failed", stack)), (1 - q, ("ok", stack))]
        (caller, call, retried, errors), outer = stack[-1], stack[:-1]
        if what == "ok":
            return [(1, ("next", outer, caller, call, False, errors, 0))]
        retries, passes_on = found.handling[caller, call[:2]]
        if what == "failed" and retried < len(retries):
            (again, stop), persists, odds = retries[retried]
            assert odds is None
            stack, recurs = (
                (*outer, (caller, call, retried + 1, errors)),
                (0, 1) if persists is None else map(chance, persists),
            )
            following = ("failed", stack), ("next", stack, call[:2], EDGE, False, (), 0)
            tried = [(chance(again) * share, each) for share, each in zip(recurs, following, strict=True)]
            return [*tried, (chance(stop), ("given up", state[1]))]
        goes_on, fatal = chance(passes_on.no), chance(passes_on.yes)
        for cut_set, pair in found.cut_sets.get(caller, {}).items():
            members = Counter(dict(cut_set))
            if members <= Counter([*errors, call[:2]]) and not members <= Counter(errors):
                goes_on, fatal = goes_on * chance(pair.no), fatal + goes_on * chance(pair.yes)
        return [(fatal, ("failed", outer)), (goes_on, ("next", outer, caller, call, True, errors, 0))]

    return moves, ("start", ()), ("failed", ()), ("ok", ())


REDUNDANT = System(
    {
        "web": Service(0.01, (Vote(("a", "b", "c"), needs=2), Call("d"))),
        "d": Service(0.01, (Call("a", fallback="b"), Call("b"), Vote(("c",) * 3))),
        **dict.fromkeys("abc", Service(0.15)),
    }
)


@pytest.mark.parametrize(("system", "scale"), [(SHOP, 1), (SHOP, 1e-40), (REDUNDANT, 1)])
def test_failure_and_blame_are_those_of_every_path_in_exact_arithmetic(system, scale):
    structure, x = drawn(system.evidence(2000))
    assert bool(structure.behaviour.detours and structure.behaviour.cut_sets) == (system is REDUNDANT)
    x[: len(structure.components)] *= scale
    moves, start, failed, ok = unrolled(structure, [Fraction(value) for value in x[:, 0]])

    @cache
    def failing(state):
        return (
            int(state == failed) if state in (failed, ok) else sum(p * failing(to) for p, to in moves(state))
        )

    assert structure.failure(x)[0] == pytest.approx(float(failing(start)), rel=1e-13, abs=0)
    assert structure.blame(x).sum(axis=0) == pytest.approx(structure.failure(x), rel=1e-12, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_storm_agrees_on_the_unrolled_chain(seed):
    stormpy = pytest.importorskip("stormpy")
    structure, x = drawn(random_system(9, seed).evidence(3000))
    moves, start, failed, ok = unrolled(structure, x[:, 0])
    states, number, builder = (
        [start, failed, ok],
        {start: 0, failed: 1, ok: 2},
        stormpy.datastructures.SparseMatrixBuilder(),
    )
    for index, state in enumerate(states):
        row = {}
        for p, target in [(1.0, state)] if state in (failed, ok) else moves(state):
            if target not in number:
                number[target] = len(states)
                states.append(target)
            row[number[target]] = row.get(number[target], 0.0) + p
        for column in sorted(row):
            builder.add_next_value(index, column, row[column])
    labels = stormpy.models.StateLabeling(len(states))
    for name, state in (("init", 0), ("failed", 1)):
        labels.add_label(name)
        labels.add_label_to_state(name, state)
    chain = stormpy.models.SparseDtmc(stormpy.models.SparseModelComponents(builder.build(), labels))
    result = stormpy.model_checking(chain, stormpy.parse_properties('P=? [F "failed"]')[0])
    assert structure.failure(x)[0] == pytest.approx(result.get_value(0), rel=1e-6)


def tangled():
    """A cycle of services, a loop longer than the calls that are numbered, and uneven operations."""
    services = {
        "web": Service(
            0.02, (Call("a", tries=2), Call("db/read", 0.3, copies=20), Call("db/log", then="ignore"))
        ),
        "a": Service(0.05, (Call("b", 0.5, fallback="db/read"),)),
        "b": Service(0.05, (Call("a", 0.6),)),
        "db/read": Service(0.01),
        "db/log": Service(0.2),
    }
    return drawn(System(services).evidence(1500))


def test_derivatives_agree_with_differences_through_cycles():
    structure, x = tangled()
    point = x.mean(axis=1)
    directions = (x - point[:, None])[:, :5]
    up, down = (point[:, None] + step * directions for step in (1e-4, -1e-4))
    slope = structure.gradient(point[:, None])[1][:, 0]
    assert slope @ directions == pytest.approx(
        (structure.failure(up) - structure.failure(down)) / 2e-4, rel=1e-6
    )
    differences = (structure.gradient(up)[1] - structure.gradient(down)[1]) / 2e-4
    assert structure.curvature(point)(directions) == pytest.approx(differences, rel=1e-5, abs=1e-9)
    assert structure.blame(x).sum(axis=0) == pytest.approx(structure.failure(x), rel=1e-10)


def test_an_outage_solves_again_all_that_depends_on_it():
    structure, x = tangled()
    for index, outage in enumerate(structure.outages(x)):
        y = x.copy()
        y[index] = 1
        assert outage.after == pytest.approx(structure.failure(y), rel=1e-12)
        assert np.all(outage.after - outage.before <= outage.exposed + 1e-9)


@pytest.fixture(scope="module")
def fit():
    return br.Model(SHOP.evidence(6000), calls=True, bursts=False).fit(random_seed=1, progressbar=False)


def test_blame_falls_where_the_errors_arose(fit):
    counted = fit.evidence.components.failures
    shares = fit.component_table().failure_share
    assert shares[counted.index].to_numpy() == pytest.approx(counted / counted.sum(), abs=0.04)


def test_moments_importance_and_the_gate(fit):
    both = fit.compare_moments()
    assert both.second_order.failure == pytest.approx(both.posterior.failure, rel=0.01)
    table = fit.importance(sobol_draws=0).components
    assert table.visits["ads"] == pytest.approx(0.8, abs=0.03)
    assert table.variance_share.idxmax() == "db"
    assert (fit.require(0.95).verdict, fit.require(0.995).verdict) == ("met", "shown to be worse")


def test_a_saved_fit_opens_as_it_was(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    opened = br.load(tmp_path / "fit.nc")
    assert opened.evidence == fit.evidence
    assert opened.whatif(outages=True).to_dict() == fit.whatif(outages=True).to_dict()


@pytest.mark.slow
@pytest.mark.study
def test_nuts_targets_the_same_posterior(fit):
    nuts = fit.model.fit(500, tune=500, chains=2, sampler="nuts", random_seed=1, progressbar=False)
    assert nuts.failure_probability.mean == pytest.approx(fit.failure_probability.mean, rel=0.02)
    assert nuts.failure_probability.sd == pytest.approx(fit.failure_probability.sd, rel=0.15)
