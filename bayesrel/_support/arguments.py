"""How advice names an argument: as Python spells it, unless the command line has lent its flags."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Value = str | bool | None
Spelling = Callable[[str, Value], str]

_SWITCHES: dict[str | None, Value] = {"True": True, "False": False}


def _in_python(name: str, value: Value) -> str:
    if value is None:
        return f"`{name}`"
    if name == "columns":  # A mapping, whose entry the command line spells ROLE=NAME.
        role, _, column = str(value).partition("=")
        return f'`columns={{"{role}": "{column}"}}`'
    return f'`{name}="{value}"`' if isinstance(value, str) and not value.isdigit() else f"`{name}={value}`"


_spellings: list[Spelling] = [_in_python]
"""The last is in force. It is not a context variable, since threads that read files give advice too."""


def argument(name: str, value: Value = None) -> str:
    """Name an argument, with a value if one is advised: ``prior="jeffreys"``, or ``--prior jeffreys``."""
    return _spellings[-1](name, value)


def call(function: str, command: str) -> str:
    """Name a feature by its function in Python, and by its command on the command line."""
    return f"`bayesrel {command}`" if len(_spellings) > 1 else f"`{function}`"


def advice(template: str) -> str:
    """Fill in each ``{name}`` and ``{name=value}`` of our own text. A user's text never goes through this."""
    return re.sub(
        r"\{(\w+)(?:=([^{}]+))?\}",
        lambda found: argument(found[1], _SWITCHES.get(found[2], found[2])),
        template,
    )


def spelling() -> Spelling:
    """Give the spelling in force, to hand to another process."""
    return _spellings[-1]


@contextmanager
def spelled_by(spelling: Spelling) -> Iterator[None]:
    """Name arguments in another way within the block."""
    _spellings.append(spelling)
    try:
        yield
    finally:
        _spellings.pop()
