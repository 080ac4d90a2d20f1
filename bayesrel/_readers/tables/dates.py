"""Dates in their many spellings. One without a time zone is taken as UTC."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Set
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pyarrow.compute as pc

from bayesrel._readers.tables.base import BadCell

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


def survey(texts: pa.Array) -> set[str]:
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
        raise ValueError(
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
