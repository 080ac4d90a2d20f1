"""Run our own Markov chains with as many steps between draws as the posterior turns out to need."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from bayesrel._inference.compat import convergence
from bayesrel._support.arrays import Floats

_EFFICIENCY = 0.35
"""The effective sample size to reach, as a share of the draws. R-hat is then well below 1.01."""
_FEWEST_DRAWS = 50
_MOST_WATCHED = 60


def thinned(run: Callable[[int], Floats], chains: int, steps: int, most_steps: int) -> Floats:
    """Call `run`, which carries the chains on with so many steps a draw, until they mix or reach the limit.

    It gives (variables, draws). The draws of the earlier calls serve as warm-up.
    """
    while True:
        drawn = run(steps)
        if steps >= most_steps or drawn.shape[1] < _FEWEST_DRAWS * chains:
            return drawn
        efficiency = _efficiency(drawn, chains)
        if efficiency >= _EFFICIENCY:
            return drawn
        steps = min(math.ceil(steps * np.clip(1.4 * _EFFICIENCY / efficiency, 2, 8)), most_steps)


def _efficiency(drawn: Floats, chains: int) -> float:
    """Give the least effective share of the draws, among the variables that move most slowly."""
    varying = drawn[np.ptp(drawn, axis=1) > 0]
    above = varying > np.median(varying, axis=1, keepdims=True)
    slowest = np.argsort((above[:, 1:] != above[:, :-1]).sum(axis=1))[:_MOST_WATCHED]
    sizes = [size for row in varying[slowest] for size in convergence(row.reshape(chains, -1))[1:]]
    return float(np.fmin.reduce([drawn.shape[1], *sizes]) / drawn.shape[1])
