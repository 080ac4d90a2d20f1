"""The call graph in the plot and the report, against the systems that made the traces."""

import io
from functools import cache
from itertools import combinations

import pytest

import bayesrel as br
from bayesrel._analysis.call_graph import call_graph
from tests.calls.systems import SHOP, Call, Service, System, random_system
from tests.display.pages import reported
from tests.display.systems import HOSTILE

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def fit_of(*inputs, **options):
    return br.Model(br.read(*inputs, progressbar=False), **options).fit(200, random_seed=1, progressbar=False)


def graph_of(fit):
    return call_graph(fit._posterior.system, ())


@cache
def large():
    system = random_system(300, 1)
    return system, fit_of(system.spans(600))


def test_every_error_arises_once_and_stops_at_most_once():
    spans = SHOP.spans(2000)
    graph = graph_of(fit_of(spans))
    true = {
        (name, callee)
        for name, service in SHOP.services.items()
        for call in service.calls
        for callee in filter(None, (call.callee, call.fallback))
    }
    assert {(edge.caller, edge.callee) for edge in graph.edges} == {("", "web"), *true}
    errors = spans[spans.status == "error"]
    services = {each.name: each for each in graph.services}
    for leaf in ("ads", "cache", "payments", "db"):
        assert services[leaf].arising == (errors.service == leaf).sum()
    assert services["web"].stopping == services["ads"].arising
    edges = {edge.callee: edge for edge in graph.erring}
    assert (edges["ads"].passed_on, edges["payments"].absorbed) == (0, 0)
    assert edges["payments"].retried > 5 * edges["payments"].passed_on > 0


def test_hotrod_is_drawn_as_its_engineers_know_it(public_data, tmp_path):
    fit = fit_of(public_data("hotrod-live/normal.json.gz"))
    assert {(edge.caller, edge.callee) for edge in graph_of(fit).edges if edge.caller} == {
        *(("frontend", callee) for callee in ("customer", "driver", "route")),
        ("customer", "mysql"),
        ("driver", "redis"),
    }
    page = reported(fit, tmp_path)
    drawn = page.pictures()["Where the failures come from"]
    assert {"364 errors arise", "356 errors stop"} <= set(drawn)
    assert sum("of failures" in (words or "") for words in drawn) == 1
    assert "1510a89bac6619e0" in page.text
    assert "3 hard, 3 unknown" in page.text
    assert "(lack of evidence)" in page.pictures()["Shares of the failures and of the uncertainty"]


def test_names_and_trace_ids_stay_text(tmp_path):
    names = [name for name in HOSTILE if "/" not in name]
    calls = tuple(Call(name, tries=2) for name in names)
    spans = System({"web": Service(0, calls), **dict.fromkeys(names, Service(0.2))}).spans(200)
    page = reported(fit_of(spans.assign(trace="<script>" + spans.trace)), tmp_path)
    assert "script" not in {tag for tag, _ in page.tags}
    assert not any("onerror" in attrs for _, attrs in page.tags)
    assert "<script>t0-" in page.text
    assert {"$x$", r"$\frac{$"} <= set(page.pictures()["Where the failures come from"])


def test_with_no_call_model_the_graph_stays_and_the_outages_are_left_out(tmp_path):
    page = reported(fit_of(SHOP.spans(300), order=2), tmp_path)
    assert "requests" in page.pictures()["Where the failures come from"]
    assert "The table of outages is left out" in page.text


def test_a_cycle_is_drawn():
    loop = System(
        {"web": Service(0.02, (Call("a"),)), "a": Service(0.05, (Call("web", 0.2), Call("a", 0.2)))}
    )
    (ax,) = fit_of(loop.spans(300)).plot("architecture").axes
    assert {"web", "a"} <= {label.get_text() for label in ax.texts}


def test_a_unit_that_never_failed_has_no_share_in_a_chain(tmp_path):
    rows = [f"{run},a,ok\n{run},b,{'ok' if run % 10 else 'error'}\n" for run in range(100)]
    (tmp_path / "visits.csv").write_text("run,component,status\n" + "".join(rows))
    (ax,) = fit_of(tmp_path / "visits.csv").plot("architecture").axes
    assert "a\nnone seen" in {label.get_text() for label in ax.texts}


@pytest.mark.parametrize("top", [1, 10, 14, 60])
def test_an_excerpt_has_only_true_calls_and_reaches_every_service(top):
    system, fit = large()
    part = graph_of(fit).excerpt(top)
    assert len(part.services) == top
    assert {edge.callee for edge in part.edges} == {each.name for each in part.services}
    for edge in part.edges:
        if edge.direct and edge.caller:
            assert any(edge.callee in (c.callee, c.fallback) for c in system.services[edge.caller].calls)


def test_300_services_are_legible():
    figure = large()[1].plot("architecture")
    figure.savefig(io.BytesIO())
    (ax,) = figure.axes
    labels = [label.get_window_extent().padded(-1.5) for label in ax.texts]
    boxes = [patch.get_window_extent() for patch in ax.patches[:14]]
    assert min(label.get_fontsize() for label in ax.texts) >= 8
    assert not any(a.overlaps(b) for a, b in combinations(labels, 2))
    assert all(any(box.contains(*each.p0) and box.contains(*each.p1) for box in boxes) for each in labels[1:])
    assert figure.get_figheight() < 11
