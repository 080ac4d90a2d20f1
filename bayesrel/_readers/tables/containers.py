"""Tell which container a table is in."""

from __future__ import annotations

from collections.abc import Sequence

from bayesrel._readers import encoding as text
from bayesrel._readers.sources import Source, Unrecognised
from bayesrel._readers.tables.base import Known, Table
from bayesrel._readers.tables.columnar import Parquet
from bayesrel._readers.tables.delimited import Delimited
from bayesrel._readers.tables.workbook import sheets

_OTHERS = {
    b"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook. Save it as plain xlsx or CSV",
    b"BZh": "compressed with bzip2. Unpack it, or use gzip or zstd",
    b"\xfd7zXZ": "compressed with xz. Unpack it, or use gzip or zstd",
}


def tables_in(source: Source, head: bytes, known: Known) -> Sequence[Table]:
    """Open the tables of a file, the one whose header is likeliest first."""
    if head.startswith(b"PAR1"):
        return [Parquet(source)]
    if head.startswith(b"PK\x03\x04"):
        return sorted(sheets(source, known), key=lambda sheet: -sheet.score[0])
    if not head.strip():
        raise Unrecognised(f"{source.name}: the file is empty.")
    if text.is_text(head):
        return [Delimited(source, known)]
    what = next((name for magic, name in _OTHERS.items() if head.startswith(magic)), None)
    if head[257:262] == b"ustar":
        what = "a tar archive. Unpack it, and give the folder"
    raise Unrecognised(f"{source.name}: this is {what or 'binary data in no known format'}.")
