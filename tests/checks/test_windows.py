import pandas as pd
import pytest
from scipy import stats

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


def an_incident():
    """Simulate 4,000 runs of two entries. In the last quarter of the period, a tenth of `pay` fails."""
    run = pd.RangeIndex(4000)
    failed = (run >= 3072) & (run % 40 == 0)
    columns = {"run": run, "component": "web", "operation": ["pay", "look", "look", "look"] * 1000}
    times = pd.to_datetime(run * 2**30 + 2**60, utc=True)
    return pd.DataFrame({**columns, "status": ["failed" if bad else "ok" for bad in failed], "time": times})


def test_the_budget_and_its_burn_rates(tmp_path):
    fit = fitted(br.read(an_incident()), draws=2000)
    windows = fit.by_window(4, require=0.99)
    found = windows.to_dict()
    assert found["budget"]["spent"]["observed"] == pytest.approx(23 / 40)
    assert windows.budget_spent.mean == pytest.approx(fit.failure_probability.mean / 0.01)
    assert [each["burn_rate"]["verdict"] for each in found["windows"]] == ["within"] * 3 + ["over"]
    assert windows.table["burn_rate"].tolist() == pytest.approx((windows.table["mean"] / 0.01).tolist())
    pay = found["budget"]["entries"]["pay"]
    assert pay["spent"]["observed"] == pytest.approx(2.3)
    exact = stats.binomtest(23, found["windows"][-1]["runs"] // 4).proportion_ci()
    assert (pay["burn_rates"][-1]["lower"], pay["burn_rates"][-1]["upper"]) == pytest.approx(
        (exact.low / 0.01, exact.high / 0.01)
    )
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").by_window(4, require=0.99).to_dict()["budget"] == found["budget"]
    assert fit.by_window(4).budget_spent is None


def test_the_prior_does_not_put_a_window_over_its_budget():
    # One failure in 18 runs befalls a system that just meets 0.99 one time in six.
    windows = fitted(br.read(an_incident()[3080:3098]), draws=2000).by_window(1, require=0.99)
    burn = windows.to_dict()["windows"][0]["burn_rate"]
    assert burn["verdict"] == "unclear"
    exact = stats.binomtest(1, 18).proportion_ci().low / 0.01
    assert [burn["lower"], windows.table["burn_lower"][0], windows.budget_spent.lower] == pytest.approx(
        [exact] * 3
    )


def test_entries_by_window_add_in_any_split():
    runs = an_incident()
    parts = br.read(runs[:100]) + br.read(runs[100:])
    assert parts._data.timeline == br.read(runs)._data.timeline


def test_sampling_is_undone_in_the_budget():
    runs = an_incident()
    kept = runs[(runs["status"] == "failed") | (runs["run"] % 5 == 1)]
    budget = fitted(br.read(kept, sampling="ok=0.2,failed=1")).by_window(4, require=0.99).to_dict()["budget"]
    assert budget["spent"]["observed"] == pytest.approx(23 / 40, rel=0.02)
    assert budget["entries"]["pay"]["spent"]["observed"] == pytest.approx(2.3, rel=0.03)


def test_the_report_shows_each_entrys_budget(tmp_path):
    fit = fitted(br.read(an_incident()), draws=500)
    fit.report(tmp_path / "report.html", requirement=fit.require(0.99))
    section = (tmp_path / "report.html").read_text().partition('id="budget"')[2].partition("</section>")[0]
    rows = {row.partition("<")[0]: row for row in section.split("<bdi>")[1:]}
    assert list(rows) == ["All runs", "pay", "look"]
    assert ("burn over" in rows["pay"], "burn over" in rows["look"]) == (True, False)
