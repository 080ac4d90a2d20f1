"""Results as plain dictionaries and lists, which is what `to_dict` gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any

from bayesrel._inference.summary import Summary, complement


def plain(value: Any) -> Any:
    """Copy a value in depth. A dataclass with no `to_dict` of its own becomes its `fields`."""
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if is_dataclass(value):
        return plain(fields(value))
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, tuple | list) else value


def fields(result: Any) -> dict[str, Any]:
    """Give a dataclass's values by name; those that are private in Python, without their underscore."""
    return {name.lstrip("_"): value for name, value in vars(result).items()}


def both_ways(failure: Summary) -> dict[str, Any]:
    """Give the summary of a failure probability, after that of the reliability."""
    return {"reliability": complement(failure).to_dict(), "failure_probability": failure.to_dict()}
