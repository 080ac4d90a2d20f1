"""What programs can depend on: names, arguments, members of results, columns, options and JSON keys.

The tests at the end pin the variables of the model, the keys of model files, verdicts and exit statuses.
`public_surface.txt` lists the rest. A line may be added on purpose, but a released one is never removed.
To add what is there now: ``python -m tests.test_public_surface``.
"""

import dataclasses
import inspect
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import click
import pandas as pd
import pytest

import bayesrel as br
from bayesrel import growth
from bayesrel._analysis.gate import verdicts
from bayesrel._cli import output
from bayesrel._cli.app import app
from tests.growth.histories import quick_fit

HERE = Path(__file__).parent
PINS = HERE / "public_surface.txt"
EXAMPLES = HERE.parent / "docs" / "examples"
# Mappings whose keys are the user's names, and not ours.
NAMED = {
    "components",
    "starts",
    "ends",
    "rows",
    "entries",
    "used",
    "budget",
    "parts",
    "importance",
    "tests",
    "costs",
    "outages",
}
SUMMARY = {"mean", "sd", "lower", "upper"}
KINDS = set()
"""The classes of the results, which `members` collects."""


def arguments(function):
    """Give a line for each argument, with its default, and its place if it can be passed by position."""
    for place, (name, item) in enumerate(inspect.signature(function).parameters.items()):
        default = "" if item.default is item.empty else f"={item.default!r}"
        yield (
            f"({place}: {name}{default})" if item.kind == item.POSITIONAL_OR_KEYWORD else f"({name}{default})"
        )


def json_keys(value, path=""):
    if isinstance(value, Mapping):
        if is_summary := value.keys() >= SUMMARY:
            yield f"{path} is a summary"
        for key, item in value.items():
            if is_summary and key in SUMMARY and not isinstance(item, Mapping):
                continue
            here = f"{path}.{'*' if path.rpartition('.')[2] in NAMED else key}"
            if not (isinstance(item, Mapping) and item):
                yield here
            yield from json_keys(item, here)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from json_keys(item, path)


def members(value, label):
    """Give the public members of a result, and of the results inside it."""
    kind = type(value)
    if isinstance(value, pd.DataFrame):
        yield from (f"{label}[{column}]" for column in value.columns)
    elif isinstance(value, tuple | list | Mapping):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from members(item, label)
    if not kind.__module__.startswith("bayesrel") or isinstance(value, dict):
        return
    KINDS.add(kind)
    title = ("growth." if ".growth" in kind.__module__ else "") + kind.__name__
    for name in dir(value):
        if name.startswith("_") or hasattr(Mapping, name):
            continue
        yield f"{title}.{name}"
        if name in {"pymc", "idata"}:
            continue
        member = getattr(value, name)
        if inspect.ismethod(member):
            yield from (f"{title}.{name}{line}" for line in arguments(member))
        else:
            yield from members(member, f"{title}.{name}")
    if hasattr(value, "to_dict"):
        yield from (f"{title} JSON {key}" for key in json_keys(value.to_dict()))
    assert not dataclasses.is_dataclass(value) or value.__dataclass_params__.frozen, f"{title} can be changed"


@cache
def results():
    def fitted(name, **options):
        return br.Model(br.read(EXAMPLES / name), **options).fit(300, chains=2, random_seed=1)

    fit, history = (
        fitted("shop.csv.gz"),
        growth.read(EXAMPLES / "release-tests.csv", EXAMPLES / "release-metrics.csv"),
    )
    timed, curve = (
        fitted("time-controller.toml", time=100),
        growth.Curve(range=1.2, scale=0.12, step=0.008, back=0.02),
    )
    system = growth.simulate_system(growth.Description(), random_seed=1)
    return {
        "fit": fit,
        "timed": timed,
        "Fit.summary": fit.summary(),
        "Fit.component_table": fit.component_table(),
        "Fit.reliability_over_time": timed.reliability_over_time([1]),
        "Fit.correlation_sensitivity": fitted("correlated-replicas.toml").correlation_sensitivity(),
        "simulate": br.simulate(fit, 3, random_seed=1),
        "growth.Fit.summary": (grown := quick_fit(history, planned=400)).summary(),
        "growth.evaluate": growth.evaluate(system, curve, replications=2, random_seed=1),
        "growth": [grown, growth.Description(), growth.project(history, curve, planned=400)],
        "others": [
            *(fit.diagnostics(), fit.compare_moments(), fit.importance(sobol_draws=64), fit.check()),
            *(fit.sweep({"cart": [0.9]}), fit.require(0.99), fit.whatif(require=0.99), fit.plan(100)),
            *(fitted("inputs-spans.csv").by_window(2), fitted("storefront.toml").diagram()),
            *(br.compare(fit, fit, ratio=9, require=0.9), br.solve(fit.evidence), br.moments(fit.evidence)),
            br.compare(fitted("latency-before.csv.gz"), fitted("latency-after.csv.gz")),
            fitted("outages-spans.csv.gz").whatif(outages=True),
            br.read(EXAMPLES / "inputs-spans.csv").findings,
            br.explain("t2", EXAMPLES / "inputs-spans.csv"),
            br.allocate(EXAMPLES / "storage-design.toml", random_seed=1),
            br.correlations(EXAMPLES / "correlated-outcomes.csv", random_seed=1),
            *(history, curve, system, growth.Model(history), growth.project(history, curve)),
            *(
                growth.shooman(frequency=[1], failure_probability=[0.1], time=[1.0]),
                growth.score(history, curve),
            ),
        ],
    }


@cache
def surface():
    found = set()
    for module in (br, growth, br.priors):
        for name in module.__all__:
            item, label = getattr(module, name), f"{module.__name__}.{name}"
            found.add(label)
            if callable(item) and item not in (br.InputError, br.Evidence, br.Fit):
                found.update(label + line for line in arguments(item))
    found.update(f"bayesrel.results.{name}" for name in br.results.__all__)
    context = click.Context(app)
    for name in app.list_commands(context):
        options = [flag for option in app.get_command(context, name).params for flag in option.opts]
        found.update(f"command {name} {flag}" for flag in options if flag.startswith("-"))
    for label, value in results().items():
        found.update(members(value, label))
    return found


def pins():
    return set(PINS.read_text(encoding="utf-8").splitlines())


def test_the_public_surface_is_as_pinned():
    pinned, now = pins(), surface()
    kept = now | {re.sub(r"=.*\)$", ")", line) for line in now}  # An argument may gain a default.
    assert sorted(pinned - kept) == [], "These are gone, which breaks programs that use them."
    assert sorted(now - pinned) == [], "These are new: make them private, or pin them for good."


def described(*documented):
    """Give the names that numpydoc docstrings list with a description under them."""
    text = "\n".join(inspect.cleandoc(item.__doc__ or "") for item in documented)
    entries = re.findall(r"^([\w*, ]+?)(?: : .*)?\n    \S", text, flags=re.MULTILINE)
    return {name.strip(" *") for entry in entries for name in entry.split(",")}


def undescribed(function, label):
    if not function.__doc__:
        yield label
    missing = set(inspect.signature(function).parameters) - {"self"} - described(function)
    yield from (f"{label}({name})" for name in missing)


def test_everything_public_is_described():
    surface()
    missing = []
    for name in growth.__all__:
        missing += undescribed(getattr(growth, name), f"growth.{name}")
    for name in set(br.__all__) - {"growth", "priors", "results", "InputError", "Evidence", "Fit"}:
        missing += undescribed(getattr(br, name), name)
    for kind in KINDS:
        fields = (
            {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
        )
        for name in {*dir(kind), *fields} - {*dir(Mapping), *described(*kind.__mro__)}:
            label, member = f"{kind.__name__}.{name}", getattr(kind, name, None)
            if name.startswith("_"):
                continue
            if inspect.isfunction(member):
                missing += undescribed(member, label)
            elif name in fields or not member.__doc__:
                missing.append(label)
    assert sorted(missing) == []


def test_every_class_of_result_can_be_imported():
    surface()
    public = {getattr(module, name) for module in (br, growth, br.results) for name in module.__all__}
    assert {kind for kind in KINDS - public if not issubclass(kind, dict)} == set()
    assert {getattr(br.results, name) for name in br.results.__all__} <= KINDS


CHAIN = {"system_reliability": (), "system_failure": ()} | {
    "component_reliability": ("component",),
    "component_failure": ("component",),
    "transition": ("edge",),
    "start_probability": ("start",),
}


@pytest.mark.parametrize(
    ("name", "options", "variables"),
    [
        ("shop.csv.gz", {}, CHAIN | {"pool_mean": (), "pool_shape": ()}),
        ("time-controller.toml", {"time": 100}, CHAIN | {"component_rate": ("timed_component",)}),
        pytest.param(
            *("shop.csv.gz", {"metrics": EXAMPLES / "shop-metrics.csv"}, {"metric_slope": ("metric",)}),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_documented_variables_are_in_the_model_and_the_draws(name, options, variables):
    model = br.Model(br.read(EXAMPLES / name), **options)
    drawn = model.fit(50, tune=50, chains=1, random_seed=1).idata["posterior"]
    assert variables.keys() <= model.pymc.named_vars.keys()
    assert {key: tuple(model.pymc.named_vars_to_dims.get(key, ())) for key in variables} == variables
    assert {key: drawn[key].dims[2:] for key in variables} == variables


PAIR = 'structure = "parallel(a, b)"\n[components]\na = {}\nb = {}\n'
# A key that all the items have is a resource, so each of these has an item before the one that is tried.
IMPROVEMENT = (
    '[budget]\ncost = 1\n[[improvements]]\ncomponent = "a"\nfactor = 0.5\ncost = 1\n[[improvements]]\n'
)
OPTION = "[[subsystems.options]]\nreliability = 0.9\ncost = 1\n[[subsystems.options]]\n"
SUBSYSTEM = "[budget]\ncost = 1\n[[subsystems]]\n"
BELIEF = "reliability failure_probability mean variance executions failures prior"


@pytest.mark.parametrize(
    ("read", "opening", "keys"),
    [
        (br.read, "", "start components transitions structure paths traced runs failed_runs"),
        (br.read, "", "unattributed correlations common_causes"),
        (br.read, "[components.a]\n", f"{BELIEF} handled failure_rate mean_time time like structure"),
        (br.read, "[transitions.a]\nCounts = { end = 1 }\n", "counts probabilities concentration"),
        (br.read, PAIR + "[[unattributed]]\n", "visits runs"),
        (br.read, PAIR + "[[correlations]]\n", "between value"),
        (br.read, PAIR + "[[common_causes]]\n", "component takes_down"),
        (br.allocate, "", "budget mixing subsystems improvements target minimize"),
        (br.allocate, SUBSYSTEM, "name units needed options"),
        (br.allocate, SUBSYSTEM + OPTION, f"name {BELIEF}"),
        (br.allocate, IMPROVEMENT, "component name factor reliability failure_probability failure_rate"),
    ],
)
def test_the_keys_of_model_files_stay_known(read, opening, keys, tmp_path):
    def known(key):
        (path := tmp_path / "model.toml").write_text(f"{opening}{key} = 1\n")
        try:
            read(path)
        except br.InputError as error:
            return f"unknown key {key!r}" not in str(error)
        return True

    assert [key for key in [*keys.split(), "nonsense"] if not known(key)] == ["nonsense"]


@pytest.mark.parametrize(
    ("line", "verdict", "status"),
    [
        ("fit shop.csv.gz --require 0.99", "met", 0),
        ("fit shop.csv.gz --require 0.9999", "shown to be worse", 1),
        ("fit shop.csv.gz --require 0.998", "not enough evidence", 1),
        ("compare release-1.csv release-2.csv --margin 0.001", "worse", 1),
        ("compare release-2.csv release-1.csv --margin 0.001", "better", 0),
        ("compare release-1.csv release-1.csv", "unclear", 0),
    ],
)
def test_verdicts_and_their_exit_statuses(cli, monkeypatch, line, verdict, status):
    monkeypatch.chdir(EXAMPLES)
    done = cli(*line.split(), "--seed", 1, "--json")
    assert ((done.json.get("requirement") or done.json)["verdict"], done.status) == (verdict, status)


def test_the_verdicts_and_exit_statuses_that_no_small_input_gives():
    assert (verdicts.TOO_CLOSE, verdicts.DIAGNOSTICS_FAILED) == ("too close to call", "diagnostics failed")
    statuses = {
        "BAD_INPUT": 2,
        "DIAGNOSTICS_FAILED": 3,
        "CRASHED": 70,
        "INTERRUPTED": 130,
        "CLOSED_PIPE": 141,
    }
    assert {name: getattr(output, name) for name in statuses} == statuses


if __name__ == "__main__":
    PINS.write_text("\n".join(sorted(pins() | surface())) + "\n", encoding="utf-8")
