from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesrel as br
from bayesrel._evidence import BetaPrior, Counts, Declared, EvidenceData, Known, RateData, RowSpec, Tally
from bayesrel._evidence.findings import caution, note
from bayesrel._public_evidence import Evidence, data_of
from bayesrel._readers.modelfile.toml import read_model
from bayesrel._readers.modelfile.writer import model_text


def round_trip(evidence):
    return read_model(model_text(evidence), "out.toml")


@pytest.mark.parametrize("name", ["always-on", "bridge", "correlated-chain", "esa-a", "indent", "replicas"])
def test_models_read_back(cases, name):
    evidence = read_model((cases / f"{name}.toml").read_text(), name)
    assert round_trip(evidence) == evidence


@pytest.mark.parametrize("name", ["shop.csv", "spans.csv", "retries.csv", "outcomes-only.csv"])
def test_traces_read_back_to_the_same_counts(cases, name):
    evidence = data_of(br.read(cases / name))
    cautioned = replace(evidence, findings=tuple(f for f in evidence.findings if f.severity == "caution"))
    assert Evidence(round_trip(evidence)).to_dict() == Evidence(cautioned).to_dict()
    for tally in ("unattributed", "timed", "nanoseconds"):
        before = {key: count for key, count in getattr(evidence.counts, tally).items() if count}
        assert getattr(round_trip(evidence).counts, tally) == before


def test_the_same_seed_gives_the_same_fit(cases):
    evidence = br.read(cases / "spans.csv")
    first, second = (
        br.Model(each).fit(200, random_seed=1) for each in (evidence, Evidence(round_trip(data_of(evidence))))
    )
    assert first.failure_probability == second.failure_probability


@given(
    st.lists(st.text(min_size=1).filter(lambda name: name != "end"), min_size=2, max_size=2, unique=True),
    st.sampled_from([Known(1e-18), BetaPrior(9.5, 0.1), RateData(1, 2.5, None, (0.5, 3.0))]),
    st.text(),
)
def test_any_names_with_counts_beside_statements(names, spec, remark):
    a, b = names
    counts = Counts(
        runs=7,
        failed_runs=2,
        executions=Tally({a: 9, b: 0}),
        failures=Tally({a: 1}),
        handled=Tally({a: 2}),
        starts=Tally({a: 7, b: 0}),
        transitions=Tally({(a, b): 0, (a, "end"): 6}),
        unattributed=Tally({((a, 2),): 1}),
        timed=Tally({a: 3}),
        nanoseconds=Tally({a: 10**22}),
    )
    rows = {a: RowSpec({b: 0.1, "end": 0.9}, 4.0)}
    evidence = EvidenceData(counts, Declared({a: spec}, rows, common_causes={b: (a,)}))
    assert round_trip(replace(evidence, findings=(note("any", remark),))) == evidence


def test_a_caution_outlives_the_traces(cases):
    doubt = caution("some-doubt", "it may be wrong.")
    evidence = replace(data_of(br.read(cases / "shop.csv")), findings=(note("any", "A mere note."), doubt))
    assert round_trip(round_trip(evidence)).findings == (doubt,)


def test_a_caution_written_without_a_code_is_given_one():
    text = "# CAUTION: unequal sampling. By the thresholds.\n# CAUTION: typed by hand.\ncomponents.a = {}"
    found = [(each.code, each.severity) for each in read_model(text, "old.toml").findings]
    assert found == [("saved-note", "caution"), ("unequal-sampling", "caution")]
