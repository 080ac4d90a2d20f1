"""Dictionaries that can't change, and grouping by key."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn, TypeVar

K = TypeVar("K")
V = TypeVar("V")


class Frozen(dict[K, V]):
    """A dictionary that refuses changes. Unlike a mapping proxy, it can be sent to a worker."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("Evidence is immutable: add other evidence to it instead.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse  # type: ignore[assignment]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


class Tally(Frozen[K, int]):
    """Whole-number counts by key. An absent key counts 0; a key kept at 0 is possible but unseen."""

    def __missing__(self, key: K) -> int:
        return 0

    def __add__(self, other: Mapping[K, int]) -> Tally[K]:
        return Tally.summed((self, other))

    @staticmethod
    def summed(parts: Iterable[Mapping[K, int]]) -> Tally[K]:
        """Add any number of tallies in one pass."""
        total: dict[K, int] = {}
        for part in parts:
            if not total:
                total.update(part)
                continue
            for key, count in part.items():
                total[key] = total.get(key, 0) + count
        return Tally(total)


def grouped(pairs: Iterable[tuple[K, V]]) -> dict[K, list[V]]:
    """List the values of each key."""
    groups = defaultdict(list)
    for key, value in pairs:
        groups[key].append(value)
    return dict(groups)
