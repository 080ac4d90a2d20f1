"""Work out what each column is for, and so what kind of table this is."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from bayesrel._evidence.findings import Finding, note
from bayesrel._readers.options import Options
from bayesrel._readers.sources import Unrecognised
from bayesrel._readers.tables.base import Table, key
from bayesrel._readers.tables.times import UNITS
from bayesrel._support.arguments import advice, argument
from bayesrel._support.errors import InputError, listed, suggestion

# Names are compared by their letters and digits alone. Of two that a table has, the earlier is used.
_NAMES = {
    "trace": "trace_id run run_id trace context.trace_id request_id request execution_id execution "
    "operation_id correlation_id case_id test_id test_case session_id session",
    "span": "span_id span context.span_id id",
    "parent": "parent_span_id parent_id parent_span parent operation_parent_id",
    "segment": "segment_id trace_segment_id",
    "parent_segment": "parent_segment_id parent_trace_segment_id",
    "component": "service service_name service_code resource.service.name resource.attributes.service.name "
    "process.service_name local_endpoint.service_name cloud_role_name component component_name module",
    "operation": "operation operation_name span_name endpoint_name endpoint name url",
    "start": "start_time start timestamp time started_at started begin begin_time start_timestamp datetime",
    "date": "date",
    "end": "end_time end ended_at ended finish_time finished_at finish stop_time end_timestamp",
    "duration": "duration latency elapsed elapsed_time response_time",
    "status": "status_code status otel.status_code status.status_code span_status result state "
    "http.status_code http.response.status_code http_status",
    "error": "is_error error has_error failed is_failed failure",
    "success": "success is_success succeeded passed ok",
    "outcome": "outcome run_outcome run_status run_result verdict",
    "trace_state": "trace_state context.trace_state",
    "from": "from source caller src",
    "to": "to target callee dst destination",
    "count": "count counts calls call_count n frequency",
    "probability": "probability prob p",
}
_ROLES = {
    key(name): (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())
}
_TIMED = re.compile(rf"(.+?)(?:unix|epoch|in)?({'|'.join(map(key, UNITS))})?(?:utc)?")
_MAPS = {
    "attributes": ("tags", "attributes", "span_attributes"),
    "resource": ("resource", "resource_attributes"),
}
STATUS_ROLES = ("status", "error", "success")
_NEEDED = {
    "spans": ("trace", "span", "parent", "component", "status"),
    "visits": ("trace", "component", "status"),
    "edges": ("from", "to", "count"),
}
_ALSO = ("operation", "start", "date", "end", "duration", "error", "success", "attribute")
_USED = {
    "spans": (
        *_NEEDED["spans"],
        *_ALSO,
        "segment",
        "parent_segment",
        "trace_state",
        "attributes",
        "resource",
    ),
    "visits": (*_NEEDED["visits"], *_ALSO, "outcome"),
    "edges": (*_NEEDED["edges"], "probability"),
}


@dataclass(frozen=True)
class Layout:
    """A table's kind ("spans", "visits" or "edges"), its columns by role, and the units that they state."""

    kind: str
    places: Mapping[str, int]
    units: Mapping[str, int]
    findings: tuple[Finding, ...]


def _meaning(name: str) -> tuple[str, int, int | None] | None:
    """Give the role that a name suggests, its rank among such names, and its unit of time."""
    reduced = key(name)
    if reduced in _ROLES:
        return *_ROLES[reduced], None
    found = _TIMED.fullmatch(reduced)
    if found and _ROLES.get(found[1], ("",))[0] in ("start", "end", "duration"):
        return *_ROLES[found[1]], UNITS.get(found[2])
    return None


def stated_role(name: str) -> tuple[str, int | None]:
    """Read a key of `columns`: a role, which may end in a unit."""
    if meaning := _meaning(name):
        return meaning[0], meaning[2]
    if name in _NAMES:
        return name, None
    hint = suggestion(name, [*_NAMES, "run", "time", "service"])
    raise InputError(f"Unknown role {name!r} in {argument('columns')}. {hint}")


def column_argument(role: str, name: str = "NAME") -> str:
    """Spell the argument that gives a column this role."""
    return argument("columns", f"{role}={name}")


def is_known(name: str, options: Options) -> bool:
    """Tell whether a cell could be the name of a column that matters."""
    return _meaning(name) is not None or key(name) in {key(given) for given in options.columns.values()}


def place_of(name: str, header: list[str]) -> int | None:
    """Find a column by its exact name, or else by its letters and digits."""
    places = [at for at, cell in enumerate(header) if cell == name.strip()]
    places = places or [at for at, cell in enumerate(header) if key(cell) == key(name) != ""]
    return places[0] if places else None


def lay_out(table: Table, options: Options) -> Layout:
    """Give each column its role: as `columns` says, or else by its name."""
    places, units = _stated(table.header, options)
    stated = set(places)
    rivals = _by_name(table, places, units, options)
    if (
        "parent" not in places
        and "span" in places.keys() - stated
        and key(table.header[places["span"]]) == "id"
    ):
        del places["span"]
    kind = "spans" if {"span", "parent"} & places.keys() else "visits"
    if {"from", "to"} <= places.keys() and "trace" not in places:
        kind = "edges"
    _name_components(table, places, kind, options)
    places = {role: at for role, at in places.items() if role in _USED[kind]}
    _require(table, kind, places, options)
    return Layout(kind, places, units, tuple(_choices(table, places, rivals)))


def _choices(table: Table, places: Mapping[str, int], rivals: Mapping[str, list[int]]) -> Iterator[Finding]:
    """Say where a column was preferred to another that might have had its role."""
    for role in sorted(places.keys() & rivals.keys()):
        used = table.header[places[role]]
        others = [table.header[at] for at in rivals[role] if at != places[role]]
        if key(used) in map(key, others):
            raise InputError(f"{table.name}: two columns are named {used!r}. Rename or remove one.")
        if others and role != "operation":
            sentence = f"The {role} was read from {used!r}, not {listed(others)}."
            yield note("column-chosen", sentence, f"{{columns={role}=NAME}} chooses.")


def _stated(header: list[str], options: Options) -> tuple[dict[str, int], dict[str, int]]:
    places, units = {}, {}
    for given, name in options.columns.items():
        role, unit = stated_role(given)
        if (place := place_of(name, header)) is not None:
            places[role] = place
            suffix = re.split(r"[\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower().strip(" )]"))[-1]
            if unit := unit or UNITS.get(suffix):
                units[role] = unit
    return places, units


def _by_name(
    table: Table, places: dict[str, int], units: dict[str, int], options: Options
) -> dict[str, list[int]]:
    """Fill the roles that are not stated, and list every column that could have had each."""
    taken, settled = set(places.values()), set(places)
    for alternatives in ({*STATUS_ROLES}, {"count", "probability"}, {"end", "duration"}):
        settled |= alternatives if settled & alternatives else set()
    meanings = [(meaning, at) for at, name in enumerate(table.header) if (meaning := _meaning(name))]
    rivals: dict[str, list[int]] = {}
    for (role, _, unit), place in sorted(meanings, key=lambda pair: pair[0][1]):
        if role not in settled and place not in taken:
            rivals.setdefault(role, []).append(place)
            if places.setdefault(role, place) == place and unit:
                units[role] = unit
    if "start" not in places and "date" in places:
        places["start"] = places.pop("date")
    if not {"span", "parent"} & places.keys():  # In a visit table, the documented names come first.
        asked = "operation" in settled | {options.component} or options.entry is not None
        if not asked and "operation" in places and "operation" not in key(table.header[places["operation"]]):
            del places["operation"]  # A mere `name` or `url` should not become the kind of entry.
        for role, name in (("component", "component"), ("trace", "run"), ("status", "status")):
            if named := [at for at in rivals.get(role, ()) if key(table.header[at]) == name]:
                places[role] = named[0]
    return rivals


def _name_components(table: Table, places: dict[str, int], kind: str, options: Options) -> None:
    """Find the column that `component` means, or the maps of attributes that may hold it."""
    if kind == "edges" or options.component == "service":
        return
    place = (
        places.get("operation") if options.attribute is None else place_of(options.attribute, table.header)
    )
    for prefix in ("attributes", "span_attributes", "tag", "tags", "resource", "resource_attributes"):
        place = place_of(f"{prefix}.{options.component}", table.header) if place is None else place
    found = {
        role: at
        for role, names in _MAPS.items()
        for name in names
        if (at := place_of(name, table.header)) is not None
    }
    if place is not None:
        places["attribute" if kind == "spans" and options.attribute else "component"] = place
        places.setdefault("component", place)
    elif kind == "spans" and options.attribute and found:
        places.update(found)
    elif "trace" in places:
        hint = suggestion(options.component, table.header)
        given = argument("component", options.component)
        raise InputError(f"{table.name}: {given} names no column of it. {hint}")


def _require(table: Table, kind: str, places: Mapping[str, int], options: Options) -> None:
    have = {
        *places,
        *(["status"] if places.keys() & STATUS_ROLES else []),
        *(["count"] if "probability" in places else []),
    }
    missing = [role for role in _NEEDED[kind] if role not in have]
    if kind == "spans" and options.entry is not None and "operation" not in places:
        raise InputError(
            f"{table.name}: " + advice("{entry} needs a column of operations. Give {columns=operation=NAME}.")
        )
    if not missing:
        return
    columns = f"Its columns are {listed(name[:40] for name in table.header)}."
    for role, name in options.columns.items():
        if stated_role(role)[0] in missing:
            hint = suggestion(name, table.header)
            raise InputError(f"{table.name}: {column_argument(role, name)} names no column of it. {hint}")
    if len(missing) > len(_NEEDED[kind]) - 2:
        raise Unrecognised(
            f"{table.name}: not a known format of traces, a model, or a table with known columns. {columns} "
            f"A visit table has run, component and status; name other columns with {column_argument('ROLE')}."
        )
    role = "run" if missing[0] == "trace" and kind == "visits" else missing[0]
    hint = f"Give {column_argument(role)}."
    raise InputError(f"{table.name}: this table of {kind} has no column for the {role}. {columns} {hint}")
