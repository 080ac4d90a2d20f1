"""E-values for failure probabilities: likelihood ratios, averaged over the alternatives to a hypothesis.

While the hypothesis holds, each is a nonnegative supermartingale in the runs. By Ville's inequality, the
chance that it ever reaches 1/a is at most a, however often it is looked at. All are given as logarithms,
and counts need not be whole.

References
----------
Robbins (1970), *Statistical Methods Related to the Law of the Iterated Logarithm*.
Ramdas, Grünwald, Vovk and Shafer (2023), *Game-Theoretic Statistics and Safe Anytime-Valid Inference*.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_REACH = 45.0  # In the likelihood's own scale. Past it, less than exp(-40) of the integral is left.
_NEAR = 10.0
_ALMOST_1 = 1 - 2.0**-50


class Outcomes(NamedTuple):
    """Failed and clean runs."""

    failed: float
    clean: float


def log_e_below(runs: Outcomes, limit: float) -> float:
    """Weigh the evidence that the failure probability is below `limit`.

    The alternatives are uniform below it, so with f failed and s clean runs and the limit p, the e-value is
    ``I_p(f + 1, s + 1) B(f + 1, s + 1) / (p^(f + 1) (1 - p)^s)``.
    """
    return _log_mean_ratio(runs, limit, 0.0, limit)


def log_e_above(runs: Outcomes, limit: float) -> float:
    """Weigh the evidence that it is above `limit`. Half the alternatives are within ten times the limit."""
    halves = [_log_mean_ratio(runs, limit, limit, top) for top in (min(_NEAR * limit, 1.0), 1.0)]
    return float(np.logaddexp.reduce(halves)) - math.log(2)


def _log_mean_ratio(runs: Outcomes, null: float, low: float, high: float) -> float:
    """Average the likelihood ratio against `null` over failure probabilities from `low` to `high`.

    The closed form underflows and cancels at large counts. The integrand is log-concave, so Gauss-Legendre
    quadrature on each side of its peak does neither.
    """
    failed, clean = runs
    total = failed + clean
    peak = min(max(failed / total if total else null, low), high)
    slope = (failed and failed / peak) - (clean and clean / max(1 - peak, 1 - _ALMOST_1))
    scale = math.sqrt((failed + 1) * (clean + 1) / (total + 2) ** 3)
    reach = _REACH / max(1 / scale, abs(slope))
    widths = np.array([[max(low - peak, -reach)], [min(high - peak, reach)]])
    widths = widths[widths[:, 0] != 0]
    shift = (peak - null) + widths * (_NODES + 1) / 2
    with np.errstate(divide="ignore"):
        logs = special.xlog1py(failed, np.maximum(shift / null, -1))
        logs += special.xlog1py(clean, np.maximum(-shift / (1 - null), -1))
    logs += np.log(np.abs(widths) * _WEIGHTS / 2 / (high - low))
    return float(np.logaddexp.reduce(logs, axis=None))


def log_e_ratio(a: Outcomes, b: Outcomes, ratio: float) -> tuple[float, float]:
    """Weigh the evidence that B fails less than `ratio` times as often as A, and that it fails more.

    At that ratio, a failure is B's with a probability that follows from the arms' shares of the traffic. So
    the failures alone are tested, and the shares must be constant.
    """
    share = min(ratio * sum(b) / (ratio * sum(b) + sum(a)), _ALMOST_1)
    failures = Outcomes(b.failed, a.failed)
    return log_e_below(failures, share), log_e_above(failures, share)


def log_e_margin(a: Outcomes, b: Outcomes, ratio: float, margin: float) -> tuple[float, float]:
    """Weigh the evidence that B's failure probability is below `ratio` times A's plus `margin`, and above.

    Given A's true failure probability, the product of the arms' own e-values is one too, however their runs
    are interleaved. So its least value over all that A's might be is valid.
    """
    top = min((1 - margin) / ratio, 1.0)

    def least(of_a: Callable[[Outcomes, float], float], of_b: Callable[[Outcomes, float], float]) -> float:
        def product(logit: float) -> float:
            baseline = top * float(special.expit(logit))
            return of_a(a, baseline) + of_b(b, min(ratio * baseline + margin, _ALMOST_1))

        return _minimum(product, np.linspace(-60.0, 30.0, 91))

    return least(log_e_above, log_e_below), least(log_e_below, log_e_above)


def _minimum(function: Callable[[float], float], grid: np.ndarray) -> float:
    """Search a grid, and then ever finer ones about its lowest point: large counts make a narrow valley."""
    while True:
        values = np.array([function(point) for point in grid])
        best = int(values.argmin())
        low, high = max(best - 1, 0), min(best + 1, len(grid) - 1)
        if max(values[low], values[high]) - values[best] < 1e-3 or grid[high] - grid[low] < 1e-12:
            return float(values[best])
        grid = np.linspace(grid[low], grid[high], 9)
