"""The exact mean and variance of a diagram whose failure probabilities are uncertain and independent.

Means and covariances are carried up each decision diagram, one level at a time.
Every node is a random variable, since the failure probabilities are uncertain. A level's nodes follow
from those below by ``X high + (1 - X) low``, where X is independent of all below. So their covariances
follow too, as sums of terms that are not negative. For a series or parallel block this is equation 2.2.5
or 2.2.6 of Liu and Cao (2014); unlike theirs, it also holds for bridges and shared units.

Units that are `like` each other make the diagram a polynomial in their one failure probability (Jin and
Coit, 2001, as commonly quoted). A Gauss rule integrates it exactly: either where those units stand
together in a decision diagram or, if gathering them there costs too much, around the whole calculation.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from bayesrel._structures.base import Conditional, Variance
from bayesrel._structures.diagram.bdd import FAILS, WORKS, Decomposed, Module, TooLarge, find_modules
from bayesrel._structures.diagram.beliefs import Beliefs, Rule, beta_beliefs, binomial_beliefs, with_rates
from bayesrel._support.arrays import Floats, Ints, Mask

_MOST_PLACES = 2_000_000


@dataclass(frozen=True)
class Layer:
    """For each node that is open at a level, the places of its two children among those open below."""

    high: Ints
    low: Ints

    def mixed(self, values: Floats, fails: Floats, works: Floats) -> Floats:
        """Average the children's values."""
        return fails * values[self.high] + works * values[self.low]

    def passed_down(self, reach: Floats, fails: Floats, works: Floats) -> Floats:
        """From the chance of reaching each node here, give that of reaching each below."""
        below = np.zeros((max(self.high.max(), self.low.max()) + 1, *reach.shape[1:]))
        np.add.at(below, self.high, reach * fails)
        np.add.at(below, self.low, reach * works)
        return below


def layers_of(module: Module) -> list[Layer]:
    """List a module's layers from the top. The terminals come first in each, and the root last in the top."""
    layers, current, places = [], [WORKS, FAILS, len(module.nodes) - 1], 0
    for level in range(len(module.variables)):
        below = {WORKS: 0, FAILS: 1}
        children = [
            module.nodes[node][1:] if module.nodes[node][0] == level else (node, node) for node in current
        ]
        pairs = np.array([[below.setdefault(child, len(below)) for child in pair] for pair in children])
        layers.append(Layer(pairs[:, 0], pairs[:, 1]))
        current, places = list(below), places + len(current)
        if places > _MOST_PLACES:
            raise TooLarge
    return layers


@dataclass(frozen=True)
class Front:
    """The means of the open nodes, (nodes, ..., batch), and their covariances if any is uncertain."""

    fails: Floats
    works: Floats
    covariance: Floats | None = None

    @staticmethod
    def terminals(batch: int) -> Front:
        """Give the front below the last level."""
        fails = np.repeat([[0.0], [1.0]], batch, axis=1)
        return Front(fails, 1 - fails)

    def rise(self, layer: Layer) -> Floats:
        """Give the mean difference that each node's test makes, from the smaller pair of probabilities."""
        high, low = self.fails[layer.high], self.works[layer.low]
        return np.where(high <= low, high - self.fails[layer.low], low - self.works[layer.high])

    def raised(self, layer: Layer, fails: Floats, works: Floats, variance: Floats | None = None) -> Front:
        """Go up through a variable with this mean and variance."""
        covariance = None
        if self.covariance is not None:
            extra = 0.0 if variance is None else variance
            both, neither, one = fails**2 + extra, works**2 + extra, np.maximum(fails * works - extra, 0)
            high, low = layer.mixed(self.covariance, both, one), layer.mixed(self.covariance, one, neither)
            covariance = high[:, layer.high] + low[:, layer.low]
        if variance is not None and variance.any():
            rise = self.rise(layer)
            fresh = variance * rise * rise[:, None]
            covariance = fresh if covariance is None else covariance + fresh
        return Front(layer.mixed(self.fails, fails, works), layer.mixed(self.works, fails, works), covariance)

    def raised_together(self, layers: list[Layer], rule: Rule) -> tuple[Front, Floats]:
        """Go up through units that share one failure probability. Give its `averaged` effects too."""
        below = None if self.covariance is None else self.covariance[:, :, None]
        front = Front(self.fails[:, None], self.works[:, None], below)
        for layer in reversed(layers):
            front = front.raised(layer, rule.fails, rule.works)
        fails, works, effects = averaged(front.fails, front.works, rule.weights)
        covariance = np.einsum("ikb,jkb->ijb", effects, effects)
        if front.covariance is not None:
            covariance += (front.covariance * rule.weights).sum(axis=2)
        return Front(fails, works, covariance), effects


def averaged(fails: Floats, works: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Average over the points on the axis before last.

    The third array holds the deviations from the mean, scaled so that their squares sum to the variance.
    """
    mean_fails, mean_works = ((weights * values).sum(axis=-2, keepdims=True) for values in (fails, works))
    deviations = np.where(mean_fails <= mean_works, fails - mean_fails, mean_works - works)
    return mean_fails[..., 0, :], mean_works[..., 0, :], deviations * np.sqrt(weights)


_MOST_WORK = 4e8
_QUICK_WORK = 1e7
_MOST_MEMORY = 1 << 24
_BATCH_MEMORY = 1 << 20
_ROUNDING = 1e-12
_SPARE_STEPS = 20_000


@dataclass(frozen=True)
class Spread:
    """The system's mean and variance for each member of a batch.

    `effects` has an array (points, batch) for each component. Its squares sum to the variance of the
    system's mean given that component alone.
    """

    fails: Floats
    works: Floats
    variance: Floats
    effects: dict[int, Floats]


@dataclass(frozen=True)
class _Stage:
    """The levels of one component or, where `component` is None, the level of an earlier module."""

    component: int | None
    module: int
    layers: list[Layer]


@dataclass(frozen=True)
class Plan:
    """How to get a diagram's moments.

    Attributes
    ----------
    uses
        The uncertain components that need a Gauss rule, with the number of units that read each.
    outside
        Those of them that are integrated around the whole calculation.
    work, memory
        Rough counts of operations and of numbers held, for each member of a batch.
    """

    modules: list[list[_Stage]]
    uses: dict[int, int]
    outside: tuple[int, ...]
    work: float
    memory: float

    @property
    def batch(self) -> int:
        """How many sets of beliefs to take at a time."""
        return max(1, int(_BATCH_MEMORY // self.memory))

    def spread(self, beliefs: Beliefs) -> Spread:
        """Give the moments for a batch of beliefs."""
        return _integrated(self.modules, beliefs, self.outside)


def posterior_moments(
    diagram: Decomposed,
    weights: Floats,
    conditional: Conditional,
    fixed: Mask,
    stated: Floats,
    rate: Mask,
    time: float,
) -> Variance | None:
    """Give the moments under a mixture of independent Beta and Gamma posteriors."""
    plan = plan_spread(diagram, ~fixed, len(weights))
    if plan is None or rate[list(plan.uses)].any():
        return None
    tables = []
    for start in range(0, len(weights), plan.batch):
        a, b = conditional(slice(start, start + plan.batch))
        beliefs = beta_beliefs(a.T, b.T, fixed, stated, plan.uses)
        if rate.any():
            beliefs = with_rates(beliefs, rate, a.T, b.T, fixed, stated, time)
        tables.append(_table(plan.spread(beliefs), len(fixed)))
    return _summed(np.hstack(tables), weights)


def estimator_moments(
    diagram: Decomposed, failures: Floats, trials: Floats, fixed: Mask, stated: Floats
) -> Variance | None:
    """Give the moments of the plug-in estimate, were the binomial trials repeated."""
    if (plan := plan_spread(diagram, ~fixed & (failures > 0) & (trials > failures), 1)) is None:
        return None
    beliefs = binomial_beliefs(failures, trials, fixed, stated, plan.uses)
    return _summed(_table(plan.spread(beliefs), len(fixed)), np.ones(1))


def _table(spread: Spread, components: int) -> Floats:
    """Stack the two means, the variance and each component's part, with a column for each node."""
    parts = np.zeros((components, len(spread.fails)))
    for index, effect in spread.effects.items():
        parts[index] = (effect**2).sum(axis=0)
    return np.vstack([spread.fails, spread.works, spread.variance, parts])


def _summed(table: Floats, weights: Floats) -> Variance:
    """Join the nodes by the law of total variance."""
    failure, _, deviations = averaged(table[0, :, None], table[1, :, None], weights[:, None])
    shared, within, parts = float((deviations**2).sum()), float(table[2] @ weights), table[3:] @ weights
    rest = within - float(parts.sum())
    interactions = rest if rest > _ROUNDING * within else 0.0
    return Variance(min(float(failure[0]), 1.0), within + shared, parts, shared, interactions)


def plan_spread(diagram: Decomposed, uncertain: Mask, batch: int) -> Plan | None:
    """Find an affordable plan for this many sets of beliefs, or None."""
    uses = {index: n for index, n in Counter(diagram.reads).most_common() if n > 1 and uncertain[index]}
    best = None
    for plan in _plans(diagram, uncertain, uses, batch):
        if plan.work * batch <= _MOST_WORK and plan.memory <= _MOST_MEMORY:
            best = plan if best is None or plan.work < best.work else best
            if best.work * batch <= _QUICK_WORK:
                break
    return best


def _plans(diagram: Decomposed, uncertain: Mask, uses: dict[int, int], batch: int) -> Iterator[Plan]:
    """Yield plans that take more and more components outside, those with the most units first."""
    units, steps = len(diagram.reads), _SPARE_STEPS + 4 * sum(len(m.nodes) for m in diagram.modules)
    for count in range(len(uses) + 1):
        outside = tuple(uses)[:count]
        repeats = math.prod(uses[index] + 1 for index in outside)
        if repeats * units > min(_MOST_WORK / batch, _MOST_MEMORY):
            return
        tied = uses.keys() - set(outside)
        ties = [units + read if read in tied else unit for unit, read in enumerate(diagram.reads)]
        try:
            modules = find_modules(diagram.units.top, ties, steps) if tied else diagram.modules
            staged = [_stages(module, ties, diagram.reads) for module in modules]
        except TooLarge:
            continue
        work, memory = _cost(staged, uncertain, tied)
        rules = [(n + 1) ** 2 for n in uses.values()]
        work = repeats * work + sum(size**1.5 for size in rules) / 10
        yield Plan(staged, uses, outside, work, repeats * memory + sum(rules))


def _stages(module: Module, ties: list[int], reads: list[int]) -> list[_Stage]:
    stages, units = [], len(reads)
    levels = zip(module.variables, layers_of(module), strict=True)
    for _, group in groupby(levels, lambda pair: ties[pair[0]] if pair[0] < units else -pair[0]):
        variables, layers = zip(*group, strict=True)
        first = variables[0]
        stages.append(_Stage(reads[first] if first < units else None, first - units, list(layers)))
    return stages


def _cost(modules: list[list[_Stage]], uncertain: Mask, tied: set[int]) -> tuple[float, float]:
    work = kept = peak = 0.0
    for stages in modules:
        varies = False
        for stage in reversed(stages):
            points = len(stage.layers) + 1 if stage.component in tied else 1
            widths = [len(layer.high) for layer in stage.layers]
            sizes = [points * width ** (2 if varies else 1) for width in widths]
            varies = varies or stage.component is None or bool(uncertain[stage.component])
            work += sum(sizes) + points * widths[0] ** 2 * varies
            kept, peak = kept + points * widths[0], max(peak, *sizes, widths[0] ** 2 * varies)
    return work, kept + peak


def _integrated(modules: list[list[_Stage]], beliefs: Beliefs, outside: tuple[int, ...]) -> Spread:
    if not outside:
        return _Passes(modules, beliefs).spread()
    weights = beliefs.rules[outside[0]].weights
    inner = _integrated(modules, beliefs.given(outside[0]), outside[1:])

    def mean(values: Floats) -> Floats:
        return (values.reshape(*values.shape[:-1], *weights.shape) * weights).sum(axis=-2)

    fails, works, own = averaged(
        inner.fails.reshape(weights.shape), inner.works.reshape(weights.shape), weights
    )
    effects = {index: mean(effect) for index, effect in inner.effects.items()}
    return Spread(fails, works, mean(inner.variance) + (own**2).sum(axis=0), {**effects, outside[0]: own})


class _Passes:
    """Up through the modules for the moments, then down for the effect of each component."""

    def __init__(self, modules: list[list[_Stage]], beliefs: Beliefs) -> None:
        self.modules, self.beliefs = modules, beliefs
        self.moments: list[tuple[Floats, Floats, Floats]] = []
        self.rises: list[Floats] = []

    def spread(self) -> Spread:
        for stages in self.modules:
            self.climb(stages)
        slopes = {len(self.modules) - 1: np.ones(self.beliefs.fails.shape[1])}
        effects: dict[int, Floats] = {}
        for module in reversed(range(len(self.modules))):
            reach = np.outer([0, 0, 1], slopes.pop(module))
            for stage in self.modules[module]:
                effect = (reach[:, None] * self.rises.pop()).sum(axis=0)
                if stage.component is None:
                    slopes[stage.module] = effect[0]
                else:
                    effects[stage.component] = effect
                reach = self.descend(stage, reach)
        return Spread(*self.moments[-1], effects)

    def variable(self, stage: _Stage) -> tuple[Floats, Floats, Floats]:
        if (index := stage.component) is None:
            return self.moments[stage.module]
        return self.beliefs.fails[index], self.beliefs.works[index], self.beliefs.variance[index]

    def rule(self, stage: _Stage) -> Rule | None:
        return None if stage.component is None else self.beliefs.rules.get(stage.component)

    def climb(self, stages: list[_Stage]) -> None:
        front = Front.terminals(self.beliefs.fails.shape[1])
        for stage in reversed(stages):
            if rule := self.rule(stage):
                front, rise = front.raised_together(stage.layers, rule)
            else:
                fails, works, variance = self.variable(stage)
                rise = front.rise(stage.layers[0])[:, None] * (
                    1 if stage.component is None else variance**0.5
                )
                front = front.raised(stage.layers[0], fails, works, variance)
            self.rises.append(rise)
        variance = np.zeros_like(front.fails[-1]) if front.covariance is None else front.covariance[-1, -1]
        self.moments.append((front.fails[-1].copy(), front.works[-1].copy(), variance.copy()))

    def descend(self, stage: _Stage, reach: Floats) -> Floats:
        if (rule := self.rule(stage)) is None:
            return stage.layers[0].passed_down(reach, *self.variable(stage)[:2])
        reach = reach[:, None] * rule.weights
        for layer in stage.layers:
            reach = layer.passed_down(reach, rule.fails, rule.works)
        return reach.sum(axis=1)
