"""The report in a real browser."""

import base64
import os
import re
import shutil

import pytest

from bayesrel._support.text import plain
from tests.display.browser import browser
from tests.display.systems import HOSTILE, fitted

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not CHROMIUM or os.name != "posix", reason="needs Chromium on PATH, and a POSIX shell"
    ),
]
NAMES = ("shop", "hostile", "by entry", "no failures", "timed")
SPILLING = """[...document.querySelectorAll('td, th, dd, p, h1, li')]
    .filter(element => element.scrollWidth > element.clientWidth + 1).map(element => element.innerText)"""


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with browser(CHROMIUM, tmp_path_factory.mktemp("profile")) as opened:
        yield opened


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    paths = {name: tmp_path_factory.mktemp("report") / "report.html" for name in NAMES}
    for name, path in paths.items():
        fitted(name).report(path, title=HOSTILE[0])
    return paths


def requests(page):
    urls = (event["request"]["url"] for event in page.seen("Network.requestWillBeSent"))
    return [url for url in urls if not url.startswith("data:")]


@pytest.mark.parametrize("width", [320, 390, 768, 1280])
@pytest.mark.parametrize("name", NAMES)
def test_it_fits_the_screen_and_asks_for_nothing(page, reports, name, width):
    page.open(reports[name], width)
    assert page.value("document.documentElement.scrollWidth") == width
    assert page.value(SPILLING) == []
    assert page.value("document.querySelector('h1').getBoundingClientRect().bottom") < 400
    assert page.value("document.images.length > 1 && [...document.images].every(image => image.naturalWidth)")
    assert requests(page) == [reports[name].as_uri()]
    assert page.seen("Log.entryAdded") == []


def test_the_browser_would_notice(page, tmp_path):
    (tmp_path / "bad.html").write_text('<!DOCTYPE html><p style="width:900px">wide</p><img src="other.png">')
    page.open(tmp_path / "bad.html", 320)
    assert page.value("document.documentElement.scrollWidth") > 900
    assert (tmp_path / "other.png").as_uri() in requests(page)


def test_hostile_names_stay_text(page, reports, tmp_path):
    fit, notebook = fitted("hostile"), tmp_path / "notebook.html"
    notebook.write_text(f"<meta charset=utf-8>{fit._repr_html_()}{fit.model._repr_html_()}", encoding="utf-8")
    for path in (reports["hostile"], notebook):
        page.open(path, 1280)
        shown = page.value("document.body.innerText")
        assert all(plain(name) in shown for name in HOSTILE)
        assert page.value("document.querySelectorAll('script, [onerror]').length") == 0
        assert page.value("document.title") != "hit"


def test_it_prints_on_a_few_pages(page, reports):
    page.open(reports["shop"], 1280)
    pdf = base64.b64decode(page.call("Page.printToPDF")["data"])
    assert 2 <= len(re.findall(rb"/Type\s*/Page\b", pdf)) <= 5
