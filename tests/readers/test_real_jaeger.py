"""Traces go from the OpenTelemetry SDK to a real Jaeger, and are read back through its query API."""

import json
import shutil
import socket
import subprocess
import time
import urllib.request
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import pytest

import bayesrel as br
from tests.readers.loopback import free_ports, unavailable

pytestmark = pytest.mark.slow
FIRST = datetime.now(UTC).replace(microsecond=0) - timedelta(hours=1)
# In milliseconds: a run every 100, and 60 more at one instant. The db fails every tenth run.
STARTS = [*range(0, 120_000, 100), *[30_050] * 60]
_TCP = ("query.http-server", "collector.zipkin", "query.grpc-server", "admin.http", "http-server")
_TCP += ("collector.grpc-server", "collector.http-server")
_UDP = ("jaeger-binary", "jaeger-compact", "zipkin-compact")


def get(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60) as reply:
        return json.load(reply)["data"] or []


def wait_until(ready):
    for _ in range(300):
        with suppress(OSError):
            if ready():
                return
        time.sleep(0.2)
    pytest.fail("Jaeger was not ready in time")


def send(endpoint):
    """Export in Zipkin's format, since conda-forge's Jaeger is older than its OTLP receiver."""
    import requests
    from opentelemetry import trace
    from opentelemetry.exporter.zipkin.json import ZipkinExporter
    from opentelemetry.sdk.resources import Resource
    from opentelemetry.sdk.trace import TracerProvider
    from opentelemetry.sdk.trace.export import BatchSpanProcessor

    providers = [TracerProvider(resource=Resource({"service.name": name})) for name in ("web", "db")]
    for provider in providers:
        session = requests.Session()
        session.trust_env = False
        provider.add_span_processor(BatchSpanProcessor(ZipkinExporter(endpoint=endpoint, session=session)))
    web, db = (provider.get_tracer("shop") for provider in providers)
    for run, start in enumerate(STARTS):
        begin = int(FIRST.timestamp()) * 10**9 + start * 10**6
        root = web.start_span("GET /", kind=trace.SpanKind.SERVER, start_time=begin)
        query = db.start_span("query", trace.set_span_in_context(root), start_time=begin + 150 * 10**6)
        for span, milliseconds in ((query, 200), (root, 250)):
            if run % 10 == 0:
                span.set_status(trace.StatusCode.ERROR, "no rows")
            span.end(begin + milliseconds * 10**6)
    for provider in providers:
        provider.shutdown()


@pytest.fixture(scope="module", params=["memory", "badger"])
def jaeger(request, tmp_path_factory):
    if not (program := shutil.which("jaeger-all-in-one")):
        unavailable("jaeger-all-in-one is not on PATH; conda-forge has it")
    tcp, udp = free_ports(len(_TCP)), free_ports(len(_UDP), socket.SOCK_DGRAM)
    flags = [f"--{name}.host-port=127.0.0.1:{port}" for name, port in zip(_TCP, tcp, strict=True)]
    flags += [
        f"--processor.{name}.server-host-port=127.0.0.1:{port}" for name, port in zip(_UDP, udp, strict=True)
    ]
    flags += ["--collector.queue-size=10000", "--log-level=warn"]
    # JAEGER_DISABLED stops it from tracing itself to the default port.
    environment = {
        "SPAN_STORAGE_TYPE": request.param,
        "JAEGER_DISABLED": "true",
        "TMPDIR": str(tmp_path_factory.mktemp("jaeger")),
    }
    with subprocess.Popen([program, *flags], env=environment) as server:
        try:
            api = f"http://127.0.0.1:{tcp[0]}/api"
            wait_until(lambda: get(f"{api}/services") == [])
            send(f"http://127.0.0.1:{tcp[1]}/api/v2/spans")
            everything = f"{api}/traces?service=web&limit=9999"
            wait_until(lambda: sum(len(each["spans"]) for each in get(everything)) == 2 * len(STARTS))
            yield f"{api}/traces"
        finally:
            server.kill()


def test_paging_reads_what_one_search_cuts(jaeger, cli):
    assert len(get(f"{jaeger}?service=web")) == 100
    for search in ("service=web", "service=db&limit=25"):
        evidence = br.read(f"{jaeger}?{search}")
        assert (evidence.runs, evidence.components["failures"].to_dict()) == (1260, {"db": 126, "web": 0})
        assert [each for each in evidence.findings if each.severity == "caution"] == []
    assert cli("fit", f"{jaeger}?service=web", "--require", 0.95).status == 1

    # Runs that start just before the end reach the db after it.
    since, until = FIRST + timedelta(seconds=30), FIRST + timedelta(seconds=70)
    assert br.read(f"{jaeger}?service=db", since=since, until=until).runs == 400 + 60

    failed = get(f"{jaeger}?service=db&tag=error:true&limit=1")[0]["traceID"]
    assert br.explain(failed, f"{jaeger}?service=web").culprit == "db"
