"""The architecture of a chain, with its probabilities and its end."""

import tomllib
from pathlib import Path

import pytest

import bayesrel as br

CASES = Path(__file__).parents[1] / "cases"


def labels(source, **options):
    figure = br.Model(source).fit(10, random_seed=1).plot("architecture", probabilities=True, **options)
    words = [each.get_text() for each in figure.axes[0].texts]
    return [w for w in words if not w[0].isdigit()], sorted(float(w) for w in words if w[0].isdigit())


def test_every_stated_probability_is_drawn():
    rows = tomllib.loads((CASES / "cheung.toml").read_text())["transitions"].values()
    states, edges = labels(CASES / "cheung.toml")
    assert edges == sorted([1, *(p for row in rows for p in row["probabilities"].values())])
    assert {"start", "end", "m1\nR = 0.999", "m6\nR = 0.995"} <= set(states)


def test_probabilities_still_sum_to_one_when_states_are_left_out():
    states, edges = labels(CASES / "cheung.toml", top=4)
    assert len(states) == 6
    assert sum(edges) == pytest.approx(5, abs=0.005)


def test_a_diagram_has_no_probabilities():
    with pytest.raises(br.InputError, match="flat chain"):
        labels(CASES / "bridge.toml")
