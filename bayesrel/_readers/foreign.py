"""Say what a file is that can't be read, and whether it may hold runs."""

from __future__ import annotations

import re
from pathlib import PurePath

from bayesrel._readers import encoding

_CONVERT = "Save its table as Parquet or CSV"
_UNPACK = "Unpack it first"
_DATA = {
    rb"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook. Save it as plain xlsx or CSV",
    rb"PK.{28}mimetypeapplication/vnd.oasis.opendocument.spreadsheet": (
        "an OpenDocument spreadsheet. Save it as xlsx or CSV"
    ),
    rb"SQLite format 3\0": f"an SQLite database. {_CONVERT}",
    rb".{8}DUCK": f"a DuckDB database. {_CONVERT}",
    rb"ARROW1\0|FEA1|\xff\xff\xff\xff..\0\0": f"an Arrow or Feather file. {_CONVERT}",
    rb"ORC[\0-\x1f]": f"an ORC file. {_CONVERT}",
    rb"Obj\x01": f"an Avro file. {_CONVERT}",
    rb"\x80[\x02-\x05]": f"a Python pickle, which is never loaded. {_CONVERT}",
    rb"PARE[\0-\x1f]": "an encrypted Parquet file. Decrypt it first",
    rb"7z\xbc\xaf": f"a 7z archive. {_UNPACK}",
    rb"Rar!\x1a": f"a RAR archive. {_UNPACK}",
    rb"\xff\x06\0\0sNaPpY": f"compressed with Snappy. {_UNPACK}",
    rb"version https://git-lfs": "a Git LFS pointer, and not the file itself. Run git lfs pull",
    rb"\s*<(?:\?xml.*<)?testsuites?\b": (
        "a JUnit XML report, which does not say what components a test visited. Record them with the pytest "
        "plugin, or write a table of run, component and status"
    ),
    rb"\s*<\?xml.*<(?:log\b.*xes|Workbook\b)": f"an XML event log or spreadsheet. {_CONVERT}",
}
_NO_DATA = {
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP|\s*<(?:\?xml.*<)?svg\b": "an image",
    rb"%PDF-": "a PDF document",
    rb"\x7fELF|\xcf\xfa\xed\xfe|#!/": "a program",
    rb"(?i:\s*<(?:!doctype html|html\b))": "an HTML page. If it was downloaded, the server sent no traces",
    rb"PK(?!.*xl/).*(?:word/|ppt/|META-INF/|opendocument)": "a document or a program's package",
}
_XML = rb"\s*<(?:\?xml|!--|[\w:]+(?:>\s*<|\s+[\w:]+=))"
DOCUMENTS = (".md", ".rst", ".html", ".yaml", ".yml", ".py", ".pyc", ".sh", ".sql", ".ipynb", ".whl")
_DATA_ENDINGS = {".json", ".jsonl", ".ndjson", ".csv", ".tsv", ".xlsx", ".xls", ".parquet", ".pb", ".binpb"}
_ID = re.compile(r"(?i)(?:trace|span)[ _.-]?id\W{1,6}(?:0x)?[0-9a-f]{8}")
_STATUS = re.compile(
    r"(?im)(?:^|[,;|\t])[ \"]*+(?:ok|pass(?:ed)?|success|fail(?:ed|ure)?|error|unset|true|false|[25]0[0-4])"
    r"[ \"]*+(?:[,;|\t]|$)"
)


def kind_of(head: bytes) -> str | None:
    """Say what a file is, with any way to make it readable, if it is of a kind that is known and not read."""
    start = _narrow(head)
    for pattern, words in (*_DATA.items(), *_NO_DATA.items(), (_XML, "XML, which is not read")):
        if re.match(pattern, start[:4096], re.DOTALL):
            return words
    return None


def may_hold_runs(name: str, head: bytes) -> bool:
    """Tell data of some kind, or text that has ids of traces or cells of statuses, from all else."""
    start = _narrow(head)
    if name.lower().endswith(DOCUMENTS) or not start.strip() or kind_of(head) in _NO_DATA.values():
        return False
    if not encoding.is_text(head) or kind_of(head) in _DATA.values():
        return True
    return shows_runs(encoding.unix_lines(start).decode(errors="replace"))


def shows_runs(text: str) -> bool:
    """Tell whether text has the id of a trace, or a status in a cell of its own."""
    return bool(_ID.search(text) or _STATUS.search(text))


def is_named_as_data(name: str) -> bool:
    """Tell whether a file's name ends as that of an input does."""
    return not {*_DATA_ENDINGS, ".toml"}.isdisjoint(PurePath(name.lower()).suffixes)


def _narrow(head: bytes) -> bytes:
    wide = encoding.wide_encoding(head)
    return head.decode(wide, "replace").encode() if wide else head.removeprefix(b"\xef\xbb\xbf")
