"""Run our own Markov chains with as many steps between draws as the posterior turns out to need."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from bayesrel._inference.convergence import convergence
from bayesrel._inference.diagnostics import MOST_R_HAT
from bayesrel._support.arrays import Floats

_EFFICIENCY = 0.15
"""The effective sample size to reach, as a share of the draws."""
_AIM = 0.45
"""With this share, R-hat is all but surely below 1.01 at 1,000 draws a chain."""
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
        r_hat, efficiency = _mixing(drawn, chains)
        if efficiency >= _AIM or (efficiency >= _EFFICIENCY and r_hat <= MOST_R_HAT):
            return drawn
        steps = min(math.ceil(steps * np.clip(2 * _EFFICIENCY / efficiency, 2, 8)), most_steps)


def _mixing(drawn: Floats, chains: int) -> tuple[float, float]:
    """Give the worst R-hat and effective share of the draws, among the variables that move most slowly."""
    varying = drawn[np.ptp(drawn, axis=1) > 0]
    above = varying > np.median(varying, axis=1, keepdims=True)
    slowest = np.argsort((above[:, 1:] != above[:, :-1]).sum(axis=1))[:_MOST_WATCHED]
    found = [convergence(row.reshape(chains, -1)) for row in varying[slowest]]
    r_hat, *sizes = np.array([(1.0, drawn.shape[1], drawn.shape[1]), *found]).T
    return float(np.nanmax(r_hat)), float(np.nanmin(sizes) / drawn.shape[1])
