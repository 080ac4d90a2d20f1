"""Write a netCDF file so that HDF5 never meets a fault, and check one before HDF5 reads it.

HDF5 can crash the process after a failed write, lose an interrupt, and loop for ever on a damaged file.
"""

from __future__ import annotations

import io
import os
import zlib
from collections.abc import Mapping
from typing import Any, BinaryIO

from bayesrel._support.errors import InputError
from bayesrel._support.files import replacing
from bayesrel._support.process import stops_held

FilePath = str | os.PathLike[str]

_SIGNATURES = (b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_SEAL = b"bayesrel-crc32"
"""This and four bytes end the file. HDF5 ignores them, and cuts them off if another program edits it."""
_SEAL_SIZE = len(_SEAL) + 4
_READ = 1 << 20


def is_netcdf(path: FilePath) -> bool:
    """Tell from its first bytes whether a file is netCDF, as a saved fit is."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(8).startswith(_SIGNATURES)


def write(groups: Mapping[str, Any], attributes: Mapping[str, Any], path: FilePath) -> None:
    """Write xarray datasets as groups, with their checksums, whole or not at all."""
    import h5netcdf
    from xarray.backends import H5NetCDFStore

    with replacing(path) as scratch, scratch.open("w+b", buffering=0) as file, stops_held():
        guarded = _Guarded(file)
        # Not `to_netcdf`: before 2025.8, xarray hands any open file to scipy, which can't write groups.
        with h5netcdf.File(guarded, "w") as root:
            root.attrs.update(attributes)
            for name, group in groups.items():
                # Other programs don't know the seal, but do check the checksum of each array.
                checked = {
                    key: _checked(array.shape)
                    for key, array in group.data_vars.items()
                    if array.ndim and array.size and array.dtype.kind in "biuf"
                }
                try:
                    group.dump_to_store(H5NetCDFStore(root.create_group(name), mode="w"), encoding=checked)
                except (ValueError, TypeError) as error:
                    raise InputError(
                        f"{path}: netCDF can't hold the group {name!r} of `idata`: {error}"
                    ) from error
        guarded.write(_seal(guarded, guarded.seek(0, os.SEEK_END)))
        if guarded.fault is not None:
            raise guarded.fault


def require_unchanged(path: FilePath) -> None:
    """Raise `ValueError` if a file has a seal that its content does not match."""
    with open(path, "rb") as file:
        size = file.seek(max(0, os.path.getsize(path) - _SEAL_SIZE))
        if (found := file.read()).startswith(_SEAL) and found != _seal(file, size):
            raise ValueError("its checksum does not match")


def _seal(file: BinaryIO | _Guarded, size: int) -> bytes:
    """Give the seal of the first `size` bytes, and leave the file just after them."""
    file.seek(0)
    checksum = 0
    for start in range(0, size, _READ):
        checksum = zlib.crc32(file.read(min(_READ, size - start)), checksum)
    return _SEAL + checksum.to_bytes(4, "big")


def _checked(shape: tuple[int, ...]) -> dict[str, Any]:
    chunks = tuple(
        min(size, most) for size, most in zip(shape, (1, 2048, 64, *[8] * len(shape)), strict=False)
    )
    return {"fletcher32": True, "chunksizes": chunks if len(shape) > 1 else (min(shape[0], 1 << 20),)}


class _Guarded:
    """A raw file that keeps a fault to itself, and goes on in memory: HDF5 reads back what it wrote."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.fault: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        getattr(self._file, name)  # Raises for what a file lacks.
        # Looked up at each call, since a fault replaces the file.
        return lambda *arguments: getattr(self._file, name)(*arguments)

    def write(self, data: Any) -> int:
        whole = left = memoryview(data).cast("B")
        while left:
            left = left[self._attempt("write", left) :]
        return len(whole)

    def truncate(self, size: int) -> int:
        return self._attempt("truncate", size)

    def _attempt(self, name: str, argument: Any) -> int:
        try:
            return int(getattr(self._file, name)(argument))
        except OSError as fault:
            place = self._file.tell()
            self._file.seek(0)
            self.fault, self._file = fault, io.BytesIO(self._file.read())
            self._file.seek(place)
            return int(getattr(self._file, name)(argument))
