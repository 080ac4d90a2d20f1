"""Check a model's values and the forms of its components, and say where one stands when it is wrong."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real
from typing import Any, NoReturn

from bayesrel._evidence import (
    END,
    BetaPrior,
    ComponentSpec,
    Composite,
    Gate,
    Known,
    KnownRate,
    Like,
    RateData,
)
from bayesrel._evidence.findings import Finding, note
from bayesrel._readers.modelfile.expression import parse_structure
from bayesrel._support.errors import InputError, suggestion

MOST_COUNT = 10**18
_MOST_EXPONENT = 300
_MOST_DIGITS = 1000
_UNREMARKABLE = Fraction(1, 10**12)
_ALWAYS_ROUNDING = Fraction(1, 10**6)
_NEVER_ROUNDING = Fraction(5, 1000)


@dataclass(frozen=True)
class Value:
    """Something typed in a file, with the file's name and its place there."""

    raw: Any
    source: str
    place: str = ""

    def refuse(self, cause: str) -> NoReturn:
        """Raise the error for this place."""
        raise InputError(": ".join(part for part in (self.source, self.place, cause) if part))

    def table(self) -> dict[str, Value]:
        """Read a table whose keys are the user's own names."""
        if not isinstance(self.raw, dict):
            self._expected("a table, such as { a = 1, b = 2 }")
        return {key: self._under(key) for key in self.raw}

    def fields(self, valid: Collection[str], required: Collection[str] = ()) -> dict[str, Value]:
        """Read a table whose keys are ours, in any letter case."""
        found: dict[str, Value] = {}
        for typed, value in self.table().items():
            key = typed.strip().lower()
            if key not in valid:
                dotted = self.place and isinstance(value.raw, dict)
                hint = ' A name with a dot in it needs quotes: "a.b".' if dotted else ""
                self.refuse(f"unknown key {typed!r}. {suggestion(key, valid)}{hint}")
            if key in found:
                self.refuse(f"{key!r} is given twice, in different letter case.")
            found[key] = value
        for key in required:
            if key not in found:
                self.refuse(f"`{key}` is missing.")
        return found

    def items(self, example: str, length: int | None = None) -> list[Value]:
        """Read a list that is not empty."""
        if not isinstance(self.raw, list) or not self.raw or length not in (None, len(self.raw)):
            self._expected(example)
        return [Value(item, self.source, f"{self.place}[{i}]") for i, item in enumerate(self.raw, 1)]

    def text(self, example: str) -> str:
        """Read a string."""
        if not isinstance(self.raw, str):
            self._expected(example)
        return self.raw

    def name(self) -> str:
        """Read the name of a component."""
        return self.as_name(self.text('a name in quotes, such as "db"'))

    def as_name(self, name: str) -> str:
        """Check a name that is used at this place."""
        if name == END:
            self.refuse(f"{END!r} is reserved for the end of a run, so it can't name a component.")
        if not name:
            self.refuse("a component's name can't be empty.")
        return name

    def number(self) -> Fraction:
        """Read a number exactly as it was typed."""
        if isinstance(self.raw, bool) or not isinstance(self.raw, int | Decimal):
            self._expected("a number without quotes, such as 0.99")
        typed = Decimal(self.raw)
        if not typed.is_finite():
            self._expected("a finite number")
        if typed and (abs(typed.adjusted()) > _MOST_EXPONENT or len(typed.as_tuple().digits) > _MOST_DIGITS):
            self.refuse(f"a number must be 0, or between 1e-{_MOST_EXPONENT} and 1e{_MOST_EXPONENT} in size.")
        return Fraction(typed) if typed else Fraction(0)

    def count(self, most: int = MOST_COUNT) -> int:
        """Read a whole number, which may be written as 1e12."""
        number = self.number()
        if number.denominator != 1 or not 0 <= number <= most:
            self._expected(f"a whole number from 0 to {most:.0e}".replace("e+", "e"))
        return int(number)

    def probability(self) -> Fraction:
        """Read a number from 0 to 1."""
        number = self.number()
        if not 0 <= number <= 1:
            self._expected("a probability from 0 to 1" + (", not a percentage" if 1 < number <= 100 else ""))
        return number

    def positive(self, or_zero: bool = False) -> float:
        """Read a number above 0."""
        number = self.number()
        if number < 0 or (number == 0 and not or_zero):
            self._expected("a number that is not negative" if or_zero else "a number above 0")
        return float(number)

    def _under(self, key: str) -> Value:
        shown = key if re.fullmatch(r"[\w-]+", key) else json.dumps(key, ensure_ascii=False)
        return Value(self.raw[key], self.source, f"{self.place}.{shown}" if self.place else shown)

    def _expected(self, what: str) -> NoReturn:
        self.refuse(f"expected {what}, but found {_described(self.raw)}.")


def as_typed(raw: Any, levels: int = 200) -> Any:
    """Give Python values the types that they would have in a file, so 0.1 is one tenth."""
    if not levels:  # Python's own limit is no guide, since importing PyMC raises it.
        raise InputError("A model's lists or mappings are nested too deeply to read.")
    if isinstance(raw, Mapping):
        return {str(key): as_typed(item, levels - 1) for key, item in raw.items()}
    if type(raw).__module__ == "numpy" and hasattr(raw, "tolist"):
        # By way of its text, a float32 keeps the digits that it was given.
        return (
            Decimal(str(raw))
            if isinstance(raw, Real) and not isinstance(raw, Integral)
            else as_typed(raw.tolist())
        )
    if isinstance(raw, list | tuple):
        return [as_typed(item, levels - 1) for item in raw]
    if isinstance(raw, bool) or not isinstance(raw, Real):
        return raw
    return int(raw) if isinstance(raw, Integral) else Decimal(repr(float(raw)))


def _described(raw: Any) -> str:
    if isinstance(raw, dict):
        return "a table"
    if isinstance(raw, list):
        return f"a list of {len(raw)}"
    if isinstance(raw, bool):
        return str(raw).lower()
    return f"the text {raw[:60]!r}" if isinstance(raw, str) else str(raw)[:60]


def distribution(row: Value, cells: Mapping[str, Value], findings: list[Finding]) -> dict[str, Fraction]:
    """Read probabilities that sum to 1. A gap that typed rounding explains is closed, with a note."""
    typed = {target: cell.probability() for target, cell in cells.items()}
    total = sum(typed.values(), Fraction(0))
    gap = abs(total - 1)
    if gap <= _UNREMARKABLE:
        return typed
    exponents = [int(Decimal(cell.raw).as_tuple().exponent) for cell in cells.values() if cell.raw]
    rounding = len(exponents) * Fraction(10) ** min(exponents, default=0) / 2
    if gap > _ALWAYS_ROUNDING and gap >= min(rounding, _NEVER_ROUNDING):
        row.refuse(f"the probabilities sum to {float(total):.12g}, but must sum to 1.")
    findings.append(
        note(
            "rounded-probabilities",
            f"{row.source}: {row.place}: the probabilities sum to {float(total):.13g}. "
            "That was taken as rounding, and they were scaled to sum to 1.",
        )
    )
    return {target: value / total for target, value in typed.items()}


Fields = dict[str, Value]

TALLIES = ("executions", "failures", "handled", "timed", "nanoseconds", "slow")
_MOST_NANOSECONDS = 10**30
_LEAST_SHAPE = 1e-12
_HIGHER = ("skewness", "kurtosis", "third_moment", "fourth_moment")


def read_component(entry: Value) -> tuple[ComponentSpec | None, dict[str, int]]:
    """Give what is stated of a component, and its counts by the name of their tally."""
    if not isinstance(entry.raw, dict):
        entry.refuse("expected a table, such as { reliability = 0.99 } or { executions = 50, failures = 1 }.")
    fields = entry.fields(COMPONENT_KEYS)
    for required, optional, read in _FORMS:
        if required[0] in fields:
            _require_form(entry, fields, required, optional)
            return read(fields), {}
    if fields.keys() - {"prior"}:
        _require_form(entry, fields, TALLIES[:2], (*TALLIES[2:], "prior"))
    prior = BetaPrior(*_pair(fields["prior"], "[a, b] of a Beta")) if "prior" in fields else None
    if fields.keys() == {"prior"}:
        return prior, {}
    return prior, read_tallies(entry, fields)


def read_tallies(entry: Value, fields: Fields) -> dict[str, int]:
    """Give a component's counts, which must be possible together."""
    counts = {
        key: fields[key].count(_MOST_NANOSECONDS if key == "nanoseconds" else MOST_COUNT)
        for key in TALLIES
        if key in fields
    }
    executions = counts.setdefault("executions", 0)
    for keys in (("failures",), ("failures", "handled"), ("timed",)):
        if (total := sum(counts.get(key, 0) for key in keys)) > executions:
            entry.refuse(f"{' and '.join(keys)} come to {total:,}, more than the {executions:,} executions.")
    if counts.get("slow", 0) > counts.get("failures", 0):
        entry.refuse("`slow` counts some of the `failures`, so it can't be more.")
    if counts.get("nanoseconds") and not counts.get("timed"):
        entry.refuse("`nanoseconds` needs `timed`, the number of executions that took that long in all.")
    return {key: count for key, count in counts.items() if count or key == "executions"}


def read_diagram(value: Value) -> Gate:
    """Read a `structure`."""
    text = value.text('an expression in quotes, such as "series(a, parallel(b, c))"')
    try:
        diagram = parse_structure(text)
    except InputError as error:
        value.refuse(str(error))
    for name in diagram.names():
        value.as_name(name)
    return diagram


def _require_form(entry: Value, fields: Fields, required: tuple[str, ...], optional: tuple[str, ...]) -> None:
    present = [key for key in (*required, *optional) if key in fields]
    for key in fields:
        if key not in present:
            clash = f"can't go with `{present[0]}`" if present else "says too little by itself"
            entry.refuse(f"`{key}` {clash}. {_EVERY_FORM}")
    for key in required:
        if key not in fields:
            entry.refuse(f"`{present[0]}` needs `{key}` beside it. {_EVERY_FORM}")


def _pair(value: Value, meaning: str) -> tuple[float, float]:
    first, second = (item.positive() for item in value.items(f"two numbers, the {meaning}", 2))
    return first, second


def _moments(fields: Fields) -> Known | BetaPrior:
    mean, variance = fields["mean"].probability(), fields["variance"].number()
    if variance == 0 and not fields.keys() & _HIGHER:
        return Known(float(1 - mean))
    most = mean * (1 - mean)
    size = most / variance - 1 if variance else 0
    if size <= _LEAST_SHAPE:
        fields["variance"].refuse(
            f"no Beta distribution with the mean {fields['mean'].raw} has the variance "
            f"{fields['variance'].raw}. It must be at least 0, and below mean (1 - mean) = {float(most):.6g}."
        )
    return BetaPrior(float(mean * size), float((1 - mean) * size), _shape(fields, mean, variance))


def _shape(fields: Fields, mean: Fraction, variance: Fraction) -> tuple[float, float] | None:
    """Read a skewness and a kurtosis, or the central moments behind them, that a reliability can have."""
    given = tuple(key for key in _HIGHER if key in fields)
    if not given:
        return None
    if given not in (_HIGHER[:2], _HIGHER[2:]):
        fields[given[0]].refuse("give `skewness` and `kurtosis`, or `third_moment` and `fourth_moment`.")
    third, fourth = (fields[key].number() for key in given)
    sd = Fraction(math.sqrt(variance))
    skewness, kurtosis = (third, fourth) if given == _HIGHER[:2] else (third / sd**3, fourth / variance**2)
    # Hausdorff's conditions: the Hankel matrices of the weights 1 and r (1 - r) are positive semidefinite.
    spread, lean = mean * (1 - mean) / variance, (1 - 2 * mean) / sd
    least, most = skewness**2 + 1, spread + lean * skewness - (lean - skewness) ** 2 / (spread - 1)
    if least > most * (1 + _ALWAYS_ROUNDING):
        fields[given[0]].refuse("no reliability from 0 to 1 with this mean and variance is so skewed.")
    if not least * (1 - _ALWAYS_ROUNDING) <= kurtosis <= most * (1 + _ALWAYS_ROUNDING):
        unit = 1 if given == _HIGHER[:2] else variance**2
        fields[given[1]].refuse(
            f"with the lower moments, it must lie from {float(least * unit):.6g} to "
            f"{float(most * unit):.6g}. "
            "A normal distribution's kurtosis is 3."
        )
    return float(skewness), float(kurtosis)


def concentration_of(stated: Value, shares: Mapping[str, float]) -> float | None:
    """Give the concentration A at which a Dirichlet row has these variances, each p (1 - p) / (A + 1).

    One number is the variance of both edges of a row of two. Variances of 0 make the row known.
    """
    if not isinstance(stated.raw, dict) and len(shares) > 2:
        stated.refuse("a row of more than two edges needs its variances by target: { a = 0.01, b = 0.02 }.")
    cells = stated.table() if isinstance(stated.raw, dict) else dict.fromkeys(shares, stated)
    ratios, low, high = [], 0.0, 1.0
    for target, cell in cells.items():
        if target not in shares:
            cell.refuse(f"the row has no probability for {target!r}. {suggestion(target, shares)}")
        variance, most = cell.positive(or_zero=True), shares[target] * (1 - shares[target])
        if variance and variance >= most:
            cell.refuse(f"with this probability p, the variance must be below p (1 - p) = {most:.6g}.")
        if most:  # Allow for the rounding of the variance, and a little for that of the probability.
            rounding = 10.0 ** int(Decimal(cell.raw).as_tuple().exponent) / 2 * isinstance(cell.raw, Decimal)
            low, high = (
                max(low, 0.99 * (variance - rounding) / most),
                min(high, 1.01 * (variance + rounding) / most),
            )
            ratios.append((variance, most))
    if not cells:
        stated.refuse("expected the variance of at least one target.")
    if low > high:
        stated.refuse(
            "no Dirichlet row has these variances: each must be the same multiple of its p (1 - p). "
            "Give that "
            "of one target, and the others follow."
        )
    total = sum(variance for variance, _ in ratios)
    return 1 / min(max(total / sum(most for _, most in ratios), low), high) - 1 if total else None


def _mean_time(fields: Fields) -> float | None:
    return fields["mean_time"].positive() if "mean_time" in fields else None


def _rate_data(fields: Fields) -> RateData:
    failures = fields["failures"].count()
    prior = _pair(fields["prior"], "[shape, rate] of a Gamma") if "prior" in fields else None
    time = fields["time"].positive(or_zero=prior is not None and failures == 0)
    return RateData(failures, time, _mean_time(fields), prior)


def _known_rate(fields: Fields) -> KnownRate:
    return KnownRate(fields["failure_rate"].positive(or_zero=True), _mean_time(fields))


def _known(failure: Fraction) -> Known:
    return Known(float(failure))


# The keys that a form requires, of which the first tells it from the others; its optional keys; its reader.
_FORMS: tuple[tuple[tuple[str, ...], tuple[str, ...], Callable[[Fields], ComponentSpec]], ...] = (
    (("reliability",), (), lambda fields: _known(1 - fields["reliability"].probability())),
    (("failure_probability",), (), lambda fields: _known(fields["failure_probability"].probability())),
    (("mean", "variance"), _HIGHER, _moments),
    (("failure_rate",), ("mean_time",), _known_rate),
    (("time", "failures"), ("mean_time", "prior"), _rate_data),
    (("like",), (), lambda fields: Like(fields["like"].name())),
    (("structure",), (), lambda fields: Composite(read_diagram(fields["structure"]))),
)
COMPONENT_KEYS = {*TALLIES, *(key for required, optional, _ in _FORMS for key in (*required, *optional))}
_EVERY_FORM = "A component takes one of these forms: {}.".format(
    ", ".join(f"{{{', '.join(keys)}}}" for keys in (TALLIES[:2], ("prior",), *(form[0] for form in _FORMS)))
)
