"""What an allocation problem states. Amounts are fractions, so 0.1 + 0.2 fits a budget of 0.3."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction

from bayesrel._evidence.declared import BetaPrior, Known


@dataclass(frozen=True)
class Option:
    """A kind of unit, and how much of each resource one unit uses.

    Options with the same `kind` share one unknown reliability, in whichever subsystem they stand.
    """

    name: str
    kind: str
    belief: Known | BetaPrior
    uses: Mapping[str, Fraction]


@dataclass(frozen=True)
class Subsystem:
    """From `least` to `most` units, of which `needed` must work. With no `most`, the budget is the limit."""

    name: str
    options: tuple[Option, ...]
    least: int
    most: int | None
    needed: int = 1


@dataclass(frozen=True)
class Goal:
    """The limits, and what to aim for within them.

    Attributes
    ----------
    resources
        Everything that is used, whether or not it has a limit in `budget`.
    allowed_failure, minimize
        One less the target reliability, and the resource to spend least of in reaching it. Without a
        target, the aim is the greatest reliability.
    """

    resources: tuple[str, ...]
    budget: Mapping[str, Fraction]
    allowed_failure: float | None = None
    minimize: str | None = None


@dataclass(frozen=True)
class RedundancyProblem:
    """Subsystems in series, each to be filled with redundant units."""

    subsystems: tuple[Subsystem, ...]
    goal: Goal
    mixing: bool = False


@dataclass(frozen=True)
class Improvement:
    """Work that turns a component's failure probability, or rate, `q` into ``factor * q + value``."""

    component: str
    name: str
    factor: float
    value: float
    is_rate: bool
    uses: Mapping[str, Fraction]


@dataclass(frozen=True)
class ImprovementProblem:
    """Improvements on offer for the components of some model. A component takes at most one."""

    improvements: tuple[Improvement, ...]
    goal: Goal


@dataclass(frozen=True)
class CostCurve:
    """By its `form`: ``-scale log q`` (logarithmic), ``scale q^-power`` (inverse) or ``scale r^power``."""

    form: str
    scale: float
    power: float = 1.0


@dataclass(frozen=True)
class Curve:
    """What a component's reliability costs in each resource. A function takes that reliability."""

    component: str
    costs: Mapping[str, CostCurve | Callable[[float], float]]
    least_failure: float = 0.0


@dataclass(frozen=True)
class CurveProblem:
    """Components of some model whose reliabilities can be raised by any amount, at a cost."""

    curves: tuple[Curve, ...]
    goal: Goal


Problem = RedundancyProblem | ImprovementProblem | CurveProblem
