"""A straight-line program of products, sums and quotients, replayed on lanes of draws and in reverse.

Nothing is subtracted, so small probabilities keep their relative precision. A stretch of the tape may feed
its results back to its inputs, and is then repeated to its fixed point.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bayesrel._support.arrays import Ints
from bayesrel._support.errors import InputError
from bayesrel._support.jit import array_steps, compiled

ZERO, ONE = 0, 1
"""The slots of these constants."""
_PRODUCT, _QUOTIENT = 0, 1
_TOLERANCE = 1e-15
_PLAIN_STEPS = 200_000
_MOST_ROUNDS = 200_000


class Stretch(NamedTuple):
    """Steps, each (kind, result, a, b, c); and the slots that are read back, with their results."""

    steps: Ints
    inputs: Ints
    results: Ints


@dataclass
class Tape:
    """Values live in numbered slots, and each step writes a slot of its own.

    An operand `a` or `c` carries blame, and `b` only weighs it: see `backward`.
    """

    slots: int = 2
    constants: dict[int, float] = field(default_factory=lambda: {ZERO: 0.0, ONE: 1.0})
    stretches: list[Stretch] = field(default_factory=list)
    _steps: list[tuple[int, int, int, int, int]] = field(default_factory=list)

    def reserve(self, count: int) -> int:
        """Give the first of some new slots."""
        self.slots += count
        return self.slots - count

    def constant(self, value: float) -> int:
        """Give a slot that starts with this value."""
        self.constants[self.slots] = value
        return self.reserve(1)

    def product(self, a: int, b: int, c: int = ZERO) -> int:
        """Give the slot of ``a * b + c``."""
        if a == ZERO or b == ZERO:
            return c
        if c == ZERO and ONE in (a, b):
            return a if b == ONE else b
        self._steps.append((_PRODUCT, self.slots, a, b, c))
        return self.reserve(1)

    def quotient(self, a: int, b: int, rest: int = -1) -> int:
        """Give the slot of ``a / b``, or 0 where `b` is. If given, `rest` is a slot that holds ``1 - b``."""
        self._steps.append((_QUOTIENT, self.slots, a, b, rest))
        return self.reserve(1)

    def close(self, feedback: dict[int, int] | None = None) -> None:
        """End a stretch. `feedback` gives the result that each of some slots takes for the next round."""
        if self._steps:
            pairs = np.array(list((feedback or {}).items()), np.int64).reshape(-1, 2).T.copy()
            self.stretches.append(Stretch(np.array(self._steps, np.int64), *pairs))
            self._steps = []

    def blank(self, lanes: int, dtype: Any = np.float64) -> Any:
        """Give memory for so many draws, (slots, lanes), with the constants in place."""
        values = np.zeros((self.slots, lanes), dtype)
        values[list(self.constants)] = np.array(list(self.constants.values()))[:, None]
        return values

    def affected_by(self, slots: list[int]) -> tuple[list[Stretch], Ints]:
        """Give the steps that depend on some slots, and every slot that does."""
        changed, found = np.zeros(self.slots, bool), []
        changed[slots] = True
        for stretch in self.stretches:
            chosen = _spread(stretch.steps, changed)
            if len(stretch.inputs) and chosen.any():
                changed[stretch.inputs] = changed[stretch.steps[:, 1]] = True
                found.append(stretch)
            elif chosen.any():
                found.append(stretch._replace(steps=stretch.steps[chosen]))
        return found, np.flatnonzero(changed)

    def forward(self, values: Any, stretches: list[Stretch] | None = None, leaky: bool = False) -> None:
        """Fill in the results. With `leaky`, probability that is missing from the inputs stays missing."""
        for steps, inputs, results in self.stretches if stretches is None else stretches:
            if not len(inputs):
                _forward(steps, values, leaky)
                continue
            values[inputs] = np.array([self.constants[slot] for slot in inputs.tolist()])[:, None]
            for _ in range(_MOST_ROUNDS):
                _forward(steps, values, leaky)
                settled = _negligible(values[results] - values[inputs], values[results])
                values[inputs] = values[results]
                if settled:
                    break
            else:
                raise InputError(_ENDLESS)

    def backward(self, values: Any, result: int, blame: bool = False) -> Any:
        """Give the derivative of a result by each input slot.

        With `blame`, operands `b` are held constant. The result is then linear in the inputs that carry
        blame, and each one's value times its derivative is its exact part.
        """
        slopes = np.zeros(values.shape, values.dtype)
        slopes[result] = 1
        for steps, inputs, results in reversed(self.stretches):
            total = np.zeros_like(slopes[inputs])
            for _ in range(_MOST_ROUNDS):
                slopes[results] += slopes[inputs]
                slopes[inputs] = 0
                _backward(steps, values, slopes, blame)
                if not len(inputs) or _negligible(slopes[inputs], total := total + slopes[inputs]):
                    break
            else:
                raise InputError(_ENDLESS)
        return slopes


_ENDLESS = "Components call one another in a cycle that hardly ever ends, so the call model has no solution."


def _negligible(change: Any, whole: Any) -> bool:
    """Compare real parts one by one, and imaginary parts, which may cancel, with their lane's largest."""
    small = np.abs(change.real) <= _TOLERANCE * np.abs(whole.real) + 1e-300
    if np.iscomplexobj(change):
        small &= np.abs(change.imag) <= 100 * _TOLERANCE * np.abs(whole.imag).max(axis=0) + 1e-300
    return bool(small.all())


@compiled(5 * _PLAIN_STEPS)
def _spread(steps: Any, changed: Any) -> Any:
    chosen = np.zeros(len(steps), np.bool_)
    for i in range(len(steps)):
        if changed[steps[i, 2]] or changed[steps[i, 3]] or changed[max(steps[i, 4], ZERO)]:
            chosen[i] = changed[steps[i, 1]] = True
    return chosen


def _plain_forward(steps: Any, values: Any, leaky: bool) -> None:
    for kind, result, a, b, c in steps.tolist():
        if kind == _PRODUCT:
            values[result] = values[a] * values[b] + values[c]
        else:
            divisor = 1 - values[c] if leaky and c >= 0 else values[b]
            values[result] = np.where(divisor != 0, values[a] / divisor, 0)


@compiled(_PLAIN_STEPS, array_steps, _plain_forward)
def _forward(steps: Any, values: Any, leaky: bool) -> None:
    for i in range(len(steps)):
        result, a, b, c = values[steps[i, 1]], values[steps[i, 2]], values[steps[i, 3]], values[steps[i, 4]]
        if steps[i, 0] == _PRODUCT:
            for lane in range(len(result)):
                result[lane] = a[lane] * b[lane] + c[lane]
        else:
            for lane in range(len(result)):
                divisor = 1 - c[lane] if leaky and steps[i, 4] >= 0 else b[lane]
                result[lane] = a[lane] / divisor if divisor != 0 else 0


def _plain_backward(steps: Any, values: Any, slopes: Any, blame: bool) -> None:
    weighs = 0.0 if blame else 1.0
    for kind, result, a, b, c in reversed(steps.tolist()):
        slope = slopes[result].copy()
        slopes[result] = 0
        if kind == _PRODUCT:
            slopes[a] += slope * values[b]
            slopes[b] += weighs * slope * values[a]
            slopes[c] += slope
        else:
            slopes[a] += np.where(values[b] != 0, slope / values[b], 0)
            slopes[b] -= np.where(values[b] != 0, weighs * slope * values[result] / values[b], 0)


@compiled(_PLAIN_STEPS / 2, array_steps, _plain_backward)
def _backward(steps: Any, values: Any, slopes: Any, blame: bool) -> None:
    weighs = 0.0 if blame else 1.0
    for i in range(len(steps) - 1, -1, -1):
        result, a, b, c = steps[i, 1], steps[i, 2], steps[i, 3], steps[i, 4]
        for lane in range(values.shape[1]):
            slope = slopes[result, lane]
            slopes[result, lane] = 0
            if steps[i, 0] == _PRODUCT:
                slopes[a, lane] += slope * values[b, lane]
                slopes[b, lane] += weighs * slope * values[a, lane]
                slopes[c, lane] += slope
            elif values[b, lane] != 0:
                slopes[a, lane] += slope / values[b, lane]
                slopes[b, lane] -= weighs * slope * values[result, lane] / values[b, lane]
