"""Components that fail differently in each entry point, on simulated runs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrel as br

PATH = ("web", "api", "db")


def evidence_of(entries):
    """Read runs along one path. Each entry has its runs, and the failures of some components."""
    rows = []
    for entry, (runs, failures) in entries.items():
        culprits = [name for name, count in failures.items() for _ in range(count)]
        for run, culprit in enumerate(culprits + [None] * (runs - len(culprits))):
            for name in PATH[: PATH.index(culprit) + 1] if culprit else PATH:
                rows.append((f"{entry}{run}", name, entry, "failed" if name == culprit else "ok"))
    return br.read(pd.DataFrame(rows, columns=["run", "component", "operation", "status"]))


def fitted(evidence, **options):
    return br.Model(evidence, **options).fit(5000, random_seed=1, progressbar=False)


def figures(fit):
    return {name: entry["failure_probability"] for name, entry in fit.to_dict()["entries"].items()}


SHOP = {
    "browse": (3000, {"db": 3}),
    "pay": (200, {"api": 10, "db": 2}),
    "admin": (20, {}),
    "old": (30, {"api": 30}),
}


@pytest.fixture(scope="module")
def shop():
    return fitted(evidence_of(SHOP), by_entry=True)


def test_each_entry_has_about_the_interval_of_its_own_runs(shop):
    for name, (runs, failures) in SHOP.items():
        failed = sum(failures.values())
        alone = stats.beta(failed + 1, runs - failed + 1)
        assert figures(shop)[name]["upper"] == pytest.approx(alone.ppf(0.975), rel=0.12)
        assert figures(shop)[name]["lower"] == pytest.approx(alone.ppf(0.025), rel=0.25, abs=1e-3)


def test_the_system_and_its_components_keep_their_figures(shop):
    plain = fitted(shop.model.evidence)
    assert shop.failure_probability.mean == pytest.approx(plain.failure_probability.mean, rel=0.03)
    assert list(shop.idata.posterior["component"].values) == sorted(PATH)
    assert shop.to_dict()["components"].keys() == set(PATH)


def test_the_observed_fractions_give_each_entrys_own(shop):
    for name, entry in br.solve(shop.model).to_dict()["entries"].items():
        runs, failures = SHOP[name]
        assert entry["failure_probability"] == pytest.approx(sum(failures.values()) / runs, abs=1e-12)


@pytest.mark.parametrize("elsewhere", [{}, {"db": 1}, {"db": 40}, {"web": 9, "api": 9, "db": 9}])
def test_clean_runs_of_a_rare_entry_show_three_over_n_however_it_is_asked(elsewhere):
    evidence = evidence_of({"browse": (5000, elsewhere), "admin": (60, {})})
    alone, mixed = 1 - 0.05 ** (1 / 61), fitted(evidence, mix={"admin": 1})
    assert 0.9 * alone < mixed.failure_bound(0.95) < 1.3 * alone
    assert figures(mixed)["admin"]["upper"] == pytest.approx(mixed.failure_probability.upper, rel=0.05)
    changed = fitted(evidence, by_entry=True).whatif(traffic={"admin": 1}).to_dict()["outcomes"][0]
    assert changed["failure_probability"]["upper"] == pytest.approx(mixed.failure_probability.upper, rel=0.15)


def test_a_stated_reliability_holds_in_every_entry(shop):
    after = shop.whatif(reliability={"web": 0.5}).to_dict()["outcomes"][0]["reliability"]["mean"]
    assert after == pytest.approx(0.5 * shop.reliability.mean, rel=0.01)


def test_derivatives_match_differences(shop):
    structure, point = shop._posterior.structure, shop._posterior.mean
    directions = np.random.default_rng(0).normal(size=(len(point), 3)) * point[:, None]
    for row in structure.parameters.each_row():
        directions[row] -= point[row, None] * directions[row].sum(axis=0)
    (above, up), (below, down) = (structure.gradient(point[:, None] + h * directions) for h in (1e-6, -1e-6))
    slope = structure.gradient(point[:, None])[1][:, 0]
    np.testing.assert_allclose(slope @ directions, (above - below) / 2e-6, rtol=1e-5)
    second = directions.T @ structure.curvature(point)(directions)
    np.testing.assert_allclose(second, directions.T @ (up - down) / 2e-6, rtol=1e-4)


def test_moments_and_a_saved_fit_follow_the_split(tmp_path):
    fit = fitted(evidence_of(SHOP), mix={"pay": 1, "browse": 1})
    assert fit.failure_probability.mean == pytest.approx(13 / 202 / 2, rel=0.05)
    moments = br.moments(fit.model).to_dict()["second_order"]
    assert moments["mean"] == pytest.approx(fit.reliability.mean, abs=1e-3)
    assert moments["sd"] == pytest.approx(fit.reliability.sd, rel=0.12)
    fit.save(tmp_path / "fit.nc")
    assert figures(br.load(tmp_path / "fit.nc")) == figures(fit)


@pytest.mark.slow
@pytest.mark.stack
def test_nuts_agrees(shop):
    nuts = shop.model.fit(500, chains=2, tune=500, sampler="nuts", random_seed=1, progressbar=False)
    assert figures(nuts)["pay"]["mean"] == pytest.approx(figures(shop)["pay"]["mean"], rel=0.08)
