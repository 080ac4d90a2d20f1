"""The curve from complexity and testing to a failure probability (Yerneni, 1989, section 2.2)."""

from __future__ import annotations

import math
import numbers
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError

CONSTANTS = ("range", "scale", "step", "back", "use")


@dataclass(frozen=True, kw_only=True)
class Curve:
    """The constants that place a component on the normal distribution function, and move it.

    A component's failure probability is ``Phi(Phi^-1(scale / 2) + range * d - step * successes + back *
    failures)``, where `d` is its complexity less the mean, over the span from the least to the greatest.

    Attributes
    ----------
    range
        How far apart the simplest and the most complex component start, in standard deviations.
    scale
        Twice the initial failure probability of a component of mean complexity: between 0 and 2.
    step, back
        How far a success moves a component down the curve, and a failure up it, in standard deviations.
    use
        Not in the paper, where it is 0. It adds ``use * u``, where `u` is the logarithm of a component's
        executions less the mean of that. Much-used code often fails less each time from the very start,
        and a fit without this term takes that for growth.

    References
    ----------
    Yerneni (1989), *A Reliability Model Incorporating Software Quality Metrics*, section 2.2.

    Examples
    --------
    >>> curve = br.growth.Curve(range=1.2, scale=0.12, step=0.008, back=0.02)
    >>> curve.failure_probability([10, 20, 30]).round(3).tolist()
    [0.016, 0.06, 0.17]
    """

    range: float
    scale: float
    step: float
    back: float
    use: float = 0.0

    def __post_init__(self) -> None:
        require_constants(asdict(self))

    def failure_probability(
        self, complexity: ArrayLike, successes: ArrayLike = 0, failures: ArrayLike = 0
    ) -> Floats:
        """Give the failure probability of each of a system's components, after so much testing.

        Parameters
        ----------
        complexity
            Of all the components, since each is placed relative to the others.
        successes
            By component, or one number for all. Series are matched by their index, and the result is in the
            order of the first.
        failures
            Likewise.
        """
        measures, passed, failed = matched(complexity, successes, failures)
        if not all(
            x.shape in ((), measures.shape) and (np.isfinite(x) & (x >= 0)).all() for x in (passed, failed)
        ):
            raise InputError("Successes and failures are counts: one for each component, or one for all.")
        return self._at(traits_of(measures, np.broadcast_to(passed + failed, measures.shape)), passed, failed)

    def _at(self, traits: Floats, successes: Any, failures: Any) -> Floats:
        constants = (self.range, ndtri(self.scale / 2), self.step, self.back, self.use)
        return ndtr(position(constants, traits, successes, failures))


def matched(*arguments: ArrayLike) -> list[Floats]:
    """Give arguments as arrays of numbers, with any Series among them in the order of the first."""
    order = next((values.index for values in arguments if isinstance(values, pd.Series)), pd.Index([]))

    def ordered(values: ArrayLike) -> ArrayLike:
        if not isinstance(values, pd.Series) or values.index.equals(order):
            return values
        if order.has_duplicates or len(values) != len(order) or set(values.index) != set(order):
            raise InputError("Series are matched by their index, so each must have the same names, once.")
        return values.reindex(order)

    every = [ordered(values) for values in arguments]
    try:
        return [np.asarray(values, float) for values in every]
    except (TypeError, ValueError) as error:
        raise InputError(f"Expected numbers, as a list, an array or a Series: {error}.") from None


def require_constants(constants: dict[str, float]) -> None:
    """Refuse values that no curve has."""
    for name, value in constants.items():
        if not (isinstance(value, numbers.Real) and abs(value) <= 1e6):
            raise InputError(f"The curve's {name} must be a number from -1e6 to 1e6, not {value!r}.")
    if not 0 < constants.get("scale", 1) < 2:
        raise InputError(f"The curve's scale must lie strictly between 0 and 2, not {constants['scale']!r}.")


def position(constants: Any, traits: Floats, successes: Any, failures: Any) -> Any:
    """Give the abscissa, for arrays or PyTensor variables. The second constant is Phi^-1(scale / 2)."""
    spread, level, step, back, use = constants
    return level + spread * traits[0] + use * traits[1] - step * successes + back * failures


def traits_of(complexity: Floats, executions: Any) -> Floats:
    """Give each component's `d` and `u`, as `Curve` defines them. `u` is 0 for one that never ran."""
    if complexity.ndim != 1 or not len(complexity) or not math.isfinite(span := float(np.ptp(complexity))):
        raise InputError("Complexities must be finite numbers, one for each component.")
    shares = (complexity - complexity.min()) / (span or 1.0)
    ran, logs = executions > 0, np.log(np.where(executions > 0, executions, 1.0))
    return np.array([shares - shares.mean(), (logs - logs.sum() / max(ran.sum(), 1)) * ran])
