"""Check what was asked for, and register the parts that this process needs."""

from __future__ import annotations

import difflib
import importlib.machinery
import importlib.util
import pkgutil
import sys

import pytest

from bayesrel._pytest_plugin.table import Table
from bayesrel._support.errors import InputError, suggestion
from bayesrel._support.files import require_writable


def switch_on(config: pytest.Config) -> None:
    """Record wherever tests run. Under pytest-xdist only the controller writes."""
    packages, out = config.getoption("bayesrel_package"), config.getoption("bayesrel_out")
    if not packages or not out:
        raise pytest.UsageError(
            "Recording visits needs both --bayesrel-package=NAME and --bayesrel-out=FILE."
        )
    if not out.lower().endswith((".csv", ".csv.gz")):
        raise pytest.UsageError(f"--bayesrel-out must end in .csv or .csv.gz, unlike {out!r}.")
    if sys.getprofile() is not None:
        raise pytest.UsageError("Visits can't be recorded under a profiler, since both need sys.setprofile.")
    if any(config.getoption(name, False) for name in ("collectonly", "setuponly", "setupplan", "help")):
        return
    if not hasattr(config, "workerinput"):
        path = config.invocation_params.dir / out
        try:
            require_writable(path)
        except InputError as error:
            raise pytest.UsageError(str(error)) from None
        config.pluginmanager.register(Table(path, packages), "bayesrel-table")
    runs = Runs(packages, every=config.getoption("bayesrel_visits") != "first")
    config.pluginmanager.register(runs, "bayesrel-runs")


def unknown_package(name: str) -> str | None:
    """Say why a name can't be imported, or give None if it can. Nothing is imported to find out."""
    parts, places = name.split("."), None
    for depth, part in enumerate(parts):
        dotted = ".".join(parts[: depth + 1])
        if dotted in sys.modules:
            places = list(getattr(sys.modules[dotted], "__path__", []))
            continue
        if depth:
            spec = importlib.machinery.PathFinder.find_spec(part, places)
        else:
            spec = importlib.util.find_spec(part) if part else None
        if spec is None:
            prefix = dotted.removesuffix(part)
            names = {module.name for module in pkgutil.iter_modules(places, prefix)}
            hint = suggestion(dotted, names) if depth else _nearest(dotted, names)
            return f"--bayesrel-package: there is no module {dotted!r} to import. {hint}"
        places = list(spec.submodule_search_locations or [])
    return None


def _nearest(name: str, names: set[str]) -> str:
    close = difflib.get_close_matches(name, names | set(sys.modules), n=1)
    return f"Did you mean {close[0]!r}?" if close else "Give the name that follows `import`."
