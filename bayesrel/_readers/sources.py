"""Find the files that the user means, and open them whether or not they are compressed."""

from __future__ import annotations

import glob
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from bayesrel._evidence import EvidenceData
from bayesrel._evidence.findings import note
from bayesrel._readers import limits
from bayesrel._readers.batches import remark
from bayesrel._support.errors import InputError, suggestion

BLOCK = 8 << 20
ZSTD = b"\x28\xb5\x2f\xfd"
_CODECS = {b"\x1f\x8b": "gzip", ZSTD: "zstd", b"\x50\x2a\x4d\x18": "zstd"}
_DATA = {".json", ".jsonl", ".ndjson", ".csv", ".tsv", ".xlsx", ".xls", ".parquet", ".pb", ".binpb", ".toml"}


class Unrecognised(InputError):
    """A file that is in no known format, as opposed to a damaged one."""


@dataclass(frozen=True)
class Source:
    """One file. `incidental` means that it was found in a folder, not named."""

    name: str
    path: str
    incidental: bool = False

    @property
    def size(self) -> int:
        """The bytes that it takes on disk."""
        return os.path.getsize(self.path)

    def blocks(
        self, advance: Callable[[float], None] | None = None, size: int | None = None
    ) -> Iterator[bytes]:
        """Yield its content, decompressed, advancing a bar by the bytes on disk."""
        codec = None
        try:
            with open(self.path, "rb") as file:
                codec = _codec(file)
                stream = pa.CompressedInputStream(file, codec) if codec else file
                done = 0
                while block := stream.read(size or BLOCK):
                    if advance:
                        advance(file.tell() - done)
                        done = file.tell()
                    yield block
        except OSError as error:
            cause = error.strerror or f"its {codec} data is damaged or cut short ({error})"
            raise InputError(f"{self.name}: can't be read: {cause}.") from error

    def head(self, size: int = 1 << 16) -> bytes:
        """Give the first bytes of its content."""
        return next(self.blocks(size=size), b"")

    def whole(self, most: int = limits.MOST_VALUE_BYTES) -> bytes:
        """Give all its content, for the formats that can't be streamed."""
        content = bytearray()
        for block in self.blocks():
            content += block
            if len(content) > most:
                raise InputError(f"{self.name}: larger than {most >> 20:,} MiB, the limit for such a file.")
        return bytes(content)

    def seekable(self) -> Any:
        """Open it for the formats that are read out of order."""
        with open(self.path, "rb") as file:
            compressed = _codec(file)
        return pa.BufferReader(self.whole()) if compressed else pa.OSFile(self.path)


def passed_over(source: Source, error: Unrecognised) -> EvidenceData:
    """Note a file in a folder that holds no runs, such as a README. Refuse any that looks meant as input."""
    meant = not _DATA.isdisjoint(Path(source.name.lower()).suffixes) and source.head(4096).strip()
    if not source.incidental or meant:
        raise error
    return remark(
        note(
            "input-skipped",
            f"{source.name} was skipped: it is empty, or holds no traces, table of runs or model.",
        )
    )


def _codec(file: IO[bytes]) -> str | None:
    magic = file.read(8)
    file.seek(0)
    return next((codec for start, codec in _CODECS.items() if magic.startswith(start)), None)


def find(given: str | os.PathLike[str], scratch: ExitStack) -> list[Source]:
    """List the files meant by a path, folder, glob or "-". A pipe's data is kept until `scratch` closes."""
    name = os.fsdecode(given)
    if name == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("'-' means standard input, but nothing is piped into it.")
        return [_spooled("standard input", sys.stdin.buffer, scratch)]
    path = os.path.expanduser(name)
    if os.path.isdir(path):
        return _in_folder(path)
    if os.path.isfile(path):
        return [Source(name, os.path.abspath(path))]
    if os.path.exists(path):
        if Path(path).is_char_device() or Path(path).is_block_device():
            raise InputError(f"{name}: this is a device, not a file.")
        with open(path, "rb") as pipe:
            return [_spooled(name, pipe, scratch)]
    matches = [match for match in sorted(glob.glob(path, recursive=True)) if os.path.exists(match)]
    if not matches:
        raise InputError(_absent(name, Path(path)))
    if "**" in path:  # It lists the folders as well as what is in them.
        matches = [match for match in matches if not os.path.isdir(match)] or matches
    return [source for match in matches for source in find(match, scratch)]


def _absent(name: str, path: Path) -> str:
    if "://" in name:
        return f"{name}: only local files are read. Download it, or pass a Spark DataFrame to bayesrel.read."
    if glob.has_magic(name):
        return f"{name}: no file matches this pattern."
    try:
        hint, found, _ = suggestion(path.name, os.listdir(path.parent)).partition("? Valid")
    except (OSError, ValueError):
        found = ""
    return f"{name}: no such file or folder." + (f" {hint}?" if found else "")


def _spooled(name: str, pipe: IO[bytes], scratch: ExitStack) -> Source:
    try:
        path = os.path.join(scratch.enter_context(tempfile.TemporaryDirectory(prefix="bayesrel-")), "pipe")
        with open(path, "wb") as copy:
            shutil.copyfileobj(pipe, copy)
    except OSError as error:
        raise InputError(
            f"{name}: can't be copied to the temporary folder: {error.strerror}. Give a file, or set TMPDIR "
            "to a folder with room."
        ) from error
    return Source(name, path)


def _in_folder(folder: str) -> list[Source]:
    """List a folder's files at any depth, but for hidden ones and the bookkeeping of Spark and Excel."""

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: can't be read: {error.strerror}.")

    found, seen = [], set()
    for parent, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        if os.path.realpath(parent) in seen:
            folders.clear()
            continue
        seen.add(os.path.realpath(parent))
        folders[:] = sorted(name for name in folders if not name.startswith(_BOOKKEEPING))
        paths = (os.path.join(parent, name) for name in sorted(files) if not name.startswith(_BOOKKEEPING))
        found += [path for path in paths if os.path.isfile(path) or not os.path.exists(path)]
    if not found:
        raise InputError(f"{folder}: this folder is empty.")
    return [Source(path, os.path.abspath(path), incidental=True) for path in found]


_BOOKKEEPING = (
    *(".", "~$", "__MACOSX", "_SUCCESS", "_temporary", "_metadata", "_common_metadata"),
    *("_spark_metadata", "_committed_", "_started_"),
)
