"""A system's components, and what happened to them in each test."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrel._support.arrays import Floats, Ints, Mask
from bayesrel._support.errors import InputError
from bayesrel.growth._curve import traits_of


@dataclass(frozen=True, repr=False, eq=False)
class History:
    """Tests in the order they were run. Make it with `read` or `simulate`.

    Attributes
    ----------
    tests
        How many have been run.
    notes
        What was left out, merged or assumed.
    """

    tests: int
    _names: tuple[str, ...]
    _complexity: Floats
    # An entry for each component in each test that ran it, in the order of the tests.
    _test: Ints
    _component: Ints
    _failed: Mask
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<History: {self.tests:,} tests, {self.failures:,} failed, {len(self._names):,} components>"

    @property
    def failures(self) -> int:
        """The number of failed tests."""
        return int(self._failed.sum())

    @property
    def components(self) -> pd.DataFrame:
        """Each component's complexity, the tests that ran it, and those that it failed."""
        return pd.DataFrame(
            {"complexity": self._complexity, "executions": self._executions, "failures": self._failures},
            index=pd.Index(self._names, name="component"),
        )

    @property
    def visits(self) -> pd.DataFrame:
        """The tests as a visit table, which `read` takes back. A failed visit is the last of its test."""
        order = np.lexsort((self._failed, self._test))
        return pd.DataFrame(
            {
                "run": self._test[order] + 1,
                "component": np.array(self._names, dtype=object)[self._component[order]],
                "status": np.where(self._failed[order], "fail", "pass"),
            }
        )

    def first(self, tests: int) -> History:
        """Give the history as it stood after this many tests.

        Parameters
        ----------
        tests
            From 1 to the number that have been run.
        """
        if not (isinstance(tests, int | np.integer) and 1 <= tests <= self.tests):
            raise InputError(f"The history has {self.tests:,} tests, so it can't be cut after {tests!r}.")
        end = np.searchsorted(self._test, tests)
        return replace(
            self,
            tests=int(tests),
            _test=self._test[:end],
            _component=self._component[:end],
            _failed=self._failed[:end],
        )

    @cached_property
    def _traits(self) -> Floats:
        return traits_of(self._complexity, self._executions)

    @cached_property
    def _executions(self) -> Ints:
        return np.bincount(self._component, minlength=len(self._names))

    @cached_property
    def _failures(self) -> Ints:
        return np.bincount(self._component[self._failed], minlength=len(self._names))

    @cached_property
    def _before(self) -> tuple[Ints, Ints]:
        """The successes and the failures that each entry's component had had until then."""
        groups = pd.Series(self._failed.astype(np.int64)).groupby(self._component)
        failures = groups.cumsum().to_numpy() - self._failed
        return groups.cumcount().to_numpy() - failures, failures

    def _remaining(self, planned: int | None) -> int | None:
        if planned is None:
            return None
        if not (isinstance(planned, int | np.integer) and self.tests <= planned <= 10**15):
            raise InputError(
                f"`planned` counts all the tests, with the {self.tests:,} already run, so it must be a whole "
                f"number from {self.tests:,} to 1e15, not {planned!r}."
            )
        return int(planned) - self.tests


def require_history(history: object) -> None:
    """Refuse anything else in the place of a history, such as the path of a file."""
    if not isinstance(history, History):
        raise InputError(
            f"Expected a history from `growth.read` or `growth.simulate`, not a {type(history).__name__}."
        )
