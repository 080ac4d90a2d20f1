"""Do the gate, `compare` and `plan` keep their promises? All systems and runs here are simulated.

Run ``python -m case_studies.decisions``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayesrel as br
from bayesrel._analysis.gate.requirement import judge
from case_studies.pages import PAGES, markdown, publish
from case_studies.simulated_chains import Chain, busy_loop, call_graph, rare_branch, series

ALLOWED = 1e-4
# Runs, as the failures to be expected in them. `worst_case` covers the numbers of runs in between.
EXPECTED = (1, 3.4, 10, 100, 1000)
TAIL = 0.1


def fitted(evidence: br.Evidence, rng: np.random.Generator) -> br.Fit:
    return br.Model(evidence).fit(random_seed=rng, progressbar=False)


def passes(fit: br.Fit, allowed: float) -> bool:
    """Give ``fit.require(failure_probability=allowed).met``, without its search for the runs still needed."""
    if fit.failure_bound(0.925) > allowed:  # Far beyond Monte Carlo error.
        return False
    return judge(fit._posterior, allowed, 0.95).met


def gate_systems() -> dict[str, Chain]:
    shapes = {
        "one component": series(1),
        "5 in series": series(5),
        "call graph of 30": call_graph(30, np.random.default_rng(0)),
        "a busy loop fails": busy_loop(6, 20),
        "a rare branch fails": rare_branch(6, 0.001),
    }
    return {name: chain.failing(1.001 * ALLOWED) for name, chain in shapes.items()}


def false_passes(chain: Chain, expected: float, trials: int, rng: np.random.Generator) -> float:
    """Give the share of trials that pass. They are stratified by failed runs, most in the luckiest tenth."""
    runs, rate = round(expected / chain.failure), 0.0
    for low, high, count in ((0, TAIL, trials), (TAIL, 1, max(2, trials // 5))):
        levels = low + (high - low) * (np.arange(count) + rng.random(count)) / count
        failed = stats.binom.ppf(levels, runs, chain.failure).astype(int).tolist()
        rate += (high - low) * np.mean(
            [passes(fitted(chain.runs(runs, rng, k), rng), ALLOWED) for k in failed]
        )
    return float(rate)


def gate_study(trials: int, expected: Sequence[float] = EXPECTED) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    rates = {
        name: [false_passes(chain, each, trials, rng) for each in expected]
        for name, chain in gate_systems().items()
    }
    return pd.DataFrame(rates, index=pd.Index(expected, name="expected failures"))


def worst_case(chain: Chain, failed: Sequence[int] = (0, 1, 2, 3, 5, 10, 30), draws: int = 10_000) -> float:
    """Give the false passes at the worst number of runs: the fewest at which so many failures pass."""
    rng, rates = np.random.default_rng(4), []
    for k in failed:
        runs = round((k + 3) / chain.failure)
        for _ in range(2):  # The bound is nearly inversely proportional to the runs.
            fit = br.Model(chain.runs(runs, rng, k)).fit(draws, random_seed=rng, progressbar=False)
            runs = round(runs * fit.failure_bound(0.95) / ALLOWED)
        rates.append(stats.binom.cdf(k, runs, chain.failure))
    return float(max(rates))


def uneven_tests(trials: int, fewer: float = 10) -> tuple[float, float]:
    """Give the false passes of the gate, and of the posterior alone, if what fails was tested the least."""
    chain, rng = replace(series(5), q=np.eye(5)[0]).failing(1.001 * ALLOWED), np.random.default_rng(5)
    tests = (np.array([1, *[fewer] * 4]) / ALLOWED).astype(int)
    fits = [fitted(chain.runs(100, rng) + chain.tests(tests, rng), rng) for _ in range(trials)]
    found = np.mean([(passes(fit, ALLOWED), fit.failure_bound() <= ALLOWED) for fit in fits], axis=0)
    return float(found[0]), float(found[1])


def even_tests(trials: int) -> float:
    """Give the false passes where every component of a call graph gets as many tests, however it is used."""
    rng, passed = np.random.default_rng(6), 0
    for _ in range(trials):
        chain = call_graph(12, rng, spread=1.5).failing(0.004)
        pilot = chain.runs(1000, rng)
        tests = np.isin(chain.names, pilot.components.index) * int(4000 * chain.visits.mean())
        passed += passes(fitted(pilot + chain.tests(tests, rng), rng), chain.failure / 1.001)
    return passed / trials


def peeking(looks: int = 20) -> float:
    """Give the exact chance that one component passes at some look, one for each expected failure."""
    step, failure = round(1 / ALLOWED), 1.001 * ALLOWED
    failed = np.arange(20 * looks)
    waiting = (failed == 0).astype(float)
    for look in range(1, looks + 1):
        waiting = np.convolve(waiting, stats.binom.pmf(failed, step, failure))[: len(failed)]
        waiting[stats.beta.cdf(ALLOWED, failed + 1, look * step - failed + 1) >= 0.95] = 0.0
    return float(1 - waiting.sum())


def compared(expected: float, factor: float, rng: np.random.Generator) -> dict[str, bool]:
    """Make one of 20 components fail more, with the traffic in which it used to fail `expected` times."""
    a = call_graph(20, rng).failing(0.005)
    culprit = int(rng.integers(20))
    b = replace(a, q=a.q * np.where(np.arange(20) == culprit, factor, 1.0))
    runs = round(expected / (a.visits * a.q)[culprit])
    result = br.compare(a.runs(runs, rng), b.runs(runs, rng), random_seed=rng, progressbar=False)
    name = a.names[culprit]
    return {
        "named": name in result.responsible,
        "named alone": result.responsible == (name,),
        "ranked first": result.components.index[0] == name,
        "any named": bool(result.responsible),
    }


def compare_study(trials: int, expected: Sequence[float] = (2, 5, 10, 20)) -> pd.DataFrame:
    rng = np.random.default_rng(2)
    settings = [*((each, 5.0) for each in expected), (10, 1.0)]
    rows = [pd.DataFrame(compared(*setting, rng) for _ in range(trials)).mean() for setting in settings]
    return pd.DataFrame(
        rows, index=pd.MultiIndex.from_tuples(settings, names=["expected failures", "factor"])
    )


def planned(margin: float | None, repeats: int, priced: bool, rng: np.random.Generator) -> dict[str, float]:
    """Plan from 1,000 runs of 12 components, then really run each design and fit again.

    Give the width of the interval or, for a gate that allows `margin` times the truth, the share that pass.
    """
    chain = call_graph(12, rng, spread=1.5).failing(0.004)
    pilot = chain.runs(1000, rng)
    seen = np.isin(chain.names, pilot.components.index)
    costs = rng.lognormal(0, 1, 12) if priced else np.ones(12)
    budget, allowed = 4000 * chain.visits @ costs, None if margin is None else margin * chain.failure
    prices = {name: cost for name, cost, known in zip(chain.names, costs, seen, strict=True) if known}
    plan = fitted(pilot, rng).plan(budget, costs=prices, require=None if allowed is None else 1 - allowed)
    shares = {"even": seen * 1.0, "usage": seen * chain.visits}
    designs = {
        "plan": np.array([plan.tests.get(name, 0) for name in chain.names]),
        **{name: (budget * share / (share @ costs)).astype(int) for name, share in shares.items()},
    }
    found = {"forecast": plan.forecasts["plan"].width if allowed is None else plan.forecasts["plan"].chance}
    for name, design in designs.items():
        fits = [fitted(pilot + chain.tests(design, rng), rng) for _ in range(repeats)]
        found[name] = np.mean([_width(fit) if allowed is None else passes(fit, allowed) for fit in fits])
    return found


def _width(fit: br.Fit) -> float:
    return fit.failure_probability.upper - fit.failure_probability.lower


PLANS = {
    "width, equal costs": (None, False),
    "width, unequal costs": (None, True),
    "passes, if 1.7 times better than required": (1.7, True),
    "passes, if just short of it": (1 / 1.001, True),
}


def plan_study(systems: int, repeats: int, goals: Sequence[str] = tuple(PLANS)) -> pd.DataFrame:
    rng, rows = np.random.default_rng(3), {}
    for goal in goals:
        margin, priced = PLANS[goal]
        found = pd.DataFrame(planned(margin, repeats, priced, rng) for _ in range(systems))
        errors = {f"se of plan - {name}": (found["plan"] - found[name]).sem() for name in ("even", "usage")}
        rows[goal] = {**found.mean(), **errors}
    return pd.DataFrame(rows).T


def draw(gate: pd.DataFrame, named: pd.DataFrame, plans: pd.DataFrame, path: Path) -> None:
    import matplotlib.pyplot as plt
    from matplotlib.ticker import PercentFormatter

    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
    for (name, rates), marker in zip(gate.items(), "osD^v", strict=True):
        left.semilogx(rates.index / ALLOWED, rates, marker, label=name, fillstyle="none")
    left.axhline(0.07, color="black", linestyle="--", linewidth=1)
    left.set(title="Gate: systems that just miss, yet pass", xlabel="runs", ylim=(-0.002, 0.08))
    left.legend(loc="lower right", fontsize=8)
    worse = named.xs(5.0, level="factor")
    for column, style in (("ranked first", "s--"), ("named", "o-"), ("named alone", "^:")):
        middle.plot(worse.index, worse[column], style, label=column)
    middle.axhline(0.9, color="black", linestyle="--", linewidth=1)
    middle.set(title="compare: the component that got 5 times worse", ylim=(0, 1.03), xticks=worse.index)
    middle.set_xlabel("its expected failures in A")
    middle.legend(loc="lower right")
    widths = plans.loc[plans.index.str.startswith("width"), ["plan", "usage", "even"]]
    relative = widths.div(widths["even"], axis=0).rename(index=lambda name: name.removeprefix("width, "))
    relative.plot.bar(ax=right, rot=0, ylim=(0, 1.25), title="plan: width of the interval, against even")
    right.legend(ncols=3, loc="upper center")
    for axes in (left, middle, right):
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure.savefig(path, dpi=100)
    plt.close(figure)


def blocks(gate: pd.DataFrame, named: pd.DataFrame, plans: pd.DataFrame) -> dict[str, str]:
    def figure(goal: str, value: float) -> str:
        return f"{value:.5f}" if goal.startswith("width") else f"{value:.0%}"

    passed = [(name.capitalize(), *(f"{share:.1%}" for share in rates)) for name, rates in gate.items()]
    worse = named.xs(5.0, level="factor")[["named", "named alone", "ranked first"]]
    found = [(f"{failures:g}", *(f"{share:.0%}" for share in row)) for failures, *row in worse.itertuples()]
    planned = []
    for goal, row in plans.iterrows():
        rivals = (
            f"{figure(goal, row[x])} ({figure(goal, row[f'se of plan - {x}'])})" for x in ("even", "usage")
        )
        planned.append((goal.capitalize(), figure(goal, row["forecast"]), figure(goal, row["plan"]), *rivals))
    return {
        "gate": markdown(["Runs", *(f"{each / ALLOWED:,.0f}" for each in gate.index)], passed),
        "peeking": "With a look every 10,000 runs, 20 times, it passes one component that just misses "
        f"{peeking():.0%} of the time.",
        "compare": markdown(
            ["Its expected failures in A", "In `responsible`", "Alone there", "Greatest contribution"], found
        ),
        "unchanged": "With nothing changed, some component is named in "
        f"{named.loc[(10, 1.0), 'any named']:.0%} of trials.",
        "plan": markdown(["Goal", "Forecast", "Plan", "Even", "By usage"], planned),
    }


def main(figure: Path = PAGES / "decisions.png", small: bool = False) -> tuple[pd.DataFrame, ...]:
    gate = gate_study(2, (1, 10)) if small else gate_study(20)
    named = compare_study(2, (10,)) if small else compare_study(100)
    plans = plan_study(2, 1, tuple(PLANS)[:2]) if small else plan_study(16, 4)
    draw(gate, named, plans, figure)
    return gate, named, plans


if __name__ == "__main__":
    publish("decisions.md", blocks(*main()))
    worst = ", ".join(f"{worst_case(chain):.1%}" for chain in gate_systems().values())
    publish(
        "decisions.md", {"worst": f"At the worst number of runs, their posteriors alone would pass {worst}."}
    )
    print("With uneven tests: the gate, and the posterior alone", uneven_tests(100))
    print("With even tests", even_tests(400))
