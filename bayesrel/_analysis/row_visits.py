from bayesrel._structures.base import LEAK, Structure  # noqa: D100, F401  # SHIM
from bayesrel._support.arrays import Floats


def row_visits(structure: Structure, probabilities: Floats) -> Floats:  # noqa: D103
    return structure.row_visits(probabilities)
