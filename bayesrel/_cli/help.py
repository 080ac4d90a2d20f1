"""Group the commands and their options in ``--help``, with what most people need first."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import click

from bayesrel._support.progress import progress

COMMANDS = {
    "Start here": ("fit", "report", "compare", "whatif"),
    "Find what to fix or test": ("importance", "plan", "sweep", "allocate"),
    "Check the data and the model": ("count", "check", "windows", "plot"),
    "Other methods": ("solve", "moments", "simulate", "diagram", "curve", "correlations", "growth"),
}
SHARED = {
    "Which runs count": ("entry", "where", "exclude", "since", "until"),
    "What counts as a failure": ("slower_than", "error_status", "ok_status", "assume_ok"),
    "Reading": ("component", "columns", "sampling", "experiment", "engine"),
    "The model": ("by_entry", "mix", "calls", "prior", "bursts", "order", "time", "outcomes", "metrics"),
    "The draws": ("random_seed", "ci_prob", "draws", "chains", "sampler", "tune"),
}
"""The options that several commands have, by the names of their parameters."""


def sections(context: click.Context) -> Iterator[tuple[str, list[tuple[str, str]]]]:
    """Give each heading of a command's options, with their flags and their help. Its own come first."""
    records = {
        str(option.name): record
        for option in context.command.get_params(context)
        if isinstance(option, click.Option) and (record := option.get_help_record(context))
    }
    shared = {
        title: [records.pop(name) for name in names if name in records] for title, names in SHARED.items()
    }
    yield "Options", list(records.values())
    yield from ((title, rows) for title, rows in shared.items() if rows)


class Command(click.Command):
    """A command whose help has sections, and which shows progress even between the steps that have a bar."""

    def invoke(self, ctx: click.Context) -> Any:
        with progress("Working", None):
            return super().invoke(ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, rows in sections(ctx):
            with formatter.section(title):
                formatter.write_dl(rows, col_max=24)
