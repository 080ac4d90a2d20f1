"""Bayesian reliability of programs and services, from their traces.

The names in `__all__` are the public interface, and everything with a leading underscore is private.
Each is imported on first use, so that counting never loads PyMC.

PYTEST_DONT_REWRITE: the package holds a pytest plugin, so pytest would otherwise rewrite all of it.
"""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from bayesrel import growth, priors, results
    from bayesrel._api import allocate, compare, correlations, load, moments, simulate, solve
    from bayesrel._fit import Fit
    from bayesrel._model import Model
    from bayesrel._public_evidence import Evidence
    from bayesrel._read import explain, read, write_model
    from bayesrel._support.errors import InputError

__all__ = [
    "Evidence",
    "Fit",
    "InputError",
    "Model",
    "allocate",
    "compare",
    "correlations",
    "explain",
    "growth",
    "load",
    "moments",
    "priors",
    "read",
    "results",
    "simulate",
    "solve",
    "write_model",
]

_HOMES = {
    "Evidence": "_public_evidence",
    "Fit": "_fit",
    "InputError": "_support.errors",
    "Model": "_model",
    "allocate": "_api",
    "compare": "_api",
    "correlations": "_api",
    "explain": "_read",
    "load": "_api",
    "moments": "_api",
    "read": "_read",
    "simulate": "_api",
    "solve": "_api",
    "write_model": "_read",
}


def __getattr__(name: str) -> _typing.Any:
    if name in ("growth", "priors", "results"):
        return _importlib.import_module(f"{__name__}.{name}")
    if name == "__version__":
        return _importlib.import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
