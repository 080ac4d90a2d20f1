"""Times and durations, as nanoseconds.

How to read a column is settled by facts gathered from all of it, so that neither the order of rows nor
their split into files can matter. Facts are short strings, and add as sets do.
"""

from __future__ import annotations

import re
from collections.abc import Set
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesrel._support.arguments import advice
from bayesrel._readers.tables import dates, numerals
from bayesrel._readers.tables.base import BadCell, as_text, converted, first

UNITS = {
    name: nanoseconds
    for nanoseconds, names in (
        (1, "ns nano nanos nanoseconds"),
        (10**3, "us μs µs micro micros microseconds"),
        (10**6, "ms msec milli millis milliseconds"),
        (10**9, "s sec secs seconds"),
        (60 * 10**9, "min mins minutes"),
        (3600 * 10**9, "h hours"),
    )
    for name in names.split()
}
_LATEST = 9e18
_EARLIEST_EPOCH = 6e17  # 1989.
_NUMBER = (
    r"^[+\-\x{2212}]?([\pN' \x{a0}\x{202f}]*[.,]?\pN*|\d{1,3}([.,]\d{3})+([.,]\d+)?)"
    r"([eE][+-]?\d+)? ?([a-zµμ]+)?$"
)
_BLANKS = ("", "null", "NULL", "None", "NaN", "nan", "NaT", "NA", "N/A", "n/a", "\\N", "-")


@dataclass(frozen=True)
class Clock:
    """How to read the times of a table. Without a `unit`, each number's size tells which epoch it is."""

    unit: int | None
    mark: str = "?"
    day_first: bool | None = None

    @staticmethod
    def of(facts: Set[str], separator: str | None) -> Clock:
        """Settle it from the facts of all the rows."""
        units = [int(fact.removeprefix("unit ")) for fact in facts if fact.startswith("unit ")]
        unit = None if len(units) > 1 and "counter" not in facts else min(units, default=UNITS["s"])
        return Clock(unit, numerals.decimal_mark(facts, separator), dates.day_first(facts))


def survey(cells: pa.Array) -> set[str]:
    """Gather the facts of some times."""
    if cells.null_count == len(cells):
        return set()
    if pa.types.is_temporal(cells.type):
        return {"filled"}
    if _is_numeric(cells):
        return _sizes(cells.drop_null().to_numpy())
    texts = _texts(cells).drop_null()
    if (whole := _integers(texts)) is not None:
        return _sizes(whole.to_numpy())
    if dates.iso(texts) is not None:
        return {"filled"} | dates.zones(texts[:1])
    numeric = pc.match_substring_regex(texts, _NUMBER)
    numbers, others = texts.filter(numeric), texts.filter(pc.invert(numeric))
    bare = numbers.filter(pc.match_substring_regex(numbers, r"\pN$"))
    facts = {"filled"} | numerals.marks(numbers) | dates.survey(others)
    facts.update(["pointed"] if pc.any(pc.match_substring(numbers, ".")).as_py() else [])
    try:
        return facts | _sizes(bare.cast(pa.float64()).to_numpy())
    except pa.ArrowInvalid:
        return facts | _sizes(np.array([_size(text) for text in bare.unique().to_pylist()]))


def _size(text: str) -> float:
    for mark in ("?", ","):
        try:
            return float(numerals.parse_number(text, mark))
        except ValueError:
            continue
    return np.nan


def _sizes(numbers: Any) -> set[str]:
    sizes = np.abs(numbers[np.isfinite(numbers)].astype(float))
    if not len(sizes):
        return set()
    if _unit_of(sizes.min()) == _unit_of(sizes.max()):
        sizes = sizes.min(keepdims=True)
    units = _unit_of(sizes)
    # Too large for seconds, yet no date: a counter of some finer unit, which all values must then share.
    counter = {"counter"} if ((sizes * units < _EARLIEST_EPOCH) & (units < UNITS["s"])).any() else set()
    return {"filled", "number"} | counter | {f"unit {unit}" for unit in np.unique(units)}


def _unit_of(sizes: Any) -> Any:
    """Give the largest unit, from seconds down, in which a number is a time that 64 bits can hold."""
    return np.array([10**9, 10**6, 10**3, 1])[np.searchsorted([9e9, 9e12, 9e15], sizes, side="right")]


def nanoseconds(cells: pa.Array, clock: Clock, duration: bool = False) -> pa.Array:
    """Read times, or durations, with null where a cell is blank."""
    if pa.types.is_temporal(cells.type):
        return dates.typed(cells)
    if _is_numeric(cells):
        numbers = cells.fill_null(0).to_numpy()
        absent = cells.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)
        if pa.types.is_integer(cells.type):
            return _scaled(numbers, 0.0, absent, clock)
        fraction, whole = np.modf(np.where(absent, 0, numbers).astype(float))
        return _scaled(whole, fraction, absent, clock)
    texts = _texts(cells)
    if (whole := _integers(texts)) is not None:
        return nanoseconds(whole, clock)
    if not duration and (stamps := dates.iso(texts)) is not None:
        return stamps
    if clock.mark and (plain := _decimals(texts, clock)) is not None:
        return plain
    return converted(texts.fill_null(""), lambda text: one_time(text, clock, duration), pa.int64())


def one_time(text: str, clock: Clock, duration: bool = False) -> int | None:
    """Read one cell: a number, with or without its unit, or a date. Raises ValueError with the cause."""
    if not text:
        return None
    numerals.require_short(text)
    found = re.fullmatch(r"(.*\d) ?([a-zµμ]+)", text)
    digits, unit = (found[1], UNITS[found[2]]) if found and found[2] in UNITS else (text, clock.unit)
    try:
        number = numerals.parse_number(digits, clock.mark)
    except ValueError as error:
        if "ambiguous" in str(error) or (duration and ":" not in text):
            raise
        return dates.parse(text, clock.day_first)
    unit = unit or int(_unit_of(float(abs(number))))
    if abs(number * unit) >= _LATEST:
        raise ValueError(_out_of_range(text))
    return round(number * unit)


def _out_of_range(value: Any) -> str:
    return f"{value} is out of range for a time. " + advice("Give the column's unit, as in {columns=duration_ns=NAME}.")


def _scaled(whole: Any, fraction: Any, absent: Any, clock: Clock) -> pa.Array:
    sizes = np.abs(whole.astype(float))
    unit = clock.unit or _unit_of(sizes)
    if (index := first(sizes * unit >= _LATEST)) >= 0:
        raise BadCell(index, _out_of_range(whole[index]))
    total = whole.astype(np.int64) * unit + np.rint(fraction * unit).astype(np.int64)
    return pa.array(total, mask=absent if absent.any() else None)


def _decimals(texts: pa.Array, clock: Clock) -> pa.Array | None:
    """Read unsigned decimals, keeping the digits that one float would lose; None if there are others."""
    mark = "," if clock.mark == "," else r"\."
    parts = pc.extract_regex(texts, rf"^(?P<whole>\d{{1,18}})(?:{mark}(?P<fraction>\d*))?$")
    if parts.null_count > texts.null_count:
        return None
    whole, digits = (cells.fill_null("0") for cells in parts.flatten())
    fraction = pc.binary_join_element_wise("0.", digits, "0", "").cast(pa.float64())
    absent = texts.is_null().to_numpy(zero_copy_only=False)
    return _scaled(whole.cast(pa.int64()).to_numpy(), fraction.to_numpy(), absent, clock)


def _is_numeric(cells: pa.Array) -> bool:
    return bool(pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type))


def _texts(cells: pa.Array) -> pa.Array:
    texts = pc.utf8_trim_whitespace(as_text(cells))
    blank = pc.is_in(texts, pa.array(_BLANKS))
    return pc.if_else(blank, None, texts) if pc.any(blank).as_py() else texts


def _integers(texts: pa.Array) -> pa.Array | None:
    try:
        texts[:8].cast(pa.int64())  # To fail fast: Arrow goes on to the end, wording an error for each.
        return texts.cast(pa.int64())
    except pa.ArrowInvalid:
        return None
