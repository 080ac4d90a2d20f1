"""Random diagrams, and what enumeration in exact arithmetic says of them."""

import itertools
import math
from fractions import Fraction

from hypothesis import strategies as st

from bayesrel._evidence import Declared, EvidenceData, Gate, Like
from bayesrel._readers.modelfile.expression import parse_structure
from bayesrel._structures.base import Options
from bayesrel._structures.registry import build_structure


def gates(names="abcdefg", leaves=12):
    def joined(inputs):
        def with_k(items):
            ks = st.sampled_from([1, len(items)]) | st.integers(1, len(items))
            return ks.map(lambda k: Gate(k, tuple(items)))

        return st.lists(inputs, min_size=1, max_size=4).flatmap(with_k)

    return joined(st.recursive(st.sampled_from(names), joined, max_leaves=leaves))


def random_gate(rng, names, depth=3):
    """A diagram with more sharing, and more of it at a distance, than hypothesis tends to make."""
    inputs = [
        random_gate(rng, names, depth - 1) if depth > 1 and rng.random() < 0.6 else str(rng.choice(names))
        for _ in range(rng.integers(2, 4))
    ]
    return Gate(int(rng.integers(1, len(inputs) + 1)), tuple(inputs))


def diagram_of(gate, likes=None):
    gate = parse_structure(gate) if isinstance(gate, str) else gate
    specs = {unit: Like(source) for unit, source in (likes or {}).items()}
    return build_structure(EvidenceData(declared=Declared(components=specs, diagram=gate)), Options())


def works(block, failed):
    if isinstance(block, str):
        return block not in failed
    return sum(works(item, failed) for item in block.inputs) >= block.k


def subsets(names):
    names = sorted(set(names))
    return [frozenset(c) for size in range(len(names) + 1) for c in itertools.combinations(names, size)]


def cuts(gate):
    return [failed for failed in subsets(gate.names()) if not works(gate, failed)]


def minimal_cuts(gate):
    return [cut for cut in cuts(gate) if all(works(gate, cut - {name}) for name in cut)]


def chance(states, q):
    """The probability that the set of failed units is one of `states`."""
    q = {name: Fraction(value) for name, value in q.items()}
    return sum(math.prod(q[name] if name in failed else 1 - q[name] for name in q) for failed in states)


def unshared(gate, numbers):
    inputs = (
        unshared(item, numbers) if isinstance(item, Gate) else f"u{next(numbers)}" for item in gate.inputs
    )
    return Gate(gate.k, tuple(inputs))
