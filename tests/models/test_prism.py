"""A chain in the PRISM language has our reliability, by Storm."""

from pathlib import Path

import pytest

import bayesrel as br

CASES = Path(__file__).parents[1] / "cases"
ODD = ['a"\nendmodule', "module", "é */ \\", "a b", "a_b", "start", "1\u2028x"]


def odd_names():
    rows = {a: {"counts": {b: 2, ODD[0]: 1, "end": 4}} for a, b in zip(ODD, [*ODD[1:], ODD[1]], strict=True)}
    parts = {name: {"failure_probability": 3e-9 * i} for i, name in enumerate(ODD)}
    return br.read({"start": ODD[0], "components": parts, "transitions": rows})


def traced(**options):
    return br.Model(Path(br.__file__).parent / "_examples" / "shop.csv.gz", **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "source",
    [
        lambda: br.read(CASES / "cheung.toml"),
        lambda: br.read(CASES / "esa-c.toml"),
        odd_names,
        traced,
        lambda: traced(order=2),
        lambda: traced(by_entry=True),
    ],
)
def test_storm_gives_our_answer(source, tmp_path):
    stormpy = pytest.importorskip("stormpy")
    br.write_model(system := source(), tmp_path / "chain.prism")
    program = stormpy.parse_prism_program(str(tmp_path / "chain.prism"))
    asked = stormpy.parse_properties('P=? [ F "failure" ]; P=? [ F "success" ]', program)
    model = stormpy.build_model[stormpy.Rational](program, asked)
    failure, success = (stormpy.model_checking(model, each)[model.initial_states[0]] for each in asked)
    assert failure + success == 1
    assert float(failure) == pytest.approx(br.solve(system).failure_probability, rel=1e-12, abs=0)


def test_names_stay_in_comments(tmp_path):
    br.write_model(odd_names(), tmp_path / "chain.PM")
    written = (tmp_path / "chain.PM").read_text()
    code = [line.partition("//")[0] for line in written.splitlines()]
    assert written.isascii()
    assert code.count("endmodule") == 1
    assert '// "a b"' in written


def test_only_a_chain_is_written(tmp_path):
    with pytest.raises(br.InputError, match="Only a plain chain"):
        br.write_model(br.read(CASES / "bridge.toml"), tmp_path / "chain.prism")
    assert not list(tmp_path.iterdir())
