"""From evidence to states and rows."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayesrel as br
from bayesrel._evidence import END, BetaPrior, Counts, Declared, EvidenceData, Known, Like, RowSpec, Tally
from bayesrel._inference.settings import Settings
from bayesrel._inference.system import describe
from bayesrel._public_evidence import data_of
from bayesrel._structures import chain as kind
from bayesrel._structures.base import Options, Row
from bayesrel._structures.chain.layout import lay_out
from tests.chain.exact import chain_of


def counted(starts=(), **edges):
    moves = Tally({tuple(edge.split("_")): count for edge, count in edges.items()})
    return EvidenceData(Counts(starts=Tally(starts), transitions=moves))


def stated(components=(), start="a", concentration=None, **rows):
    specs = {name: RowSpec(row, concentration) for name, row in rows.items()}
    return EvidenceData(Counts(), Declared(dict(components), specs, RowSpec({start: 1.0}) if start else None))


def runs(*paths):
    """Read runs such as "ab!": a visit to a, then one to b that fails."""
    visits = [
        (run, name, "failed" if after == "!" else "ok")
        for run, path in enumerate(paths)
        for name, after in pairwise(path + " ")
        if name != "!"
    ]
    return data_of(br.read(pd.DataFrame(visits, columns=["run", "component", "status"])))


def rows_of(chain):
    return {row.name: dict(zip(row.targets, row.counts, strict=True)) for row in chain.rows}


def solved(evidence, **options):
    chain = chain_of(evidence, **options)
    point = describe(evidence, Settings(), chain).observed_point()
    chain.require_point(point)
    return chain, point[:, None]


def test_evidence_without_a_start_or_transitions_is_of_another_kind():
    assert kind.build(EvidenceData(Counts(executions=Tally(a=3))), Options(), None) is None


def test_a_missing_start_is_refused_with_a_hint():
    with pytest.raises(br.InputError, match=r"where runs start.*Nothing leads to 'a', 'c'"):
        chain_of(counted(a_b=1, c_b=1, b_end=2))


def test_states_with_no_counted_way_to_the_end_get_an_unseen_one():
    chain = chain_of(counted({"a": 3}, a_b=1, a_c=1, a_d=1, b_end=1, c_b=0, c_c=4))
    assert rows_of(chain) == {
        "start": {"a": 3},
        "a": {"b": 1, "c": 1, "d": 1},
        "b": {END: 1},
        "c": {"b": 0, "c": 4, END: 0},
        "d": {END: 0},
    }
    assert "'c', 'd'" in chain.findings[0].message


def test_a_stated_row_is_a_way_to_the_end():
    chain = chain_of(counted(a_b=2) + stated(b={END: 1.0}))
    assert rows_of(chain)["a"] == {"b": 2}
    assert not chain.findings


def test_a_chain_may_be_laid_out_to_run_for_ever():
    layout = lay_out(counted(b_a=2) + stated(a={"b": 1.0}), Options(), ends=False)
    assert [row.targets for row in layout.rows] == [("a",), ("b",), ("a",)]


def test_a_known_row_wins_over_counts_that_it_allows():
    model = stated(a={"a": 0.25, "b": 0.0, END: 0.75})
    chain = chain_of(model + counted(a_a=9, a_c=0))
    assert chain.rows[1] == Row("a", ("a", END), (9, 0), (0.25, 0.75), None, "a")
    assert "stated as known" in chain.findings[0].message
    with pytest.raises(br.InputError, match=r"from 'a' to 'b'.*impossible"):
        chain_of(model + counted(a_b=1))
    with pytest.raises(br.InputError, match="from 'start' to 'b'"):
        chain_of(model + counted({"b": 1}))


def test_counts_extend_a_row_that_has_a_concentration():
    chain = chain_of(stated(a={END: 1.0}, concentration=5.0) + counted(a_a=2))
    assert chain.rows[1] == Row("a", ("a", END), (2, 0), (0.0, 1.0), 5.0, "a")


@pytest.mark.parametrize(
    ("spec", "end"), [(Known(0.0), {END: 0.0}), (BetaPrior(9, 1), {END: 0.0}), (Known(0.01), {})]
)
def test_a_trap_is_refused_by_name(spec, end):
    model = stated({"b": spec, "c": spec}, a={"b": 0.5, END: 0.5}, b={"c": 1.0}, c={"b": 1.0, **end})
    with pytest.raises(br.InputError, match=r"loop for ever.*from 'b', 'c' to"):
        chain_of(model)


def test_failure_is_a_way_out_in_an_edge_table(tmp_path):
    table = tmp_path / "edges.csv"
    table.write_text("from,to,probability\nstart,a,1\na,b,0.25\na,end,0.75\nb,b,0.9\nb,failed,0.1\n")
    chain, x = solved(data_of(br.read(table)))
    assert_allclose(chain.failure(x), 0.25)
    assert "every run that gets there fails" in chain.findings[0].message
    assert chain.visits(x[:, 0]).tolist() == [1, np.inf]


def test_what_no_run_reaches_does_not_matter():
    known = {"a": Known(0.5), "b": Known(1.0), "spin": Known(0.0), "spare": Known(0.5)}
    chain, x = solved(stated(known, a={"b": 0.5, END: 0.5}, b={"spin": 1.0}, spin={"spin": 1.0}))
    assert_allclose(chain.failure(x), 0.75)
    assert [finding.code for finding in chain.findings] == ["unreachable-components"]
    assert "No run can reach 'spare', 'spin', so" in chain.findings[0].message
    assert chain.sensitivity(x[:, 0])[2:4].tolist() == [0, 0]


def test_a_point_with_no_way_out_has_no_answer():
    chain = chain_of(counted({"a": 1}, a_b=1, b_b=5))
    point = np.array([0, 0, 1, 1, 0, 1, 0.0])
    with pytest.raises(br.InputError, match="once it reaches 'b'"):
        chain.require_point(point)
    point[1] = 0.1
    chain.require_point(point)


def test_like_units_share_a_parameter():
    chain, x = solved(stated({"a": Like("z"), "b": Like("a"), "z": Known(0.1)}, a={"b": 1.0}, b={END: 1.0}))
    assert (chain.components, chain.findings) == (("z",), ())
    assert_allclose(chain.failure(x), 1 - 0.9**2)
    assert_allclose(chain.visits(x[:, 0]), 2)


def test_a_component_may_be_called_start():
    assert rows_of(chain_of(counted({"start": 1}, start_end=1))) == {
        "(start)": {"start": 1},
        "start": {END: 1},
    }


def test_order_two_remembers_the_caller():
    evidence = runs(*["ahx"] * 3, "ahx!", *["bhy"] * 4)
    chain, x = solved(evidence, order=2)
    assert rows_of(chain)["h after a"] == {"x after h": 4}
    assert chain.components == ("a", "b", "h", "x", "y")
    x[chain.components.index("a")] = 1  # Only runs from a reach x, so x now fails none.
    assert_allclose(chain.failure(x), 0.5)


def test_a_state_seen_only_to_fail_has_its_components_edges_unseen():
    rows = rows_of(chain_of(runs("ahx", "bh!") + counted(h_y=0), order=2))
    assert rows["h after a"] == {"x after h": 1, "y after h": 0}
    assert rows["h after b"] == {"x after h": 0, "y after h": 0, END: 0}


def test_each_entry_point_has_its_own_chain_and_result():
    evidence = runs("ah", "ah", "ah!", "bhh")
    q = 1 / 5
    by_entry = {"entries.a": q, "entries.b": 1 - (1 - q) / 2 / (1 - (1 - q) / 2)}
    for mix, weights in ((None, [0.75, 0.25]), ({"a": 2, "b": 6}, [0.25, 0.75]), ({"b": 1}, [0, 1])):
        chain, x = solved(evidence, by_entry=True, mix=mix)
        assert [row.component for row in chain.rows[:4]] == [None, None, None, "a"]
        assert {name: values[0] for name, values in chain.measures(x).items()} == pytest.approx(by_entry)
        assert_allclose(chain.failure(x), np.dot(weights, list(by_entry.values())))
    assert "no weight to the entry points 'a'" in chain.findings[0].message


@pytest.mark.parametrize(
    ("extra", "options", "says"),
    [
        (counted(a_b=1), {"order": 2}, "from 'a' were given only as totals"),
        (counted(a_b=1), {"by_entry": True}, "from 'a' were given only as totals"),
        (counted({"b": 1}), {"by_entry": True}, "some starts"),
        (stated(b={END: 1.0}), {"order": 2}, "stated for the transitions of 'b'"),
        (stated(), {"by_entry": True}, "can't state `start`"),
        (EvidenceData(), {"order": 2, "by_entry": True}, "not both"),
        (EvidenceData(), {"order": 3}, "1 or 2"),
        (EvidenceData(), {"mix": {"aa": 1}}, "Did you mean 'a'"),
        (EvidenceData(), {"mix": {"a": -1}}, "0 or more"),
        (EvidenceData(), {"mix": {"a": np.nan}}, "0 or more"),
        (EvidenceData(), {"mix": {"a": 0}}, "at least one"),
    ],
)
def test_shapes_that_the_evidence_cannot_support_are_refused(extra, options, says):
    with pytest.raises(br.InputError, match=says):
        chain_of(runs("ab") + extra, **options)


PATHS = st.lists(st.from_regex(r"[abcd]{1,6}!?", fullmatch=True), min_size=1, max_size=8)


@given(PATHS)
def test_the_observed_fractions_give_the_observed_failures(paths):
    chain, x = solved(runs(*paths))
    culprits = Counter(path[-2] for path in paths if path.endswith("!"))
    assert_allclose(chain.failure(x), culprits.total() / len(paths), rtol=1e-13)
    assert_allclose(
        chain.blame(x)[:, 0], [culprits[name] / len(paths) for name in chain.components], rtol=1e-13
    )


@pytest.mark.parametrize("options", [{}, {"order": 2}, {"by_entry": True}], ids=str)
@given(paths=PATHS)
def test_every_shape_gives_the_observed_visits_of_clean_runs(options, paths):
    paths = [path.rstrip("!") for path in paths]
    chain, x = solved(runs(*paths), **options)
    assert_allclose(
        chain.visits(x[:, 0]), ["".join(paths).count(name) / len(paths) for name in chain.components]
    )
