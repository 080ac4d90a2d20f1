"""Shocks on any structure: the mean of its failure probability over the sets of units that are down."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from bayesrel._evidence.findings import Finding, note
from bayesrel._structures.base import Structure
from bayesrel._structures.correlated import spreading
from bayesrel._structures.correlated.carriers import Carrier, Slots
from bayesrel._support.arrays import Floats, Ints, Mask
from bayesrel._support.errors import InputError

MOST_ATOMS = 62
MOST_SETS = 2**20
MOST_ERROR = 0.01
"""The relative error bound beyond which a truncated answer is refused."""
WORK = 2.5e8
"""The most sets, times draws, times the size of the structure."""
_USUAL_DRAWS = 4000
_MOST_CURVED, _MOST_WEIGHED = 1024, 5000
_CELLS = 2_000_000
_NO_TABLE = np.zeros(0, dtype=bool)


T = TypeVar("T")


class _TooRough(InputError):
    """The truncated sum is too far from the whole one."""


class Outages:
    """A structure with some units down. These go in `atoms`, which every shock takes whole or not at all."""

    def __init__(self, inner: Structure, atoms: Sequence[Sequence[str]]) -> None:
        if len(atoms) > MOST_ATOMS:
            raise InputError(
                f"Shocks fall on {len(atoms):,} different components or sets of them, and at most "
                f"{MOST_ATOMS} can be solved in this structure. Keep the strongest correlations, or name "
                "their common causes instead."
            )
        self.inner, self.count = inner, len(atoms)
        self._bits = {unit: 1 << bit for bit, atom in enumerate(atoms) for unit in atom}
        self.places = np.flatnonzero([name in self._bits for name in inner.components])
        self._place_bits = np.array([self._bits[inner.components[i]] for i in self.places], dtype=np.int64)
        self.width = max(1, _CELLS // 4 // inner.size)

    def mask(self, units: frozenset[str]) -> int:
        """Give the bits of some units."""
        return sum({self._bits.get(unit, 0) for unit in units})

    def down(self, sets: Ints) -> Mask:
        """Tell which of `places` each set takes down."""
        return sets & self._place_bits[:, None] != 0

    def struck(self, x: Floats, draws: Ints, sets: Ints) -> Floats:
        """Give the parameters of some draws, each with the units of its set certain to fail."""
        columns = x.take(draws, axis=1)
        columns[self.places] = np.maximum(columns[self.places], self.down(sets))
        return columns

    def failures(self, x: Floats, draws: Ints, sets: Ints) -> Floats:
        """Give the failure probability for each draw and set."""
        parts = (slice(start, start + self.width) for start in range(0, len(sets), self.width))
        return np.concatenate([self.inner.failure(self.struck(x, draws[part], sets[part])) for part in parts])

    def are_cuts(self, x: Floats, sets: Ints) -> Mask:
        """Tell which sets fail the system when nothing else fails, whichever way the runs go."""
        sound = np.zeros((self.inner.size, 1))
        for row in self.inner.parameters.each_row():
            sound[row, 0] = 0.999 * x[row].mean(axis=1) + 0.001 / (row.stop - row.start)
        return self.failures(sound, np.zeros_like(sets), sets) >= 1 - 1e-15

    @cached_property
    def cut_table(self) -> Mask:
        """For a diagram, whether each set holds a cut set."""
        return self.are_cuts(np.zeros((self.inner.size, 1)), np.arange(1 << self.count))


@dataclass(frozen=True)
class _Block:
    """Some draws' sets of units that are down, one draw after another, as `spreading.spread` gives them."""

    draws: slice
    sets: Ints
    chances: Floats
    starts: Ints
    cut: Floats
    ignored: Floats
    table: Ints

    @cached_property
    def owners(self) -> Ints:
        return np.repeat(np.arange(len(self.cut)), np.diff(self.starts))

    def mean(self, failures: Floats) -> Floats:
        return np.minimum(self.cut + np.add.reduceat(self.chances * failures, self.starts[:-1]), 1.0)


class Mixture(Carrier):
    """The sum over sets of units that are down: exact, or, where they are too many, with a bound.

    A single point gets all the work that is allowed, unless a `rough` answer will do. A batch starts with
    what a draw of a usual fit gets, and has more only if its bound is too wide.
    """

    def __init__(self, outages: Outages, slots: Slots, x: Floats, rough: bool) -> None:
        self._outages, self._inner = outages, outages.inner
        masks = np.array([outages.mask(units) for units in slots.sets], dtype=np.int64)
        self._masks = np.where(outages.are_cuts(x, masks), spreading.FATAL, masks)[slots.which].T.copy()
        draws, count = self._masks.shape
        size = max(self._inner.size, count / 4)
        possible = 2 ** min(count, outages.count)
        # Where the sets may not all fit, several trials are needed, so each gets less.
        work = WORK / draws if possible <= MOST_SETS else min(WORK / draws, WORK / 8)
        self._limit = int(min(possible, MOST_SETS, max(work / size, 16)))
        self._most = min(self._limit, max(int(WORK / _USUAL_DRAWS / size), 16))
        if draws == 1 and not rough:
            self._most = self._limit
        worthwhile = 2**outages.count <= min(MOST_SETS, 4 * self._most * draws)
        self._cuts = outages.cut_table if worthwhile and not self._inner.sequential else _NO_TABLE
        self._known: tuple[Floats, Floats] | None = None

    def _blocks(self, y: Floats, order: int) -> Iterator[_Block]:
        """Enumerate the sets, with those further ones that derivatives of this order need."""
        hazards = y[self._inner.size :].T
        largest_first = np.argsort(-hazards, axis=1, kind="stable")
        masks, hazards = (np.take_along_axis(part, largest_first, axis=1) for part in (self._masks, hazards))
        room = self._most + (order > 0) * (self._most + masks.shape[1])
        table = np.empty(2 << room.bit_length(), dtype=np.int64)
        width, threshold = max(1, _CELLS // room), 0.0
        for start in range(0, len(masks), width):
            draws = slice(start, start + width)
            sets, chances, starts, lumped, threshold = spreading.spread(
                masks[draws].copy(),
                hazards[draws].copy(),
                self._cuts,
                self._most,
                room,
                order,
                threshold,
                table,
            )
            yield _Block(draws, sets, chances, starts, lumped[0], lumped[1], table)

    def _bounded(self, y: Floats) -> tuple[Floats, Floats]:
        """Give each draw's failure probability, and the most by which truncation has lowered it."""
        if self._known is None:
            self._known = self._refined(self._summed, y)
        return self._known

    def _refined(self, solve: Callable[[Floats], T], y: Floats) -> T:
        """Solve with more and more sets, until the bound is close enough or the limit is reached."""
        while self._most < self._limit:
            with suppress(_TooRough):
                return solve(y)
            self._most = min(8 * self._most, self._limit)
        return solve(y)

    def _summed(self, y: Floats) -> tuple[Floats, Floats]:
        failures, errors = [], []
        for block in self._blocks(y, 0):
            x = y[: self._inner.size, block.draws]
            failures.append(block.mean(self._outages.failures(x, block.owners, block.sets)))
            errors.append(block.ignored)
            self._require_close(failures[-1], errors[-1])
        return np.concatenate(failures), np.concatenate(errors)

    def _require_close(self, failure: Floats, error: Floats) -> None:
        if error.sum() > MOST_ERROR * failure.sum():
            draws = len(self._masks)
            scope = f" for {draws:,} draws" if draws > 1 else ""
            advice = "Use fewer draws, or `solve`; or keep" if draws > 1 else "Keep"
            raise _TooRough(
                f"The shocks combine in too many ways to solve{scope}: all that "
                f"can be said is that the failure probability is from {failure.mean():.3g} to "
                f"{min((failure + error).mean(), 1):.3g}. {advice} only the strongest correlations, or name "
                "their common causes instead."
            )

    def failure(self, y: Floats) -> Floats:
        return self._bounded(y)[0].copy()

    def cost(self, point: Floats) -> float:
        sets = len(next(self._blocks(point[:, None], 0)).sets)
        return sets * (self._inner.cost(point[: self._inner.size]) + self._masks.shape[1] / 2)

    def findings_at(self, y: Floats) -> tuple[Finding, ...]:
        failure, error = self._bounded(y)
        if not error.any():
            return ()
        worst = float(np.max(error / np.maximum(failure, 1e-300)))
        draws = f" on average, and by at most a relative {worst:.1e} in any draw" * (len(error) > 1)
        sentence = (
            "The shocks combine in too many ways to list them all, so the rarest combinations were left out. "
            f"The exact failure probability is higher, by at most {error.mean():.1e}{draws}."
        )
        return (note("shocks-truncated", sentence, error=float(error.mean())),)

    def _given(self, x: Floats, block: _Block) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield stretches of a block's sets, with the structure's failure probabilities and derivatives."""
        outages = self._outages
        for start in range(0, len(block.sets), outages.width):
            part = slice(start, start + outages.width)
            failure, slope = self._inner.gradient(outages.struck(x, block.owners[part], block.sets[part]))
            slope[outages.places] = np.where(outages.down(block.sets[part]), 0.0, slope[outages.places])
            yield part, failure, slope

    def gradient(self, y: Floats) -> tuple[Floats, Floats]:
        return self._refined(self._gradient, y)

    def _gradient(self, y: Floats) -> tuple[Floats, Floats]:
        size, failure, result = self._inner.size, np.empty(y.shape[1]), np.zeros(y.shape)
        for block in self._blocks(y, 1):
            given = np.empty(len(block.sets))
            for part, failures, slope in self._given(y[:size, block.draws], block):
                given[part] = failures
                owners, firsts = np.unique(block.owners[part], return_index=True)
                total = np.add.reduceat(slope * block.chances[part], firsts, axis=1)
                result[:size, block.draws.start + owners] += total
            failure[block.draws] = block.mean(given)
            self._require_close(failure[block.draws], block.ignored)
            result[size:, block.draws] = spreading.slopes(
                self._masks[block.draws],
                self._cuts,
                block.sets,
                block.chances,
                block.starts,
                given,
                block.table,
            ).T
        return failure, result

    def _likely(self, point: Floats, block: _Block) -> list[tuple[float, Floats, Floats]]:
        """List the sets that have any weight: the chance, the parameters, and 1 for each that is free."""
        order = np.argsort(-block.chances)[: min(np.count_nonzero(block.chances), _MOST_WEIGHED)]
        struck = self._outages.struck(
            point[: self._inner.size, None], np.zeros_like(order), block.sets[order]
        )
        free = np.ones_like(struck)
        free[self._outages.places] = ~self._outages.down(block.sets[order])
        return list(zip(block.chances[order], struck.T.copy(), free.T[:, :, None], strict=True))

    def row_sensitivity(self, point: Floats) -> Floats | None:
        if not self._inner.sequential:
            return None
        likely = self._likely(point, next(self._blocks(point[:, None], 0)))
        total = np.sum([chance * self._inner.sensitivity(x) for chance, x, _ in likely], axis=0)
        return total[len(self._inner.components) :]

    def curvature(self, point: Floats) -> Callable[[Floats], Floats]:
        """Multiply by the Hessian, in its three blocks.

        By slot and set, `shift` is how one more of that shock moves the sets' chances, and `harm` what it
        adds to their failure probabilities. The last set stands for all the cuts. Those give the blocks
        `among` the shocks and `across` shocks and parameters. The parameters' own is the mean over the sets.
        """
        size, block = self._inner.size, next(self._blocks(point[:, None], 2))
        if np.count_nonzero(block.chances) > _MOST_CURVED or len(block.sets) * (size + len(point)) > 5e7:
            raise InputError(
                "The shocks combine in too many ways for second derivatives, which analytic moments need. "
                "The posterior of a fit does not need them."
            )
        parts = list(self._given(point[:size, None], block))
        failures = np.concatenate([*(part[1] for part in parts), [1.0]])
        after = spreading.moves(self._masks[0], self._cuts, block.sets, block.table) % len(failures)
        harm = np.pad(failures[after] - failures[:-1], ((0, 0), (0, 1)))
        arriving = np.array([np.bincount(row, block.chances, len(failures)) for row in after])
        shift = arriving.reshape(harm.shape) - np.append(block.chances, 0.0)
        among, across = shift @ harm.T, shift[:, :-1] @ np.hstack([part[2] for part in parts]).T
        likely = self._likely(point, block)

        def product(directions: Floats) -> Floats:
            own, shocks = directions[:size], directions[size:]
            total = across.T @ shocks
            for chance, x, free in likely:
                total += chance * free * self._inner.curvature(x)(free * own)
            return np.vstack([total, across @ own + among @ shocks])

        return product
