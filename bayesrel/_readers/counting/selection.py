"""Choose runs by their entry and by their start."""

from __future__ import annotations

from fnmatch import fnmatchcase

import numpy as np

from bayesrel._evidence.findings import note
from bayesrel._support.arguments import advice
from bayesrel._evidence import Counts, EvidenceData, Frozen
from bayesrel._readers.batches import NO_TIME
from bayesrel._readers.counting.runs import Runs
from bayesrel._readers.notes import treated
from bayesrel._readers.options import Options
from bayesrel._support.arrays import Mask
from bayesrel._support.errors import InputError

_EXAMPLES = 12
_EARLY = note("runs-before-since", "", "Runs left out because they started before {since}")
_LATE = note("runs-after-until", "", "Runs left out because they started at or after {until}")


def select(runs: Runs, options: Options) -> tuple[Mask, EvidenceData]:
    """Flag the runs to count, and say how many were left out.

    A few of the entries that didn't match are kept with no counts, to suggest if none does.
    """
    chosen, done, others = np.ones(len(runs.entry), bool), {}, []
    if options.entry is not None:
        fits = [name == options.entry or fnmatchcase(name, options.entry) for name in runs.entry_names]
        chosen = np.array(fits, bool)[runs.entry]
        label = f"Runs left out because their entry does not match {options.entry!r}"
        done[note("runs-left-out-by-entry", label)] = int((~chosen).sum())
        others = [runs.entry_names[entry] for entry in np.unique(runs.entry[~chosen])[:_EXAMPLES]]
    if options.windowed:
        if (runs.start[chosen] == NO_TIME).any():
            raise InputError(
                advice("{since} and {until} need the time at which each run started, and some have none.")
            )
        early = runs.start < (-NO_TIME if options.since is None else options.since)
        late = runs.start >= (NO_TIME if options.until is None else options.until)
        done[_EARLY] = int((chosen & early).sum())
        done[_LATE] = int((chosen & late).sum())
        chosen &= ~early & ~late
    return chosen, treated(done) + EvidenceData(entries=Frozen(dict.fromkeys(others, Counts())))
