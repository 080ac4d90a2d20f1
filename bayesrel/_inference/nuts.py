"""Run PyMC's NUTS on any model: quietly, reproducibly, and all of it or not at all."""

from __future__ import annotations

import gc
import logging
import multiprocessing
import re
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np

from bayesrel._inference.compat import datasets, library
from bayesrel._inference.settings import Sampling
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError
from bayesrel._support.process import processors
from bayesrel._support.progress import in_notebook, paused, progress, watched

_TARGETS = (0.9, 0.99)
"""NUTS aims at the first rate of acceptance, and starts again with the next if it diverges."""


@dataclass(frozen=True)
class Trace:
    """What NUTS drew: variables as (chains, draws, ...), and its statistics as (chains, draws)."""

    values: dict[str, Floats]
    stats: dict[str, Any]
    groups: dict[str, Any]

    def flat(self, name: str) -> Floats:
        """Give a variable with the draws of all chains on its last axis."""
        values = self.values[name]
        return np.ascontiguousarray(np.moveaxis(values.reshape(-1, *values.shape[2:]), 0, -1))


def run_nuts(model: Any, sampling: Sampling, progressbar: bool, extra: Sequence[str] = ()) -> Trace:
    """Run NUTS, keeping the free variables and the deterministic ones named in `extra`."""
    names = [*(variable.name for variable in model.free_RVs), *extra]
    chosen = sampling.nuts_sampler
    if chosen != "pymc" and not find_spec(chosen):
        raise InputError(f"The sampler {chosen} is not installed. Run `pip install {chosen}`.")
    # With no C compiler PyTensor 2 falls back on Python, hundreds of times slower. numba needs none.
    compiling = {} if chosen != "pymc" or library("pytensor").config.cxx else {"mode": "NUMBA"}
    cores = sampling.cores or min(sampling.chains, processors())
    for target in _TARGETS if sampling.target_accept is None else (sampling.target_accept,):
        with quiet(), _brisk(), _interrupted_in_tuning(), _shown(sampling, progressbar) as shown:
            idata = library("pymc").sample(
                sampling.draws,
                tune=sampling.tune,
                chains=sampling.chains,
                # A worker of `multiprocessing.Pool` may start no process of its own.
                cores=1 if multiprocessing.current_process().daemon else cores,
                random_seed=sampling.seed,
                target_accept=target,
                model=model,
                var_names=names,
                nuts_sampler=chosen,
                compile_kwargs=compiling or None,
                compute_convergence_checks=False,
                **shown,
            )
        groups = datasets(idata)
        sizes = groups["posterior"].sizes
        if (sizes["chain"], sizes["draw"]) != (sampling.chains, sampling.draws):
            raise KeyboardInterrupt  # PyMC swallowed it.
        stats = statistics(groups)
        if not np.any(stats.get("diverging")):
            break
    return Trace({name: groups["posterior"][name].values for name in names}, stats, groups)


def statistics(groups: Mapping[str, Any]) -> dict[str, Any]:
    """Give a sampler's figures for each draw, but not clock readings, by which two fits would differ."""
    return {
        name: array.values
        for name, array in groups.get("sample_stats", {}).items()
        if array.dims == ("chain", "draw")
        and array.dtype.kind in "biuf"
        and not re.search("perf_|time", name)
    }


@contextmanager
def _shown(sampling: Sampling, progressbar: bool) -> Iterator[dict[str, Any]]:
    """Give the arguments by which PyMC shows progress. In a notebook its own bar would ask for ipywidgets."""
    if not (progressbar and in_notebook() and sampling.nuts_sampler == "pymc"):
        with paused() if progressbar else nullcontext():
            yield {"progressbar": progressbar and watched()}
        return
    with progress("Sampling", sampling.chains * (sampling.tune + sampling.draws)) as advance:
        yield {"progressbar": False, "callback": lambda **_: advance(1)}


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
def quiet() -> Iterator[None]:
    """Keep PyMC's commentary out, since the diagnostics say what matters, and its bar off standard output."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(), redirect_stdout(sys.stderr):
            warnings.simplefilter("ignore", RuntimeWarning)
            warnings.filterwarnings("ignore", message=".*(BLAS|fork|object mode|not enough devices).*")
            yield
    finally:
        logger.setLevel(level)
