"""Record what a folder lacks, predict each fault from the ordinary traffic, and write the page's tables."""

from __future__ import annotations

import argparse
import json
from collections.abc import Mapping
from pathlib import Path

from scipy.stats import binomtest

import bayesrel as br
from case_studies.outages import hotrod, shop
from case_studies.pages import markdown, publish

ORDINARY, EXPERIMENT, DOWN, WORSE = 2000, 40, 600, 600
DEPENDENCIES = [name for name in shop.ERROR_RATES if name != "web"]
ERRING = [name for name in DEPENDENCIES if shop.ERROR_RATES[name]]


def record_shop(folder: Path) -> None:
    """Write the shop's traces, and in `answers.json` what its client saw."""
    answers = {"ordinary": (ORDINARY, shop.run(ORDINARY, traces=folder / "ordinary.json"))}
    for name in DEPENDENCIES:
        answers[name] = (DOWN, shop.run(DOWN, down=name))
        shop.run(EXPERIMENT, down=name, traces=folder / f"{name}-down.json")
    answers |= {f"{name} worse": (WORSE, shop.run(WORSE, worse=name)) for name in ERRING}
    counts = {key: {"requests": requests, "failed": failed} for key, (requests, failed) in answers.items()}
    (folder / "answers.json").write_text(json.dumps(counts))


def fitted(folder: Path, injected: str | None = None) -> br.Fit:
    """Fit the ordinary traffic, and perhaps a short experiment in which one service was down."""
    experiment = {injected: folder / f"{injected}-down.json"} if injected else None
    evidence = br.read(folder / "ordinary.json", experiment=experiment, progressbar=False)
    return br.Model(evidence).fit(random_seed=1, progressbar=False)


def agrees(predicted, seen: dict[str, int]) -> bool:
    """Tell whether a prediction's interval meets the exact 95% interval of the share that failed."""
    low, high = binomtest(seen["failed"], seen["requests"]).proportion_ci()
    return predicted.lower <= high and low <= predicted.upper


def _cell(predicted, seen: dict[str, int], load: Mapping[str, float] = {}) -> str:
    proviso = "".join(f" if {name} takes {factor:.1f}x" for name, factor in load.items())
    miss = "" if agrees(predicted, seen) else ", **a miss**"
    return f"{predicted.lower:.1%} to {predicted.upper:.1%}{proviso}{miss}"


def _seen(seen: dict[str, int]) -> str:
    empty = f"; {seen['empty']} more answer `null`" if seen.get("empty") else ""
    return f"{seen['failed'] / seen['requests']:.1%} ({seen['failed']} of {seen['requests']:,}{empty})"


def outage_table(folder: Path, names) -> str:
    """Set each outage beside its prediction, before and after an experiment with other requests."""
    answers, fit = json.loads((folder / "answers.json").read_text()), fitted(folder)
    before = fit.whatif(outages=True).outages
    rows = [["Nothing", _seen(answers["ordinary"]), _cell(fit.failure_probability, answers["ordinary"]), ""]]
    for name in names:
        both = before[name], fitted(folder, name).whatif(outages=True).outages[name]
        cells = [
            f"`{each.dependency}`: {_cell(each.failure_probability, answers[name], each.extra_load)}"
            for each in both
        ]
        rows.append([name, _seen(answers[name]), *cells])
    return markdown(["Down", "Failed", "Predicted from ordinary traffic", "With an experiment"], rows)


def worse_table(folder: Path) -> str:
    """Set each tenfold rise in errors beside its prediction."""
    answers, fit, rows = json.loads((folder / "answers.json").read_text()), fitted(folder), []
    for name in ERRING:
        seen, predicted = answers[f"{name} worse"], fit.whatif(improve={name: 0.1}).outcomes[0]
        rows.append([name, _seen(seen), _cell(predicted.failure_probability, seen, predicted.extra_load)])
    return markdown(["Ten times worse", "Failed", "Predicted"], rows)


def main(folder: Path) -> None:
    """Replace the page's three tables. A system that is already recorded in the folder is not run again."""
    for name, record in (("hotrod", hotrod.record), ("shop", record_shop)):
        if not (folder / name / "answers.json").exists():
            (folder / name).mkdir(parents=True, exist_ok=True)
            record(folder / name)
    tables = {
        "hotrod": outage_table(folder / "hotrod", hotrod.STOPPED),
        "shop": outage_table(folder / "shop", DEPENDENCIES),
        "worse": worse_table(folder / "shop"),
    }
    publish("outages.md", tables)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="Where the recordings are kept.")
    main(parser.parse_args().folder)
