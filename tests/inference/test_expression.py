"""The solve as an expression, in a model that is wholly a user's."""

import numpy as np
import pytest

import bayesrel as br
from bayesrel._inference.compat import library

LOOP = """
start = "a"
[components]
a = { reliability = 0.9 }
b = { reliability = 0.8 }
[transitions]
a = { probabilities = { b = 0.5, end = 0.5 } }
b = { probabilities = { a = 1.0 } }
"""


@pytest.fixture
def model(tmp_path):
    (tmp_path / "loop.toml").write_text(LOOP)
    return br.Model(tmp_path / "loop.toml")


def closed_form(a, b, p):
    return 1 - (1 - a) * (1 - p) / (1 - (1 - a) * p * (1 - b))


@pytest.mark.parametrize(
    "mode",
    [
        "FAST_COMPILE",
        *(pytest.param(x, marks=[pytest.mark.slow, pytest.mark.stack]) for x in ("CVM", "NUMBA", "JAX")),
    ],
)
def test_batches_and_gradients_are_those_of_the_closed_form(model, mode, extra):
    if mode == "JAX":
        extra("jax")
    pytensor, pt = library("pytensor"), library("pytensor.tensor")
    q, p = pt.dmatrix("q"), pt.dscalar("p")
    ours = model.system_failure(q, {"a -> b": p, ("a", "end"): 1 - p})
    outputs = [[x, *pytensor.grad(x.sum(), [q, p])] for x in (ours, closed_form(q[:, 0], q[:, 1], p))]
    mode = pytensor.compile.mode.Mode("cvm", "fast_run") if mode == "CVM" else mode
    found = pytensor.function([q, p], outputs[0] + outputs[1], mode=mode)(
        [[0.1, 0.2], [0.01, 0.3], [0.5, 0.0]], 0.7
    )
    for value, exact in zip(found[:3], found[3:], strict=True):
        np.testing.assert_allclose(value, exact, rtol=1e-10)


def test_what_is_left_out_is_as_stated(model):
    failure = model.system_failure({"b": [0.0, 0.5]}).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(failure, closed_form(0.1, np.array([0.0, 0.5]), 0.5))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"component_failure": [0.1, 0.2, 0.3]}, "last axis of 2"),
        ({"component_failure": {"c": 0.1}}, "'c'"),
        ({"component_rate": [0.1]}, "has no .component_rate"),
    ],
)
def test_values_that_do_not_fit_are_refused(model, arguments, cause):
    with pytest.raises(br.InputError, match=cause):
        model.system_failure(**arguments)
