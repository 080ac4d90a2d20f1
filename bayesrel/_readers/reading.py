"""One reading, from sorted inputs to evidence with its notes."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from bayesrel._evidence.findings import caution, count_of, note
from bayesrel._support.arguments import advice, argument
from bayesrel._evidence import EvidenceData, Frozen, Tally
from bayesrel._readers.batches import SPANS, VISITS, WITH_ATTRIBUTE, WITHOUT_ATTRIBUTE, Part
from bayesrel._readers.counting import sampling
from bayesrel._readers.counting.engine import Engine, added
from bayesrel._readers.counting.spans import ROOTLESS
from bayesrel._readers.counting.visits import JOINED, RESTARTED, SEPARATE, TwoOutcomes
from bayesrel._readers.inputs import Inputs
from bayesrel._readers.modelfile.check import require_consistent
from bayesrel._readers.notes import remark
from bayesrel._readers.options import Options
from bayesrel._readers.tables.rows import TablePart
from bayesrel._support.errors import InputError, listed

_BESIDE = (
    "the counts in {}, found in a folder, were added to those of the traces. If they were "
    "made from the same traces, those runs are counted twice."
)
# No table says whether its run ids are its own, so either reading is a guess.
_GUESSES = {
    JOINED.code: caution(
        "run-ids-assumed-shared",
        "rows with one run id in several files were joined into one run. If each file numbers its own "
        "runs, that overstates failure: count each with `count --out`, and give those files instead.",
    ),
    SEPARATE.code: caution(
        "run-ids-assumed-separate",
        "a run id that is in several files was counted as a separate run in each. If those rows are "
        "parts of one run, that understates failure: put them in one table.",
    ),
}


def evidence_of(inputs: Inputs, engine: Engine) -> EvidenceData:
    """Count the runs, and add what was counted already."""
    options = inputs.options
    inputs.require_stated_columns()
    ready = [_unfiltered(name, evidence, options) for name, evidence in inputs.counted]
    parts = inputs.parts(engine, options)
    if not parts and (options.windowed or options.entry is not None):
        raise InputError(advice("{entry}, {since} and {until} choose among single runs, and no input holds any."))
    counted = list(inputs.notes)
    if parts and inputs.found_counts:
        counted.append(remark(caution("counts-beside-traces", _BESIDE.format(listed(inputs.found_counts)))))
    if "spans" in parts:
        counted.append(engine.count(parts["spans"], SPANS, options))
    if "visits" in parts:
        visits = count_visits(parts["visits"], engine, options)
        guesses = (guess for code, guess in _GUESSES.items() if count_of(visits.findings, code))
        counted += [visits, remark(*guesses)]
    runs = added(counted, options)
    if not runs.runs and (parts or not ready):
        raise _nothing_left(inputs, runs)
    total = sampling.flag_unequal_rates(EvidenceData.summed([_tidied(runs, options), *ready]))
    total += _lookalikes(total.names)
    if inputs.models:
        require_consistent(total, inputs.models)
    return total


def _unfiltered(name: str, evidence: EvidenceData, options: Options) -> EvidenceData:
    """Refuse to choose among runs that have been added up."""
    if not any(evidence.counts.executions.values()) and not any(evidence.counts.transitions.values()):
        return evidence
    if options.windowed:
        raise InputError(f"{name}: " + advice("{since} and {until} need the times of runs, and this holds only counts."))
    if options.entry is not None:
        raise InputError(f"{name}: {argument('entry')} chooses among runs, and this holds only their counts.")
    if options.component != "service":
        return evidence + remark(note("counts-not-renamed", f"{name} holds only counts,", "so {component} does not rename its components."))
    return evidence


def count_visits(parts: Sequence[Part], engine: Engine, options: Options) -> EvidenceData:
    """Join a run's rows across files, unless the files evidently each number their own runs."""
    try:
        joined = engine.count(parts, VISITS, options)
    except TwoOutcomes as error:
        if error.args[1][0] == error.args[2][0]:
            raise _two_outcomes(error, parts) from None
    else:
        if 2 * count_of(joined.findings, RESTARTED.code) <= count_of(joined.findings, JOINED.code):
            return joined
    try:
        return engine.count(parts, VISITS, replace(options, join_files=False))
    except TwoOutcomes as error:
        raise _two_outcomes(error, parts) from None


def _two_outcomes(error: TwoOutcomes, parts: Sequence[Part]) -> InputError:
    run, (file, passed), (_, failed) = error.args
    table = next(part.table for part in parts if isinstance(part, TablePart) and part.file == file)
    return InputError(
        f"{table.name}: run {run!r} has two outcomes: {table.place_word} {passed} says that it passed, and "
        f"{table.place_word} {failed} that it failed."
    )


def _nothing_left(inputs: Inputs, runs: EvidenceData) -> InputError:
    said = " ".join(finding.message for finding in sampling.flag_unequal_rates(runs).findings)
    if runs.entries:
        said += f" Entries include {listed(sorted(runs.entries)[:12])}."
    if count_of(runs.findings, ROOTLESS.code):
        said += " A root is a span without a parent: export whole traces, or give all their files together."
    return InputError(f"{', '.join(inputs.names[:3])}: there are no runs to count. {said}".strip())


def _lookalikes(names: Sequence[str]) -> EvidenceData:
    spellings = defaultdict(list)
    for name in names:
        spellings[unicodedata.normalize("NFKC", name).casefold().strip(" .\0")].append(name)
    alike = [name for some in spellings.values() if len(some) > 1 for name in some]
    sentence = (
        f"These names look alike, but differ and were counted as different components: {listed(alike)}."
    )
    return remark(note("lookalike-names", sentence)) if alike else EvidenceData()


def _tidied(runs: EvidenceData, options: Options) -> EvidenceData:
    """Drop the counts that only steered the reading."""
    if count_of(runs.findings, WITHOUT_ATTRIBUTE.code) and not count_of(runs.findings, WITH_ATTRIBUTE.code):
        raise InputError(
            f"{argument('component', options.component)}: no span has that attribute. Give service, "
            "operation, or the key of an attribute of spans or of their resources."
        )
    return replace(
        runs,
        entries=Frozen({name: counts for name, counts in runs.entries.items() if counts.runs}),
        findings=tuple(each for each in runs.findings if each.code not in (WITH_ATTRIBUTE.code, RESTARTED.code)),
    )
