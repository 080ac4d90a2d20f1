"""Bursts and repeated looks, on simulated runs: ``python -m case_studies.bursts [REPEATS]``.

In a burst, a window fails 27 times as often as a calm one. The gates are judged by their e-values alone. A
sequential gate must also pass the one that looks once, so it passes no more systems than is counted here.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable

import numpy as np
from scipy import stats

import bayesrel as br
from bayesrel._analysis.gate.e_values import Outcomes, log_e_below, log_e_margin, log_e_ratio
from bayesrel._analysis.gate.sequential import WATCH_MINUTES, sequential_dispersion
from bayesrel._evidence import Counts, EvidenceData, Frozen, Tally, Timeline
from bayesrel._inference.bursts import Series
from case_studies.pages import markdown, publish

LOOKS, LIMIT, NEEDED = 100, 1e-3, math.log(20)


def bursty(
    rng: np.random.Generator, windows: int = LOOKS, chance: float = 0.15, fold: float = 27.0
) -> np.ndarray:
    """Give each window's failure probability over the long-run one."""
    return np.where(rng.random(windows) < chance, fold, 1.0) / (1 + chance * (fold - 1))


def timed_evidence(runs: int | np.ndarray, failed: np.ndarray, first: int = 0) -> br.Evidence:
    """Give the evidence of one component, with these runs and failed runs in successive windows."""

    def counts(n: int, f: int) -> Counts:
        ends = Tally({("a", "end"): n - f})
        return Counts(n, f, Tally({"a": n}), Tally({"a": f}), starts=Tally({"a": n}), transitions=ends)

    pairs = zip(np.broadcast_to(runs, len(failed)).tolist(), np.asarray(failed).tolist(), strict=True)
    windows = {first + i: counts(*pair) for i, pair in enumerate(pairs)}
    return br.Evidence(EvidenceData(Counts.summed(windows.values()), timeline=Timeline(36, Frozen(windows))))


def intervals(
    factors: Callable[[np.random.Generator], np.ndarray], repeats: int
) -> tuple[float, float, float]:
    """Give the coverage of 0.01 without the allowance and by default, and the mean ratio of the widths."""
    rng, rows = np.random.default_rng(0), []
    for seed in range(repeats):
        evidence = timed_evidence(200, rng.binomial(200, 0.01 * factors(rng)))
        models = br.Model(evidence, bursts=False), br.Model(evidence)
        plain, default = (model.fit(500, random_seed=seed).failure_probability for model in models)
        held = [each.lower <= 0.01 <= each.upper for each in (plain, default)]
        rows.append([*held, (default.upper - default.lower) / (plain.upper - plain.lower)])
    return tuple(np.mean(rows, axis=0))


def exact_false_passes(runs: int, limit: float = LIMIT) -> float:
    """Give the chance that a system at the limit passes in some look, by recursion on its failures."""
    most = int(stats.binom.isf(1e-12, runs * LOOKS, limit)) + 1
    step, waiting = stats.binom.pmf(np.arange(most), runs, limit), np.ones(1)
    passed, boundary = 0.0, 0
    for look in range(1, LOOKS + 1):
        waiting = np.convolve(waiting, step)[:most]
        while log_e_below(Outcomes(boundary, look * runs - boundary), limit) >= NEEDED:
            boundary += 1
        passed += waiting[:boundary].sum()
        waiting[:boundary] = 0
    return float(passed)


def false_passes_in_bursts(runs: int, repeats: int, expected: bool = False, minutes: int = 1) -> float:
    """Give the share of bursty systems at the limit that pass, with a look each minute.

    A burst lasts so many `minutes`.
    """
    rng = np.random.default_rng(0)

    def passes(failed: np.ndarray) -> bool:
        counts = np.array([failed.sum(), runs * len(failed) - failed.sum()], dtype=float)
        if counts[0] >= LIMIT * counts.sum() or log_e_below(Outcomes(*counts), LIMIT) < NEEDED:
            return False
        if expected and log_e_below(Outcomes(*counts / 10), LIMIT) < NEEDED:  # This spares the test.
            return False
        worth = sequential_dispersion(Series([], 1, np.full(len(failed), runs), failed), LIMIT, expected)
        return log_e_below(Outcomes(*counts / worth), LIMIT) >= NEEDED

    looks = range(WATCH_MINUTES, LOOKS + 1)
    histories = (
        rng.binomial(runs, LIMIT * bursty(rng, LOOKS // minutes).repeat(minutes)) for _ in range(repeats)
    )
    return float(np.mean([any(passes(each[:k]) for k in looks) for each in histories]))


def false_passes_of_two(ratio: float, margin: float, baseline: float, repeats: int) -> float:
    """Give the share of canaries at the limit that pass, with a tenth of 2,000 runs a look."""
    rng, passed = np.random.default_rng(0), 0
    for _ in range(repeats):
        in_b = rng.binomial(2000, 0.1, LOOKS)
        arms = (2000 - in_b, baseline), (in_b, ratio * baseline + margin)
        failed = [rng.binomial(runs, chance) for runs, chance in arms]
        totals = (np.c_[f, runs - f].cumsum(axis=0) for f, (runs, _) in zip(failed, arms, strict=True))
        for a, b in zip(*([Outcomes(*row) for row in each.tolist()] for each in totals), strict=True):
            if margin:  # The e-value is at most B's at A's observed share, which is quicker to work out.
                hopeful = log_e_below(b, ratio * a.failed / sum(a) + margin) >= NEEDED
                met = hopeful and log_e_margin(a, b, ratio, margin)[0] >= NEEDED
            else:
                met = b.failed * sum(a) < ratio * a.failed * sum(b) and log_e_ratio(a, b, ratio)[0] >= NEEDED
            if met:
                passed += 1
                break
    return passed / repeats


def main(repeats: int) -> None:
    """Run and publish the study of intervals, and then those of gates."""
    truths = {
        "No bursts": lambda rng: np.ones(LOOKS),
        "15% of windows fail 27 times as often": bursty,
        "The same, in bursts five windows long": lambda rng: bursty(rng, LOOKS // 5).repeat(5),
        "1% of windows fail 100 times as often": lambda rng: bursty(rng, chance=0.01, fold=100),
    }
    found = {name: intervals(factors, repeats) for name, factors in truths.items()}
    rows = [(name, f"{a:.1%}", f"{b:.1%}", f"{width:.1f}") for name, (a, b, width) in found.items()]
    head = ["Truth", "Interval holds, `--no-bursts`", "By default", "Relative width"]
    publish("calibration.md", {"bursts": markdown(head, rows)})

    ways = {
        "One-minute bursts": {},
        "Five-minute bursts": {"minutes": 5},
        "Those, with `--bursts`": {"minutes": 5, "expected": True},
    }
    looks = []
    for runs in (100, 1000):
        shares = [false_passes_in_bursts(runs, repeats, **options) for options in ways.values()]
        looks.append((f"{runs:,}", *(f"{share:.1%}" for share in (exact_false_passes(runs), *shares))))
    ratio, margin = (false_passes_of_two(*gate, repeats) for gate in ((2, 0, 0.002), (1, 0.005, 0.002)))
    print(f"With --ratio 1.2, where A fails 30%: {false_passes_of_two(1.2, 0, 0.3, repeats):.1%}")
    canaries = (
        f"Of {repeats} canaries at the limit, with no bursts and a tenth of the traffic, "
        f"`--ratio 2` passed {ratio:.1%} and\n`--margin 0.005` {margin:.1%}."
    )
    publish(
        "decisions.md",
        {"looks": markdown(["Runs a minute", "No bursts", *ways], looks), "canaries": canaries},
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
