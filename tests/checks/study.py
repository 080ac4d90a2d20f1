"""How often each check fails on simulated runs. Run as a module, it writes its table into the manual."""

import sys
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd

import bayesrel as br
from bayesrel._analysis.checks import predictive_checks
from bayesrel._analysis.checks.priors import _attributed
from bayesrel._inference.sampling import sample
from bayesrel._inference.settings import Sampling
from case_studies.pages import markdown, publish
from tests.checks import systems
from tests.checks.systems import disguised, draw

NAMES = ("fit", "memory", "mixture", "bursts", "drift")
shop, tangle, retries, remembering, two_kinds, fixed_loop = (
    cache(getattr(systems, name))
    for name in ("shop", "tangle", "retries", "remembering", "two_kinds", "fixed_loop")
)


@dataclass(frozen=True)
class Scenario:
    """`fault` is the check that should fail, and `quiet` those that should not."""

    title: str
    make: Callable
    fault: str | None = None
    quiet: tuple = NAMES
    model: dict = field(default_factory=dict)


def bursty(rng):
    return draw(shop(), 2000, rng, np.where(rng.random(300) < 0.05, 15.0, 0.5))


def incident(rng):
    scales = np.ones(24)
    scales[rng.integers(4, 20)] = 8.0
    return draw(shop(), 2000, rng, scales)


SOUND = (
    Scenario("5 components, 1,000 runs", lambda rng: draw(shop(), 1000, rng)),
    Scenario("Only 40 runs", lambda rng: draw(shop(0.03), 40, rng)),
    Scenario("20,000 runs", lambda rng: draw(shop(), 20_000, rng)),
    Scenario("About 3 failures, uneven traffic", lambda rng: draw(shop(7e-4), 1000, rng, uneven=True)),
    Scenario("Half of the runs cut at a culprit", lambda rng: draw(shop(0.15), 500, rng)),
    Scenario("Sparse: 60 components, 150 runs", lambda rng: draw(tangle(60, 12, 0.1, 0.01), 150, rng)),
    Scenario("100 entry points into one long loop", lambda rng: draw(retries(), 150, rng)),
    Scenario("No failed run has a culprit", lambda rng: br.read(systems.outcomes_only(500, rng))),
    Scenario("Memory, with `--order 2`", lambda rng: disguised(remembering(), 500, rng), model={"order": 2}),
    Scenario(
        "Two kinds, with `--by-entry`", lambda rng: disguised(two_kinds(), 500, rng), model={"by_entry": True}
    ),
    Scenario("Bursts, with `--bursts`", bursty, model={"bursts": True}),
)
TIMES, PATHS = ("bursts", "drift"), ("fit", "memory", "mixture")
FAULTY = (
    Scenario("A loop of always 5 turns, 100 runs", lambda rng: disguised(fixed_loop(), 100, rng), "fit", ()),
    Scenario(
        "Next step 65% or 35% by the last, 300 runs",
        lambda rng: disguised(remembering(), 300, rng),
        "memory",
        (),
    ),
    Scenario(
        "Two kinds loop 30% and 70%, 200 runs", lambda rng: disguised(two_kinds(), 200, rng), "mixture", ()
    ),
    Scenario(
        "The same from one entry point, 2,000 runs",
        lambda rng: disguised(two_kinds(False), 2000, rng),
        "mixture",
        (),
    ),
    Scenario(
        "A component fails 1% or 5% by kind, 1,000 runs",
        lambda rng: disguised(two_kinds(True, (0.5, 0.5), (0.01, 0.05)), 1000, rng),
        "mixture",
        (),
    ),
    Scenario("Bursts of 30 times, 5% of the time, 2,000 runs", bursty, "bursts", ("drift",)),
    Scenario("One hour in 24 is 8 times worse, 2,000 runs", incident, "bursts", ("drift",)),
    Scenario(
        "Failures triple halfway, 2,000 runs",
        lambda rng: draw(shop(), 2000, rng, (0.5, 1.5)),
        "drift",
        ("bursts",),
    ),
    Scenario(
        "Failures rise steadily fivefold, 2,000 runs",
        lambda rng: draw(shop(), 2000, rng, np.linspace(0.4, 2, 50)),
        "drift",
        ("bursts",),
    ),
)


def alarms(scenario, repeats):
    """Count, for each check, the data sets that it failed and those that it could test."""
    rng = np.random.default_rng(zlib.crc32(scenario.title.encode()))
    failed, tested = Counter(), Counter()
    for seed in range(repeats):
        system = br.Model(scenario.make(rng), **scenario.model)._system
        # Sharing out the runs with no culprit stands in for their sampler, which is far slower.
        posterior = sample(system if system.conjugate else _attributed(system), Sampling(128, 2, seed=seed))
        for name, check in predictive_checks(replace(posterior, system=system)).items():
            failed[name] += check.ok is False
            tested[name] += check.ok is not None
    return failed, tested


def blocks(shares):
    """Sum up the shares of failed checks, which have a row for each scenario and a column for each check."""
    rows = []
    for name in NAMES:
        false = shares.loc[[each.title for each in SOUND], name]
        power = shares.loc[[each.title for each in FAULTY if each.fault == name], name]
        rows.append((f"`{name}`", *(f"{share:.1%}" for share in (false.mean(), false.max(), power.min()))))
    return {"checks": markdown(["Check", "Mean false alarms", "Most false alarms", "Least power"], rows)}


def main(repeats=200):
    shares = pd.DataFrame(columns=NAMES, dtype=float)
    for scenario in (*SOUND, *FAULTY):
        failed, tested = alarms(scenario, repeats)
        shares.loc[scenario.title] = [
            failed[name] / tested[name] if tested[name] else np.nan for name in NAMES
        ]
        print(scenario.title, shares.iloc[-1].round(3).to_dict(), flush=True)
    publish("calibration.md", blocks(shares))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
