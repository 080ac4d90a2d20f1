"""The live shop of the case study on outages: real HTTP on loopback, traced by the OpenTelemetry SDK."""

import subprocess
import sys

import pytest

import bayesrel as br
from case_studies.outages import hotrod, shop


def test_the_traces_count_the_failures_that_the_client_saw(tmp_path):
    failed = shop.run(40, worse="payments", traces=tmp_path / "spans.json")
    evidence = br.read(tmp_path / "spans.json")
    assert (evidence.runs, evidence.failed_runs) == (40, failed)
    assert failed > 5


@pytest.mark.skipif(sys.platform != "linux", reason="Network namespaces are Linux's.")
def test_hotrod_is_not_started_outside_a_namespace(tmp_path):
    command = [sys.executable, hotrod.__file__, tmp_path]
    done = subprocess.run(command, env={"PATH": str(tmp_path)}, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert "listens on every interface" in done.stderr
