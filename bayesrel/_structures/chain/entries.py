"""A chain by entry point, in which a component's failure probability may differ from entry to entry.

A component keeps its overall probability `q`. Two Dirichlet rows split its failures and its successes among
the entries, and by Bayes's rule it fails in an entry with ``q s / (q s + (1 - q) g)``. So the failures of the
observed traffic still add up to `q`. The components that never failed share one row, which is learned from
the failures of all shared components: an entry that is bad for the others is taken to be bad for them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from bayesrel._evidence import EvidenceData, Known
from bayesrel._structures.base import Options, Row, Structure, Wrapper
from bayesrel._structures.chain.layout import Layout
from bayesrel._structures.chain.structure import Chain
from bayesrel._structures.phantoms import mix_phantoms
from bayesrel._structures.runs import Simulator
from bayesrel._support.arrays import Floats, Ints

_FLOOR = 1e-9
"""Of an even share, added to those of the common row, so that two that are all but 0 still have a ratio."""
_TINY = 1e-30
_LEAST_PRIOR = 0.02
_STEP = 1e-40


@dataclass
class _Use:
    """One entry's visits to one component. `suspected` is its part of the failed runs with no culprit."""

    failures: float = 0
    successes: float = 0
    suspected: float = 0.0

    @property
    def failed(self) -> float:
        return self.failures + self.suspected

    @property
    def trials(self) -> float:
        return self.failed + self.successes


Uses = Mapping[str, Mapping[str, _Use]]
"""By component, and then by entry."""


def split_by_entry(layout: Layout, evidence: EvidenceData, options: Options) -> Structure:
    """Give the chain, with a split if several entry points use a component whose reliability is unknown."""
    uses = _shared_uses(evidence) if layout.entries else {}
    if not uses:
        return Chain(layout)
    runs = {name: evidence.entries[name].runs for name in layout.entries}
    return EntrySplit(layout, uses, mix_phantoms(runs, options.mix), sum(runs.values()))


def _shared_uses(evidence: EvidenceData) -> Uses:
    declared = evidence.declared
    found: dict[str, dict[str, _Use]] = defaultdict(lambda: defaultdict(_Use))
    for entry, part in sorted(evidence.entries.items()):
        for unit, passed in part.successes().items():
            if part.executions[unit]:
                use = found[declared.source_of(unit)][entry]
                use.failures += part.failures[unit]
                use.successes += max(passed, 0)
        for visits, runs in part.unattributed.items():
            length = sum(count for _, count in visits)
            for unit, count in visits:
                found[declared.source_of(unit)][entry].suspected += runs * count / length
    tried = {name: {entry: use for entry, use in own.items() if use.trials} for name, own in found.items()}
    return {
        name: own
        for name, own in sorted(tried.items())
        if len(own) > 1 and not isinstance(declared.components.get(name), Known)
    }


def _entry_of_states(layout: Layout) -> list[str | None]:
    """Give the entry point that each state belongs to. Their states are apart, but for the end."""
    onward = defaultdict(list)
    for source, target in zip(layout.sources.tolist(), layout.targets.tolist(), strict=True):
        onward[source].append(target)
    found: dict[int, str] = {}
    pending = [(state, entry) for entry, state in layout.entries.items()]
    while pending:
        state, entry = pending.pop()
        if state not in found:
            found[state] = entry
            pending += [(target, entry) for target in onward[state]]
    return [found.get(state) for state in range(len(layout.rows))]


def _row(name: str, counts: Mapping[str, Any], prior: Floats, even: Iterable[float]) -> Row:
    total = float(prior.sum())
    return Row(name, tuple(counts), tuple(counts.values()), tuple(prior / total), total, even=tuple(even))


def _failure_row(name: str, uses: Mapping[str, _Use], weight: float, phantoms: Mapping[str, float]) -> Row:
    """Split failures. The prior has `weight` failures in proportion to the visits, and the `phantoms`."""
    trials = np.array([use.trials for use in uses.values()])
    even = trials / trials.sum()
    prior = weight * even + [use.suspected + phantoms.get(entry, 0.0) for entry, use in uses.items()]
    return _row(name, {entry: use.failures for entry, use in uses.items()}, prior, even)


class EntrySplit(Wrapper):
    """The chain whose components are (component, entry) pairs, as a function of the components and splits."""

    kind = "chain"

    def __init__(self, layout: Layout, uses: Uses, phantoms: Mapping[str, float], runs: float) -> None:
        pairs = [(name, entry) for name, own in uses.items() for entry in own]
        count, cell = len(layout.components), {pair: index for index, pair in enumerate(pairs)}
        owners = [
            count + cell[row.component, entry] if (row.component, entry) in cell else owner  # type: ignore[index]
            for row, entry, owner in zip(layout.rows, _entry_of_states(layout), layout.owners, strict=True)
        ]
        names = (*layout.components, *(f"{name} in {entry}" for name, entry in pairs))
        super().__init__(Chain(replace(layout, components=names, owners=np.array(owners, dtype=np.int64))))
        self.components, self.findings = layout.components, self.inner.findings
        self._routes = sum(len(row.targets) for row in layout.rows)
        splits, bad, good = _splits(uses, phantoms, count + self._routes, count)
        self.rows = (*layout.rows, *splits)
        self._pace = np.array([sum(row.counts) / runs for row in splits])

        place = {name: index for index, name in enumerate(layout.components)}
        self._source = np.array([place[name] for name, _ in pairs])
        self._to_source = _summing(self._source, count)
        trials, failed = np.array([(uses[c][e].trials, uses[c][e].failed) for c, e in pairs]).T
        trials_of, failed_of = (self._totals(each[:, None]) for each in (trials, failed))
        self._even = trials[:, None] / trials_of
        # Failures beyond any that the counts allow, as a stated change adds, strike all entries alike.
        self._most = np.minimum((failed_of + 10 * np.sqrt(failed_of) + 20) / trials_of, 1 - 1e-12)
        even = np.r_[np.ones(count + self._routes), *(row.even or () for row in splits)]
        self._bad, self._good = (_reading(places, self._even[:, 0], even) for places in (bad, good))
        self._fixed_good = np.where(good[:, None] < 0, self._even, _TINY)
        self._floor = np.where(good[:, None] < 0, _FLOOR * self._even, 0.0)

    def _totals(self, by_pair: Any) -> Any:
        """Give each pair the sum over the pairs of its component."""
        return (self._to_source @ by_pair)[self._source]

    def _terms(self, x: Any) -> tuple[Any, ...]:
        """Give by pair the probability that is split, the rest, the two shares, and the sum of the first."""
        q = x[self._source]
        split = np.where(q.real > self._most, self._most, q)
        rest = (q - split) / (1 - self._most)
        bad, good = self._bad @ x + self._floor, self._good @ x + self._fixed_good
        total = self._totals(bad)
        return split, rest, bad / total, good, total

    def _inward(self, x: Any) -> Any:
        split, rest, bad, good, _ = self._terms(x)
        own = split * bad / (split * bad + (1 - split) * good)
        count = len(self.components)
        return np.concatenate([x[:count], own + (1 - own) * rest, x[count : count + self._routes]])

    def _outward(self, x: Any, slope: Any) -> Any:
        """Turn derivatives by the inner parameters into derivatives by these."""
        split, rest, bad, good, total = self._terms(x)
        count, whole = len(self.components), split * bad + (1 - split) * good
        by_pair = slope[count : -self._routes]
        scaled = by_pair * (1 - rest) / whole**2
        beyond = by_pair * (1 - split * bad / whole) / (1 - self._most)
        by_bad, by_good = scaled * split * (1 - split) * good, -scaled * split * (1 - split) * bad
        result = self._bad.T @ ((by_bad - self._totals(by_bad * bad)) / total)
        result += self._good.T @ by_good
        by_own = np.where(rest.real > 0, beyond, scaled * bad * good)
        result[:count] = slope[:count] + self._to_source @ by_own
        result[count : count + self._routes] = slope[-self._routes :]
        return result

    def _by_component(self, values: Floats) -> Floats:
        count = len(self.components)
        return values[:count] + self._to_source @ values[count:]

    def failure(self, x: Floats) -> Floats:
        return self.inner.failure(self._inward(x))

    def gradient(self, x: Floats) -> tuple[Floats, Floats]:
        failure, slope = self.inner.gradient(self._inward(x))
        return failure, self._outward(x, slope)

    def curvature(self, point: Floats) -> Callable[[Floats], Floats]:
        """Differentiate the split by a complex step, which takes no difference, and so is exact."""
        x = np.array(point, dtype=np.float64)[:, None]
        y = self._inward(x)
        slope, inner = self.inner.gradient(y)[1], self.inner.curvature(y[:, 0])

        def multiply(directions: Floats) -> Floats:
            size = np.abs(directions).max(axis=0, initial=0.0)
            step = _STEP / np.where(size > 1e-250, size, 1.0)
            moved = x + 1j * (step * directions)
            change = inner(np.ascontiguousarray(self._inward(moved).imag / step))
            return self._outward(moved, slope + 1j * (step * change)).imag / step

        return multiply

    def cost(self, point: Floats) -> float:
        return self.inner.size + 10 * len(self._source)

    def sensitivity(self, point: Floats) -> Floats:
        x = point[:, None]
        inner = self.inner.sensitivity(self._inward(x)[:, 0])[:, None]
        count = len(self.components)
        found = self._outward(x, inner)[:, 0]
        found[count + self._routes :] *= -1
        return found

    def visits(self, point: Floats) -> Floats:
        return self._by_component(self.inner.visits(self._inward(point[:, None])[:, 0]))

    def row_visits(self, probabilities: Floats) -> Floats:
        return np.r_[self.inner.row_visits(probabilities[: self._routes]), self._pace]

    def traffic(self, probabilities: Floats) -> tuple[list[str], Any] | None:
        return self.inner.traffic(probabilities[: self._routes])

    def blame(self, x: Floats) -> Floats:
        return self._by_component(self.inner.blame(self._inward(x)))

    def measures(self, x: Floats) -> dict[str, Floats]:
        return self.inner.measures(self._inward(x))

    def simulator(self, points: Floats) -> Simulator:
        return self.inner.simulator(self._inward(points))

    def routes(self, path: tuple[str, ...], ended: bool) -> list[list[int]] | None:
        return self.inner.routes(path, ended)

    def arrival_failure(self, x: Floats) -> Floats:
        return self.inner.arrival_failure(self._inward(x))

    def length_distribution(self, x: Floats) -> Floats | None:
        return self.inner.length_distribution(self._inward(x))

    def require_point(self, point: Floats) -> None:
        self.inner.require_point(self._inward(point[:, None])[:, 0])


def _splits(
    uses: Uses, phantoms: Mapping[str, float], start: int, count: int
) -> tuple[list[Row], Ints, Ints]:
    """Give the rows, and by pair the places of its shares of failures and successes; -1 for an even one.

    As in the default prior, the `count` components share one prior failure. An entry's phantom failure takes
    its place, in the common row and in the one of its components that has failed most.
    """
    rows: list[Row] = []
    weight = max(1 - sum(phantoms.values()), _LEAST_PRIOR)

    def added(row: Row) -> dict[str, int]:
        nonlocal start
        rows.append(row)
        start += len(row.targets)
        return {entry: place for place, entry in enumerate(row.targets, start - len(row.targets))}

    failed = {name: sum(use.failed for use in own.values()) for name, own in uses.items()}
    worst = {entry: name for name in sorted(uses, key=failed.__getitem__) for entry in uses[name]}
    common: dict[str, int] = {}
    if not all(failed.values()):
        totals: dict[str, _Use] = defaultdict(_Use)
        for entry, use in sorted((pair for own in uses.values() for pair in own.items()), key=lambda p: p[0]):
            totals[entry].failures += use.failures
            totals[entry].successes += use.successes
            totals[entry].suspected += use.suspected
        common = added(_failure_row("failures by entry", totals, weight, phantoms))
    bad, good = [], []
    for name, own in uses.items():
        if not failed[name]:
            bad += [common[entry] for entry in own]
            good += [-1] * len(own)
            continue
        mine = {entry: phantom for entry, phantom in phantoms.items() if worst.get(entry) == name}
        failures = _failure_row(f"{name}: failures by entry", own, weight / count, mine)
        passed = {entry: use.successes for entry, use in own.items()}
        bad += added(failures).values()
        prior = np.array([1 / len(own) + phantoms.get(entry, 0.0) for entry in own])
        good += added(_row(f"{name}: successes by entry", passed, prior, failures.even or ())).values()
    return rows, np.array(bad), np.array(good)


def _summing(groups: Ints, count: int) -> Any:
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), (count, len(groups)))


def _reading(places: Ints, wanted: Floats, even: Floats) -> Any:
    """Give the matrix that reads each pair's share, scaled so that `even` rows give the `wanted` shares."""
    pairs = np.flatnonzero(places >= 0)
    scale = wanted[pairs] / even[places[pairs]]
    return sparse.csr_array((scale, (pairs, places[pairs])), (len(places), len(even)))
