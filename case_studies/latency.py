"""Real slowdowns: `compare`'s ranking beside that by mean self time, and how often it cries wolf.

Run it as ``python -m case_studies.latency FOLDER``. The folder holds `nezha/` and `hotrod-live/`.
"""

from __future__ import annotations

import gzip
import json
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesrel as br

NORMAL = ("nezha/boutique-normal.csv.gz", "nezha/train-ticket-normal.csv.gz", "hotrod-live/normal.json.gz")


def mean_self_times(path: Path) -> pd.Series:
    """Give each pod's mean self time in a trace, with a client's wait charged to its callee."""
    spans = pd.read_csv(path, dtype={"SpanID": str, "ParentID": str}).drop_duplicates(["TraceID", "SpanID"])
    spans = spans.set_index(["TraceID", "SpanID"])
    above = pd.MultiIndex.from_arrays([spans.index.get_level_values(0), spans["ParentID"]])
    children = spans.set_index(above).groupby(level=[0, 1])
    inside = children["Duration"].sum().reindex(spans.index, fill_value=0)
    callee = children["PodName"].first()[children.size() == 1].reindex(spans.index)
    charged = callee.where(spans["ParentID"] != "root").fillna(spans["PodName"])
    own = (spans["Duration"] - inside).clip(lower=0)
    return own.groupby([charged.to_numpy(), spans.index.get_level_values(0)]).sum().groupby(level=0).mean()


def _fit(source: Any) -> br.Fit:
    return br.Model(br.read(source, assume_ok=True, progressbar=False)).fit(100, random_seed=1)


def nezha(folder: Path) -> pd.DataFrame:
    """Give for each injected fault the verdict, and where each method ranks the service that had it."""
    faults = pd.read_csv(folder / "faults.csv", index_col="file")
    normal = {name: (_fit(folder / name), mean_self_times(folder / name)) for name in set(faults["baseline"])}
    rows = []
    for name, fault in faults.iterrows():
        fit, times = normal[fault["baseline"]]
        found = br.compare(fit, _fit(folder / str(name))).latency
        rise = (mean_self_times(folder / str(name)) - times).sort_values(ascending=False)
        ranks = (
            next((at for at, pod in enumerate(pods, 1) if pod.startswith(f"{fault['service']}-")), None)
            for pods in (found.ranking, rise.index)
        )
        rows.append((fault["service"], fault["fault"], found.verdict, *ranks))
    return pd.DataFrame(rows, faults.index, ["service", "fault", "verdict", "rank", "baseline's rank"])


def _parts_of(path: Path, scratch: Path) -> tuple[int, Callable[[Any], Any]]:
    """Give the number of traces, and a function from flags in order of time to the traces flagged."""
    if ".csv" in path.suffixes:
        spans = pd.read_csv(path, dtype={"SpanID": str, "ParentID": str})
        ids = spans.groupby("TraceID")["StartTimeUnixNano"].min().sort_values().index
        return len(ids), lambda chosen: spans[spans["TraceID"].isin(ids[chosen])]
    traces = json.loads(gzip.decompress(path.read_bytes()))["data"]
    traces.sort(key=lambda trace: min(span["startTime"] for span in trace["spans"]))

    def written(chosen: Any) -> Path:
        (scratch / "part.json").write_text(
            json.dumps({"data": [traces[at] for at in np.flatnonzero(chosen)]})
        )
        return scratch / "part.json"

    return len(traces), written


def false_alarms(folder: Path, splits: int = 10) -> pd.DataFrame:
    """Give the share of `worse` verdicts between two parts of a normal recording, each way round."""
    rng, shares = np.random.default_rng(1), {}
    with tempfile.TemporaryDirectory() as scratch:
        for name in NORMAL:
            size, part = _parts_of(folder / name, Path(scratch))
            ways = {
                "at random": [rng.random(size) < 0.5 for _ in range(splits)],
                "by time": [np.arange(size) < cut * size for cut in np.linspace(0.25, 0.75, splits)],
            }
            for way, masks in ways.items():
                fits = [(_fit(part(mask)), _fit(part(~mask))) for mask in masks]
                verdicts = [br.compare(*pair[::step]).latency.verdict for pair in fits for step in (1, -1)]
                shares[name, way] = verdicts.count("worse") / len(verdicts)
    return pd.Series(shares).unstack()


def main(folder: Path) -> None:
    """Print the whole study."""
    print(nezha(folder / "nezha").to_string(), false_alarms(folder).to_string(), sep="\n\n", end="\n\n")
    paths = [folder / "hotrod-live" / f"{name}.json.gz" for name in ("normal", "mysql-slow")]
    print(br.compare(*paths, random_seed=1).latency, end="\n\n")
    for deadline in (None, "400ms", "500ms"):
        sides = [br.read(path, slower_than=deadline) for path in paths]
        found = br.compare(*sides, margin=0.05, random_seed=1)
        print(deadline, [side.failed_runs for side in sides], found.met, found.responsible)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
