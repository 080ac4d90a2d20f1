from bayesrel._structures.base import LEAK, Structure  # noqa: F401  # SHIM
from bayesrel._support.arrays import Floats


def row_visits(structure: Structure, probabilities: Floats) -> Floats:
    return structure.row_visits(probabilities)
