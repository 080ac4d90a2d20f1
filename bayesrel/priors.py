"""Priors for single components and rows, to be given as ``Model(evidence, prior={name: prior})``.

Frozen Betas, Gammas and Dirichlets of scipy, and those of PreliZ, may be given in their place.
"""

from bayesrel._inference.stated_priors import Beta, Dirichlet, Gamma

__all__ = ["Beta", "Dirichlet", "Gamma"]


def __dir__() -> list[str]:
    return list(__all__)
