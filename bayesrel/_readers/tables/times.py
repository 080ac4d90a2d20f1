"""Times, dates and durations, as nanoseconds. A date without a time zone is taken as UTC.

How to read a column is settled by facts gathered from all of it, so that neither the order of rows nor
their split into files can matter. Facts are short strings, and add as sets do.
"""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Set
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesrel._readers.tables import numerals
from bayesrel._readers.tables.base import BadCell, as_text, converted, first
from bayesrel._support.arguments import advice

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
        return Clock(unit, numerals.decimal_mark(facts, separator), day_first(facts))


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
    if iso(texts) is not None:
        return {"filled"} | zones(texts[:1])
    numeric = pc.match_substring_regex(texts, _NUMBER)
    numbers, others = texts.filter(numeric), texts.filter(pc.invert(numeric))
    bare = numbers.filter(pc.match_substring_regex(numbers, r"\pN$"))
    facts = {"filled"} | numerals.marks(numbers) | _survey_dates(others)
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
        return typed(cells)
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
    if not duration and (stamps := iso(texts)) is not None:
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
        if isinstance(error, numerals.Ambiguous) or (duration and ":" not in text):
            raise
        return parse(text, clock.day_first)
    unit = unit or int(_unit_of(float(abs(number))))
    if abs(number * unit) >= _LATEST:
        raise ValueError(_out_of_range(text))
    return round(number * unit)


def _out_of_range(value: Any) -> str:
    return f"{value} is out of range for a time. " + advice(
        "Give the column's unit, as in {columns=duration_ns=NAME}."
    )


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


_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_YEAR_LAST = r"^(?P<a>\d{1,2})(?P<mark>[./-]) ?(?P<b>\d{1,2})[./-] ?(?P<year>\d{4}|\d{2})(?:\D|$)"
_FRACTION = re.compile(r"(?<=:\d\d)[.,](\d+)")
_ZONES = ("UTC", "GMT", "Z")


def typed(cells: pa.Array) -> pa.Array:
    """Give Arrow's timestamps, dates, times of day and durations as nanoseconds."""
    if pa.types.is_duration(cells.type):
        kind = pa.duration("ns")
    else:
        kind = (
            pa.time64("ns")
            if pa.types.is_time(cells.type)
            else pa.timestamp("ns", getattr(cells.type, "tz", None))
        )
    try:
        return cells.cast(kind).cast(pa.int64())
    except pa.ArrowException as error:
        extremes = (pc.min(cells), pc.max(cells))
        worst = max(extremes, key=lambda extreme: abs(extreme.value))
        raise BadCell(pc.index(cells, worst).as_py(), f"{worst} is out of range for a time.") from error


def iso(texts: pa.Array) -> pa.Array | None:
    """Read ISO 8601 times quickly, if all have a zone or none has."""
    for zone in ("UTC", None):
        try:
            texts[:8].cast(pa.timestamp("ns", zone))
            return texts.cast(pa.timestamp("ns", zone)).cast(pa.int64())
        except pa.ArrowInvalid:
            continue
    return None


def zones(texts: pa.Array) -> set[str]:
    """Gather whether times state their zone."""
    zoned = pc.match_substring_regex(texts, r":\d\d([.,]\d+)? ?(Z|UTC|GMT|[+-]\d\d)")
    return {"zoned" if flag else "local" for flag in zoned.unique().to_pylist()}


def _survey_dates(texts: pa.Array) -> set[str]:
    """Gather what dates such as 01/02/2024 show of the order of day and month."""
    facts = zones(texts)
    doubtful: list[str] = []
    for parts in pc.extract_regex(texts, _YEAR_LAST).drop_null().to_pylist():
        a, b = int(parts["a"]), int(parts["b"])
        if a > 12 or parts["mark"] == ".":
            facts.add("day first")
        elif b > 12:
            facts.add("month first")
        elif len(doubtful) < 2 and (date := f"date {a}/{b}/{parts['year']}") not in doubtful:
            doubtful.append(date)
    return facts.union(doubtful)


def day_first(facts: Set[str]) -> bool | None:
    """Settle the order of day and month; None if the dates don't."""
    if ("day first" in facts) != ("month first" in facts):
        return "day first" in facts
    return None


def is_one_doubtful_day(facts: Set[str]) -> bool:
    """Tell whether all dates are one day that could be read two ways, so that no order is at stake."""
    return not facts & {"day first", "month first"} and sum(fact.startswith("date ") for fact in facts) == 1


def parse(text: str, day_first: bool | None) -> int:
    """Read one date, or a time of day. Raises ValueError with the cause."""
    spelt = unicodedata.normalize("NFKC", text)
    fraction = _FRACTION.search(spelt)  # Kept apart, because Python's dates stop at microseconds.
    spelt = _FRACTION.sub("", spelt)
    if found := re.match(_YEAR_LAST, spelt):
        spelt = _year_first(found, text, day_first) + spelt[found.end("year") :].replace(",", " ")
    time = _datetime(re.sub(r"(?<= [+-]\d{4}) [A-Z]+$", "", spelt))  # Go writes both offset and name.
    if time is None or not 1700 < time.year < 2255:
        raise ValueError(f"{text!r} is neither a number nor a date. Write dates as 2024-02-01T10:30:00Z.")
    since = time.replace(tzinfo=time.tzinfo or UTC) - _EPOCH
    return since // timedelta(seconds=1) * 10**9 + (int(fraction[1][:9].ljust(9, "0")) if fraction else 0)


def _year_first(found: re.Match[str], text: str, day_first: bool | None) -> str:
    a, b, year = int(found["a"]), int(found["b"]), int(found["year"])
    if day_first is None and a != b and max(a, b) <= 12 and found["mark"] != ".":
        raise numerals.Ambiguous(
            f"the date {text!r} is ambiguous: the day or the month may come first. Write the year first."
        )
    day, month = (a, b) if day_first or (day_first is None and b <= 12) else (b, a)
    return f"{year if year > 99 else 2000 + year}-{month:02}-{day:02}"


def _datetime(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        if not re.search(r"\d:\d\d|\d{4}\D+\d|[A-Za-z]{3}\W+\d", text):
            return None  # dateutil would make a date of almost anything.
    from dateutil import parser

    def zone(name: str | None, offset: int | None) -> int | None:
        if offset is None and name is not None and name not in _ZONES:
            raise ValueError(name)  # CST and IST each name several zones.
        return offset

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            # dateutil reads "GMT+2" as POSIX does, two hours behind.
            unsigned = re.sub(r"(UTC|GMT)(?=[+-]\d)", "", text)
            return parser.parse(unsigned, default=datetime(1970, 1, 1), yearfirst=False, tzinfos=zone)
    except (ValueError, ArithmeticError, Warning):
        return None
