"""What a check finds, and how its sentences write numbers and times."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrel._analysis.records import both_ways, fields, plain
from bayesrel._evidence.findings import Finding, Result, to_json
from bayesrel._inference.summary import Summary
from bayesrel._support import text
from bayesrel._support.errors import suggestion

if TYPE_CHECKING:
    import pandas as pd

LEVEL = 0.05
"""A check fails when its p-value is below this."""

VERDICTS = {True: "passes", False: "FAILS", None: "not tested"}


@dataclass(frozen=True, repr=False)
class Panel:
    """What was observed beside what the model predicts: the numbers behind one plot.

    Attributes
    ----------
    title, x, y : str
        What is compared, what the labels are, and what the numbers are.
    labels : tuple of str
        What each number is of, such as a length of run or the start of a window.
    observed, predicted, lower, upper : tuple of float
        One for each label. `lower` and `upper` hold 95% of the model's predictions.
    """

    title: str
    x: str
    y: str
    labels: tuple[str, ...]
    observed: tuple[float, ...]
    predicted: tuple[float, ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]

    def __repr__(self) -> str:
        lines = zip(self.labels, self.observed, self.predicted, self.lower, self.upper, strict=True)
        rows = [(label, *map(amount, figures)) for label, *figures in lines]
        return f"{self.title}\n{text.table((self.x, 'observed', 'predicted', 'lower', 'upper'), rows)}"


def replicate_panel(
    title: str, x: str, y: str, labels: Sequence[str], observed: Any, replicates: Any
) -> Panel:
    """Make a panel from replicates of the observed numbers, (replicates, labels)."""
    lines = observed, np.mean(replicates, axis=0), *np.quantile(replicates, [0.025, 0.975], axis=0)
    return Panel(title, x, y, tuple(labels), *(tuple(map(float, line)) for line in lines))


@dataclass(frozen=True)
class Remedy:
    """A fault that changes the answer or a decision, in brief, and the arguments that mend it, if any do."""

    fault: str
    arguments: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, repr=False)
class Check:
    """One question about a model, and its answer.

    Attributes
    ----------
    ok : bool or None
        None where the input can't support the check.
    p_value : float or None
        The check fails below 0.05. `prior` has none.
    message : str
        What was found, how large it is, and what to do.
    matters : bool or None
        For a check that fails: whether the fault is large enough to change the system's reliability or
        its interval. With millions of runs, even a slight fault has a tiny p-value.
    panels : tuple of Panel
        The observed and predicted numbers.
    priors : mapping
        For `prior`: the system's failure probability under each prior.
    """

    ok: bool | None
    p_value: float | None
    message: str
    matters: bool | None = None
    panels: tuple[Panel, ...] = ()
    priors: Mapping[str, Summary] = field(default_factory=dict)
    _remedy: Remedy | None = None

    def __repr__(self) -> str:
        return f"{_verdict(self)}: {self.message}"


def unsupported(message: str) -> Check:
    """Give the result of a check that the input can't support."""
    return Check(None, None, message)


@dataclass(frozen=True, repr=False)
class Checks(Result, Mapping[str, Check]):
    """The checks of a fit by name: `fit`, `memory`, `mixture`, `bursts`, `drift` and `prior`."""

    _checks: Mapping[str, Check]
    findings: tuple[Finding, ...]

    def __getitem__(self, name: str) -> Check:
        if name not in self._checks:
            raise KeyError(f"Unknown check {name!r}. {suggestion(str(name), self._checks)}")
        return self._checks[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._checks)

    def __len__(self) -> int:
        return len(self._checks)

    def _text(self) -> str:
        """Lead with which of them fail, then give each one's finding."""
        entries = [
            f"{name}: {_verdict(check)}\n{text.paragraph(check.message, '  ', '  ')}"
            for name, check in self.items()
        ]
        return text.sections(text.paragraph(_headline(self)), *entries, text.notes(self.notes))

    @property
    def failed(self) -> tuple[str, ...]:
        """The names of the checks that fail."""
        return tuple(name for name, check in self.items() if check.ok is False)

    @property
    def table(self) -> pd.DataFrame:
        """One row a check, with `ok`, `p_value`, `matters` and `message`."""
        import pandas as pd

        columns = ["ok", "p_value", "matters", "message"]
        rows = [[getattr(check, column) for column in columns] for check in self.values()]
        table = pd.DataFrame(rows, index=pd.Index(list(self), name="check"), columns=columns)
        return table.astype({"ok": "boolean", "p_value": float, "matters": "boolean"})

    def to_dict(self) -> dict[str, Any]:
        """Give the checks as ``bayesrel check --json`` prints them."""
        return {
            "checks": {name: plain(_entry(check)) for name, check in self.items()},
            **to_json(self.findings),
        }


def _entry(check: Check) -> dict[str, Any]:
    entry = {name: value for name, value in fields(check).items() if name != "remedy"}
    priors = {name: both_ways(failure) for name, failure in entry.pop("priors").items()}
    return entry | {"priors": priors} if priors else entry


def _headline(checks: Checks) -> str:
    untested = [name for name, check in checks.items() if check.ok is None]
    tested = f"Checks that fail: {len(checks.failed)} of {len(checks) - len(untested)}"
    sentences = [f"{tested} ({', '.join(checks.failed)})." if checks.failed else "No check fails."]
    if checks.failed:
        serious = [name for name in checks.failed if checks[name].matters]
        sentences.append(f"Act on: {', '.join(serious)}." if serious else "None calls for action.")
    if untested:
        sentences.append(f"Not tested: {', '.join(untested)}.")
    return " ".join(sentences)


def _verdict(check: Check) -> str:
    word = VERDICTS[check.ok]
    if check.p_value is None:
        return word
    return f"{word} (p < 0.001)" if check.p_value < 0.001 else f"{word} (p = {text.number(check.p_value, 2)})"


def rate(fraction: float) -> str:
    """Write a share as a percentage or, if it is tiny, as one in so many."""
    if 0 < fraction < 1e-4:
        return f"1 in {float(f'{1 / fraction:.3g}'):,.0f}"
    return ">99.9%" if 0.9995 <= fraction < 1 else f"{100 * fraction:.3g}%"


def amount(value: float) -> str:
    """Write a count, or a mean of counts."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def instant(nanoseconds: int, resolution: int = 1) -> str:
    """Write a time in UTC as `since` takes it, in the coarsest unit that is within `resolution` ns."""
    units = (("s", 10**9), ("ms", 10**6), ("us", 10**3), ("ns", 1))
    unit, size = next(pair for pair in units if pair[1] <= resolution or nanoseconds % pair[1] == 0)
    return f"{np.array(nanoseconds // size, f'datetime64[{unit}]')}Z"
