"""Read an allocation problem: subsystems to fill with units, improvements to choose from, or cost curves."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import Any

from bayesrel._evidence import BetaPrior, Frozen, Known
from bayesrel._evidence.allocation import (
    CostCurve,
    Curve,
    CurveProblem,
    Goal,
    Improvement,
    ImprovementProblem,
    Option,
    Problem,
    RedundancyProblem,
    Subsystem,
)
from bayesrel._readers.encoding import decode, is_text
from bayesrel._readers.modelfile.toml import parse_toml
from bayesrel._readers.modelfile.values import Fields, Value, as_typed, read_component
from bayesrel._support.errors import InputError, listed, suggestion

_KEYS = ("budget", "mixing", "subsystems", "improvements", "curves", "target", "minimize")
_BELIEF_KEYS = ("reliability", "failure_probability", "mean", "variance", "executions", "failures", "prior")
_OPTION_KEYS = ("name", *_BELIEF_KEYS)
_EFFECT_KEYS = ("factor", "reliability", "failure_probability", "failure_rate")
_IMPROVEMENT_KEYS = ("component", "name", *_EFFECT_KEYS)
_CURVE_KEYS = ("component", "max_reliability")
_FORMS = ("logarithmic", "inverse", "power")
_MOST_BYTES = 5_000_000


def read_problem(problem: str | os.PathLike[str] | Mapping[str, Any] | Problem, has_system: bool) -> Problem:
    """Read a problem, and check that it comes with a system just if it needs one."""
    if isinstance(problem, Mapping):
        problem = _parse(problem, "The problem")
    elif not isinstance(problem, Problem):
        problem = _parse(_text(problem), os.fspath(problem))
    if has_system and isinstance(problem, RedundancyProblem):
        raise InputError("A problem with [[subsystems]] describes its own system, and takes no other input.")
    if not has_system and not isinstance(problem, RedundancyProblem):
        raise InputError(
            "Improvements need a system to apply to: give traces, a model or a fit after the problem."
        )
    return problem


def _text(path: str | os.PathLike[str]) -> str:
    """Read the text of a problem's file."""
    try:
        with open(path, "rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: can't be read: {error.strerror}.") from error
    if len(data) > _MOST_BYTES or not is_text(data):
        raise InputError(f"{path}: this is not an allocation problem, which is TOML text of at most 5 MB.")
    return decode(data, os.fspath(path))


def _parse(content: str | Mapping[str, Any], source: str) -> Problem:
    """Read a problem from TOML, or from a dictionary of the same form."""
    document = Value(parse_toml(content, source) if isinstance(content, str) else as_typed(content), source)
    if {"components", "transitions", "structure"} & document.raw.keys():
        document.refuse("this is a model. The first file must have [[subsystems]] or [[improvements]].")
    fields = document.fields(_KEYS)
    readers: dict[str, Callable[[Value, Fields], Problem]] = {
        "subsystems": _redundancy,
        "improvements": _improvements,
        "curves": _curves,
    }
    if len(kinds := readers.keys() & fields.keys()) != 1:
        document.refuse(
            "an allocation problem needs either [[subsystems]] or [[improvements]], or [[curves]]."
        )
    if "mixing" in fields and "subsystems" not in fields:
        fields["mixing"].refuse(f"`mixing` goes with [[subsystems]], not with [[{min(kinds)}]].")
    return readers[min(kinds)](document, fields)


def _keys(value: Value) -> list[str]:
    return [key.strip().lower() for key in value.table()]


def _amount(value: Value) -> Fraction:
    value.positive(or_zero=True)
    return value.number()


def _goal(document: Value, fields: Fields, items: list[Value], reserved: tuple[str, ...]) -> Goal:
    """Read the limits and the aim. Any further key that all the items have is a resource with no limit."""
    limits = fields["budget"].fields(_keys(fields["budget"])) if "budget" in fields else {}
    for name in limits.keys() & set(reserved):
        limits[name].refuse(f"{name!r} can't name a resource. A reliability to reach is a `target`.")
    stated = Counter(key for item in items for key in _keys(item) if key not in reserved)
    for name, limit in limits.items():
        if name not in stated:
            limit.refuse(f"nothing says how much {name!r} it uses. {suggestion(name, stated)}")
    resources = tuple(dict.fromkeys([*limits, *(key for key, n in stated.items() if n == len(items))]))
    budget = Frozen({name: _amount(limit) for name, limit in limits.items()})
    if "target" not in fields:
        if "minimize" in fields:
            fields["minimize"].refuse("`minimize` needs a `target`, the reliability to reach.")
        if not budget:
            document.refuse("give a [budget] to stay within, or a `target` reliability to reach, or both.")
        return Goal(resources, budget)
    minimize = "cost" if len(resources) != 1 else resources[0]
    if "minimize" in fields:
        minimize = fields["minimize"].text('a resource in quotes, such as "cost"').strip().lower()
    if minimize not in stated:
        document.refuse(f"nothing has a {minimize!r} to `minimize`. {suggestion(minimize, stated)}")
    resources = tuple(dict.fromkeys([*resources, minimize]))
    return Goal(resources, budget, float(1 - fields["target"].probability()), minimize)


def _name(fields: Fields, default: str) -> str:
    return fields["name"].text('a name in quotes, such as "disk"') if "name" in fields else default


def _require_distinct(place: Value, names: Iterable[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        place.refuse(f"the name {listed(repeated)} is used more than once.")


def _redundancy(document: Value, fields: Fields) -> RedundancyProblem:
    entries = [
        entry.fields(("name", "units", "needed", "options"), ("options",))
        for entry in fields["subsystems"].items("tables headed [[subsystems]]")
    ]
    offers = [
        entry["options"].items("a list, such as [{ reliability = 0.9, cost = 1 }]") for entry in entries
    ]
    goal = _goal(document, fields, [item for items in offers for item in items], _OPTION_KEYS)
    subsystems = []
    for i, (entry, items) in enumerate(zip(entries, offers, strict=True), 1):
        options = tuple(_option(item, i, j, goal) for j, item in enumerate(items, 1))
        _require_distinct(entry["options"], (option.name for option in options))
        subsystems.append(Subsystem(_name(entry, str(i)), options, *_units(entry)))
    _require_distinct(fields["subsystems"], (part.name for part in subsystems))
    if "mixing" in fields and not isinstance(fields["mixing"].raw, bool):
        fields["mixing"].refuse("expected true or false, without quotes.")
    return RedundancyProblem(tuple(subsystems), goal, "mixing" in fields and fields["mixing"].raw)


def _units(entry: Fields) -> tuple[int, int | None, int]:
    needed = entry["needed"].count() if "needed" in entry else 1
    if needed < 1:
        entry["needed"].refuse("at least 1 unit must be needed.")
    if "units" not in entry:
        return needed, None, needed
    units = entry["units"]
    ends = units.items("[least, most], such as [1, 8]", 2) if isinstance(units.raw, list) else [units] * 2
    least, most = (end.count() for end in ends)
    if least > most:
        units.refuse(f"the least number of units, {least}, is above the most, {most}.")
    if most < needed:
        units.refuse(f"at most {most} units are allowed, but the subsystem needs {needed} that work.")
    return max(least, needed), most, needed


def _option(item: Value, subsystem: int, place: int, goal: Goal) -> Option:
    fields = item.fields((*_OPTION_KEYS, *goal.resources), goal.resources)
    stated = {key: fields[key].raw for key in _BELIEF_KEYS if key in fields}
    if not stated:
        item.refuse("give `reliability`, or `executions` and `failures`, or `mean` and `variance`.")
    belief, counts = read_component(Value(stated, item.source, item.place))
    if counts:
        prior = belief if isinstance(belief, BetaPrior) else BetaPrior(1.0, 1.0)
        failures = counts.get("failures", 0)
        belief = BetaPrior(prior.successes + counts["executions"] - failures, prior.failures + failures)
    assert isinstance(belief, Known | BetaPrior)
    name = _name(fields, str(place))
    kind = repr((name, belief) if "name" in fields else (subsystem, place))
    return Option(name, kind, belief, Frozen({key: _amount(fields[key]) for key in goal.resources}))


def _improvements(document: Value, fields: Fields) -> ImprovementProblem:
    items = fields["improvements"].items("tables headed [[improvements]]")
    goal = _goal(document, fields, items, _IMPROVEMENT_KEYS)
    return ImprovementProblem(tuple(_improvement(item, goal) for item in items), goal)


def _improvement(item: Value, goal: Goal) -> Improvement:
    fields = item.fields((*_IMPROVEMENT_KEYS, *goal.resources), ("component", *goal.resources))
    effects = [key for key in _EFFECT_KEYS if key in fields]
    if len(effects) != 1:
        item.refuse(f"give exactly one of {listed(_EFFECT_KEYS)}, to say what the improvement does.")
    key, effect = effects[0], fields[effects[0]]
    stated = effect.positive(or_zero=True) if key == "failure_rate" else effect.probability()
    size = float(1 - stated if key == "reliability" else stated)
    factor, value = (size, 0.0) if key == "factor" else (0.0, size)
    name = _name(fields, f"{key.replace('_', ' ')} {effect.raw}")
    uses = Frozen({resource: _amount(fields[resource]) for resource in goal.resources})
    return Improvement(fields["component"].name(), name, factor, value, key == "failure_rate", uses)


def _curves(document: Value, fields: Fields) -> CurveProblem:
    items = fields["curves"].items("tables headed [[curves]]")
    goal, curves = _goal(document, fields, items, _CURVE_KEYS), []
    for item in items:
        held = item.fields((*_CURVE_KEYS, *goal.resources), ("component", *goal.resources))
        best = held["max_reliability"].probability() if "max_reliability" in held else 1
        costs = Frozen({resource: _cost_curve(held[resource]) for resource in goal.resources})
        curves.append(Curve(held["component"].name(), costs, float(1 - best)))
    _require_distinct(fields["curves"], (curve.component for curve in curves))
    return CurveProblem(tuple(curves), goal)


def _cost_curve(value: Value) -> CostCurve | Callable[[float], float]:
    if callable(value.raw):
        return value.raw
    if not isinstance(value.raw, dict):
        value.refuse('expected a curve, such as { form = "logarithmic", scale = 10 }.')
    fields = value.fields(("form", "scale", "power"), ("form", "scale"))
    if (form := fields["form"].text('a form in quotes, such as "logarithmic"').lower()) not in _FORMS:
        fields["form"].refuse(f"unknown form {form!r}. {suggestion(form, _FORMS)}")
    if form == "logarithmic" and "power" in fields:
        fields["power"].refuse("a logarithmic curve has only a `scale`.")
    power = fields["power"].positive() if "power" in fields else 1.0
    return CostCurve(form, fields["scale"].positive(or_zero=True), power)
