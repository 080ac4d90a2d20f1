"""Run PyMC's NUTS on any model: quietly, reproducibly, and all of it or not at all."""

from __future__ import annotations

import gc
import logging
import multiprocessing
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrel._inference.compat import library
from bayesrel._support.arrays import Floats
from bayesrel._support.process import processors
from bayesrel._support.progress import watched

_TARGETS = (0.9, 0.99)
"""NUTS aims at the first rate of acceptance, and starts again with the next if it diverges."""


@dataclass(frozen=True)
class Trace:
    """What NUTS drew: variables as (chains, draws, ...), and its statistics as (chains, draws)."""

    values: dict[str, Floats]
    stats: dict[str, Any]

    def flat(self, name: str) -> Floats:
        """Give a variable with the draws of all chains on its last axis."""
        values = self.values[name]
        return np.ascontiguousarray(np.moveaxis(values.reshape(-1, *values.shape[2:]), 0, -1))


def run_nuts(
    model: Any, *, draws: int, tune: int, chains: int, seed: int, progressbar: bool, extra: Sequence[str] = ()
) -> Trace:
    """Run NUTS, keeping the free variables and the deterministic ones named in `extra`."""
    names = [*(variable.name for variable in model.free_RVs), *extra]
    # With no C compiler PyTensor 2 falls back on Python, hundreds of times slower. numba needs none.
    compiling = None if library("pytensor").config.cxx else {"mode": "NUMBA"}
    # A worker of `multiprocessing.Pool` may start no process of its own.
    cores = 1 if multiprocessing.current_process().daemon else min(chains, processors())
    for target in _TARGETS:
        with _quiet(), _brisk(), _interrupted_in_tuning():
            idata = library("pymc").sample(
                draws,
                tune=tune,
                chains=chains,
                cores=cores,
                random_seed=seed,
                target_accept=target,
                model=model,
                var_names=names,
                nuts_sampler="pymc",
                compile_kwargs=compiling,
                progressbar=progressbar and watched(),
                compute_convergence_checks=False,
            )
        sizes = idata["posterior"].sizes
        if (sizes["chain"], sizes["draw"]) != (chains, draws):  # PyMC swallows an interrupt.
            raise KeyboardInterrupt
        stats = {
            name: array.values for name, array in idata["sample_stats"].data_vars.items() if array.ndim == 2
        }
        if not stats["diverging"].any():
            break
    # Clock readings would make two fits with one seed differ.
    stats = {name: values for name, values in stats.items() if "perf_" not in name and "time" not in name}
    return Trace({name: idata["posterior"][name].values for name in names}, stats)


@contextmanager
def _interrupted_in_tuning() -> Iterator[None]:
    """PyMC swallows an interrupt, and fails if it has no draw yet. Raise the interrupt in place of that."""
    try:
        yield
    except ValueError as error:
        if str(error).startswith(("Not enough samples", "No traces")):
            raise KeyboardInterrupt from None
        raise


@contextmanager
def _brisk() -> Iterator[None]:
    """Save a third of the set-up, which goes on collecting garbage and noting each node's origin."""
    thresholds = gc.get_threshold()
    gc.set_threshold(thresholds[0] and max(thresholds[0], 500_000), *thresholds[1:])
    try:
        with library("pytensor").config.change_flags(traceback__limit=0):
            yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def _quiet() -> Iterator[None]:
    """Keep PyMC's commentary out, since the diagnostics say what matters, and its bar off standard output."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(), redirect_stdout(sys.stderr):
            warnings.simplefilter("ignore", RuntimeWarning)
            warnings.filterwarnings("ignore", message=".*(BLAS|fork|object mode).*")
            yield
    finally:
        logger.setLevel(level)
