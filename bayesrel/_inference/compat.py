"""The differences between PyMC 5 with ArviZ 0.x, and PyMC 6 with ArviZ 1. Nothing else knows them."""

from __future__ import annotations

import importlib
import logging
import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from bayesrel._support.arrays import Floats
from bayesrel._support.process import redirect_caches


@cache
def library(name: str) -> Any:
    """Import ArviZ, PyMC or PyTensor without their announcements, even where home is read-only or full."""
    redirect_caches()
    # Its warning of slow matrix products is for models that have large ones.
    logging.getLogger("pytensor.tensor.blas").setLevel(logging.ERROR)
    # Its warning that no C compiler means slow Python is not so here, where numba takes over.
    logging.getLogger("pytensor.configdefaults").addFilter(lambda record: "g++ not" not in str(record.msg))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        return importlib.import_module(name)


def arviz_is_modern() -> bool:
    """Tell whether the installed ArviZ is 1.0 or later."""
    return not library("arviz").__version__.startswith("0.")


def inference_data(groups: Mapping[str, Any]) -> Any:
    """Wrap xarray datasets as the installed ArviZ's own container."""
    if arviz_is_modern():
        return importlib.import_module("xarray").DataTree.from_dict(dict(groups))
    return library("arviz").InferenceData(**groups)


def datasets(idata: Any) -> dict[str, Any]:
    """Undo `inference_data`, for either container. Anything else has no groups."""
    if hasattr(idata, "children"):
        return {node.relative_to(idata): node.to_dataset() for node in idata.descendants}
    return {name: idata[name] for name in idata.groups()} if hasattr(idata, "add_groups") else {}


def highest_density(draws: Floats, prob: float) -> list[Floats]:
    """Give the lower and the upper ends of ArviZ's highest-density interval for each of (lines, draws)."""
    arviz = library("arviz")
    return list(np.array([arviz.hdi(line, prob) for line in draws]).T)
