"""Ids and names in the cells of a table."""

from __future__ import annotations

import re
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesrel._readers import ids
from bayesrel._readers.tables.base import BadCell, as_text, converted, first

_LOST = (
    "the id {} has been turned into a floating-point number, which loses its last digits. "
    "Export or load the column as text."
)
_EXPONENT = re.compile(r"[0-9]([.,][0-9]+)?[eE]\+([0-9]{1,4})")
_SHEET_ERRORS = ("#N/A", "#DIV/0!", "#REF!", "#VALUE!", "#NAME?", "#NUM!")
_MISSING = ("NaN", "nan", "inf", "NA", "N/A", "n/a", "<NA>", "null", "NULL", "None", "\\N", "0" * 32)
_GUARDED = re.compile(r"^'(?='*[=+\-@])")


def identifiers(cells: pa.Array) -> pa.Array:
    """Give ids as text. One that has passed through a float, and may have lost digits, is refused."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    cells = getattr(cells, "storage", cells)
    if pa.types.is_floating(cells.type):
        numbers = cells.to_numpy(zero_copy_only=False)
        if (index := first(np.abs(numbers) >= 2.0 ** (np.finfo(numbers.dtype).nmant + 1))) >= 0:
            raise BadCell(index, _LOST.format(numbers[index]))
        cells = pa.array(numbers, from_pandas=True)
        return as_text(cells.cast(pa.int64()) if not (np.nan_to_num(numbers) % 1).any() else cells)
    if "binary" in str(cells.type):
        return pa.array(map(_from_bytes, cells.to_pylist()), pa.string())
    texts = as_text(cells)
    data, offsets = ids.buffers(texts)
    if data[offsets[0] : offsets[-1]].max(initial=0) > 127:  # Full-width digits, or no-break spaces.
        texts = pc.utf8_normalize(texts, "NFKC")
    if _holds(texts, "+") and pc.any(pc.match_substring_regex(texts, f"^{_EXPONENT.pattern}$")).as_py():
        return converted(texts, _without_exponent, pa.string())
    return texts


def _without_exponent(text: str) -> str:
    """Write 1.2E+03 as 1200. From 1E+11 up, a spreadsheet writes an exponent because it has cut digits."""
    found = _EXPONENT.fullmatch(text)
    if found and int(found[2]) > 10:
        raise ValueError(_LOST.format(text))
    return f"{Decimal(text.replace(',', '.')).normalize():f}" if found else text


def missing_ids(texts: pa.Array) -> list[str]:
    """List the ids that look like a value that was lost on the way."""
    return texts.filter(pc.is_in(texts, pa.array(_MISSING + _SHEET_ERRORS))).unique().to_pylist()


def parent_identifiers(cells: pa.Array, spans: pa.Array) -> pa.Array:
    """Give the ids of parents. pandas writes parent 7 as 7.0, because the root's blank makes a float."""
    texts = identifiers(cells)
    if _holds(texts, ".") and not _holds(spans, "."):
        return pc.replace_substring_regex(texts, r"^(-?\d+)\.0$", r"\1")
    return texts


def _holds(texts: pa.Array, character: str) -> bool:
    data, offsets = ids.buffers(texts)
    return bool((data[offsets[0] : offsets[-1]] == ord(character)).any())


def _from_bytes(value: bytes | None) -> str:
    """Write an id of bytes in hex, unless the bytes are text already."""
    value = value or b""
    return value.decode() if re.fullmatch(rb"[\w-]*", value) else value.hex()


def require_filled(texts: pa.Array, what: str) -> pa.Array:
    """Refuse an empty cell."""
    if (index := first(pc.equal(texts, ""))) >= 0:
        raise BadCell(index, f"it is empty, and every row needs its {what}.")
    return texts


def unguarded(texts: pa.Array) -> pa.Array:
    """Remove the apostrophe that keeps a spreadsheet from taking a cell of a CSV for a formula."""
    if not _holds(texts, "'"):
        return texts
    return converted(texts, lambda text: _GUARDED.sub("", text), pa.string())
