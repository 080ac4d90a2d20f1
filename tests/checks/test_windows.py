import pandas as pd
import pytest

import bayesrel as br
from tests.decisions.systems import fitted, model


def test_every_window_keeps_the_evidence_of_a_common_cause():
    status = ["failed" if run % 10 == 0 else "ok" for run in range(2000)]
    runs = pd.DataFrame({"run": range(2000), "component": "web", "status": status, "time": range(2000)})
    zone = model(
        """
        components = { web = {}, zone = { executions = 100000, failures = 10 } }
        common_causes = [{ component = "zone", takes_down = ["web"] }]
        """
    )
    windows = fitted(br.read(runs, zone), draws=200).by_window(2)
    assert windows.table["mean"].tolist() == pytest.approx([0.1, 0.1], abs=0.004)
    assert "no window visits: 'zone'" in windows.notes[-1]
