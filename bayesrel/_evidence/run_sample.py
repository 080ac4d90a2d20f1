"""A bounded sample of whole runs, for what counts can't give: the likelihood of each run."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

MOST_RUNS = 2000
MOST_VISITS = 200_000
NO_LIMIT = 2**52
"""Keys are below this, so that any reader of JSON keeps their digits."""
PASSED, BLAMED, UNATTRIBUTED = range(3)

SampledRun = tuple[int, tuple[str, ...], int, float]
"""Its key; its counted visits; its outcome; and the rate at which such runs were kept, or 0 if unstated."""


@dataclass(frozen=True)
class RunSample:
    """Every run whose key, a hash of its id, is below `limit`: a bottom-k sketch.

    The limit is the highest that keeps within `MOST_RUNS` and `MOST_VISITS`, so samples add in any order.
    """

    runs: tuple[SampledRun, ...] = ()
    limit: int = NO_LIMIT

    def rerated(self, final: Callable[[float, bool], float]) -> RunSample:
        """Give each run its final rate, from the one that it has and whether it failed."""
        runs = (
            (key, path, outcome, final(rate, outcome != PASSED)) for key, path, outcome, rate in self.runs
        )
        return RunSample(tuple(runs), self.limit)

    @staticmethod
    def summed(parts: Iterable[RunSample]) -> RunSample:
        """Give the sample of all the runs that these are samples of."""
        every = list(parts)
        limit = min((part.limit for part in every), default=NO_LIMIT)
        runs, visits = sorted(run for part in every for run in part.runs), 0
        for count, run in enumerate(runs):
            visits += len(run[1])
            if count == MOST_RUNS or visits > MOST_VISITS:
                limit = min(limit, run[0])
                break
        return RunSample(tuple(run for run in runs if run[0] < limit), limit)
