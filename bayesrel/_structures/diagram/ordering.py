"""Orders of variables to try. A good one keeps the variables of each small block close together."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayesrel._structures.diagram.units import Block


def as_written(block: Block) -> list[int]:
    """Order the variables by their first appearance."""
    return list(dict.fromkeys(block.leaves()))


def smallest_first(block: Block) -> list[int]:
    """Order the variables by the smallest block that they are in."""
    return list(dict.fromkeys(leaf for leaves in sorted(_memberships(block), key=len) for leaf in leaves))


def banded(block: Block) -> list[int]:
    """Order the variables by reverse Cuthill-McKee, on the graph that the smaller blocks make."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    variables = as_written(block)
    index = {variable: i for i, variable in enumerate(variables)}
    groups = list(_memberships(block))
    most = 2 * np.median([len(leaves) for leaves in groups])
    small = [leaves for leaves in groups if len(leaves) <= most]
    links = [(index[leaf], len(index) + i) for i, leaves in enumerate(small) for leaf in leaves]
    size = len(index) + len(small)
    graph = coo_array((np.ones(len(links)), np.array(links, np.int32).T), shape=(size, size))
    return [variables[i] for i in reverse_cuthill_mckee(graph.tocsr()) if i < len(index)]


def _memberships(block: Block) -> Iterator[list[int]]:
    yield as_written(block)
    for item in block.inputs:
        if isinstance(item, Block):
            yield from _memberships(item)


ORDERS = (as_written, banded, smallest_first)
