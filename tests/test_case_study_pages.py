"""The mechanism by which a study writes its figures into the manual."""

import pytest

from case_studies import pages


@pytest.fixture
def page(tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "PAGES", tmp_path)
    path = tmp_path / "page.md"
    path.write_text("Before.\n\n<!-- a -->\n\nold\nlines\n\nAfter.\n\n<!-- ab -->\n\nkept\n")
    return path


def test_only_the_marked_block_is_rewritten(page):
    pages.publish(page.name, {"a": pages.markdown(["x", "y"], [[1, r"\1"]])})
    table = "| x | y |\n|---|---|\n| 1 | \\1 |"
    assert page.read_text() == f"Before.\n\n<!-- a -->\n\n{table}\n\nAfter.\n\n<!-- ab -->\n\nkept\n"


def test_a_block_without_a_mark_leaves_the_page_alone(page):
    before = page.read_text()
    with pytest.raises(ValueError, match="<!-- b -->"):
        pages.publish(page.name, {"a": "new", "b": "new"})
    assert page.read_text() == before
