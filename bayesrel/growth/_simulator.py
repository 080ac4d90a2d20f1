"""The paper's simulator of systems and tests, and its scores of a curve (Yerneni, 1989, section 3.2).

Complexities and errors are joined by a Gaussian copula, where the paper used the method of Schmeiser and Lal.
"""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.optimize import brentq, least_squares
from scipy.special import gammaincc, gammainccinv, ndtr

from bayesrel._evidence.findings import note
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError, listed, require_choice
from bayesrel._support.seeds import generator
from bayesrel.growth._curve import Curve, matched
from bayesrel.growth._history import History, require_history
from bayesrel.growth._projection import trajectory

Seed = int | np.random.Generator | None

_TOLERANCE = 0.1
_MOST_COMPONENTS = 100_000
_MOST_VARIATES = 1_000_000
_MOST_CELLS = 20_000_000
_ESTIMATES = ("failure_probability", "test_failure_probability", "shooman")
_MEASURES = ("relative_difference", "within_10", "within_25")


@dataclass(frozen=True, kw_only=True)
class Description:
    """The six numbers that describe a simulated system. The defaults are those of the paper's base system.

    Attributes
    ----------
    components
        How many there are.
    mean_complexity
        Over the components.
    variance_complexity
        Over the components.
    mean_errors
        Of the number of errors in a component.
    variance_errors
        Of that number.
    correlation
        Of a component's complexity and its errors.
    """

    components: int = 250
    mean_complexity: float = 91.44
    variance_complexity: float = 2498.31
    mean_errors: float = 0.692
    variance_errors: float = 1.261
    correlation: float = 0.6056

    def __post_init__(self) -> None:
        if not (isinstance(self.components, int | np.integer) and 3 <= self.components <= _MOST_COMPONENTS):
            raise InputError(
                f"A simulated system has 3 to {_MOST_COMPONENTS:,} components, not {self.components!r}."
            )
        if not all(1e-6 <= moment <= 1e12 for moment in astuple(self)[1:5]):
            raise InputError("The means and variances of a simulated system must lie between 1e-6 and 1e12.")
        if not -1 < self.correlation < 1:
            raise InputError(f"A correlation must lie strictly between -1 and 1, not {self.correlation!r}.")


@lru_cache(maxsize=256)
def _gamma(mean: float, variance: float) -> tuple[float, float]:
    """Give the shape and scale of the gamma variable whose whole part has this mean and variance."""
    start = np.array([(mean + 0.5) ** 2 / variance, variance / (mean + 0.5)])
    reach = mean + 20 * math.sqrt(variance) + 40 * variance / mean + 10
    if reach > 20_000:
        return tuple(start)  # On so wide a spread, truncation only takes a half from the mean.
    whole = np.arange(1, reach)

    def misfit(logs: Floats) -> list[float]:
        reached = gammaincc(math.exp(logs[0]), whole / math.exp(logs[1]))
        first = reached.sum()
        return [first / mean - 1, (reached @ (2 * whole - 1) - first**2) / variance - 1]

    return tuple(np.exp(least_squares(misfit, np.log(start), bounds=(-60, 60)).x))


def _pairs(description: Description, latent: float, normals: Floats) -> Floats:
    """Turn independent normals into truncated gamma variables, joined by a Gaussian copula."""
    joined = (normals[0], latent * normals[0] + math.sqrt(1 - latent**2) * normals[1])
    moments = astuple(description)
    gammas = (_gamma(*moments[1:3]), _gamma(*moments[3:5]))
    return np.floor(
        [gammainccinv(shape, ndtr(-z)) * scale for (shape, scale), z in zip(gammas, joined, strict=True)]
    )


def _correlation(pairs: Floats) -> float:
    return float(np.corrcoef(pairs).flat[1]) if pairs.std(axis=1).all() else 0.0


@lru_cache(maxsize=256)
def _latent(description: Description) -> float:
    """Find the correlation of the normals that gives the one wanted of the whole numbers."""
    normals = np.random.default_rng(0).standard_normal((2, 4000))

    def reached(latent: float) -> float:
        return _correlation(_pairs(description, latent, normals))

    least, most = reached(-1.0), reached(1.0)
    if not least < description.correlation < most:
        raise InputError(
            f"With these means and variances the correlation must lie between about {least:.2f} and "
            f"{most:.2f}, not at {description.correlation}."
        )
    return brentq(lambda latent: reached(latent) - description.correlation, -1, 1, xtol=2e-3)


def simulate_system(description: Description | None = None, *, random_seed: Seed = None) -> pd.DataFrame:
    """Draw each component's `complexity` and number of `errors`: correlated gamma variables, truncated.

    As in the paper, a system is drawn again until its means, variances and correlation are within 10% of
    the description's. A correlation near 0 is held to within 0.02.

    Parameters
    ----------
    description
        By default, the paper's base system.
    random_seed
        The same seed gives the same system.

    References
    ----------
    Yerneni (1989), *A Reliability Model Incorporating Software Quality Metrics*, section 3.2.1.

    Examples
    --------
    >>> br.growth.simulate_system(br.growth.Description(components=100), random_seed=1).shape
    (100, 2)
    """
    description = description or Description()
    rng, latent = generator(random_seed), _latent(description)
    wanted = np.array(astuple(description)[1:])
    allowed = np.maximum(_TOLERANCE * np.abs(wanted), [0, 0, 0, 0, 0.02])
    for _ in range(_MOST_VARIATES // max(description.components, 100)):
        pairs = _pairs(description, latent, rng.standard_normal((2, description.components)))
        found = [pairs[0].mean(), pairs[0].var(), pairs[1].mean(), pairs[1].var(), _correlation(pairs)]
        if (np.abs(found - wanted) <= allowed).all():
            names = pd.Index([f"c{i + 1}" for i in range(description.components)], name="component")
            return pd.DataFrame(pairs.T.astype(np.int64), index=names, columns=["complexity", "errors"])
    raise InputError(f"No system came within 10% of {description}. Try more components, or other moments.")


def simulate(system: pd.DataFrame, *, tests: int = 500, random_seed: Seed = None) -> History:
    """Simulate the testing of a system, in which each of its errors is found.

    Each component is run by a uniform number of the tests, chosen at random. The errors fall on random
    tests, at most one on each, and a test that finds an error runs its component.

    Parameters
    ----------
    system
        `complexity` and `errors` by component, as from `simulate_system`.
    tests
        More than the system has errors.
    random_seed
        The same seed gives the same history.

    References
    ----------
    Yerneni (1989), *A Reliability Model Incorporating Software Quality Metrics*, section 3.2.2.

    Examples
    --------
    >>> system = br.growth.simulate_system(random_seed=1)
    >>> br.growth.simulate(system, random_seed=1).failures == int(system["errors"].sum())
    True
    """
    errors = _errors(system, tests)
    rng, size = generator(random_seed), len(system)
    failed = np.zeros((tests, size), dtype=bool)
    failed[rng.choice(tests, errors.sum(), replace=False), np.repeat(np.arange(size), errors)] = True
    executions = np.maximum(rng.integers(1, tests + 1, size), errors)
    priority = rng.random((tests, size)) - failed
    last = np.sort(priority, axis=0)[executions - 1, np.arange(size)]
    test, component = np.nonzero(priority <= last)
    names, complexity = tuple(map(str, system.index)), system["complexity"].to_numpy(float, copy=True)
    return History(
        tests,
        names,
        complexity,
        test,
        component,
        failed[test, component],
        (note("simulated", "The tests are simulated."),),
    )


def _errors(system: pd.DataFrame, tests: int) -> np.ndarray:
    if not (isinstance(system, pd.DataFrame) and {"complexity", "errors"} <= set(system) and len(system)):
        raise InputError("A system is a table of `complexity` and `errors`, as `simulate_system` gives.")
    if (names := system.index.map(str)).has_duplicates:
        raise InputError(f"The system has two rows for {listed(names[names.duplicated()].unique())}.")
    errors, _ = matched(system["errors"], system["complexity"])
    if not ((errors >= 0) & (errors == np.floor(errors))).all():
        raise InputError("Each component's `errors` must be a whole number, and not negative.")
    if not (isinstance(tests, int | np.integer) and tests > errors.sum()):
        raise InputError(
            f"A test finds at most one error, so {errors.sum():,.0f} errors need more tests than {tests!r}."
        )
    if tests * len(system) > _MOST_CELLS:
        raise InputError(f"Tests times components may come to {_MOST_CELLS:,} at most.")
    return errors.astype(np.int64)


def score(history: History, curve: Curve, *, estimate: str = "failure_probability") -> pd.Series:
    """Compare an estimate after each test with the share of the later tests that failed.

    Tests with no failure after them are left out, since a relative difference from 0 has no meaning.

    Parameters
    ----------
    history
        From `read` or `simulate`.
    curve
        The constants to judge.
    estimate
        A column of `Projection.trajectory`: the paper's "failure_probability",
        "test_failure_probability" or "shooman".

    Returns
    -------
    pandas.Series
        The mean `relative_difference`, in percent; the numbers of tests `within_10` and `within_25`
        percent; and the number `compared`.

    References
    ----------
    Yerneni (1989), *A Reliability Model Incorporating Software Quality Metrics*, section 3.2.4.

    Examples
    --------
    >>> history = br.growth.read("release-tests.csv", "release-metrics.csv")
    >>> curve = br.growth.Curve(range=1.2, scale=0.12, step=0.008, back=0.02)
    >>> br.growth.score(history, curve).index.tolist()
    ['relative_difference', 'within_10', 'within_25', 'compared']
    """
    require_history(history)
    require_choice("estimate", estimate, _ESTIMATES)
    path = trajectory(history, curve)
    left, estimates = history.failures - path["failures"].to_numpy(), path[estimate].to_numpy()
    kept = np.flatnonzero((left > 0) & ~np.isnan(estimates))
    if not len(kept):
        raise InputError("No test failed after the first, so there is nothing to compare the estimates with.")
    off = np.abs(estimates[kept] / (left[kept] / (history.tests - 1 - kept)) - 1)
    measures = [100 * off.mean(), (off <= 0.1).sum(), (off <= 0.25).sum(), len(kept)]
    return pd.Series(measures, index=[*_MEASURES, "compared"])


def evaluate(
    system: pd.DataFrame,
    curve: Curve,
    *,
    tests: int = 500,
    replications: int = 49,
    estimate: str = "failure_probability",
    random_seed: Seed = None,
) -> pd.DataFrame:
    """Simulate a system's testing again and again, and `score` the curve on each: a row a replication.

    Parameters
    ----------
    system
        `complexity` and `errors` by component, as from `simulate_system`.
    curve
        The constants to judge.
    tests
        In each replication.
    replications
        How often the testing is simulated.
    estimate
        As for `score`.
    random_seed
        The same seed gives the same table.

    References
    ----------
    Yerneni (1989), *A Reliability Model Incorporating Software Quality Metrics*, section 3.2.

    Examples
    --------
    >>> system = br.growth.simulate_system(random_seed=1)
    >>> curve = br.growth.Curve(range=1.2, scale=0.12, step=0.008, back=0.02)
    >>> len(br.growth.evaluate(system, curve, replications=3, random_seed=1))
    3
    """
    if not (isinstance(replications, int | np.integer) and 2 <= replications <= 100_000):
        raise InputError(f"There must be 2 to 100,000 replications, not {replications!r}.")
    rng = generator(random_seed)
    histories = (simulate(system, tests=tests, random_seed=rng) for _ in range(replications))
    return pd.DataFrame([score(history, curve, estimate=estimate) for history in histories])


def z_test(first: pd.DataFrame, second: pd.DataFrame) -> pd.Series:
    """Give the large-sample Z statistic of each measure, for the second evaluation's mean less the first's.

    The paper calls a difference significant where Z is beyond 1.29: one-sided, at the 10% level.

    Parameters
    ----------
    first, second
        Tables from `evaluate`.

    References
    ----------
    Yerneni (1989), *A Reliability Model Incorporating Software Quality Metrics*, section 3.2.5.

    Examples
    --------
    >>> system = br.growth.simulate_system(random_seed=1)
    >>> curve = br.growth.Curve(range=1.2, scale=0.12, step=0.008, back=0.02)
    >>> scores = br.growth.evaluate(system, curve, replications=3, random_seed=1)
    >>> float(br.growth.z_test(scores, scores)["relative_difference"])
    0.0
    """
    for table in (first, second):
        if not (isinstance(table, pd.DataFrame) and set(_MEASURES) <= set(table) and len(table) > 1):
            raise InputError(
                "A Z-test compares two tables from `evaluate`, each of two replications or more."
            )
    a, b = first[list(_MEASURES)], second[list(_MEASURES)]
    return (b.mean() - a.mean()) / np.sqrt(a.var() / len(a) + b.var() / len(b))
