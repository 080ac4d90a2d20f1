"""Priors that are given in Python, for single components and rows.

They become the statements that a model file would make, so every sampler, refit and saved fit has them.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from bayesrel._evidence import END, BetaPrior, ComponentSpec, Counts, EvidenceData, Frozen, RateData, RowSpec
from bayesrel._evidence.declared import Composite, KnownRate, Like
from bayesrel._evidence.discounting import with_earlier
from bayesrel._evidence.findings import Finding, note
from bayesrel._inference.priors import DEFAULT
from bayesrel._structures.base import Options
from bayesrel._support.arguments import call
from bayesrel._support.errors import InputError, about, listed, require_choice, require_probability

REST = "*"
"""The key of the prior for all that have none of their own."""
_START = "start"
_LOG_SHAPES = (math.log(1e-3), math.log(1e14))


@dataclass(frozen=True)
class Beta:
    """A prior on a component's reliability, worth `alpha` successes and `beta` failures.

    Examples
    --------
    >>> br.priors.Beta(99, 1).to_scipy().mean().round(2).item()
    0.99
    """

    alpha: float
    beta: float

    def __post_init__(self) -> None:
        for name in ("alpha", "beta"):
            object.__setattr__(self, name, _positive(f"A Beta's {name}", getattr(self, name)))

    @classmethod
    def from_interval(cls, lower: float, upper: float, probability: float = 0.9) -> Beta:
        """Give the Beta that has this probability between two reliabilities, and equal tails beyond them.

        Parameters
        ----------
        lower, upper : float
            Reliabilities, strictly between 0 and 1.
        probability : float
            That the reliability lies between them.

        Examples
        --------
        >>> prior = br.priors.Beta.from_interval(0.98, 0.999, 0.9)
        >>> prior.to_scipy().ppf([0.05, 0.95]).round(4).tolist()
        [0.98, 0.999]
        """
        from scipy.special import betainc, betaincc

        for name, value in (("lower", lower), ("upper", upper)):
            require_probability(name, _positive(name, value))
        tail = _tail(lower, upper, probability)

        def successes(failures: float) -> float:
            return _root(lambda a: betainc(a, failures, lower) - tail, (-60.0, 80.0))

        failures = _root(lambda b: betaincc(successes(b), b, upper) - tail, _LOG_SHAPES)
        return cls(successes(failures), failures)

    def to_scipy(self) -> Any:
        """Give the frozen distribution, for its quantiles, density and draws."""
        from scipy import stats

        return stats.beta(self.alpha, self.beta)


@dataclass(frozen=True)
class Gamma:
    """A prior on a component's failure rate, worth `shape` failures in a time of `rate`.

    Examples
    --------
    >>> br.priors.Gamma(2, 1000).to_scipy().mean().item()
    0.002
    """

    shape: float
    rate: float

    def __post_init__(self) -> None:
        for name in ("shape", "rate"):
            object.__setattr__(self, name, _positive(f"A Gamma's {name}", getattr(self, name)))

    @classmethod
    def from_interval(cls, lower: float, upper: float, probability: float = 0.9) -> Gamma:
        """Give the Gamma that has this probability between two rates, and equal tails beyond them.

        Parameters
        ----------
        lower, upper : float
            Failure rates, above 0.
        probability : float
            That the rate lies between them.
        """
        from scipy.special import gammaincc, gammaincinv

        tail = _tail(_positive("lower", lower), _positive("upper", upper), probability)
        shape = _root(lambda k: gammaincc(k, gammaincinv(k, tail) * upper / lower) - tail, _LOG_SHAPES)
        return cls(shape, gammaincinv(shape, tail) / lower)

    def to_scipy(self) -> Any:
        """Give the frozen distribution, for its quantiles, density and draws."""
        from scipy import stats

        return stats.gamma(self.shape, scale=1 / self.rate)


@dataclass(frozen=True)
class Dirichlet:
    """A prior on where control goes next: what each target is worth, in transitions.

    Examples
    --------
    >>> br.priors.Dirichlet({"db": 8, "end": 2}).to_scipy().mean().tolist()
    [0.8, 0.2]
    """

    alpha: Mapping[str, float]

    def __post_init__(self) -> None:
        if not hasattr(self.alpha, "items") or not len(self.alpha):
            raise InputError(
                f"A Dirichlet takes counts by target, as {{'db': 8, 'end': 2}}, not {self.alpha!r}."
            )
        counts = {str(to): _positive(f"A Dirichlet's count for {to!r}", n) for to, n in self.alpha.items()}
        object.__setattr__(self, "alpha", Frozen(counts))

    def to_scipy(self) -> Any:
        """Give the frozen distribution, with the targets in the order of `alpha`."""
        from scipy import stats

        return stats.dirichlet(list(self.alpha.values()))


def _positive(what: str, value: Any) -> float:
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and sys.float_info.min <= value <= sys.float_info.max):
        raise InputError(f"{what} must be a finite number above 0, not {value!r}.")
    return float(value)


def _tail(lower: float, upper: float, probability: float) -> float:
    require_probability("probability", _positive("probability", probability))
    if not lower < upper:
        raise InputError(f"lower ({lower!r}) must be below upper ({upper!r}).")
    return (1 - probability) / 2


def _root(function: Callable[[float], float], logs: tuple[float, float]) -> float:
    from scipy.optimize import brentq

    try:
        return math.exp(brentq(lambda x: function(math.exp(x)), *logs, xtol=1e-13))
    except (ValueError, RuntimeError):
        raise InputError("The interval is too narrow or too wide for a prior to be fitted to it.") from None


def with_priors(evidence: EvidenceData, prior: Any, options: Options) -> tuple[EvidenceData, str]:
    """Give the evidence with the priors of `Model` stated in it, and the name of the prior for the rest."""
    if isinstance(prior, str):
        return evidence, prior
    if not isinstance(prior, Mapping):
        raise InputError(
            "`prior` must be a name, such as 'jeffreys', or priors by component, such as "
            f"{{'db': br.priors.Beta(99, 1)}}, not {type(prior).__name__}."
        )
    given = {str(name): each for name, each in prior.items()}
    rest = given.pop(REST) if isinstance(given.get(REST), str) else DEFAULT.name
    if not given:
        return evidence, rest
    declared, whole = evidence.declared, with_earlier(evidence)
    specs, rows, start = dict(declared.components), dict(declared.rows), declared.start
    for name, value in given.items():
        with about(f"prior[{name!r}]"):
            if name == REST and name not in whole.names:
                raise InputError("the prior for the rest is a name: 'pooled', 'uniform' or 'jeffreys'.")
            if name != _START:
                require_choice("component", name, whole.names)
            is_start = name not in whole.names
            targets = _targets(whole, None if is_start else name)
            found = [_converted(each, targets) for each in _several(value)]
            if len({isinstance(each, Dirichlet) for each in found}) < len(found):
                raise InputError("give at most one prior for the component, and one for its row.")
            for each in found:
                if isinstance(each, Dirichlet):
                    _require_one_row(options, is_start)
                    row = _row(each, targets, whole, is_start)
                    start, rows = (row, rows) if is_start else (start, {**rows, name: row})
                elif is_start:
                    raise InputError("the prior of where runs start is a Dirichlet.")
                else:
                    specs[name] = _component(name, each, declared.components.get(name), whole.counts)
    stated = replace(declared, components=Frozen(specs), rows=Frozen(rows), start=start, inputs=declared)
    return replace(evidence, declared=stated), rest


def without_priors(evidence: EvidenceData) -> EvidenceData:
    """Undo `with_priors`."""
    return replace(evidence, declared=evidence.declared.inputs) if evidence.declared.inputs else evidence


def prior_findings(evidence: EvidenceData) -> list[Finding]:
    """Say which priors were given, how those of rows were read, and which statements they replace."""
    now, before = evidence.declared, evidence.declared.inputs
    shaped = sorted(
        name for name, spec in now.components.items() if isinstance(spec, BetaPrior) and spec.shape
    )
    sentence = (
        f"The higher moments stated for {listed(shaped)} are used by {call('moments', 'moments')} "
        "alone. A fit takes the Beta with the same mean and variance."
    )
    findings = [note("higher-moments", sentence, components=shaped)] * bool(shaped)
    if before is None:
        return findings
    names = sorted(name for name, spec in now.components.items() if spec != before.components.get(name))
    rows = [(name, row, before.rows.get(name)) for name, row in sorted(now.rows.items())]
    findings += [note("own-priors", f"Priors were given for {listed(names)}.", components=names)] * bool(
        names
    )
    replaced = [n for n in names if getattr(before.components.get(n), "prior", before.components.get(n))]
    for name, row, old in [(_START, now.start, before.start), *rows]:
        if row is not None and row != old:
            counts = ", ".join(
                f"{to!r} {p * (row.concentration or 0):.6g}" for to, p in row.probabilities.items()
            )
            findings.append(note("own-row-prior", f"The prior counts from {name!r} are: {counts}.", row=name))
            replaced += [name] * (old is not None)
    if replaced:
        sentence = f"The priors take the place of what the inputs state of {listed(sorted(set(replaced)))}."
        findings.append(note("statements-replaced", sentence))
    return findings


def _several(value: Any) -> Sequence[Any]:
    listing = isinstance(value, list | tuple) and value and not any(isinstance(x, Real) for x in value)
    return value if listing else [value]


def _targets(evidence: EvidenceData, name: str | None) -> list[str]:
    """List where a component, or the start, leads: by name, with `end` last."""
    counts, declared = evidence.counts, evidence.declared
    stated = declared.start if name is None else declared.rows.get(name)
    found = set(counts.starts if name is None else (b for a, b in counts.transitions if a == name))
    found.update(to for to, p in (stated.probabilities if stated else {}).items() if p)
    return sorted(found, key=lambda target: (target == END, target))


def _converted(given: Any, targets: list[str]) -> Beta | Gamma | Dirichlet:
    """Recognise the distributions of scipy and PreliZ by their attributes, so that neither is imported."""
    if isinstance(given, Beta | Gamma | Dirichlet):
        return given
    kind = type(given).__name__
    library = type(given).__module__.partition(".")[0]
    if (library, kind) in (("scipy", "dirichlet_frozen"), ("preliz", "Dirichlet")):
        if given.alpha is None or np.shape(given.alpha) != (len(targets),):
            raise InputError(
                f"a Dirichlet without names needs one count for each of {listed(targets) or 'no targets'}, "
                "in that order. Or name them: br.priors.Dirichlet({'db': 8, 'end': 2})."
            )
        return Dirichlet(dict(zip(targets, np.asarray(given.alpha).tolist(), strict=True)))
    if library == "preliz" and kind in ("Beta", "Gamma"):
        return (Beta if kind == "Beta" else Gamma)(given.alpha, given.beta)
    if library == "scipy" and (kind := getattr(getattr(given, "dist", None), "name", kind)) in (
        "beta",
        "gamma",
    ):
        shapes = ("a", "b") if kind == "beta" else ("a",)
        held = {
            "loc": 0,
            "scale": 1,
            **dict(zip((*shapes, "loc", "scale"), given.args, strict=False)),
            **given.kwds,
        }
        if np.any(held["loc"] != 0) or (kind == "beta" and np.any(held["scale"] != 1)):
            raise InputError(f"a {kind} that is shifted, or a beta that is scaled, can't be a prior.")
        if kind == "beta":
            return Beta(held["a"], held["b"])
        return Gamma(held["a"], 1 / _positive("A Gamma's scale", held["scale"]))
    raise InputError(
        "expected a Beta for a reliability, a Gamma for a rate or a Dirichlet for a row, from `br.priors` or "
        f"PreliZ, or frozen from scipy as in scipy.stats.beta(99, 1). This is a {kind}."
    )


def _component(name: str, prior: Beta | Gamma, spec: ComponentSpec | None, counts: Counts) -> ComponentSpec:
    if isinstance(spec, Like):
        raise InputError(f"it is `like` {spec.other!r}, so give the prior to that.")
    if isinstance(spec, Composite):
        raise InputError("it is a diagram, so give priors to its parts.")
    if isinstance(prior, Beta):
        if isinstance(spec, RateData | KnownRate):
            raise InputError("it has a failure rate, whose prior is a Gamma.")
        return BetaPrior(prior.alpha, prior.beta)
    pair = (prior.shape, prior.rate)
    if isinstance(spec, RateData):
        return replace(spec, prior=pair)
    if counts.executions[name] and not counts.nanoseconds[name] and not isinstance(spec, KnownRate):
        raise InputError(
            "it has executions and no time of exposure, so its prior is a Beta on its reliability."
        )
    return RateData(0, 0.0, spec.mean_time if isinstance(spec, KnownRate) else None, pair)


def _require_one_row(options: Options, is_start: bool) -> None:
    """Refuse a Dirichlet where the model has no single row for it to be the prior of."""
    reasons = {
        "calls=True": options.calls and "the call model has calls in place of transitions",
        "by_entry=True or a mix": options.by_entry and "each entry point has a row of its own",
        "order=2": options.order == 2 and not is_start and "there is a row for each component before it",
    }
    for option, reason in reasons.items():
        if reason:
            raise InputError(
                f"a Dirichlet is the prior of one row, but with {option} {reason}. Leave out one or the "
                "other. To bring in earlier runs, add `earlier.discounted(weight)` to the evidence."
            )


def _row(prior: Dirichlet, targets: list[str], evidence: EvidenceData, is_start: bool) -> RowSpec:
    if evidence.declared.diagram is not None or not targets:
        raise InputError("it has no transitions for a Dirichlet to be the prior of.")
    for target in prior.alpha:
        require_choice("target", target, evidence.names if is_start else (*evidence.names, END))
    total = math.fsum(prior.alpha.values())
    return RowSpec(Frozen({target: count / total for target, count in prior.alpha.items()}), total)
