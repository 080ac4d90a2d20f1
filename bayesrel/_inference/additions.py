"""What a user added to `model.pymc`. It is code, so a saved fit keeps its names and its draws, but not it."""

from __future__ import annotations

import pickle
import zlib
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrel._evidence.findings import Finding, note
from bayesrel._support.errors import InputError, listed

_BUILT = "_bayesrel_names"


@dataclass(frozen=True, eq=False)
class Additions:
    """Likelihoods that only a PyMC model knows.

    Attributes
    ----------
    names
        Of the observed variables and potentials. There are none if draws from elsewhere may hold some.
    model, state
        That model, if it is at hand, and its `state_of` when the names were taken.
    """

    names: tuple[str, ...]
    model: Any = None
    state: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        packed = None
        if self.at_hand:
            import cloudpickle

            with suppress(pickle.PicklingError, TypeError):
                packed = cloudpickle.dumps(self.model)
        return _unpickled, (self.names, packed)

    @property
    def at_hand(self) -> bool:
        """Whether the model can be sampled, as it was."""
        return self.model is not None and state_of(self.model) == self.state

    @property
    def words(self) -> str:
        """What to call them in a sentence."""
        if not self.names:
            return "whatever the model behind these draws added to `model.pymc`"
        return f"what was added to `model.pymc` ({listed(self.names)})"

    def refusal(self, what: str) -> InputError:
        """Make the error of an analysis that can't keep them."""
        return InputError(f"{what} would leave out {self.words}.")

    def require_model(self) -> Any:
        """Give the PyMC model, or say why there is none."""
        if not self.at_hand:
            raise InputError(
                f"To fit again would leave out {self.words}: that is code, which a saved fit does not hold. "
                "In Python, add it to a new Model of this fit's `evidence`."
            )
        return self.model

    def finding(self) -> Finding:
        """Say that they count."""
        sentence = (
            f"The posterior includes {self.words}. Counts, and the checks of runs, do not. Moments and "
            "shares of variance take each row of transitions as a Dirichlet of its own, matched to its draws."
        )
        return note("additions-included", sentence, names=list(self.names))


def _unpickled(names: tuple[str, ...], packed: bytes | None) -> Additions:
    if packed is None:
        return Additions(names)
    model = pickle.loads(packed)
    return Additions(names, model, state_of(model))


def mark_as_built(model: Any) -> Any:
    """Note what a PyMC model holds, so that whatever comes later is known to be the user's."""
    setattr(model, _BUILT, frozenset(model.named_vars))
    return model


def added(model: Any, variables: Any) -> list[Any]:
    """Choose those of a model's variables that are the user's."""
    return [variable for variable in variables if variable.name not in getattr(model, _BUILT)]


def additions_to(model: Any) -> Additions | None:
    """Find the added likelihoods. Without one, a user's variables leave the system's posterior as it is."""
    if not hasattr(model, _BUILT):
        raise InputError(
            "`model.pymc` was replaced. Add to the one that it gives, inside `with model.pymc:`."
        )
    names = tuple(variable.name for variable in added(model, [*model.observed_RVs, *model.potentials]))
    return Additions(names, model, state_of(model)) if names else None


def state_of(model: Any) -> tuple[Any, ...]:
    """Give what changes if a model gets another variable, or new data."""
    data = (np.ascontiguousarray(variable.get_value()) for variable in model.data_vars)
    return tuple(model.named_vars), tuple(zlib.crc32(values.tobytes()) for values in data)
