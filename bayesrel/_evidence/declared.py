"""What a model file states, as opposed to what it counts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bayesrel._evidence.mappings import Frozen
from bayesrel._support.errors import InputError


@dataclass(frozen=True)
class Gate:
    """A block that works when at least `k` of its inputs do: all in series, one in parallel."""

    k: int
    inputs: tuple[Gate | str, ...]

    def names(self) -> Iterator[str]:
        """Yield the units under this gate from left to right, with repeats."""
        pending: list[Gate | str] = [self]
        while pending:
            item = pending.pop()
            if isinstance(item, str):
                yield item
            else:
                pending.extend(reversed(item.inputs))


@dataclass(frozen=True)
class Known:
    """A failure probability that is known exactly."""

    failure: float


@dataclass(frozen=True)
class BetaPrior:
    """A component's own prior: Beta(successes, failures) on its reliability.

    `shape` is a skewness and a kurtosis that the method of moments takes in place of the Beta's.
    """

    successes: float
    failures: float
    shape: tuple[float, float] | None = None


@dataclass(frozen=True)
class KnownRate:
    """A failure rate that is known exactly, and the mean time of a stay in the component."""

    rate: float
    mean_time: float | None = None


@dataclass(frozen=True)
class RateData:
    """Failures in a time of exposure, from which to infer a rate. `prior` is a Gamma: shape, rate."""

    failures: int
    time: float
    mean_time: float | None = None
    prior: tuple[float, float] | None = None


@dataclass(frozen=True)
class Like:
    """A separate unit with the same unknown reliability as `other`."""

    other: str


@dataclass(frozen=True)
class Composite:
    """A component that is itself a diagram of other components."""

    diagram: Gate


ComponentSpec = Known | BetaPrior | KnownRate | RateData | Like | Composite


@dataclass(frozen=True)
class RowSpec:
    """Stated probabilities by target: known, or the mean of a Dirichlet with this concentration."""

    probabilities: Mapping[str, float]
    concentration: float | None = None


@dataclass(frozen=True)
class Declared:
    """The statements of one or more model files.

    Attributes
    ----------
    diagram
        The block diagram, where the system is not a chain. Path sets are a parallel of series.
    correlations
        The correlation of two components' outcomes in a run, by their sorted names.
    common_causes
        For a component that stands for a shared cause, such as a zone: those that it takes down.
    inputs
        Where a model was given priors in Python: the statements as they were before those joined them.
    """

    components: Mapping[str, ComponentSpec] = field(default_factory=Frozen)
    rows: Mapping[str, RowSpec] = field(default_factory=Frozen)
    start: RowSpec | None = None
    diagram: Gate | None = None
    correlations: Mapping[tuple[str, str], float] = field(default_factory=Frozen)
    common_causes: Mapping[str, tuple[str, ...]] = field(default_factory=Frozen)
    inputs: Declared | None = None

    def __add__(self, other: Declared) -> Declared:
        return Declared(
            _merged("component", self.components, other.components),
            _merged("the transitions of", self.rows, other.rows),
            _agreed("the start", self.start, other.start),
            _agreed("the structure", self.diagram, other.diagram),
            _merged("the correlation of", self.correlations, other.correlations),
            _merged("the common cause", self.common_causes, other.common_causes),
            self.inputs or other.inputs,
        )

    @staticmethod
    def summed(parts: Iterable[Declared]) -> Declared:
        """Join the statements of several inputs, which must agree."""
        return sum(parts, Declared())

    def source_of(self, name: str) -> str:
        """Follow `like` to the component whose reliability this unit shares."""
        copy, _, part = name.partition("/")
        if part and name not in self.components and isinstance(self.components.get(copy), Like):
            return self.source_of(part)  # A diagram names the parts of a copy so.
        seen = {name}
        while isinstance(spec := self.components.get(name), Like):
            name = spec.other
            if name in seen:
                raise InputError(f"Component {name!r} is `like` itself, through a circle of others.")
            seen.add(name)
        return name

    def parts_of(self, name: str) -> set[str]:
        """Name all that is inside a component, at any depth. Only a composite has parts."""
        found: set[str] = set()
        pending = [name]
        while pending:
            if isinstance(spec := self.components.get(self.source_of(pending.pop())), Composite):
                fresh = set(spec.diagram.names()) - found
                found |= fresh
                pending += fresh
        return found


def _merged(what: str, first: Mapping[Any, Any], second: Mapping[Any, Any]) -> Frozen[Any, Any]:
    added = {key: _agreed(f"{what} {key!r}", first.get(key), value) for key, value in second.items()}
    return Frozen({**first, **added})


def _agreed(what: str, first: Any, second: Any) -> Any:
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, RateData) and isinstance(second, RateData):
        return replace(
            first,
            failures=first.failures + second.failures,
            time=first.time + second.time,
            mean_time=_agreed(f"the mean time of {what}", first.mean_time, second.mean_time),
            prior=_agreed(f"the prior of {what}", first.prior, second.prior),
        )
    if first != second:
        raise InputError(f"Two inputs state {what} differently. Counts add, but statements must agree.")
    return first
