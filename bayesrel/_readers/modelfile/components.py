"""The forms that a component takes in a model file."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction

from bayesrel._evidence import BetaPrior, ComponentSpec, Composite, Gate, Known, KnownRate, Like, RateData
from bayesrel._readers.modelfile.expression import parse_structure
from bayesrel._readers.modelfile.values import MOST_COUNT, Value
from bayesrel._support.errors import InputError

Fields = dict[str, Value]

TALLIES = ("executions", "failures", "handled", "timed", "nanoseconds")
_MOST_NANOSECONDS = 10**30
_LEAST_SHAPE = 1e-12


def read_component(entry: Value) -> tuple[ComponentSpec | None, dict[str, int]]:
    """Give what is stated of a component, and its counts by the name of their tally."""
    if not isinstance(entry.raw, dict):
        entry.refuse("expected a table, such as { reliability = 0.99 } or { executions = 50, failures = 1 }.")
    fields = entry.fields(_KEYS)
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
    if variance == 0:
        return Known(float(1 - mean))
    most = mean * (1 - mean)
    size = most / variance - 1
    if size <= _LEAST_SHAPE:
        fields["variance"].refuse(
            f"no Beta distribution with the mean {fields['mean'].raw} has the variance "
            f"{fields['variance'].raw}. It must be at least 0, and below mean (1 - mean) = {float(most):.6g}."
        )
    return BetaPrior(float(mean * size), float((1 - mean) * size))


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
    (("mean", "variance"), (), _moments),
    (("failure_rate",), ("mean_time",), _known_rate),
    (("time", "failures"), ("mean_time", "prior"), _rate_data),
    (("like",), (), lambda fields: Like(fields["like"].name())),
    (("structure",), (), lambda fields: Composite(read_diagram(fields["structure"]))),
)
_KEYS = {*TALLIES, *(key for required, optional, _ in _FORMS for key in (*required, *optional))}
_EVERY_FORM = "A component takes one of these forms: {}.".format(
    ", ".join(f"{{{', '.join(keys)}}}" for keys in (TALLIES[:2], ("prior",), *(form[0] for form in _FORMS)))
)
