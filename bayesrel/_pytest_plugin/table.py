"""Gather the runs as they arrive, account for every test, and write the visit table at the end."""

from __future__ import annotations

import gzip
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import Enum
from pathlib import Path
from typing import Any

import pytest

from bayesrel._pytest_plugin.recorder import MOST_VISITS
from bayesrel._report.csv_text import cell
from bayesrel._support.errors import InputError, listed
from bayesrel._support.files import replacing


class Fate(Enum):
    """Each test meets exactly one of these."""

    PASSED = "passed"
    BLAMED = "failed, with a culprit"
    UNATTRIBUTED = "failed, with no culprit"
    SKIPPED = "left out: skipped"
    PASSED_OUTSIDE = "left out: passed, but visited no module"
    FAILED_OUTSIDE = "left out: FAILED, but visited no module"
    SETUP_ERROR = "left out: ERROR in setup, outside the package"
    CRASHED = "left out: CRASHED the process"

    @property
    def written(self) -> bool:
        return self in (Fate.PASSED, Fate.BLAMED, Fate.UNATTRIBUTED)


class Remark(Enum):
    XFAILED = "marked xfail, and counted as failed"
    SHORTENED = f"passed {MOST_VISITS:,} visits, after which only first visits were kept"
    INTERRUPTED = "recorded in part: it reached the recursion limit or set a profiler"
    TEARDOWN_ERROR = "had an error in teardown, which is no part of a run"
    UNCOLLECTED = "could not be collected, so its tests are missing"


_PLAIN = (Fate.PASSED, Fate.BLAMED, Fate.UNATTRIBUTED, Fate.SKIPPED)
_LONGEST = 70


class Account:
    """Counts tests by what became of them, and keeps the first of each kind as an example."""

    def __init__(self) -> None:
        self._counts: Counter[Enum] = Counter()
        self._first: dict[Enum, str] = {}

    def add(self, kind: Enum, test: str) -> None:
        self._counts[kind] += 1
        self._first.setdefault(kind, test)

    def lines(self) -> Iterator[str]:
        for kinds, lead in ((Fate, ""), (Remark, "note: ")):
            for kind in filter(self._counts.__contains__, kinds):
                example = "" if kind in _PLAIN else f" (first: {self._first[kind][:_LONGEST]!r})"
                yield f"{self._counts[kind]:>7,} {lead}{kind.value}{example}"


_FINISHED = (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED, pytest.ExitCode.NO_TESTS_COLLECTED)


class Table:
    """The hooks of the process that receives the reports."""

    def __init__(self, path: Path, packages: Sequence[str]) -> None:
        self._path, self._packages = path, packages
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115 (open for the whole session)
        self._spool.write(b"run,component,status,outcome,test\n")
        self._account = Account()
        self._runs = self._visits = 0
        self._modules: set[str] = set()
        self._problem: str | None = None

    def pytest_unconfigure(self) -> None:
        with suppress(OSError):
            self._spool.close()

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            self._account.add(Remark.UNCOLLECTED, report.nodeid)
        elif report.skipped:
            self._account.add(Fate.SKIPPED, report.nodeid)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        run = vars(report).pop("bayesrel_run", None)  # pytest keeps its reports to the end.
        if run is not None:
            self._add(run, report.nodeid)
        elif report.failed and report.when != "call":
            self._account.add(
                Remark.TEARDOWN_ERROR if report.when == "teardown" else Fate.CRASHED, report.nodeid
            )

    def _add(self, run: dict[str, Any], test: str) -> None:
        if run["refusal"]:
            pytest.exit(run["refusal"], pytest.ExitCode.USAGE_ERROR)
        fate, rows = Fate[run["fate"]], run["rows"]
        for kind in (fate, *(Remark[name] for name in run["remarks"])):
            self._account.add(kind, test)
        if not fate.written:
            return
        self._runs += 1
        self._visits += len(rows)
        self._modules.update(row.rpartition(",")[0] for row in set(rows))
        outcome = "pass" if fate is Fate.PASSED else "fail"
        lines = [f"{self._runs},{row},{outcome}," for row in rows]
        lines[0] += cell(test)  # Once a run, since a test's name is longer than all the rest of a row.
        try:
            self._spool.write("\n".join([*lines, ""]).encode(errors="backslashreplace"))
        except OSError as error:
            self._problem = f"The temporary file could not be written: {error.strerror}."

    def pytest_sessionfinish(self, session: pytest.Session, exitstatus: int) -> None:
        if exitstatus not in _FINISHED or session.shouldfail or session.shouldstop:
            self._problem = "The session stopped early, so its tests are no fair sample."
        elif not self._runs:
            self._problem = f"No test ran Python code of {listed(self._packages)}."
        elif not self._problem:
            try:
                self._write()
            except InputError as error:
                self._problem = str(error)
            except KeyboardInterrupt:  # pytest no longer catches it here.
                self._problem, session.exitstatus = "It was interrupted.", pytest.ExitCode.INTERRUPTED
                return
        if self._problem and exitstatus in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED):
            stopped = session.shouldfail or session.shouldstop
            session.exitstatus = exitstatus if stopped else pytest.ExitCode.USAGE_ERROR

    def _write(self) -> None:
        opener: Any = gzip.open if self._path.suffix.lower() == ".gz" else open
        with replacing(self._path) as scratch, opener(scratch, "wb") as file:
            self._spool.seek(0)
            shutil.copyfileobj(self._spool, file)

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        terminalreporter.section("bayesrel")
        if self._problem:
            terminalreporter.line(f"{self._path} was not written. {self._problem}", red=True)
        else:
            sizes = f"runs {self._runs:,}, visits {self._visits:,}, modules {len(self._modules):,}"
            terminalreporter.line(f"Wrote {self._path}: {sizes}.")
        for line in self._account.lines():
            terminalreporter.line(line)
        for name in self._packages if self._runs else ():
            if not any(f"{module}.".startswith(f"{name}.") for module in self._modules):
                terminalreporter.line(f"No run visited {name!r}.", yellow=True)
