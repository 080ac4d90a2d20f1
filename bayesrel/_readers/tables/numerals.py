"""Numbers as people write them. Whether a comma is a decimal mark is settled for a whole column."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Set
from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc

_SPACERS = str.maketrans({"\u2212": "-", "'": " ", "\u2019": " ", "_": " "})
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_LONGEST = 1000


class Ambiguous(ValueError):
    """A cell that is whole, but can be read in two ways."""


def _proof(mark: str, other: str) -> str:
    """Match the numbers in which `mark` can only be the decimal mark."""
    this, that = re.escape(mark), re.escape(other)
    alone = rf"(\d*{this}(\d{{1,2}}|\d{{4,}})|(0?|\d{{4,}}){this}\d+|\d*{this}\d+[eE][+-]?\d+)"
    grouped = rf"\d{{1,3}}(({that}\d{{3}})+{this}\d+|({that}\d{{3}}){{2,}})"
    return rf"^[+-]?({alone}|{grouped}) ?[a-zµμ%]*$"


def marks(texts: pa.Array) -> set[str]:
    """Give the decimal marks that some cell proves to be in use."""
    pairs = ((".", ","), (",", "."))
    return {
        mark for mark, other in pairs if pc.any(pc.match_substring_regex(texts, _proof(mark, other))).as_py()
    }


def decimal_mark(proven: Set[str], separator: str | None) -> str:
    """Choose a column's mark. "" means undecided, and "?" that a point is undecided but the likelier."""
    found = proven & {".", ","}
    if len(found) == 1:
        return min(found)
    return "" if found or separator == ";" else "?"


def require_short(text: str) -> None:
    """Raise ValueError for text too long to be a number or a time, on which the patterns would be slow."""
    if len(text) > _LONGEST:
        raise ValueError(f"{text[:40]!r} and {len(text) - 40:,} more characters are no number or time.")


def parse_number(text: str, mark: str) -> Decimal:
    """Read a number exactly, given its column's `decimal_mark`. Raises ValueError with the cause."""
    require_short(text)
    spelt = unicodedata.normalize("NFKC", text).translate(_SPACERS).strip()
    if re.match(r"[+-]?\d{1,3}( \d{3})+($|[.,])", spelt):
        spelt = spelt.replace(" ", "")
    if mark not in (".", ",") and re.search("[.,]", spelt):
        own = [m for m, other in ((".", ","), (",", ".")) if re.match(_proof(m, other), spelt)]
        if not own and re.fullmatch(r"[+-]?\d+," + r"\d{3}" if mark else r"[+-]?\d+[.,]\d{3}", spelt):
            whole, fraction = re.sub("[.,]", "", spelt), spelt.replace(",", ".")
            raise Ambiguous(
                f"{text!r} is ambiguous: it may mean {whole}, or the fraction {fraction}. Write it without a "
                "thousands separator, or with another number of decimals."
            )
        mark = own[0] if own else "."
    group = "." if mark == "," else ","
    if re.match(rf"[+-]?[1-9]\d{{0,2}}(\{group}\d{{3}})+($|\{mark or '.'})", spelt):
        spelt = spelt.replace(group, "")
    spelt = spelt.replace(",", ".") if mark == "," else spelt
    if not _PLAIN.fullmatch(spelt):
        raise ValueError(f"{text!r} is not a number." if text else "it is empty, and a number is needed.")
    return Decimal(spelt)
