"""Choose runs by their entry and their start, and add them up into evidence."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrel._evidence import END, Counts, EvidenceData, Frozen, Tally, Timeline
from bayesrel._evidence.counts import MOST_WINDOWS
from bayesrel._evidence.findings import count_of, is_counted, note, qualified
from bayesrel._readers import limits, slices
from bayesrel._readers.batches import NO_TIME, PLAIN_ROWS, remark, treated
from bayesrel._readers.counting import deadlines, gaps, sampling
from bayesrel._readers.counting.calls import count_calls
from bayesrel._readers.counting.durations import Times, count_durations, times_of
from bayesrel._readers.counting.run_sample import sample_runs
from bayesrel._readers.counting.runs import CULPRIT, CUT, HANDLED, Runs, bounds_of
from bayesrel._readers.options import Options
from bayesrel._support.arguments import advice
from bayesrel._support.arrays import Ints, Mask
from bayesrel._support.errors import InputError
from bayesrel._support.jit import compiled

TOO_MANY_ENTRIES = note(
    "too-many-entries",
    f"Runs begin with more than {limits.MOST_ENTRIES:,} different operations, so they are not also "
    "counted by kind of entry. The totals are unaffected.",
)
_HANDLED = note("handled-errors", "Errors handled, and counted as successful executions")
_AFTER_CULPRIT = note("visits-after-culprit", "Visits after the culprit of a failed run, not counted")
_UNATTRIBUTED = note("unattributed-runs", "Failed runs with no culprit (unattributed)")
_DENSE = 1 << 21  # Up to this many possible keys, counting into a table beats sorting.


@dataclass(frozen=True)
class _Paths:
    """The counted visits of the chosen runs. `names` ends with END, and one past that means failure."""

    names: list[str]
    bounds: Ints
    failed: Mask
    slow: Mask
    run: Ints
    component: Ints
    target: Ints
    handled: Mask
    nanoseconds: Ints
    # The visits after a culprit.
    cut_run: Ints
    cut_component: Ints
    cut_error: Mask


def tally(runs: Runs, options: Options) -> EvidenceData:
    """Count the runs that the options choose: in all, by entry and by time."""
    limits.require_few_components(len(runs.names), options.component)
    chosen, left_out = select(runs, options)
    if not chosen.any():
        return runs.notes + left_out
    by_rate, times = list(sampling.strata_of(runs, chosen, options)), times_of(runs)
    runs = deadlines.with_deadlines(runs, times, chosen, options)
    counted = _tallied(runs, times, chosen)
    strata = {
        rates: replace(counted if some.sum() == chosen.sum() else _tallied(runs, times, some), findings=())
        for rates, some in by_rate
    }
    counted = replace(counted, sample=sample_runs(runs, chosen, by_rate))
    return EvidenceData.summed((replace(counted, strata=Frozen(strata)), runs.notes, left_out))


def _tallied(runs: Runs, times: Times, chosen: Mask) -> EvidenceData:
    """Count some runs. Whatever is counted here is also kept by rate of sampling."""
    of_chosen = np.repeat(chosen, np.diff(runs.bounds))
    paths, renamed = _paths(runs, chosen, of_chosen & (runs.fate != CUT))
    total = _counts(paths, np.zeros(len(paths.failed), np.int64))[0]
    lengths = _counted(2 * np.diff(paths.bounds) + paths.failed)
    done = {
        _HANDLED: sum(total.handled.values()),
        _AFTER_CULPRIT: of_chosen.sum() - len(paths.run),
        _UNATTRIBUTED: sum(total.unattributed.values()),
    }
    counted = EvidenceData(
        counts=total,
        timeline=_timeline(paths, runs.start[chosen], runs.entry[chosen], runs.entry_names),
        triples=_triples(paths),
        calls=count_calls(runs, chosen, paths.names),
        durations=count_durations(runs, times, chosen, paths.names),
        lengths=Tally({(key // 2, bool(key % 2)): count for key, count in lengths}),
    )
    entries = _entries(paths, runs.entry[chosen], runs.entry_names)
    return EvidenceData.summed((counted, entries, renamed, treated(done)))


def _paths(runs: Runs, chosen: Mask, counted: Mask) -> tuple[_Paths, EvidenceData]:
    names, renamed = _without_end(runs.names)
    sizes = np.add.reduceat(counted.astype(np.int64), runs.bounds[:-1])[chosen]
    bounds = bounds_of(sizes)
    component, fate = runs.component[counted], runs.fate[counted]
    target = np.roll(component, -1)
    target[bounds[1:] - 1] = len(names) + (fate[bounds[1:] - 1] == CULPRIT)
    run = np.repeat(np.arange(len(sizes)), sizes)
    failed, time = runs.failed[chosen], runs.nanoseconds[counted]
    cut = np.flatnonzero(runs.fate == CUT)
    owner = np.searchsorted(runs.bounds, cut, side="right") - 1
    cut, owner = cut[chosen[owner]], owner[chosen[owner]]
    after = (np.cumsum(chosen) - 1)[owner], runs.component[cut], runs.error[cut]
    slow = failed & ~runs.erred[chosen]
    paths = _Paths([*names, END], bounds, failed, slow, run, component, target, fate == HANDLED, time, *after)
    return paths, renamed


def _without_end(names: list[str]) -> tuple[list[str], EvidenceData]:
    if END not in names:
        return names, EvidenceData()
    if f"{END}_" in names:
        raise InputError("Components are named both 'end' and 'end_'. 'end' is reserved: rename one of them.")
    sentence = "The component 'end' was renamed 'end_', because 'end' is reserved for the end of a run."
    return [f"{END}_" if name == END else name for name in names], remark(note("end-renamed", sentence))


def _counted(keys: Ints) -> Iterator[tuple[int, int]]:
    """Yield each distinct key, and how often it occurs."""
    if len(keys) and keys.max() < _DENSE:
        table = np.bincount(keys)
        distinct = np.flatnonzero(table)
        counts = table[distinct]
    else:
        distinct, counts = np.unique(keys, return_counts=True)
    return zip(distinct.tolist(), counts.tolist(), strict=True)


def _totals(keys: Ints, amounts: Ints) -> Iterator[tuple[int, int, int]]:
    """Yield each distinct key, how often it occurs, and its exact total, which may pass 64 bits."""
    if (most := keys.max(initial=0)) < _DENSE:
        distinct = np.arange(most + 1)
    else:
        distinct, keys = np.unique(keys, return_inverse=True)
    sums = _sums(keys, amounts, len(distinct))
    seen = np.flatnonzero(sums[0])
    for key, count, high, low in zip(distinct[seen].tolist(), *sums[:, seen].tolist(), strict=True):
        yield key, count, (high << 32) + low


def _plain_sums(keys: Any, amounts: Any, size: int) -> Any:
    sums = np.zeros((3, size), np.int64)
    for line, part in zip(sums, (1, amounts >> 32, amounts & 0xFFFFFFFF), strict=True):
        np.add.at(line, keys, part)
    return sums


@compiled(20 * PLAIN_ROWS, plain=_plain_sums)
def _sums(keys: Any, amounts: Any, size: int) -> Any:
    """Count by key, and add up the high and the low halves of the amounts apart."""
    sums = np.zeros((3, size), np.int64)
    for place in range(len(keys)):
        sums[0, keys[place]] += 1
        sums[1, keys[place]] += amounts[place] >> 32
        sums[2, keys[place]] += amounts[place] & 0xFFFFFFFF
    return sums


def _counts(paths: _Paths, group: Ints) -> dict[int, Counts]:
    """Count runs by their group."""
    names, base = paths.names, len(paths.names) + 1
    found: defaultdict[int, defaultdict[str, Any]] = defaultdict(lambda: defaultdict(dict))
    cell = group[paths.run] * base + paths.component
    for key, count in _counted(cell * base + paths.target):
        tallies, source, target = found[key // base**2], names[key // base % base], key % base
        tallies["executions"][source] = tallies["executions"].get(source, 0) + count
        if target == len(names):
            tallies["failures"][source] = count
        else:
            tallies["transitions"][source, names[target]] = count
    cut = group[paths.cut_run] * base + paths.cut_component
    for what, keys in (
        ("starts", cell[paths.bounds[:-1]]),
        ("handled", cell[paths.handled]),
        ("slow", cell[paths.bounds[1:][paths.slow] - 1]),
        ("cut", cut),
        ("cut_errors", cut[paths.cut_error]),
    ):
        for key, count in _counted(keys):
            found[key // base][what][names[key % base]] = count
    known = paths.nanoseconds >= 0
    for key, count, total in _totals(cell[known], paths.nanoseconds[known]):
        found[key // base]["timed"][names[key % base]] = count
        found[key // base]["nanoseconds"][names[key % base]] = total
    for (index, visits), count in _unattributed(paths, group).items():
        found[index]["unattributed"][visits] = count
    failed = dict(_counted(group[paths.failed]))
    return {
        index: Counts(runs, failed.get(index, 0), **{what: Tally(by) for what, by in found[index].items()})
        for index, runs in _counted(group)
    }


def _unattributed(paths: _Paths, group: Ints) -> Counter[Any]:
    """Count the failed runs that reach their end, by group and by the visits that they made."""
    base = len(paths.names)
    blameless = paths.failed & (paths.target[paths.bounds[1:] - 1] < base)
    if not blameless.any():
        return Counter()
    within = blameless[paths.run]
    visits = defaultdict(list)
    for key, count in _counted(paths.run[within] * base + paths.component[within]):
        visits[key // base].append((paths.names[key % base], count))
    return Counter((int(group[run]), tuple(sorted(made))) for run, made in visits.items())


def _entries(paths: _Paths, entry: Ints, names: list[str]) -> EvidenceData:
    distinct, group = np.unique(entry, return_inverse=True)
    if len(distinct) > limits.MOST_ENTRIES:
        return remark(TOO_MANY_ENTRIES)
    by_entry = _counts(paths, group)
    return EvidenceData(
        entries=Frozen({names[distinct[index]]: counts for index, counts in by_entry.items()})
    )


def _timeline(paths: _Paths, start: Ints, entry: Ints, names: list[str]) -> Timeline:
    windows = np.unique(start[start != NO_TIME])
    if not len(windows):
        return Timeline()
    shift = 0
    while len(windows) > MOST_WINDOWS:
        windows, shift = windows >> 1, shift + 1
        windows = windows[np.concatenate(([True], windows[1:] != windows[:-1]))]
    group = np.where(start == NO_TIME, len(windows), np.searchsorted(windows, start >> shift))
    counts = _counts(paths, group)
    indexes, base, by_entry = windows.tolist(), 2 * len(names), {}
    if np.count_nonzero(np.bincount(entry)) <= limits.MOST_ENTRIES:
        keys = (group * base + 2 * entry + paths.failed)[start != NO_TIME]
        by_entry = {
            (indexes[key // base], names[key % base // 2], bool(key % 2)): n for key, n in _counted(keys)
        }
    return Timeline(shift, Frozen({window: counts[at] for at, window in enumerate(indexes)}), Tally(by_entry))


def _triples(paths: _Paths) -> Tally[tuple[str, str, str]]:
    names, base = paths.names, len(paths.names)
    before = np.roll(paths.component, 1)
    before[paths.bounds[:-1]] = base - 1
    keys = ((before * base + paths.component) * base + paths.target)[paths.target < base]
    return Tally(
        {
            (names[key // base**2], names[key // base % base], names[key % base]): n
            for key, n in _counted(keys)
        }
    )


_EARLY = note("runs-before-since", "", "Runs left out because they started before {since}")
_LATE = note("runs-after-until", "", "Runs left out because they started at or after {until}")
_LEFT_OUT = {_EARLY.code, _LATE.code, *slices.LEFT_OUT.values()}


def select(runs: Runs, options: Options) -> tuple[Mask, EvidenceData]:
    """Flag the runs to count, and say how many were left out."""
    chosen, sliced = slices.chosen_runs(runs.entry, runs.entry_names, runs.labels, options)
    done = {}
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
    return chosen, treated(done) + sliced


def runs_read(evidence: EvidenceData) -> int:
    """Count the runs before any were chosen."""
    return evidence.runs + sum(count_of(evidence.findings, code) for code in _LEFT_OUT)


def with_scope(evidence: EvidenceData) -> EvidenceData:
    """If a whole reading left runs out, say so in each count that was made before they were chosen."""
    if runs_read(evidence) == evidence.runs:
        return evidence
    labels = (_HANDLED, _AFTER_CULPRIT, _UNATTRIBUTED, *deadlines.OF_CHOSEN_RUNS, *gaps.OF_NO_RUNS)
    exact = _LEFT_OUT | {each.code for each in labels}
    findings = (
        qualified(each, "(including any in runs left out)")
        if is_counted(each) and each.code not in exact
        else each
        for each in evidence.findings
    )
    return replace(evidence, findings=tuple(findings))
