import io
from itertools import combinations

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.figure import Figure

import bayesrel as br
from bayesrel._analysis.architecture import architecture, lines
from bayesrel._report.plots import KINDS
from bayesrel._report.plots.architecture import lay_out
from bayesrel._support import canvas
from tests.display.systems import CASES, fitted, known, of_toml

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def shape(fit, top):
    return architecture(fit._posterior, fit.component_table()["failure_share"].to_dict(), top)


def traffic(found):
    return {(found.nodes[link.source].name, found.nodes[link.target].name): link for link in found.links}


@pytest.mark.parametrize("kind", KINDS)
def test_a_plot_shows_itself_and_leaves_no_trace(kind):
    fit = fitted("timed" if kind == "time" else "hostile")
    settings, figures = dict(matplotlib.rcParams), pyplot.get_fignums()
    options = {"components": r"$\frac{$"} if kind in ("rank", "trace") else {}
    assert fit.plot(kind, **options)._repr_png_().startswith(b"\x89PNG")
    mine = Figure()
    ax = mine.add_subplot()
    assert fit.plot(kind, ax) is mine
    assert mine.axes == [ax]
    assert ax.has_data()
    assert pyplot.get_fignums() == figures
    assert {key for key, value in matplotlib.rcParams.items() if settings[key] != value} <= {"backend"}


def test_the_forest_draws_the_summary():
    fit = fitted("shop")
    (ax,) = fit.plot("forest", components="payments", ci_prob=0.5).axes
    row = fit.summary(ci_prob=0.5).loc["component_failure[payments]"]
    drawn = [np.asarray(line.get_xdata()).tolist() for line in ax.lines]
    assert drawn == [[row.lower, row.upper], [row["mean"]], [], [10 / 1227]]
    assert ax.get_xscale() == "log"


def test_the_bars_of_importance_leave_nothing_out():
    (ax,) = fitted("shop").plot("importance", top=2).axes
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        "payments",
        "search",
        "6 others",
        "(lack of evidence)",
        "(transitions)",
    ]
    assert [sum(bars.datavalues) for bars in ax.containers] == pytest.approx([1, 1])


def test_a_trace_draws_each_chain():
    fit = fitted("one")
    (ax,) = fit.plot("trace", Figure().add_subplot()).axes
    np.testing.assert_array_equal(
        [line.get_ydata() for line in ax.lines], fit.idata["posterior"]["system_failure"]
    )


@pytest.mark.parametrize("name", ["three", pytest.param("300", marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["forest", "importance", "architecture"])
def test_labels_are_legible(kind, name):
    figure = fitted(name).plot(kind)
    figure.savefig(io.BytesIO())
    (ax,) = figure.axes
    labels = [
        label for label in (*ax.texts, *ax.get_yticklabels(), *ax.get_xticklabels()) if label.get_text()
    ]
    boxes = [label.get_window_extent().padded(-1) for label in labels]
    assert len(labels) >= 4
    assert min(label.get_fontsize() for label in labels) >= 8
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert figure.get_figheight() < 11


def test_traffic_passes_through_hidden_units(tmp_path):
    rows = """[transitions]
    a = {probabilities = {h = 0.8, end = 0.2}}
    h = {probabilities = {h = 0.5, b = 0.125, end = 0.375}}
    b = {probabilities = {end = 1}}"""
    fit = of_toml(tmp_path, 'start = "a"' + known(a=0.1, h=1e-6, b=0.1) + rows)
    whole, cut = traffic(shape(fit, 3)), traffic(shape(fit, 2))
    assert whole["h", "h"].traffic == pytest.approx(0.8, rel=1e-4)
    assert set(cut) == {("start", "a"), ("a", "b")}
    assert cut["a", "b"].traffic == pytest.approx(0.8 * 0.125 / 0.5, rel=1e-4)
    assert (cut["start", "a"].direct, cut["a", "b"].direct) == (True, False)


def test_the_states_of_a_component_are_one_node():
    plain, second = traffic(shape(fitted("shop"), 8)), traffic(shape(fitted("order 2"), 8))
    assert set(second) == set(plain)
    assert second["database", "database"].traffic == pytest.approx(2301 / 10_000, rel=0.02)


def test_a_wide_diagram_keeps_its_worst_units_and_all_its_blame(tmp_path):
    pairs = ", ".join(f"parallel(a{i}, b{i})" for i in range(150))
    units = {f"{side}{i}": 0.1 if i == 77 else 0.001 for side in "ab" for i in range(150)}
    (top,) = shape(of_toml(tmp_path, f'structure = "series({pairs})"' + known(**units)), 10).nodes
    assert lines(top) <= 10
    assert [node.name for node in top.inputs[0].inputs] == ["a77", "b77"]
    assert sum(node.share for node in top.inputs) == pytest.approx(1)


@given(
    st.lists(st.tuples(st.integers(0, 11), st.integers(1, 11)), max_size=30, unique=True), st.integers(2, 5)
)
def test_no_node_is_laid_on_another_or_on_an_edge(edges, across):
    places, routes = lay_out(12, edges, across)
    for (a, (x, layer)), (b, (other, level)) in combinations(places.items(), 2):
        if layer == level and min(a, b) < 12:
            assert abs(x - other) > (0.999 if max(a, b) < 12 else 0.5)
    assert all(abs(np.diff([places[point][1] for point in route])).max() == 1 for route in routes.values())


@given(st.text(), st.integers(6, 40))
def test_a_shortened_name_fits(name, most):
    assert canvas.breadth(canvas.shortened(name, most)) <= most


@pytest.mark.parametrize(
    ("name", "kind", "options", "message"),
    [
        ("shop", "forrest", {}, "Did you mean 'forest'"),
        ("shop", "forest", {"components": ["payment"]}, "Did you mean 'payments'"),
        ("shop", "forest", {"top": 0}, "from 1 to"),
        ("shop", "posterior", {"top": 3}, "no `top`"),
        ("shop", "importance", {"components": "cart"}, "not for importance"),
        ("shop", "time", {}, "needs failure rates"),
        ("one", "checks", {}, "need runs"),
        ("certain", "rank", {}, "Nothing is uncertain"),
    ],
)
def test_refusals(name, kind, options, message):
    with pytest.raises(br.InputError, match=message):
        fitted(name).plot(kind, **options)


def test_the_command(cli, tmp_path):
    done = cli("plot", "forest", CASES / "cheung.toml", "--top", 2, "--out", tmp_path / "f.svg", "--json")
    assert (done.status, done.json["kind"]) == (0, "forest")
    assert "8 others" in (tmp_path / "f.svg").read_text()
    assert cli("plot", "forest", CASES / "cheung.toml", "--out", tmp_path / "f.txt").status == 2
