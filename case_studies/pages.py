"""How a study's figures reach the manual.

A page marks a generated table or paragraph with the line ``<!-- NAME -->``. The block under the mark, up to
the next blank line, is the study's to rewrite.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

PAGES = Path(__file__).resolve().parents[1] / "docs" / "case-studies"


def markdown(head: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Give a table."""
    first, *rest = (f"| {' | '.join(map(str, row))} |" for row in (head, *rows))
    return "\n".join([first, "|" + "---|" * len(head), *rest])


def rewritten(page: str, blocks: Mapping[str, str]) -> str:
    """Give the text of a page, with each block in place of the one under its mark."""
    text = (PAGES / page).read_text(encoding="utf-8")
    for name, block in blocks.items():
        found = list(re.finditer(rf"^<!-- {re.escape(name)} -->\n\n((?:.+\n)+)", text, re.MULTILINE))
        if len(found) != 1:
            raise ValueError(f"{page} needs one <!-- {name} --> with a block under it, and has {len(found)}.")
        text = f"{text[: found[0].start(1)]}{block}\n{text[found[0].end(1) :]}"
    return text


def publish(page: str, blocks: Mapping[str, str]) -> None:
    """Print the blocks, and write them into the page."""
    print(*blocks.values(), sep="\n\n")
    (PAGES / page).write_text(rewritten(page, blocks), encoding="utf-8")
