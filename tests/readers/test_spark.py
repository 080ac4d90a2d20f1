"""A real Spark cluster on loopback gives the same evidence as DuckDB."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import bayesrel as br
from bayesrel._evidence.run_sample import MOST_RUNS
from bayesrel._public_evidence import data_of
from tests.latency.traces import shop
from tests.readers import writers
from tests.readers.loopback import free_ports, unavailable
from tests.readers.reference import Span
from tests.readers.writers import frame, save, simulated_spans

pytestmark = pytest.mark.slow
SPANS = simulated_spans(11, traces=150)


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    """One cluster for all the tests: a master, two executor processes, and a Spark Connect server."""
    try:
        import pyspark.sql
    except ImportError:
        unavailable("pyspark is not installed")
    home = tmp_path_factory.mktemp("spark")  # Workers write their logs there.
    for name in ("bin", "jars", "python"):
        (home / name).symlink_to(Path(pyspark.__file__).parent / name)
    quick = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"  # A short run gains nothing from more.
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.extraJavaOptions": quick,
        "spark.executor.extraJavaOptions": quick,
        "spark.executorEnv.PYTHONPATH": str(Path(br.__file__).parents[1]),
        "spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin",
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": str(*free_ports(1)),
        "spark.master.rest.enabled": "false",
        "spark.scheduler.minRegisteredResourcesRatio": "1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": "3",
        "spark.sql.adaptive.enabled": "false",
        "spark.sql.execution.arrow.maxRecordsPerBatch": "100",
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("SPARK_HOME", str(home))
        patch.setenv("SPARK_SCALA_VERSION", "2.13")
        builder = pyspark.sql.SparkSession.builder.master("local-cluster[2,1,1024]")
        session = builder.config(map=settings).getOrCreate()
        yield session
        session.stop()


@pytest.fixture
def client():
    """A function that runs a Python which has bayesrel and pyspark-client, but neither pyspark nor py4j."""
    if not (python := os.environ.get("BAYESREL_CONNECT_PYTHON")):
        unavailable("BAYESREL_CONNECT_PYTHON does not name a Python that has the spark-connect extra")

    def run(*arguments, **environment):
        environment["PYTHONPATH"] = str(Path(br.__file__).parents[1])
        return subprocess.run(
            [python, *arguments], env=environment, capture_output=True, text=True, timeout=600
        )

    return run


def test_a_data_frame_of_spans(spark):
    table = frame(SPANS).rename(columns={"service": "service.name"})
    scattered = spark.createDataFrame(table.astype(object).where(table.notna(), None)).repartition(3)
    assert br.read(scattered, entry="x") == br.read(table, entry="x")
    options = {"exclude": "service=a", "sampling": "ok=0.1,failed=1"}
    assert br.read(scattered, **options) == br.read(table, **options)


def test_a_data_frame_of_visits(spark, cases):
    table = pd.read_csv(cases / "retries.csv")
    table["time"] = pd.date_range("2024-01-01", periods=len(table), freq="h", tz="UTC")
    assert br.read(spark.createDataFrame(table[::-1]).repartition(2)) == br.read(table)


@pytest.mark.parametrize("options", [{"slower_than": "120ms"}, {"sampling": "ok=0.1,failed=1"}], ids=str)
def test_a_slice_has_the_same_strata_calls_sample_and_histograms(spark, tmp_path, options):
    table = shop(1, MOST_RUNS + 800)  # So that the slice has more runs than the sample holds.
    number = table["trace_id"].str[1:].astype(int)
    table["region"] = (number % 7).map("r{}".format)
    table["sample_rate"] = 2 + 3 * (number % 2)
    table.loc[(number % 11 == 0) & table["service"].isin(["web", "cart", "db"]), "status"] = "ERROR"
    table.iloc[::2].to_parquet(tmp_path / "even.parquet")
    table.iloc[1::2].to_parquet(tmp_path / "odd.parquet")
    there, here = (
        data_of(br.read(tmp_path, where="region=r[1-6]", engine=engine, **options))
        for engine in ("spark", "duckdb")
    )
    assert there == here
    assert (there.sample, there.calls.examples) == (here.sample, here.calls.examples)  # `==` omits these.
    assert here.runs == number[number % 7 > 0].nunique()
    assert (len(here.sample.runs), len(here.strata) > 1) == (MOST_RUNS, True)
    assert here.calls.give_ups and here.calls.examples and here.durations.waits.bins
    assert (here.slow_runs > 100) == ("slower_than" in options)


def test_files_in_mixed_formats_that_share_traces(spark, tmp_path):
    writes = [writers.jaeger, writers.otlp_lines, writers.parquet, writers.span_csv]
    for index, write in enumerate(writes):
        save(tmp_path, write(SPANS[index::4]), f"part-{index}")
    save(tmp_path, writers.otlp_lines(SPANS[:20])[:-9], "growing")
    evidence = br.read(tmp_path, engine="spark")
    assert evidence == br.read(tmp_path)
    assert "still being written" in evidence.notes[0]


def test_failed_calls_are_named_by_traces_on_other_workers(spark, tmp_path):
    spans = writers.simulated_calls(4, traces=60)
    for n, peer in enumerate(("", "pay")):
        root = Span(f"{n + 1:032x}", "1" * 16, None, "web", writers.EPOCH, writers.EPOCH + 9000, not peer)
        spans += [root, root._replace(id="2" * 16, parent=root.id, kind="client", peer=peer)]
    for index, write in enumerate((writers.jaeger, writers.otlp_lines)):
        save(tmp_path, write(spans[index::2]), f"part-{index}")
    evidence = br.read(tmp_path, engine="spark")
    assert (evidence, evidence.components.loc["pay", "failures"]) == (br.read(tmp_path), 1)


def test_structs_and_maps_in_a_data_frame(spark):
    table = writers.nested(SPANS)
    assert br.read(spark.createDataFrame(table).repartition(3)) == br.read(table)


def test_an_archive_of_copies_partitions_and_json_rows(spark, tmp_path):
    visits = "run,component,status,time\n1,a,ok,1700000000\n1,b,failed,1700000001\n1,a,ok,1700090000\n"
    members = {
        "visits.csv": visits,
        "visits (1).csv": visits,
        "outcome=fail/day.csv": "run,component,status\n7,a,ok\n",
        "spans.jsonl": writers.json_rows(SPANS),
    }
    path = save(tmp_path, writers.tarred(members), "all.tgz")
    assert br.read(path, engine="spark") == br.read(path)


def test_damage_found_on_a_worker_names_the_line(spark, cases, cli):
    outcome = cli("count", cases / "bad-status.csv", "--engine", "spark")
    assert (outcome.status, "bad-status.csv, line 10" in outcome.err) == (2, True)


def test_the_cluster_has_two_executors(spark):
    def executor(batches):
        import pyarrow as pa
        from pyspark import BarrierTaskContext

        BarrierTaskContext.get().barrier()
        yield pa.record_batch({"folder": [os.getcwd()]})

    assert (
        len(set(spark.range(2, numPartitions=2).mapInArrow(executor, "folder string", True).collect())) == 2
    )


THROUGH_CONNECT = """
import importlib.util, sys
import pyarrow.parquet as pq
import bayesrel as br
from bayesrel._cli.app import run

assert importlib.util.find_spec("py4j") is None
folder, table, damaged = sys.argv[1:]
assert run(["count", folder, "--engine", "spark", "--json"]) == 0

from pyspark.sql import SparkSession

spark = SparkSession.builder.getOrCreate()
assert br.read(spark.createDataFrame(pq.read_table(table)).repartition(3)) == br.read(table)
assert run(["count", damaged, "--engine", "spark"]) == 2
"""


def test_through_spark_connect_with_only_its_client(spark, client, cases, cli, tmp_path, tmp_path_factory):
    script = tmp_path_factory.mktemp("client") / "job.py"  # pyspark-client fails under `python -c`.
    script.write_text(THROUGH_CONNECT)
    for index, write in enumerate([writers.otlp_lines, writers.parquet]):
        save(tmp_path, write(SPANS[index::2]), f"part-{index}")
    remote = f"sc://127.0.0.1:{spark.sparkContext.getConf().get('spark.connect.grpc.binding.port')}"
    done = client(script, tmp_path, tmp_path / "part-1", cases / "bad-status.csv", SPARK_REMOTE=remote)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == cli("count", tmp_path, "--json").json
    assert "bad-status.csv, line 10" in done.stderr


def test_the_client_alone_asks_for_a_server(client, cases):
    done = client("-m", "bayesrel", "count", cases / "retries.csv", "--engine", "spark")
    assert (done.returncode, "Set SPARK_REMOTE" in done.stderr) == (2, True)
