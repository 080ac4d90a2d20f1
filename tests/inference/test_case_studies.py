import numpy as np
import pandas as pd
import pytest

from case_studies import calibration, calibration_designs, hotrod, metrics, pages


def test_hotrod_has_one_phantom_failure_when_pooled_and_six_when_uniform():
    table = hotrod.main()
    assert table["phantom failures"].to_dict() == pytest.approx(
        {"pooled": 1, "jeffreys": 3, "uniform": 6}, abs=0.1
    )
    assert table["holds the observed"].tolist() == [True, True, False]
    assert "| 6.0 | no |" in pages.rewritten("calibration.md", hotrod.blocks(table))


def test_the_hotrod_counts_are_those_of_the_traces(public_data):
    import bayesrel as br

    assert br.read(hotrod.COUNTS)._data.counts == br.read(public_data("hotrod-jaeger.json.gz"))._data.counts


@pytest.mark.parametrize("memory", [False, True])
def test_the_calibration_studys_runs_fail_as_often_as_its_solve_says(memory):
    rng = np.random.default_rng(0)
    chain, q = calibration.program(10, memory, rng), rng.uniform(0, 0.1, 10)
    true = chain.visits(q) @ q
    failed = np.mean([calibration.observe(chain, q[None], rng).failed_runs for _ in range(10)])
    assert failed / calibration.RUNS == pytest.approx(true, abs=4 * np.sqrt(true / 10 / calibration.RUNS))


def test_the_page_shows_the_published_cells(tmp_path):
    table, others = (pd.read_csv(calibration.PAGES / f"calibration{end}.csv") for end in ("", "-designs"))
    assert len(table[table["method"] == "pooled"]) == 6 * 3 * 3
    assert list(others["design"].unique()) == list(calibration_designs.DESIGNS)
    calibration.publish(table, others, tmp_path)
    for name in ("calibration.csv", "calibration.md"):
        assert (tmp_path / name).read_text() == (calibration.PAGES / name).read_text()


@pytest.mark.slow
@pytest.mark.parametrize(("truth", "size", "failure"), [("one bad", 30, 1e-3), ("bursts", 5, 1e-1)])
def test_the_default_holds_where_others_fail(truth, size, failure):
    table = calibration.settled(calibration.cell, calibration.falls_short, truth, size, failure, 200)
    assert not calibration.falls_short(table).any()
    assert table.set_index("method")["coverage"]["uniform"] < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("design", ["Uneven tests, the least tested is bad", "Five pairs, unevenly tested"])
def test_the_default_holds_where_a_pool_would_lend_too_much(design):
    short = calibration_designs.falls_short
    assert not short(calibration.settled(calibration_designs.cell, short, design, 3.2, 200)).any()


@pytest.mark.slow
@pytest.mark.study
def test_metrics_beat_plain_pooling_on_kc1(public_data):
    table = metrics.main(public_data("kc1.csv"), seeds=1, control=False)
    row = table.iloc[0]
    assert row["gain"] > 3 * row["standard error"]
    assert row["gain"] < 0.1 * -row["pooled"]  # More, and the baseline is no pool.
