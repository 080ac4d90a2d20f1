"""The one counting rule: a pure function from a batch of whole traces to evidence that adds."""

from __future__ import annotations

import pyarrow as pa

from bayesrel._evidence import EvidenceData
from bayesrel._readers.counting.runs import Runs
from bayesrel._readers.counting.spans import runs_of_spans
from bayesrel._readers.counting.tally import tally
from bayesrel._readers.counting.visits import runs_of_visits
from bayesrel._readers.options import Options


def runs_of(batch: pa.RecordBatch, options: Options) -> Runs:
    """Work out the visits of every trace in a batch of `SPANS` or `VISITS`, and the fate of each."""
    return runs_of_spans(batch) if "span" in batch.schema.names else runs_of_visits(batch, options)


def count(batch: pa.RecordBatch, options: Options) -> EvidenceData:
    """Count a batch that holds every row of each of its traces, in any order."""
    return tally(runs_of(batch, options), options) if batch.num_rows else EvidenceData()
