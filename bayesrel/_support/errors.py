"""The one error that bad input raises, and help with wording it."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_MOST_LISTED = 12


class InputError(ValueError):
    """Input that can't be used. The message names the file, the place and the cause."""


def listed(names: Iterable[str], most: int = _MOST_LISTED) -> str:
    """Quote names for a message, cutting a long list short."""
    every = list(names)
    text = ", ".join(repr(name) for name in every[:most])
    return text if len(every) <= most else f"{text} and {len(every) - most:,} more"


def suggestion(name: str, valid: Iterable[str], most: int = _MOST_LISTED) -> str:
    """Word the nearest valid name, and the valid names, as sentences that end a message."""
    names = sorted(valid)
    nearest = difflib.get_close_matches(name, names, n=1)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}Valid names: {listed(names, most)}." if names else "There are none to choose from."


def require_choice(what: str, name: str, valid: Iterable[str]) -> None:
    """Refuse a name that is not among the valid ones."""
    names = list(valid)
    if name not in names:
        raise InputError(f"Unknown {what} {name!r}. {suggestion(str(name), names)}")


def require_probability(what: str, value: float) -> None:
    """Refuse a value that is not strictly between 0 and 1."""
    if not 0 < value < 1:
        raise InputError(f"{what} must lie strictly between 0 and 1, such as 0.95, not {value!r}.")


@contextmanager
def about(label: str) -> Iterator[None]:
    """Say which of several inputs any bad input in the block belongs to."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label}: {error}") from error
