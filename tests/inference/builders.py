"""Small models for the tests of inference."""

import numpy as np

import bayesrel as br
from bayesrel._evidence import END, Counts, EvidenceData, Tally


def series(failures, executions, unattributed=None):
    """Components c0, c1, ... that every run visits in turn."""
    names = [f"c{i}" for i in range(len(failures))]
    return br.Evidence(
        EvidenceData(
            Counts(
                executions=Tally(zip(names, map(int, executions), strict=True)),
                failures=Tally(zip(names, map(int, failures), strict=True)),
                starts=Tally({names[0]: 1}),
                transitions=Tally(dict.fromkeys(zip(names, [*names[1:], END], strict=True), 1)),
                unattributed=Tally(unattributed or {}),
            )
        )
    )


def fan(failures, executions):
    """Whole runs that each visit just one of c0, c1, ..."""
    names = [f"c{i}" for i in range(len(failures))]
    tried, failed = (Tally(zip(names, map(int, x), strict=True)) for x in (executions, failures))
    ended = Tally({(name, END): tried[name] - failed[name] for name in names})
    return br.Evidence(
        EvidenceData(Counts(executions=tried, failures=failed, starts=tried, transitions=ended))
    )


def fit(evidence, draws=1000, sampler="auto", chains=4, tune=500, **model):
    return br.Model(evidence, **model).fit(
        draws, sampler=sampler, chains=chains, tune=tune, random_seed=1, progressbar=False
    )


def draws(fitted, name="system_failure"):
    values = fitted.idata["posterior"][name].values
    return values.reshape(-1, *values.shape[2:])


def holds_mean(values, exact, effective=None, sigmas=4.5):
    """Whether a mean is within Monte Carlo error of its exact value."""
    error = values.std(axis=0) / np.sqrt(effective or len(values) / 2)
    return bool(np.all(np.abs(values.mean(axis=0) - exact) <= sigmas * error))
