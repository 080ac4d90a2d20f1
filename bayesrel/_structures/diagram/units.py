"""From the names in a diagram to the units that fail independently."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

from bayesrel._evidence import Composite, Declared, Frozen, Gate
from bayesrel._support.errors import InputError

MOST_PLACES = 200_000
MOST_DEPTH = 150


@dataclass(frozen=True)
class Block:
    """A block that fails when at least `fatal` of its inputs do. A number stands for a unit or a module."""

    fatal: int
    inputs: tuple[Block | int, ...]

    @property
    def in_series(self) -> bool:
        """Tell whether any one failure is fatal."""
        return self.fatal == 1

    @property
    def in_parallel(self) -> bool:
        """Tell whether every input has to fail."""
        return self.fatal == len(self.inputs)

    def leaves(self) -> list[int]:
        """List the numbers under this block from left to right, with repeats."""
        return [leaf for item in self.inputs for leaf in ([item] if isinstance(item, int) else item.leaves())]

    def regrouped(self, inputs: list[Block | int]) -> Block:
        """Give the block that joins other inputs in series or in parallel, as this one does."""
        return Block(1 if self.in_series else len(inputs), tuple(inputs))


@dataclass(frozen=True)
class Units:
    """A diagram over numbered units.

    Attributes
    ----------
    names, sources
        Each unit's name, and the component whose failure probability it has.
    composites
        The components that were replaced by their own diagrams.
    """

    top: Block | int
    names: tuple[str, ...]
    sources: tuple[str, ...]
    composites: frozenset[str]


def expand(diagram: Gate, declared: Declared) -> Units:
    """Put each composite's diagram in its place, and merge series in series and parallel in parallel.

    A unit that is `like` a composite is a copy with parts of its own, named as in ``copy/part``.
    """
    numbers: dict[tuple[str, ...], int] = {}
    composites: set[str] = set()
    places = 0

    def visit(item: Gate | str, copy: tuple[str, ...], depth: int) -> Block | int:
        nonlocal places
        places += 1
        if places > MOST_PLACES or depth > MOST_DEPTH:
            raise InputError(
                f"The diagram is too large: with each component's `structure` put in its place, it may have "
                f"{MOST_PLACES:,} blocks and units, nested {MOST_DEPTH} deep."
            )
        if isinstance(item, Gate):
            inputs = [visit(part, copy, depth + 1) for part in item.inputs]
            return _merged(Block(len(inputs) - item.k + 1, tuple(inputs)))
        source = declared.source_of(item)
        if isinstance(spec := declared.components.get(source), Composite):
            composites.add(source)
            return visit(spec.diagram, copy if source == item else (*copy, item), depth)
        return numbers.setdefault((*copy, item), len(numbers))

    top = visit(diagram, (), 0)
    names = tuple("/".join(path) for path in numbers)
    return Units(top, names, tuple(declared.source_of(path[-1]) for path in numbers), frozenset(composites))


def _merged(block: Block) -> Block | int:
    if not (block.in_series or block.in_parallel):
        return block
    inputs: list[Block | int] = []
    for item in block.inputs:
        if isinstance(item, Block) and (item.in_series if block.in_series else item.in_parallel):
            inputs.extend(item.inputs)
        else:
            inputs.append(item)
    units = dict.fromkeys(item for item in inputs if isinstance(item, int))
    distinct = [item for item in inputs if isinstance(item, Block) or units.pop(item, True) is None]
    return distinct[0] if len(distinct) == 1 else block.regrouped(distinct)


def causes_as_units(declared: Declared) -> Declared:
    """Put each common cause in series with all that it takes down, in every diagram of a model."""
    threats: dict[str, list[str]] = {}
    for cause in sorted(declared.common_causes):
        for unit in taken_down(cause, declared.common_causes) - {cause}:
            threats.setdefault(unit, []).append(cause)
    return put_in_series(replace(declared, common_causes=Frozen()), threats)


def put_in_series(declared: Declared, threats: Mapping[str, list[str]]) -> Declared:
    """Put each unit in series with the others that threaten it, in every diagram of a model."""
    exposed = {unit: Gate(len(others) + 1, (*others, unit)) for unit, others in threats.items()}
    specs = {
        name: Composite(_substituted(spec.diagram, exposed)) if isinstance(spec, Composite) else spec
        for name, spec in declared.components.items()
    }
    diagram = declared.diagram and _substituted(declared.diagram, exposed)
    return replace(declared, components=Frozen(specs), diagram=diagram)


def _substituted(root: Gate, units: Mapping[str, Gate]) -> Gate:
    """Replace units by gates, without recursion, since a diagram may be nested deeply."""
    gates = [root]
    for gate in gates:
        gates.extend(item for item in gate.inputs if isinstance(item, Gate))
    done: dict[int, Gate] = {}
    for gate in reversed(gates):
        inputs = (units.get(item, item) if isinstance(item, str) else done[id(item)] for item in gate.inputs)
        done[id(gate)] = Gate(gate.k, tuple(inputs))
    return done[id(root)]


def taken_down(cause: str, causes: Mapping[str, tuple[str, ...]]) -> frozenset[str]:
    """Give a cause and all that goes down with it, through other causes too."""
    return closure(cause, lambda unit: causes.get(unit, ()))


def closure(first: str, following: Callable[[str], Iterable[str]]) -> frozenset[str]:
    """Give a name and all that follow from it."""
    found, pending = {first}, [first]
    while pending:
        fresh = set(following(pending.pop())) - found
        found |= fresh
        pending += fresh
    return frozenset(found)
