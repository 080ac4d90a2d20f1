"""A system as a picture shows it: its most blamed units, and how they are joined."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bayesrel._evidence import END, Composite, Declared, Gate
from bayesrel._inference.posterior import Posterior
from bayesrel._support.arguments import argument
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError

_DAMPING = 1 - 1e-6
"""So that the traffic of a program that never ends is finite."""
_LINKS_A_NODE = 1.4
_MOST_DEPTH = 3


@dataclass(frozen=True)
class Node:
    """A unit, or a block of them.

    Attributes
    ----------
    share
        Of the system's failures. Units that are `like` another have one share between them.
    blamed
        False if nothing in it was seen to fail, so that it has no share.
    inputs, needed, size
        For a block: the inputs that are shown, how many must work, and how many there are.
    """

    name: str
    share: float
    like: str | None = None
    inputs: tuple[Node, ...] = ()
    needed: int = 0
    size: int = 0
    blamed: bool = True


@dataclass(frozen=True)
class Link:
    """Traffic between two nodes, by their places. It is not `direct` if most passes units left out."""

    source: int
    target: int
    traffic: float
    direct: bool
    probability: float | None = None


@dataclass(frozen=True)
class Architecture:
    """A chain's nodes, the first being its start, and its links; or one node, the top block of a diagram.

    Attributes
    ----------
    units
        How many a chain has in all.
    causes
        The common causes, which have blame but no place in the picture.
    thinned
        Whether the weaker links are left out.
    failures
        In a state diagram, the mean failure probability of each unit. Its last node is the end, and its links
        have probabilities.
    """

    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    causes: tuple[Node, ...]
    units: int = 0
    thinned: bool = False
    failures: Mapping[str, float] | None = None


def architecture(posterior: Posterior, shares: Mapping[str, float], top: int) -> Architecture:
    """Keep about `top` units, those with the greatest shares of the failures."""
    declared, names = posterior.system.evidence.declared, posterior.structure.components
    blame = _Blame(declared, shares)
    causes = tuple(sorted(map(blame.unit, declared.common_causes), key=lambda node: -node.share))
    structure = posterior.structure
    if traffic := structure.traffic(structure.parameters.rows.of(posterior.x).mean(axis=1)):
        return _chain(*traffic, blame, top, causes)
    diagram = declared.diagram or Gate(len(names), names)
    return Architecture((blame.block(diagram, top, 0),), (), causes)


def state_diagram(posterior: Posterior, shares: Mapping[str, float], top: int) -> Architecture:
    """Give a chain with its end and every edge's probability. Units beyond `top` are eliminated from it."""
    system, structure = posterior.system, posterior.structure
    traffic = structure.traffic(structure.parameters.rows.of(posterior.x).mean(axis=1))
    if not traffic or system.settings.options.calls:
        raise InputError(f"Only a flat chain can be drawn with its {argument('probabilities')}.")
    (units, steps), declared = traffic, system.evidence.declared
    blame = _Blame(declared, shares)
    nodes = [Node("start", 0.0), *map(blame.unit, units), Node(END, 0.0)]
    visits = np.r_[1.0, steps.sum(axis=0)[1:-1]]
    order: list[int] = sorted(
        (np.flatnonzero(visits[1:]) + 1).tolist(), key=lambda i: (-nodes[i].share, -visits[i])
    )
    kept, hidden = [0, *sorted(order[:top], key=lambda i: -visits[i])], order[top:]
    shown = [*kept, len(nodes) - 1]
    direct, total = _eliminated(steps, visits, kept, shown, hidden)
    pairs = sorted(map(tuple, np.argwhere(total > 0).tolist()), key=lambda pair: -total[pair])
    links = tuple(
        Link(a, b, total[a, b], bool(2 * direct[a, b] >= total[a, b]), total[a, b] / visits[kept[a]])
        for a, b in pairs
    )
    means = dict(zip(structure.components, posterior.component_failure.mean(axis=1).tolist(), strict=True))
    failures = {unit: means[name] for unit in units if (name := declared.source_of(unit)) in means}
    unseen = bool((total.sum(axis=1) < 0.999 * visits[kept]).any())
    causes = tuple(sorted(map(blame.unit, declared.common_causes), key=lambda node: -node.share))
    return Architecture(tuple(nodes[i] for i in shown), links, causes, len(order), unseen, failures)


def _eliminated(
    steps: sparse.csr_array, visits: Floats, sources: list[int], targets: list[int], hidden: list[int]
) -> tuple[Floats, Floats]:
    """Give the direct steps between some units, and those with the ways through the `hidden` ones added."""
    direct = steps[sources][:, targets].toarray()
    if not hidden:
        return direct, direct.copy()
    onward = sparse.diags_array(_DAMPING / np.maximum(visits[hidden], 1e-300)) @ steps[hidden]
    inside = splu(sparse.csc_array(sparse.eye_array(len(hidden)) - onward[:, hidden]))
    return direct, direct + steps[sources][:, hidden] @ inside.solve(onward[:, targets].toarray())


@dataclass(frozen=True)
class _Blame:
    declared: Declared
    shares: Mapping[str, float]

    def of(self, item: Gate | str) -> float:
        """Add up the shares of the distinct components under a unit or a block."""
        return sum(self.shares.get(name, 0.0) for name in self.under(item))

    def group(self, name: str, item: Gate | str, like: str | None = None) -> Node:
        return Node(name, self.of(item), like, blamed=any(each in self.shares for each in self.under(item)))

    def under(self, item: Gate | str) -> list[str]:
        seen: set[str] = set()
        pending = [item] if isinstance(item, str) else list(item.names())
        while pending:
            if (name := self.declared.source_of(pending.pop())) not in seen:
                seen.add(name)
                if isinstance(spec := self.declared.components.get(name), Composite):
                    pending.extend(spec.diagram.names())
        return sorted(seen)

    def unit(self, name: str) -> Node:
        source = self.declared.source_of(name)
        return self.group(name, name, None if source == name else source)

    def block(self, item: Gate | str, room: int, depth: int) -> Node:
        """Open a block as far as `room` lines allow, its most blamed inputs first."""
        name = ""
        if isinstance(item, str):
            spec = self.declared.components.get(item)
            if not isinstance(spec, Composite) or room < 2 or depth >= _MOST_DEPTH:
                return self.unit(item)
            name, item = item, spec.diagram
        size = len(item.inputs)
        if depth and (room < 2 or depth >= _MOST_DEPTH):
            units = sorted(set(item.names()), key=lambda unit: (-self.of(unit), unit))
            return self.group(f"{units[0]} + {len(units) - 1:,}", item)
        order = sorted(range(size), key=lambda i: -self.of(item.inputs[i]))
        kept = order if size <= room else order[: max(1, room // 2)]
        spare, inputs = room - len(kept) - (len(kept) < size), {}
        for i in kept:
            inputs[i] = self.block(item.inputs[i], 1 + spare, depth + 1)
            spare -= lines(inputs[i]) - 1
        shown = [inputs[i] for i in (sorted(kept) if len(kept) == size else kept)]
        if rest := tuple(item.inputs[i] for i in order[len(kept) :]):
            shown.append(self.group(f"{len(rest):,} more", Gate(1, rest)))
        return Node(name, self.of(item), None, tuple(shown), item.k, size)


def lines(node: Node) -> int:
    """Count the leaves under a node."""
    return sum(map(lines, node.inputs)) or 1


def _chain(
    units: list[str], steps: sparse.csr_array, blame: _Blame, top: int, causes: tuple[Node, ...]
) -> Architecture:
    nodes, leaving = [Node("start", 0.0), *map(blame.unit, units)], steps.sum(axis=1)
    order = sorted(range(1, len(nodes)), key=lambda i: (-nodes[i].share, -leaving[i]))
    kept, hidden = [0, *order[:top]], order[top:]
    direct, total = _eliminated(steps, leaving, kept, kept, hidden)
    np.fill_diagonal(total, direct.diagonal())
    every = sorted(map(tuple, np.argwhere(total > 0).tolist()), key=lambda pair: -total[pair])
    pairs = _strongest(every, max(int(_LINKS_A_NODE * len(kept)), 0 if hidden else 24))
    links = tuple(Link(a, b, float(total[a, b]), bool(2 * direct[a, b] >= total[a, b])) for a, b in pairs)
    return Architecture(tuple(nodes[i] for i in kept), links, causes, len(units), len(pairs) < len(every))


def _strongest(pairs: list[tuple[int, ...]], most: int) -> list[tuple[int, ...]]:
    """Keep a tree of strong links that reaches every node from the start, then the next strongest."""
    reached, tree = {0}, []
    while pair := next(((a, b) for a, b in pairs if a in reached and b not in reached), None):
        reached.add(pair[1])
        tree.append(pair)
    return tree + [pair for pair in pairs if pair not in tree][: max(0, most - len(tree))]
